"""The RiMEA tests of how a crowd leaves: by doors, bottlenecks and stairs, and by which of them."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from necs.evaluation.rimea.bench import (
    Bench,
    Check,
    across,
    clearance,
    one_at,
    positive,
    rooms,
    standing_in,
)
from necs.geometry.site import Site
from necs.scenarios.simulation import ScenarioResult
from necs.stats.lines import compute_crossings, compute_line_flows

_RUNS = 3  # where two clearance times are compared, which differ by some seconds from run to run


def _on(storey: str, shape: shapely.Geometry) -> dict[str, Any]:
    return {"storey": storey, "at": shape}


def _three_storeys(bench: Bench, speed: float, people: int) -> float:
    """Two flights lie above each other along one wall, and the door is at the other end."""
    plan, names = Site("storey", shapely.box(0, 0, 30, 12)), ["ground", "first", "second"]
    flight = {"foot": across(24), "head": across(14), "rise": 4}
    goal, area = _on("ground", across(0.5, 5, 7)), shapely.box(1, 3, 29, 11)
    result = bench.run(
        {"storeys": dict.fromkeys(names, plan)},
        300,
        runs=_RUNS,
        stairs={upper: flight | {"joins": (lower, upper)} for lower, upper in pairwise(names)},
        crowds={x: standing_in(_on(x, area), people // 3, goal, speed=speed) for x in names},
    )
    return clearance(result)


def building(bench: Bench) -> Iterator[Check]:
    """Three storeys of 30 × 12 m are joined by stairs 2 m wide. Times are means of three runs."""
    slow, usual, fast = (_three_storeys(bench, speed, 120) for speed in (1.0, 1.3, 1.6))
    few, many = (_three_storeys(bench, 1.3, people) for people in (60, 180))
    by_speed, by_people = -np.diff([slow, usual, fast]).max(), np.diff([few, usual, many]).min()
    yield positive("least fall in time from 1.0 to 1.3 to 1.6 m/s (s)", by_speed, ours=True)
    yield positive("least rise in time from 60 to 120 to 180 people (s)", by_people, ours=True)


def _hall(doors: list[tuple[float, float]]) -> Site:
    """Return a room of 30 × 20 m with doors of 1 m, each given by its left end on a long wall."""
    ends = [(x, y, -1 if y == 0 else 1) for x, y in doors]
    floor = rooms((0, 0, 30, 20), *((x, y, x + 1, y + 2.5 * out) for x, y, out in ends))
    exits = [shapely.LineString([(x, y + 2.2 * out), (x + 1, y + 2.2 * out)]) for x, y, out in ends]
    return Site("hall", floor.simplify(0), tuple(exits))


def closed_doors(bench: Bench) -> Iterator[Check]:
    """A thousand people leave a room of 30 × 20 m by four doors of 1 m, and then by two."""
    doors = [(7.0, 0.0), (22.0, 0.0), (7.0, 20.0), (22.0, 20.0)]
    crowds = {"all": standing_in(shapely.box(2, 2, 28, 18), 1000, "exits")}
    four, two = (clearance(bench.run(_hall(doors[:n]), 300, crowds=crowds)) for n in (4, 2))
    yield Check("time by two doors over that by four", two / four, 1.7, 2.2, ours=True)


def assigned_exits(bench: Bench) -> Iterator[Check]:
    """Twenty-three people in twelve rooms along a corridor are each sent to one of its ends.

    Six rooms lie on each side, and the fourth pair is sent to the farther exit.
    """
    boxes, crowds = [(-2.0, 0.0, 20.0, 1.2)], {}
    exits = {"main": across(-1.5, 0, 1.2), "side": across(19.5, 0, 1.2)}
    for number in range(12):
        x, (wall, back) = 3.0 * (number % 6), [(1.4, 6.4), (-0.2, -5.2)][number // 6]
        boxes += [room := (x, wall, x + 2.8, back), (x + 1, wall, x + 1.9, 0.6)]
        goal = "main" if number % 6 < 4 else "side"
        crowds[f"{goal} {number}"] = standing_in(shapely.box(*room), 2 - (number == 2), exits[goal])
    result = bench.run(rooms(*boxes), 90, crowds=crowds)
    people = result.people.join(result.recording.table.groupby("id")["x"].last(), "id")
    right = (people["x"] < 0) == people["party"].str.startswith("main")
    yield Check("people who leave by their exit", (right & people["leaves"].notna()).sum(), 23, 23)


def choice_of_exit(bench: Bench) -> Iterator[Check]:
    """A thousand people take the quickest way to two doors that are 5 m apart.

    They start in one half of a room of 30 × 20 m.
    """
    crowds = {"all": standing_in(shapely.box(0.5, 0.5, 15, 19.5), 1000, "exits")}
    result = bench.run(_hall([(19, 20), (24, 20)]), 400, crowds=crowds, routing="quickest")
    farther = compute_crossings(result.recording, {"farther": "LINESTRING (24 20.2, 25 20.2)"})
    share = farther["id"].nunique() / 10 if result.people["leaves"].notna().all() else math.nan
    yield Check("people who take the farther door (%)", share, 15, 49, ours=True)


def _bottlenecks(bench: Bench, goal: float, *necks: tuple[float, float, float]) -> ScenarioResult:
    """Let 150 people out of a room of 10 × 10 m, through `necks` of a start, an end and a width."""
    edges = [-10.0, *(x for neck in necks for x in neck[:2]), goal + 1]
    halls = [(left, -5.0, right, 5.0) for left, right in zip(edges[::2], edges[1::2], strict=True)]
    floor = rooms(*halls, *((start, -width / 2, end, width / 2) for start, end, width in necks))
    crowd = standing_in(shapely.box(-10, -5, -3, 5), 150, across(goal, -4, 4))
    return bench.run(floor, 200, runs=_RUNS, crowds={"all": crowd})


def bottleneck(bench: Bench) -> Iterator[Check]:
    """150 people leave a room by a bottleneck of 1 × 5 m, for a goal 10 m beyond it.

    The goal is then moved to 2 m, the length cut to 0.2 m, the width changed, or a second
    bottleneck added. Each case has three runs.
    """
    results = [_bottlenecks(bench, 15, (0, 5, width)) for width in (0.8, 1.0, 1.2)]
    near, short = _bottlenecks(bench, 7, (0, 5, 1)), _bottlenecks(bench, 15, (0, 0.2, 1))
    for change, result in (("nearer goal", near), ("shorter bottleneck", short)):
        yield Check(f"time saved by a {change} (s)", clearance(results[1]) - clearance(result), 0)
    table = _bottlenecks(bench, 22, (0, 5, 1), (15, 20, 1)).recording.table
    first, second = (
        table["x"].between(x - 4, x).groupby([table["segment"], table["t"]]).sum().max()
        for x in (0, 15)
    )
    yield positive("more people before the first of two than the second", first - second)
    flows = [compute_line_flows(x.recording, {"neck": across(2.5, -1, 1)}) for x in results]
    rise = np.diff([flow["flow"].mean(skipna=False) for flow in flows]).min()
    yield positive("least rise in flow from 0.8 to 1.0 to 1.2 m (1/s)", rise)


def _by_stairs(bench: Bench, detour: float, crowd: dict[str, Any]) -> ScenarioResult:
    """Two rooms are joined by a footbridge, and by a corridor that runs `detour` m out and back."""
    ends = (0.0, 0.0, 18.0, 8.0), (20.0, 0.0, 38.0, 8.0)
    level = (
        (6.0, 8.0, 9.0, 8 + detour),
        (6.0, 5 + detour, 32.0, 8 + detour),
        (29.0, 8.0, 32.0, 8 + detour),
    )
    plans = {"ground": rooms(*ends, *level), "bridge": rooms((16, 0, 22, 2))}
    flight = {"rise": 3, "joins": ("ground", "bridge")}
    return bench.run(
        {"storeys": {name: Site(name, floor.simplify(0)) for name, floor in plans.items()}},
        200,
        routing="quickest",
        stairs={
            "west": flight | {"foot": across(10), "head": across(16)},
            "east": flight | {"foot": across(28), "head": across(22)},
        },
        crowds={"all": crowd | {"area": _on("ground", crowd["area"])}},
    )


def _share_on_stairs(result: ScenarioResult) -> float:
    assert result.passages is not None
    arrived = result.people["leaves"].notna().all()
    return 100 * result.passages["id"].nunique() / len(result.people) if arrived else math.nan


def choice_of_route(bench: Bench) -> Iterator[Check]:
    """People take the quickest way by a footbridge or on the level, alone and as a crowd of 150.

    The way over the stairs takes 35 s. The level way takes 32 s in one layout, and 49 s in the
    other.
    """
    goal = _on("ground", shapely.Point(36, 1))
    for detour, quicker, share in ((3.5, "the level is", 0), (18, "they are", 100)):
        result = _by_stairs(bench, detour, one_at(2, 1, 1.3, goal=goal))
        measure = f"a lone walker on the stairs, if {quicker} quicker (%)"
        yield Check(measure, _share_on_stairs(result), share, share, ours=True)
    crowd = standing_in(shapely.box(0, 0, 9, 8), 150, _on("ground", across(37, 0, 4)))
    share_of_crowd = _share_on_stairs(_by_stairs(bench, 18, crowd))
    yield Check("people of a crowd on the stairs (%)", share_of_crowd, 10, 90, ours=True)


def large_corner(bench: Bench) -> Iterator[Check]:
    """500 people take the quickest way round a corner of a corridor that is 20 m wide.

    The two straight corridors are as long as its inner way, of 44 m, and its outer one, of 75 m.
    """

    def time(floor: shapely.Geometry, goal: shapely.LineString) -> float:
        crowd = standing_in(shapely.box(0, 0, 10, 20), 500, goal)
        return clearance(bench.run(floor, 200, crowds={"all": crowd}, routing="quickest"))

    short, long = (
        time(rooms((0, 0, x + 1, 20)), across(x, 0, 20)) for x in (44, 44 + 10 * math.pi)
    )
    bent = time(rooms((0, 0, 34, 20), (14, 0, 34, 51)), shapely.LineString([(14, 50), (34, 50)]))
    yield Check("time beyond that of the short corridor (s)", bent - short, 0)
    yield Check("time within that of the long corridor (s)", long - bent, 0)
