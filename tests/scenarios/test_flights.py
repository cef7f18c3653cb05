import math

import numpy as np
import pandas as pd
import pytest
import shapely

import necs
from necs.recording import on_the_plan
from necs.scenarios.facilities import stiffness_for
from necs.scenarios.population import populate
from tests.scenarios.stations import (
    EAST,
    HALL,
    STAIR,
    WEST,
    crossing_times,
    on,
    one,
    run,
    scenario,
    two_storeys,
)

UP, DOWN = one(5, 1, EAST), one(19, 1, WEST)
BELOW, ABOVE = "POLYGON ((0 0, 7 0, 7 2, 0 2, 0 0))", "POLYGON ((17 0, 24 0, 24 2, 17 2, 17 0))"
FEED = {"area": WEST, "rate": 3, "end": 40, "goal": EAST}


@pytest.mark.parametrize(
    ("kind", "keys", "walker", "time"),
    [
        ("stairs", {}, UP, 8 / 0.61),
        ("stairs", {}, DOWN, 8 / 0.69),
        ("stairs", {"speed_up": 0.4}, UP, 20),
        ("stairs", {"speed_down": 2}, DOWN, 8 / 1.3),
        ("escalators", {}, UP, 20),
        ("escalators", {"belt_speed": 0.8, "runs": "down"}, DOWN, 12.5),
        ("ramps", {"rise": 0.64}, UP, 8 / 1.3 * math.exp(3.5 * 0.08)),
        ("ramps", {"rise": 0.4}, DOWN, 8 / 1.3),
    ],
)
def test_a_lone_walker_takes_the_time_that_the_speed_gives(kind, keys, walker, time):
    result = run(scenario(**{kind: {"main": STAIR | keys}}, crowds={"one": walker}))
    taken = abs(crossing_times(result, 15) - crossing_times(result, 9)).item() * 8 / 6
    assert taken == pytest.approx(time, rel=1e-3)
    assert 0 <= necs.measure_scenarios(result).metrics()["delay_s"] < 0.8


def test_the_stiffness_for_weidmanns_capacities_is_weidmanns():
    given = [(1.34, 1.225), (0.61, 0.85), (0.694, 0.979)]
    assert [stiffness_for(*x) for x in given] == pytest.approx([1.913, 3.722, 3.802], rel=0.01)


@pytest.mark.parametrize(
    ("kind", "keys", "flow"),
    [("stairs", {}, 0.85), ("stairs", {"capacity_up": 0.5}, 0.5), ("escalators", {}, 1.25)],
)
def test_a_full_flight_passes_its_capacity(kind, keys, flow):
    floor = shapely.box(0, -4, 8, 6) | shapely.box(0, 0, 24, 2)
    plan = scenario(
        floor.wkt, **{kind: {"main": STAIR | keys}}, until_empty=False, inflows={"all": FEED}
    )
    times = crossing_times(run(plan, "social_force"), 9)
    assert 0.92 * flow <= times.between(20, 50).sum() / 30 / 2 <= 1.04 * flow


def test_a_stair_fills_up_behind_a_slow_gate_and_holds_back_its_queue():
    gates = {"slow": {"at": "LINESTRING (18 0, 18 2)", "service": 30}}
    feed = FEED | {"end": 100, "rate": 1.2}
    plan = scenario(
        stairs={"main": STAIR}, gates=gates, inflows={"all": feed}, duration=130, until_empty=False
    )
    result = run(plan, "pretrained")
    last = result.recording.table.query("t == 130")
    assert 3.5 < last["x"].between(8, 16).sum() / 16 <= 5.4
    assert (last["x"] < 8).sum() > 15
    assert (crossing_times(result, 9) > 110).sum() < 0.2 * (20 * 2 * 0.85)


@pytest.mark.parametrize("x", [16.1, 16.5])
def test_people_step_off_past_somebody_who_stands_at_the_head(x):
    crowds = {
        "up": {"area": BELOW, "people": 9, "goal": EAST},
        "stands": {"area": f"POINT ({x} 1)", "people": 1},
    }
    turns = run(scenario(stairs={"main": STAIR}, crowds=crowds), "pretrained").passages
    assert (turns["ends"] - turns["begins"]).max(skipna=False) < 20


def test_those_who_wait_keep_clear_of_the_head():
    crowd = {
        "area": BELOW,
        "people": 20,
        "goal": EAST,
        "stops": [{"at": ABOVE.replace("17", "16"), "wait": 9}],
    }
    stops = populate(scenario(stairs={"main": STAIR}, crowds={"up": crowd}), 0, 0, 0.5).stops
    assert 17.5 < stops[..., 0].min() < 19


def test_both_directions_get_across_a_short_landing():
    flights = {
        name: {
            "foot": f"LINESTRING ({x} 0, {x} 1.2)",
            "head": f"LINESTRING ({x + 3} 0, {x + 3} 1.2)",
            "rise": 2,
        }
        for name, x in (("lower", 8), ("upper", 12.5))
    }
    floor = shapely.box(0, 0, 24, 1.2) | shapely.box(0, 0, 8, 2) | shapely.box(15.5, 0, 24, 2)
    crowds = {
        "up": {"area": BELOW, "people": 10, "goal": EAST},
        "down": {"area": ABOVE, "people": 10, "goal": WEST},
    }
    people = run(scenario(floor.wkt, stairs=flights, crowds=crowds), "social_force").people
    assert people["leaves"].max(skipna=False) < 70


