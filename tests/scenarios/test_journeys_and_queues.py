"""Shares, timetables, stops and queues, against closed forms."""

import numpy as np
import pandas as pd
import pytest
import shapely
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import necs
from necs.crowd import Segment, Tracks
from necs.scenarios.population import populate
from tests.builders import make_model

HALL = necs.Site("hall", shapely.box(0, 0, 20, 10))
PLACES = {
    "west": "LINESTRING (1 2, 1 8)",
    "east": "LINESTRING (19 2, 19 8)",
    "north": "LINESTRING (8 9, 12 9)",
    "kiosk": "POINT (9 8)",
}


class Exact(necs.Simulator):
    """Walks straight at the declared pace, and notes how many people each step holds."""

    def __init__(self):
        super().__init__()
        self.sizes = []

    def forward(self, crowd, memory, noise):
        self.sizes.append(len(crowd))
        way = torch.nn.functional.normalize(crowd.goal - crowd.position)
        velocity = way * crowd.pace[:, None]
        return necs.Move(crowd.position + crowd.step * velocity, velocity, memory)


def scenario(inflow=None, **changes):
    flow = {"area": "west", "goal": "east", "rate": 1} | (inflow or {})
    values = {"name": "test", "site": HALL, "duration": 100, "places": PLACES}
    return necs.Scenario.parse(values | {"inflows": {"flow": flow}} | changes, "scenario")


def drawn(plan, run=0):
    people = populate(plan, run, 0, 0.1)
    x, y = people.crowd.position.numpy().T
    return people.table.assign(x=x, y=y, key=people.crowd.key.numpy())


def test_goals_areas_and_group_sizes_get_their_shares():
    shares = {"areas": {"west": 3, "kiosk": 1}, "goals": {"east": 0.7, "north": 0.3}}
    flow = {"area": None, "goal": None, "rate": 10, "group_size": {1: 0.6, 2: 0.4}} | shares
    people = drawn(scenario(flow))
    assert len(people) == pytest.approx(1000, abs=5)
    assert (people["group"] >= 0).mean() == pytest.approx(0.4, abs=0.01)
    assert (people["x"] < 3).mean() == pytest.approx(0.75, abs=0.015)
    north = people["route"] == "flow → north"
    assert north.mean() == pytest.approx(0.3, abs=0.015)
    assert north[people["x"] < 3].mean() == pytest.approx(0.3, abs=0.02)
    assert (north == (people["goal_y"] == 9)).all()


def test_random_goal_points_cover_the_goal_evenly():
    people = drawn(scenario({"goal": "north", "goal_point": "random", "rate": 8}))
    assert np.histogram(people["goal_x"], [8, 9, 10, 11, 12])[0] == pytest.approx([200] * 4, abs=40)


@pytest.mark.parametrize(
    ("flow", "counts"),
    [
        ({"rate": {0: 1, 20: 0, 50: 3}}, [10, 10, 0, 0, 0, 30, 30, 30, 30, 30]),
        ({"rate": {10: 2}, "start": 20, "end": 50}, [0, 0, 0, 20, 20, 0, 0, 0, 0, 0]),
        ({"rate": 2, "start": 50, "end": 60, "every": 20}, [0, 0, 0, 0, 0, 20, 0, 20, 0, 20]),
        ({"rate": {10: 0.5, 0: 2}, "every": 30}, [20, 5, 5, 20, 5, 5, 20, 5, 5, 20]),
    ],
)
def test_rates_vary_and_repeat(flow, counts):
    due = drawn(scenario(flow))["due"]
    assert np.histogram(due + 0.01, np.arange(0, 101, 10))[0].tolist() == counts


def test_random_arrivals_have_exponential_headways():
    gaps = drawn(scenario({"arrivals": "random"}, duration=2000))["due"].diff()
    assert [gaps.mean(), gaps.std(), (gaps > 2.05).mean()] == pytest.approx([1, 1, 0.13], rel=0.15)


@settings(max_examples=5)
@given(low=st.floats(0.2, 2), factor=st.floats(1, 2))
def test_more_demand_only_adds_people(low, factor):
    flow = {"goal": None, "goals": {"east": 1, "north": 1}, "goal_point": "random"}
    fewer, more = (drawn(scenario(flow, demand=demand)) for demand in (low, low * factor))
    assert [len(fewer), len(more)] == pytest.approx([100 * low, 100 * low * factor], abs=0.51)
    assert len(fewer.merge(more, on=["key", "due", "speed", "x", "y", "goal_x"])) == len(fewer)


def test_a_crowd_stays_where_it_was_beside_a_kiosk_among_more_people():
    crowds = {"all": {"people": 60, "goal": "east", "group_size": {1: 2, 2: 1}}}
    kiosk = necs.Site("hall", HALL.walkable.difference(shapely.box(9, 4, 11, 6)))
    before = drawn(scenario(crowds=crowds, inflows={}))
    after = drawn(scenario(crowds=crowds, site=kiosk, demand=1.3))
    assert (len(before), (after["party"] == "all").sum()) == (60, 78)
    assert len(before.merge(after, on=["key", "speed"])) >= 59
    assert len(before.merge(after, on=["key", "x", "y"])) > 48
    assert before.merge(drawn(scenario(crowds=crowds), run=1), on=["x", "y"]).empty


