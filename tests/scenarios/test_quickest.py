import numpy as np
import pytest
import shapely

import necs
from necs.scenarios.choices import Choices
from tests.scenarios.stations import HALL, STAIR, on, one, run, scenario, two_storeys


def two_doors(routing):
    doors = [shapely.box(x, 8, x + 0.8, 10) for x in (8, 14)]
    floor = shapely.union_all([shapely.box(0, 0, 16, 8), *doors])
    site = {
        "walkable": floor.wkt,
        "exits": [f"LINESTRING ({x} 9.7, {x + 0.8} 9.7)" for x in (8, 14)],
    }
    crowd = {"area": "POLYGON ((0 0, 7 0, 7 8, 0 8, 0 0))", "people": 70, "goal": "exits"}
    return scenario(site, routing=routing, crowds={"all": crowd})


def test_a_jam_sends_some_to_the_farther_exit_and_nobody_dithers(monkeypatch):
    aims, take = {}, Choices._take

    def watched(self, who, option):
        take(self, who, option)
        for person in who:
            aims.setdefault(person, []).append(self.point[person, 0] > 11)

    shortest = run(two_doors("shortest"), "pretrained").people
    monkeypatch.setattr(Choices, "_take", watched)
    quickest = run(two_doors("quickest"), "pretrained").people
    assert (shortest["goal_x"] > 11).sum() == 0
    assert 0.15 < (quickest["goal_x"] > 11).mean() < 0.5
    assert quickest["leaves"].max() < 0.85 * shortest["leaves"].max()
    assert max(np.count_nonzero(np.diff(x)) for x in aims.values()) <= 2


def test_without_a_jam_the_quickest_way_is_the_shortest():
    thin = {"demand": 0.05}
    tables = [
        run(two_doors(x).model_copy(update=thin)).recording.table for x in ("shortest", "quickest")
    ]
    assert tables[0].equals(tables[1])


@pytest.mark.parametrize(("routing", "taken"), [("shortest", "main"), ("quickest", "fast")])
def test_a_lone_walker_goes_further_for_a_faster_flight(routing, taken):
    belt = {"foot": "LINESTRING (8 5, 8 6)", "head": "LINESTRING (16 5, 16 6)", "belt_speed": 2}
    walker = one(4, 1, on("high", "POINT (20 1)")) | {"area": on("low", "POINT (4 1)")}
    keys = {"escalators": {"fast": STAIR | belt | {"joins": ["low", "high"]}}, "routing": routing}
    assert (
        run(scenario(**two_storeys(), **keys, crowds={"one": walker})).passages["name"].item()
        == taken
    )


@pytest.mark.parametrize(("routing", "least", "most"), [("shortest", 0, 0), ("quickest", 8, 20)])
def test_a_queue_sends_some_to_the_farther_stair(routing, least, most):
    keys = two_storeys(foot="LINESTRING (8 0, 8 1)", head="LINESTRING (16 0, 16 1)")
    far = {"foot": "LINESTRING (8 7, 8 8)", "head": "LINESTRING (16 7, 16 8)"}
    keys["stairs"]["far"] = keys["stairs"]["main"] | far
    area, goal = on("low", "POLYGON ((0 0, 7 0, 7 3, 0 3, 0 0))"), on("high", "POINT (20 1)")
    plan = scenario(
        **keys, routing=routing, crowds={"all": {"area": area, "people": 40, "goal": goal}}
    )
    result = run(plan, "social_force")
    assert len(result.passages) == 40
    assert least <= (result.passages["name"] == "far").sum() <= most


def test_whoever_comes_by_a_stair_takes_the_exit_that_is_nearest_from_there():
    keys = two_storeys()
    keys["floor"]["storeys"]["high"] = {"walkable": HALL, "exits": ["POINT (1 5)", "POINT (23 5)"]}
    walker = one(1, 5, "exits") | {"area": on("low", "POINT (1 5)")}
    assert run(scenario(**keys, crowds={"one": walker})).people["goal_x"].item() == 23


def test_a_crowd_takes_an_open_corner_wide():
    def widest(routing):
        floor = shapely.union_all([shapely.box(0, 0, 26, 14), shapely.box(12, 0, 26, 24)])
        crowd = {
            "area": shapely.box(0, 0, 8, 14),
            "people": 150,
            "goal": "LINESTRING (12 23, 26 23)",
        }
        result = run(scenario(floor.wkt, routing=routing, crowds={"all": crowd}))
        lines = {"beyond": "LINESTRING (15 11, 26 0)"}
        assert set(result.people["status"]) == {"arrived"}
        return len(necs.stats.compute_crossings(result.recording, lines))

    assert widest("shortest") == 0
    assert widest("quickest") > 30