def test_both_directions_share_a_stair_and_keep_right():
    crowds = {
        "up": {"area": BELOW, "people": 12, "goal": EAST},
        "down": {"area": ABOVE, "people": 12, "goal": WEST},
    }
    result = run(scenario(stairs={"main": STAIR}, crowds=crowds), "social_force")
    assert set(result.people["status"]) == {"arrived"}
    inside = result.recording.table.query("8 < x < 16").merge(result.people[["id", "party"]])
    for _, rows in inside.groupby("t"):
        sides = rows.groupby("party")["y"].agg(["min", "max"])
        assert len(sides) == 1 or sides.loc["up", "max"] < sides.loc["down", "min"]


@pytest.mark.parametrize("simulator", ["social_force", "pretrained"])
def test_people_on_two_storeys_do_not_interact(simulator):
    def stream(storey, area, goal):
        return {"area": on(storey, area), "people": 15, "goal": on(storey, goal)}

    def tracks(**crowds):
        plan = scenario(two_storeys()["floor"], crowds=crowds, duration=6, until_empty=False)
        result = run(plan, simulator)
        table = result.recording.table.merge(result.people.query("party == 'east'")[["id"]])
        return table[["x", "y"]].to_numpy()

    west, east = "POLYGON ((6 2, 11 2, 11 6, 6 6, 6 2))", "POLYGON ((12 2, 17 2, 17 6, 12 6, 12 2))"
    own = stream("low", west, "LINESTRING (23 2, 23 6)")
    alone = tracks(east=own)
    above, beside = (
        tracks(east=own, west=stream(x, east, "LINESTRING (1 2, 1 6)")) for x in ("high", "low")
    )
    assert np.abs(above - alone).max() < 1e-3
    assert np.abs(beside - alone).max() > 0.2


def test_a_journey_over_two_storeys_is_written_on_their_own_plans():
    walker = one(4, 1, on("high", "POINT (20 1)")) | {"area": on("low", "POINT (4 1)")}
    lines = {
        "top": on("high", "LINESTRING (18 0, 18 8)"),
        "under": on("low", "LINESTRING (18 0, 18 8)"),
    }
    lines |= {storey: on(storey, STAIR["head"]) for storey in ("low", "high")}
    result = run(scenario(**two_storeys(), crowds={"one": walker}, lines=lines))
    table = on_the_plan(result.recording.table, result.recording.site)
    assert table.groupby("storey", observed=True)["x"].max().to_dict() == pytest.approx(
        {"low": 16, "high": 20}, abs=0.4
    )
    assert np.hypot(table["x"].diff(), table["y"].diff()).max() < 0.7
    assert shapely.intersects_xy(
        result.recording.site.walkable, *result.recording.table[["x", "y"]].T.values
    ).all()
    assert result.people["distance"].item() == pytest.approx(16 - 0.5, abs=0.15)
    metrics = necs.measure_scenarios(result).metrics()
    assert {name: x["people"] for name, x in metrics["lines"].items()} == {
        "top": 1,
        "under": 0,
        "low": 1,
        "high": 1,
    }


def test_each_storey_reads_its_own_plan_and_a_variant_changes_one(tmp_path):
    (tmp_path / "low.wkt").write_text("POLYGON ((0 0, 2400 0, 2400 800, 0 800, 0 0))")
    (tmp_path / "wide.wkt").write_text("POLYGON ((0 0, 2400 0, 2400 900, 0 900, 0 0))")
    (tmp_path / "high.geojson").write_text(shapely.to_geojson(shapely.from_wkt(HALL)))
    (tmp_path / "two.yaml").write_text(
        "site: {storeys: {0: {file: low.wkt, unit: cm}, 1: {file: high.geojson, unit: m}}}\n"
        "duration: 9\ncrowds: {all: {people: 1, area: {storey: 1, at: POINT (3 3)}}}"
    )
    plan = necs.load_scenario(tmp_path / "two.yaml")
    assert [x.plan.walkable.area for x in plan.site.storeys] == pytest.approx([192, 192])
    wide = necs.load_scenario(
        tmp_path / "two.yaml", site={"storeys": {"0": str(tmp_path / "wide.wkt")}}
    )
    assert [x.plan.walkable.area for x in wide.site.storeys] == pytest.approx([216, 192])


def test_the_shipped_station_survives_being_written_out():
    station = necs.load_scenario("station")
    assert necs.Scenario.parse(station.model_dump(mode="json")) == station


def test_runs_of_a_station_do_not_depend_on_each_other():
    crowds = {"up": {"area": BELOW, "people": 8, "goal": EAST}}
    alone, together = (
        run(scenario(stairs={"main": STAIR}, crowds=crowds, runs=runs)) for runs in (1, 3)
    )
    pd.testing.assert_frame_equal(
        together.passages.query("segment == 0"), alone.passages, atol=1e-3
    )