def test_a_journey_with_a_stop_takes_its_walk_and_its_wait():
    stops = [{"at": "POINT (5 1)", "wait": 9, "share": 0}, {"at": "kiosk", "wait": 4}]
    walker = {"area": "POINT (1 2)", "people": 1, "goal": "POINT (17 2)", "stops": stops}
    crowds = {"one": walker | {"speed": 2, "speed_spread": 0}}
    plan = scenario(crowds=crowds, inflows={}, duration=16, step=0.05)
    result = necs.run_scenario(Exact(), plan, arrival_radius=0.05)
    person, table = result.people.iloc[0], result.recording.table
    assert person[["leaves", "stopped", "distance"]].tolist() == pytest.approx(
        [14, 4, 20], abs=0.15
    )
    assert np.allclose(table.query("5.1 < t < 8.9")[["x", "y"]], [9, 8], atol=0.06)
    early = necs.run_scenario(Exact(), plan.model_copy(update={"duration": 6})).people.iloc[0]
    assert (early["status"], early["stopped"]) == ("waiting", pytest.approx(1.25, abs=0.06))


def test_waits_have_their_mean_spread_and_share():
    stop = {"at": "kiosk", "wait": 30, "wait_spread": 10, "share": 0.25}
    waits = pd.Series(populate(scenario({"rate": 40, "stops": [stop]}), 0, 0, 1).waits[:, 0])
    assert [waits.notna().mean(), waits.mean(), waits.std()] == pytest.approx([0.25, 30, 10], 0.1)


def test_people_wait_around_a_stop_that_others_stand_on():
    visitors = {"area": "west", "people": 6, "goal": "north", "stops": [{"at": "kiosk", "wait": 9}]}
    plan = scenario(crowds={"all": visitors}, inflows={}, duration=14, step=0.5)
    people = necs.run_scenario(necs.load_simulator("social_force"), plan).people
    assert (people["stopped"] > 0).all()


def test_a_model_that_remembers_the_pace_is_told_each_new_one():
    class Remembering(Exact):
        memory_size = 1

        def forward(self, crowd, memory, noise):
            pace = torch.where(memory[:, 0] > 0, memory[:, 0] - 1, crowd.pace)
            move = super().forward(necs.Crowd(**vars(crowd) | {"pace": pace}), memory, noise)
            return necs.Move(move.position, move.velocity, pace[:, None] + 1)

    plan = scenario({"end": 2, "stops": [{"at": "kiosk", "wait": 3}]}, duration=25, step=0.5)
    tables = [necs.run_scenario(one(), plan).recording.table for one in (Exact, Remembering)]
    pd.testing.assert_frame_equal(*tables, atol=1e-4)


def test_an_inflow_queues_outside_a_door_that_lets_one_through_each_second():
    door = {"area": "POINT (1 5)", "rate": 2, "speed": 0.5, "speed_spread": 0}
    result = necs.run_scenario(Exact(), scenario(door, duration=20, step=0.25))
    people, inside = result.people, result.people.query("status != 'outside'")
    assert len(people) == 40
    assert (inside["enters"].diff().dropna() == 1).all()
    assert (inside["enters"] - inside["due"]).tolist() == pytest.approx(inside["id"] / 2, abs=0.26)
    assert people["enters"].isna().sum() == 40 - result.recording.table["id"].nunique() >= 19


def test_a_wide_door_fills_before_it_backs_up_and_nobody_enters_on_another():
    crush = {"rate": 60, "group_size": 3, "speed": 0.1, "speed_spread": 0}
    result = necs.run_scenario(Exact(), scenario(crush, duration=1, step=1))
    inside = result.recording.table.query("t == 0")
    assert len(inside) >= 9
    assert pdist(inside[["x", "y"]]).min() > 0.499
    assert (result.people["status"] == "outside").sum() > 40


def test_a_step_holds_only_those_on_the_floor():
    plan = scenario({"goal": "POINT (4 5)", "speed_spread": 0}, duration=200, step=1, runs=2)
    people = necs.run_scenario(simulator := Exact(), plan).people
    assert (people["status"] == "arrived").sum() > 390
    assert max(simulator.sizes) <= 14


def test_scenarios_step_as_recordings_do():
    model = make_model(position_inputs=False)
    plan = scenario({"goal": "POINT (3 5)", "rate": 0.5}, duration=12)
    result = necs.run_scenario(model, plan, seed=3, arrival_radius=2)
    assert (result.people["status"] == "arrived").any()
    people = populate(plan, 0, 3, model.fixed_step)
    present = torch.arange(25)[:, None] >= torch.tensor(people.table["frame"].to_numpy())
    motion = (x.expand(25, -1, -1) for x in (people.crowd.position, people.crowd.velocity))
    tracks = Tracks(people.crowd, *motion, present, present)
    segment = Segment(0, 0.0, people.table["id"].to_numpy(), tracks, "the same")
    replayed = necs.simulate(model, [segment], seed=3, arrival_radius=2)
    pd.testing.assert_frame_equal(result.recording.table, replayed.table, atol=1e-4)


def test_any_part_of_an_exit_will_do():
    class Eastward(Exact):
        def forward(self, crowd, memory, noise):
            velocity = torch.tensor([1.0, 0]).expand_as(crowd.position)
            return necs.Move(crowd.position + crowd.step * velocity, velocity, memory)

    flow = {"area": "POINT (16 5)", "goal_point": "random", "rate": 0.5, "end": 8}
    people = necs.run_scenario(Eastward(), scenario(flow, duration=15, step=1)).people
    assert (people["goal_y"] - 5).abs().max() > 1
    assert (people["leaves"] - people["enters"]).tolist() == [3] * 4
    assert people["distance"].tolist() == pytest.approx([2.5] * 4, abs=0.01)
