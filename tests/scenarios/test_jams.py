"""The rules for jams keep bodies apart and clear deadlocks, whatever the simulator does."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import necs
from necs.crowd.jams import JamRules, Jams
from necs.crowd.rollout import rollout
from necs.crowd.step import State, World
from necs.evaluation.measures import measure_scenarios
from necs.report.findings import alarms, findings
from necs.report.measures import write_numbers
from necs.scenarios.population import populate
from necs.scenarios.stepping import Journeys, record
from tests.builders import FIELD, make_model, tensor

# Two rooms, with a door of 1 m in a wall of 0.3 m.
ROOMS = necs.Site(
    "rooms", shapely.box(-5, -3, 3, 3) - (shapely.box(0, -3, 0.3, 3) - shapely.box(0, -0.5, 1, 0.5))
)
RING = necs.Site("ring", shapely.box(0, 0, 6, 3), periodic="x")
WEST, EAST = shapely.box(-5, -3, -0.5, 3).wkt, shapely.box(0.8, -3, 3, 3).wkt


def walker(**changes):
    return necs.load_simulator("straight", **({"jam_rules": True, "substep": 0.5} | changes))


def scenario(site, duration, *crowds, **options):
    crowds = {f"crowd_{number}": crowd for number, crowd in enumerate(crowds)}
    return necs.Scenario(
        name="case", site=site, duration=duration, step=0.5, crowds=crowds, **options
    )


def door(duration=35):
    return scenario(ROOMS, duration, {"area": WEST, "people": 45, "goal": "POINT (2.5 0)"})


def least_distance(result):
    frames = result.recording.table.groupby("t")[["x", "y"]]
    return min(pdist(rows).min(initial=np.inf) for _, rows in frames)


def constrained(crowd, stride, rules=None):
    """Return the strides that the walls and the rules leave."""
    state = State.first(World(crowd), 0)
    move = necs.Move(crowd.position + stride, stride / crowd.step, state.memory)
    move = state.world.constrain(state, crowd, move)
    move = Jams(crowd, rules or JamRules()).constrain(state.who, crowd, move)
    return crowd.site.shortest(move.position - crowd.position)


def closest_on_the_way(crowd, stride):
    moments = crowd.position + torch.linspace(0, 1, 101)[:, None, None] * stride
    one, other = torch.triu_indices(len(crowd), len(crowd), 1)
    return crowd.site.shortest(moments[:, one] - moments[:, other]).norm(dim=-1).min()


def meeting(position, velocity, **known):
    position, velocity = tensor(position), tensor(velocity)
    bearing = torch.nn.functional.normalize(velocity)
    return necs.Crowd.entering(FIELD, 0.5, position, velocity, bearing=bearing, **known)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**31), st.sampled_from([ROOMS, RING]), st.floats(0.1, 4.0))
def test_no_strides_take_anybody_through_a_wall_or_another_body(seed, site, speed):
    random = np.random.default_rng(seed)
    spots = np.mgrid[-2:6:0.3, -1.45:3:0.3].reshape(2, -1).T + 0.03
    spots = spots[shapely.contains_xy(site.walkable, *spots.T)]
    near = np.argsort(np.abs(site.shortest(spots)).max(1))[:90]  # around the door or the seam
    position = torch.tensor(random.permutation(spots[near])[:45])
    velocity = speed * torch.tensor(random.uniform(-1, 1, (45, 2)))
    crowd = necs.Crowd.entering(site, 0.5, position, velocity, goal=position.flip(0))
    stride = constrained(crowd, 0.5 * velocity)
    assert closest_on_the_way(crowd, stride) >= 0.2
    floor = shapely.box(-9, 0, 15, 3) if site is RING else site.walkable
    assert floor.covers(shapely.linestrings(np.stack([position, position + stride], 1))).all()


@pytest.mark.parametrize("aside", [0.0, 0.1])
def test_runners_do_not_pass_through_each_other(aside):
    crowd = meeting([[0, 0], [1.5, aside]], [[4, 0], [-4, 0]])
    assert closest_on_the_way(crowd, 0.5 * crowd.velocity) < 0.11
    assert closest_on_the_way(crowd, constrained(crowd, 0.5 * crowd.velocity)) >= 0.24


def test_context_is_a_body_that_is_never_moved():
    simulated = torch.tensor([True, False])
    crowd = meeting([[0, 0], [1, 0.05]], [[1, 0], [-1, 0]], simulated=simulated)
    stride = constrained(crowd, 0.5 * crowd.velocity)
    assert stride[1].tolist() == pytest.approx([-0.5, 0])
    assert closest_on_the_way(crowd, stride) >= 0.24


def test_companions_may_walk_closer_than_strangers():
    crowd = meeting([[0, 0], [0, 0.3]], [[1, 0], [1, 0]])
    together, stride = replace(crowd, group=torch.zeros_like(crowd.group)), 0.5 * crowd.velocity
    assert torch.allclose(constrained(together, stride), stride)
    assert pdist(crowd.position + constrained(crowd, stride)) > 0.4


def test_the_one_behind_takes_most_of_a_push():
    crowd = meeting([[0, 0], [0.5, 0]], [[1.2, 0], [0.2, 0]])
    stride = 0.5 * crowd.velocity
    behind, ahead = (constrained(crowd, stride) - stride).norm(dim=1)
    assert behind > 5 * ahead
    behind, ahead = (constrained(crowd, stride, JamRules(gives_way=0.5)) - stride).norm(dim=1)
    assert behind == pytest.approx(ahead)


def test_bodies_give_a_door_a_real_capacity():
    ruled, free = (necs.run_scenario(walker(jam_rules=x), door()) for x in (True, False))
    lines = {"door": "LINESTRING (0.15 -0.5, 0.15 0.5)"}
    flows = [necs.stats.compute_line_flows(x.recording, lines)["flow"][0] for x in (ruled, free)]
    assert (ruled.people["status"] == "arrived").all()
    assert 1.2 < flows[0] < 2.2 < flows[1]  # the range of measured flows
    assert least_distance(free) < 0.2 <= least_distance(ruled)


def test_precedence_slows_a_dense_corridor_to_a_real_speed():
    def speed(rules):
        crowd = {"people": 54, "direction": [1, 0], "speed": 1.34}
        ring = scenario(RING, 10, crowd, spacing=0.35)
        rows = necs.run_scenario(walker(), ring, _rules=rules).recording.table.query("t >= 5")
        return RING.shortest(rows.groupby("id")[["x", "y"]].diff().dropna().to_numpy())[:, 0].mean()

    # At 3 people per m², Weidmann (1993) has 0.33 m/s.
    assert 2 * speed(JamRules()) == pytest.approx(0.33, abs=0.2)
    assert 2 * speed(JamRules(time_gap=1e-3, creep=9)) > 0.9


def test_those_who_meet_in_a_narrow_gate_turn_sideways_and_pass():
    gate = shapely.box(-5, -3, 5, 3) - (shapely.box(-1, -3, 1, 3) - shapely.box(-1, -0.3, 1, 0.3))
    sides = [shapely.box(x - 1, -1, x + 1, 1).wkt for x in (-3.5, 3.5)]
    crowds = [{"area": a, "people": 4, "goal": b} for a, b in (sides, sides[::-1])]
    result = necs.run_scenario(walker(), scenario(necs.Site("gate", gate), 40, *crowds))
    assert (result.people["status"] == "arrived").all()
    assert least_distance(result) >= 0.2


def test_patience_frees_two_who_meet_face_to_face():
    pair = [
        {"area": f"POINT ({x} 0)", "people": 1, "goal": f"POINT ({-x} 0)", "speed_spread": 0}
        for x in (-2, 2)
    ]
    case = scenario(FIELD, 10, *pair)
    assert necs.run_scenario(walker(), case).people["leaves"].notna().all()
    endless = JamRules(patience=np.inf)
    assert necs.run_scenario(walker(), case, _rules=endless).people["leaves"].isna().all()


def test_two_crowds_pass_one_door_in_opposite_directions():
    east = {"area": WEST, "people": 20, "goal": "POINT (2.5 0)"}
    west = {"area": EAST, "people": 12, "goal": "POINT (-4 0)"}
    result = necs.run_scenario(walker(noise=0.3, relaxation=0.5), scenario(ROOMS, 50, east, west))
    assert (result.people["status"] == "arrived").all()
    assert least_distance(result) >= 0.2


def test_the_rules_leave_alone_those_who_stand_or_have_room():
    standing = {"area": shapely.box(20, 0, 23, 3).wkt, "people": 15}
    lone = {"area": "POINT (0 0)", "people": 1, "goal": "POINT (0 8)", "at_rest": True}
    case = scenario(FIELD, 10, standing, lone)
    ruled, free = (
        necs.run_scenario(walker(jam_rules=x, relaxation=2), case) for x in (True, False)
    )
    assert ruled.recording.table.equals(free.recording.table)
    assert (ruled.jam_rules_share, free.jam_rules_share) == (0, None)


def test_nobody_enters_inside_somebody_else():
    inflow = {"area": "LINESTRING (-4 0, -4 0.5)", "rate": 12, "goal": "POINT (2.5 0)"}
    case = scenario(ROOMS, 4, inflows={"rush": inflow}, spacing=0.05)
    assert least_distance(necs.run_scenario(walker(), case)) >= 0.2


def test_a_copy_of_the_state_goes_on_with_the_urges():
    model, noise = walker(noise=0.3), necs.Noise(0)
    world = Journeys([populate(door(), 0, 0, 0.5).sample(0)], model.anchor, 0.5, leave=True)
    record(model, state := State.first(world, model.memory_size), 10, noise)
    copy, pickled, calm = state.copy(), pickle.loads(pickle.dumps(state)), state.copy()
    calm.world.jams.urge.zero_()
    unbroken, *others = (record(model, x, 14, noise) for x in (state, copy, pickled, calm))
    assert [unbroken.equals(x) for x in others] == [True, True, False]


@torch.no_grad()
def test_a_replay_has_the_rules_only_if_it_is_given_them(data):
    tracks = data.split("train")[0].tracks.to("cpu", torch.float64)
    free, asking = (make_model("straight", jam_rules=x) for x in (False, True))
    plain, noise = rollout(free, tracks, necs.Noise(0)), necs.Noise(0)
    assert torch.equal(rollout(asking, tracks, noise).position, plain.position)
    ruled = rollout(free, tracks, noise, rules=JamRules(body=1.0, squeeze=1.0))
    assert not torch.equal(ruled.position, plain.position)


def test_reports_give_the_share_of_steps_or_name_the_remedy(tmp_path):
    crowd = {"area": WEST, "people": 45, "goal": "POINT (-2 0)"}
    case = scenario(ROOMS, 4, crowd, leave_on_arrival=False)
    results = {x: necs.run_scenario(walker(jam_rules=x == "on"), case) for x in ("off", "on")}
    measures, share = measure_scenarios(results), results["on"].jam_rules_share
    assert f"changed {100 * share:.0f} % of people's steps in “on”." in " ".join(findings(measures))
    (crush,) = alarms(measures)
    assert "“off”" in crush
    assert "model.jam_rules=true" in crush
    write_numbers(measures, tmp_path, [])
    cases = json.loads((tmp_path / "metrics.json").read_text())["cases"]
    assert [x["jam_rules_share"] for x in cases.values()] == [None, pytest.approx(share)]
