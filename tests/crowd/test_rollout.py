from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import necs
from necs.crowd import Tracks
from necs.crowd.rollout import loss_terms, rollout
from necs.legacy.neural.equations import integrate
from tests.builders import make_data, make_model, walkers

KEY = ["segment", "sample", "id", "t"]
CONTEXT = {"exit_direction": [-1, 0], "min_advance": 6}


class ConstantVelocity(necs.Simulator):
    def forward(self, crowd, memory, noise):
        return necs.Move(crowd.position + crowd.step * crowd.velocity, crowd.velocity, memory)


class Replaying(necs.Simulator):
    """Integrates the recorded accelerations, counting each person's steps in their memory."""

    memory_size = 1

    def __init__(self, tracks, gain=1):
        super().__init__()
        self.acceleration = gain * tracks.velocity.diff(dim=0) / tracks.people.step
        self.column = {key: column for column, key in enumerate(tracks.people.key.tolist())}
        self.entry = tracks.present.int().argmax(0)

    def forward(self, crowd, memory, noise):
        who = torch.tensor([self.column[key] for key in crowd.key.tolist()], dtype=torch.long)
        acceleration = self.acceleration[self.entry[who] + memory[:, 0].long(), who]
        position, velocity = integrate(crowd.position, crowd.velocity, acceleration, crowd.step)
        return necs.Move(position, velocity, memory + 1)


def test_replayed_true_accelerations_give_zero_error(data):
    tracks = Tracks.join([segment.tracks for segment in data.split("all")])

    def error(gain):
        result = rollout(Replaying(tracks, gain), tracks, necs.Noise(0))
        assert torch.equal(result.present, tracks.present)
        return (result.position - tracks.position)[tracks.present].abs().max()

    assert error(1) < 1e-4  # float32 rounding
    assert error(0.9) > 0.05


def test_memory_follows_its_person_as_others_come_and_go(data):
    class Diarist(ConstantVelocity):
        memory_size = 2

        def forward(self, crowd, memory, noise):
            name = (crowd.key % 10_000).float()
            seen.extend(zip(name.tolist(), *memory.T.tolist(), strict=True))
            memory = torch.column_stack([name, memory[:, 1] + 1])
            return super().forward(crowd, memory, noise)

    seen, tracks = [], Tracks.join([segment.tracks for segment in data.split("all")[2:4]])
    assert len(tracks.present.sum(1).unique()) > 1
    rollout(Diarist(), tracks, necs.Noise(0))
    for _, rows in pd.DataFrame(seen, columns=["name", "stored", "age"]).groupby("name"):
        assert rows["age"].tolist() == list(range(len(rows)))
        assert rows["stored"].tolist() == [0, *rows["name"][1:]]


@pytest.mark.parametrize("name", ["necs", "paper", "power_law"])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_future_of_a_track_changes_no_simulated_position(name, gaps):
    table = walkers()
    if gaps:  # over the segment's first frame, so that filling it would reveal what follows
        table = table[(table["t"] != 30) | (table["id"] % 2 == 0)]
    segment = make_data(table).split("all")[3]
    before = necs.simulate(make_model(name), [segment]).table
    entry = table["id"].map(before.groupby("id")["t"].min())
    future = (table["t"] > entry) & table.duplicated("id", keep="last")
    changed = table.assign(
        y=table["y"] + future * np.random.default_rng(0).normal(0, 0.3, len(table))
    )
    other = make_data(changed).split("all")[3]
    assert not torch.equal(other.tracks.position, segment.tracks.position)
    pd.testing.assert_frame_equal(
        necs.simulate(make_model(name), [other]).table, before, check_exact=True
    )


def test_people_enter_as_recorded_and_context_is_replayed():
    segments = make_data(selection=CONTEXT).split("all")
    made = necs.simulate(ConstantVelocity(), segments, leave="recorded").table
    real = necs.replay(segments).table
    pd.testing.assert_frame_equal(made[[*KEY, "simulated"]], real[[*KEY, "simulated"]])
    replayed = (made["simulated"] == 0) | ~made.duplicated(["segment", "id"])
    assert 0.2 < replayed.mean() < 0.8
    pd.testing.assert_frame_equal(made[replayed], real[replayed])
    assert (made["y"] != real["y"])[~replayed].all()


def test_people_leave_on_arrival_even_if_they_stride_past():
    t = np.arange(10.0)
    # Enters at 2 m/s and then dawdles to x = 7, which constant velocity passes between 3 s and 4 s.
    table = pd.DataFrame({"id": 7, "t": t, "x": [0, *np.linspace(2, 7, 9)], "y": 1})
    segments = make_data(table, step=1).split("all")
    assert necs.simulate(ConstantVelocity(), segments).table["x"].tolist() == [2, 4, 6, 8]
    assert len(necs.simulate(ConstantVelocity(), segments, leave="recorded").table) == 9
    aimless = make_data(table, step=1, destination="none").split("all")
    assert len(necs.simulate(ConstantVelocity(), aimless).table) == 9


def test_seed_and_sample_alone_decide_the_draws(data):
    model, segments = make_model(), data.split("all")[:3]
    table = necs.simulate(model, segments, samples=2, seed=4, leave="recorded").table
    assert table.equals(necs.simulate(model, segments, samples=2, seed=4, leave="recorded").table)
    alone = necs.simulate(model, segments[1:2], seed=4, leave="recorded").table
    pd.testing.assert_frame_equal(table.merge(alone[KEY]), alone, atol=1e-9, rtol=0)
    other = necs.simulate(model, segments[1:2], seed=5, leave="recorded").table
    second = table.query("segment == 1 and sample == 1")
    assert not np.allclose(alone["x"], other["x"])
    assert not np.allclose(alone["x"], second["x"])


def test_teacher_forced_people_return_to_their_track(data):
    class Witness(ConstantVelocity):
        def learn(self, crowd, memory, noise, outcome):
            terms = {"key": crowd.key, "position": crowd.position}
            return replace(self(crowd, memory, noise), terms=terms)

    tracks = data.split("all")[3].tracks
    teacher_forced = torch.arange(len(tracks.people)) % 2 == 0
    seen = loss_terms(Witness(), tracks, necs.Noise(0), teacher_forced)
    on_track = [
        torch.equal(seen["position"][seen["key"] == key], tracks.position[:-1, who][present[:-1]])
        for who, (key, present) in enumerate(zip(tracks.people.key, tracks.present.T, strict=True))
    ]
    assert on_track == (teacher_forced | (tracks.present[:-1].sum(0) <= 1)).tolist()


def test_a_diverging_simulator_is_stopped(data):
    class Exploding(necs.Simulator):
        def forward(self, crowd, memory, noise):
            return necs.Move(crowd.position / 0, crowd.velocity, memory)

    with pytest.raises(necs.NecsError, match="not finite at step 1"):
        necs.simulate(Exploding(), data.split("val"))
