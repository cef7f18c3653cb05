import pytest

import necs
from necs.scenarios import simulation
from tests.scenarios.stations import (
    EAST,
    HALL,
    STAIR,
    WEST,
    gate_line,
    on,
    one,
    run,
    scenario,
    two_storeys,
)

UP = {"crowds": {"up": one(4, 1, EAST)}}
ON_LOW = {"crowds": {"up": one(4, 1, on("high", EAST)) | {"area": on("low", "POINT (4 1)")}}}
PILLAR = "POLYGON ((0 0, 24 0, 24 2, 0 2, 0 0), (11 0.5, 12 0.5, 12 1, 11 1, 11 0.5))"
TRAIN = {"area": WEST, "rate": 1, "goal": EAST}
BOARDS = {"crowds": {"up": one(4, 1, EAST, boards="train", stops=[{"at": "POINT (6 1)"}])}}


def stair(**keys):
    return {"stairs": {"main": STAIR | keys}}


def gate(at, **keys):
    return {"gates": {"g1": {"at": at, **keys}}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (gate("LINESTRING (30 0, 30 1)"), "gates.g1: it lies on no floor"),
        (gate("LINESTRING (23.8 0, 23.8 2)"), "gates.g1: it needs 1 m of floor on both sides"),
        (gate("POINT (3 1)"), "gates.g1.at=.* straight LINESTRING"),
        (gate("LINESTRING (9 0, 9 2)", service=0), "gates.g1.service=0"),
        (gate("LINESTRING (9 0, 9 2)", storey="top"), "gates.g1: there is no storey 'top'"),
        (gate_line(2) | gate("LINESTRING (12.75 0, 12.75 8)"), "gates.g1: it spans 2 openings"),
        (gate("LINESTRING (9 0, 9 2)") | stair(), "stairs.main: it overlaps gates.g1"),
        (
            gate("LINESTRING (9 0, 9 2)", passes="leftwards"),
            "crowds.up: its goal cannot be reached",
        ),
        (stair(head="LINESTRING (24 0, 24 2)"), "stairs.main: it joins nothing.* beyond its head"),
        (stair(foot="LINESTRING (8 5, 8 7)"), "stairs.main: its foot lies on no floor"),
        (stair(head=STAIR["foot"]), "stairs.main: its foot and its head must face each other"),
        (stair() | {"floor": PILLAR}, "stairs.main: a wall lies between"),
        (stair(capacity_up=50 / 6), "stairs.main: capacity_up=.* give at most 2.1"),
        (stair(foot="LINESTRING (8 0, 8 0.6)"), "stairs.main: .* two cannot pass"),
        (stair(runs="down"), "crowds.up: its goal cannot be reached from .4.0, 1.0."),
        (stair(foot="LINESTRING (3 0, 3 2)"), "crowds.up: POINT .4 1. is on a stair"),
        (stair() | {"crowds": {"up": {"people": 1, "direction": [1, 0]}}}, "give it a goal"),
        (two_storeys(joins=None) | ON_LOW, "stairs.main: it joins nothing; name the storeys"),
        (two_storeys(joins=["low", "roof"]) | ON_LOW, "stairs.main: there is no storey 'roof'"),
        (two_storeys(runs="closed") | ON_LOW, "goal cannot be reached from .* on the storey low"),
        (two_storeys(), "crowds.up: it names no storey; give one of low, high"),
        ({"floor": {"storeys": {"low": "missing.wkt"}}}, "site.storeys.low: there is no site"),
        (
            {"counters": {"desk": {"at": "POINT (3 9)", "service": 5}}},
            "counters.desk: there is no free",
        ),
        ({"areas": {"far": {"at": "POLYGON ((40 0, 41 0, 41 1, 40 0))"}}}, "areas.far: it must be"),
        ({"inflows": {"train": TRAIN | {"rounds": 2}}}, "give their interval as every"),
        (
            two_storeys() | ON_LOW | {"lines": {"mid": on("high", "LINESTRING (12 0, 12 2)")}},
            "lines.mid: it lies on stairs.main, whose people count to the storey of its foot",
        ),
        (
            {
                "counters": {"desk": {"at": "POINT (9 1)", "service": 5}},
                "crowds": {"up": one(4, 1, "desk")},
            },
            "the counter desk is no goal",
        ),
        ({"warm_up": 60}, "warm_up must be shorter"),
        ({"leave_on_arrival": False}, "until_empty needs people who leave"),
        ({"floor": HALL, "crowds": {"up": one(4, 1, EAST, boards="train")}}, "needs a last stop"),
        (BOARDS, "crowds.up: boards must name the inflow"),
        (BOARDS | {"inflows": {"train": TRAIN}}, "inflows.train never leaves"),
    ],
)
def test_what_cannot_work_is_refused_by_name_before_anything_runs(keys, message, monkeypatch):
    monkeypatch.setattr(simulation, "record", lambda *_: pytest.fail("it was begun"))
    with pytest.raises(necs.NecsError, match=message):
        run(scenario(**UP | keys))
