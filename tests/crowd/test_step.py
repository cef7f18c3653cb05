"""A run can be stopped, and goes on from a copy of its state as if it had not been."""

import pickle

import pandas as pd
import pytest
import torch

import necs
from necs.crowd.rollout import Replay, rollout
from necs.crowd.step import State, step
from necs.scenarios.population import populate
from necs.scenarios.stepping import Journeys, record
from tests.builders import ROOM, make_model

# Half way, some wait at their stop, some have left, and some have yet to enter.
SCENARIO = f"""
site: {{walkable: "{ROOM.walkable.wkt}"}}
duration: 20
step: 0.5
crowds:
  early: {{people: 8, area: "POLYGON ((4 1, 8 1, 8 9, 4 9, 4 1))", goal: POINT (1 5)}}
inflows:
  late:
    area: POLYGON ((18 4.5, 19 4.5, 19 5.5, 18 5.5, 18 4.5))
    rate: 3
    stops: [{{at: "POLYGON ((13 1, 16 1, 16 9, 13 9, 13 1))", wait: 4}}]
    goal: LINESTRING (0.5 3, 0.5 7)
"""


@pytest.mark.parametrize(("name", "changes"), [("necs_portable", {}), ("orca", {"noise": 0.3})])
def test_a_copy_of_a_scenarios_state_gives_the_tracks_of_the_unbroken_run(name, changes, tmp_path):
    (tmp_path / "hall.yaml").write_text(SCENARIO)
    scenario, model = necs.load_scenario(tmp_path / "hall.yaml"), make_model(name, **changes)
    unbroken = necs.run_scenario(model, scenario, seed=3)

    people = populate(scenario, 0, 3, 0.5).sample(0)
    state = State.first(Journeys([people], model.anchor, 0.5, leave=True), model.memory_size)
    first_half = record(model, state, 20, necs.Noise(3)).query("frame < 20")
    so_far = state.world.outcomes(20)
    assert so_far["leaves"].notna().any()
    assert (so_far["resumes"] > 10).any()
    assert so_far["enters"].isna().any()

    copies = [state.copy(), pickle.loads(pickle.dumps(state))]
    record(model, state, 40, necs.Noise(4))  # the original goes another way
    for copy in copies:
        rows = pd.concat([first_half, record(model, copy, 40, necs.Noise(3))])
        tracks = rows.sort_values(["person", "frame"])[["x", "y"]].to_numpy()
        assert tracks.tolist() == unbroken.recording.table[["x", "y"]].to_numpy().tolist()
        assert copy.world.outcomes(40)["leaves"].equals(unbroken.people["leaves"])


@torch.no_grad()
def test_a_copy_of_a_replay_goes_on_with_its_memory(data):
    model, tracks = make_model(), data.split("train")[3].tracks.to("cpu", torch.float64)
    unbroken = rollout(model, tracks, necs.Noise(0), arrival_radius=3)
    state = State.first(Replay(tracks, arrival_radius=3), model.memory_size)
    for _ in range(8):
        step(model, state, necs.Noise(0))
    copy, amnesiac = state.copy(), state.copy()
    amnesiac.memory = 0 * amnesiac.memory
    for one in (amnesiac, copy):
        for _ in range(8):
            step(model, one, necs.Noise(0))
    assert copy.who.tolist() == unbroken.present[16].nonzero()[:, 0].tolist()
    assert torch.equal(copy.position, unbroken.position[16, copy.who])
    assert not torch.equal(amnesiac.position, unbroken.position[16, amnesiac.who])
