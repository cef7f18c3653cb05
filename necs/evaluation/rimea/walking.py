"""The RiMEA tests of how fast people walk: alone, in a crowd, and on stairs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from necs.evaluation.rimea.bench import (
    Bench,
    Check,
    across,
    one_at,
    positive,
    rooms,
    standing_in,
    time_between,
)
from necs.geometry.site import Site
from necs.scenarios.simulation import ScenarioResult
from necs.stats.flow import compute_weidmann_speed
from necs.stats.journeys import FREE_SPEED
from necs.stats.motion import motion

_STAIR_SPEEDS = {"up": 0.61, "down": 0.69}  # m/s, horizontally (Weidmann 1993)
_RISE, _RUN = 5.0, 75**0.5  # m, which makes 10 m along a slope of 30°
_SETTLING, _WATCHED = 20.0, 40.0  # s in a ring
_RING = 20.0  # m
_SINGLE_FILE = {0.5: (0.71, 1.39), 1.1: (0.32, 0.84), 1.5: (0.11, 0.49), 1.9: (0.05, 0.31)}


def corridor(bench: Bench) -> Iterator[Check]:
    """One person walks at 1.33 m/s along a corridor that is 2 m wide."""
    walker = one_at(-1, 1, 1.33, goal=across(42))
    result = bench.run(rooms((-2, 0, 43, 2)), 60, crowds={"one": walker})
    yield Check("time for 40 m (s)", time_between(result, across(0), across(40)).iloc[0], 26, 34)


def _on_a_stair(bench: Bench, way: str, width: float, **keys: Any) -> ScenarioResult:
    """People walk along x, and the stair begins at 0."""
    ends = [across(0, 0, width), across(_RUN, 0, width)][:: 1 if way == "up" else -1]
    stair = {"foot": ends[0], "head": ends[1], "rise": _RISE}
    return bench.run(rooms((-12, 0, _RUN + 8, width)), 150, stairs={"stair": stair}, **keys)


def _stair(bench: Bench, way: str) -> Iterator[Check]:
    result = _on_a_stair(bench, way, 2, crowds={"one": one_at(-3, 1, 1.33, goal=across(_RUN + 3))})
    time, due = time_between(result, across(0), across(_RUN)).iloc[0], _RUN / _STAIR_SPEEDS[way]
    yield Check(f"time for 10 m {way} (s)", time, 0.9 * due, 1.1 * due, ours=True)


def upstairs(bench: Bench) -> Iterator[Check]:
    """One person climbs 5 m over 10 m of slope, which should take the time that 0.61 m/s gives."""
    return _stair(bench, "up")


def downstairs(bench: Bench) -> Iterator[Check]:
    """One person goes down that stair, which should take the time that 0.69 m/s gives."""
    return _stair(bench, "down")


def _speed_in_a_ring(bench: Bench, width: float, people: int, **keys: Any) -> float:
    site = Site("ring", shapely.box(0, 0, _RING, width), periodic="x")
    crowd = {"people": people, "direction": (1, 0), "speed": FREE_SPEED, "at_rest": True, **keys}
    result = bench.run(site, _SETTLING + _WATCHED, spacing=0.35, crowds={"all": crowd})
    return float(motion(result.recording).query("t > @_SETTLING")["vx"].mean())


def fundamental_diagram(bench: Bench) -> Iterator[Check]:
    """A periodic corridor of 20 × 4 m is watched for 40 s, after 20 s.

    Speeds should lie within 0.2 m/s of Weidmann's (1993), whose free speed of 1.34 m/s people have.
    """
    speeds = []
    for density in (0.5, 1, 2, 3, 4, 5, 6):
        speeds.append(_speed_in_a_ring(bench, 4, round(4 * _RING * density)))
        known = float(compute_weidmann_speed(density))
        measure = f"speed at {density:g} per m² (m/s)"
        yield Check(measure, speeds[-1], known - 0.2, known + 0.2, ours=True)
    # Where a crowd has come to a halt, two speeds differ by chance alone.
    rise = np.diff(speeds).max()
    yield Check("largest rise from one density to the next (m/s)", rise, high=0.02, ours=True)


def delays(bench: Bench) -> Iterator[Check]:
    """Ten people have delays of 10 to 100 s, and each has started once they have moved 0.1 m."""
    given = np.arange(10, 101, 10)
    crowds = {
        f"{delay}": one_at(
            1 + number % 5, 1.5 + 2 * (number // 5), 1.3, delay=delay, goal=across(10, 2, 3)
        )
        for number, delay in enumerate(given.tolist())
    }
    result = bench.run(rooms((0, 0, 8, 5), (8, 2, 11, 3)), 130, crowds=crowds)
    table, people = result.recording.table, result.people.set_index("id")
    moved = table[["x", "y"]] - table.groupby("id")[["x", "y"]].transform("first")
    starts = table[np.hypot(moved["x"], moved["y"]) > 0.1].groupby("id")["t"].min()
    error = (starts - people["party"].astype(float)).abs().max(skipna=False)
    yield Check("largest error of a start (s)", error, high=2, ours=True)


def corner(bench: Bench) -> Iterator[Check]:
    """Twenty people round a corner of a corridor that is 2 m wide."""
    floor, goal = (
        rooms((0, 0, 12, 2), (10, 0, 12, 12)),
        shapely.LineString([(10, 11.5), (12, 11.5)]),
    )
    result = bench.run(floor, 60, crowds={"all": standing_in(shapely.box(0, 0, 6, 2), 20, goal)})
    table = result.recording.table
    ends = np.stack([table.groupby("id")[["x", "y"]].shift(), table[["x", "y"]]], axis=1)
    steps = shapely.linestrings(ends[np.isfinite(ends[:, 0, 0])])
    yield Check("steps across a wall", (~shapely.covers(floor, steps)).sum(), 0, 0)
    yield Check("people who arrive", result.people["leaves"].count(), 20, 20)


def speeds_by_age(bench: Bench) -> Iterator[Check]:
    """Fifty people walk 40 m, 6 m apart, at speeds of 0.7 to 1.6 m/s that stand for their ages.

    The guideline gives speeds by age as a curve only, so they are spread over its range.
    """
    crowds = {
        f"{number}": one_at(-2, 6 * number + 3, speed, goal=shapely.Point(43, 6 * number + 3))
        for number, speed in enumerate(np.linspace(0.7, 1.6, 50).tolist())
    }
    result = bench.run(rooms((-3, 0, 44, 300)), 90, crowds=crowds)
    speed = 40 / time_between(result, across(0, 0, 300), across(40, 0, 300))
    error = (speed - result.people.set_index("id")["speed"]).abs().mean(skipna=False)
    yield Check("mean error of a person's speed (m/s)", error, high=0.05, ours=True)


def _stair_diagram(bench: Bench, way: str) -> np.ndarray:
    """Return the density and the speed `[2, 3]` on the middle of a stair, at three inflows."""
    found = []
    for flow in (0.2, 0.6, 1.2):  # people per m and s
        inflow = {
            "area": across(-11, 0, 3),
            "rate": 3 * flow,
            "end": 80,
            "goal": across(_RUN + 7, 0, 3),
        }
        rows = motion(_on_a_stair(bench, way, 3, inflows={"all": inflow}).recording)
        rows = rows.query("40 < t <= 90")
        middle = rows.query("2 < x <= 6")
        found.append((len(middle) / max(rows["t"].nunique(), 1) / 12, middle["vx"].mean()))
    return np.array(found).T


def stair_diagram(bench: Bench) -> Iterator[Check]:
    """A stair 3 m wide is fed with 0.2, 0.6 and 1.2 people per metre and second.

    It is watched on 4 m of its length.
    """
    curves = {way: _stair_diagram(bench, way) for way in _STAIR_SPEEDS}
    for way, (density, speed) in curves.items():
        fall = -np.diff(speed[np.argsort(density)])
        yield positive(f"least fall in speed from one density to the next, {way} (m/s)", fall.min())
    low, high = max(x[0].min() for x in curves.values()), min(x[0].max() for x in curves.values())
    up, down = (
        np.interp(np.linspace(low, high, 10), *np.take(x, x[0].argsort(), 1))
        for x in curves.values()
    )
    yield positive("least lead of down over up at one density (m/s)", (down - up).min())


def single_file(bench: Bench) -> Iterator[Check]:
    """A periodic corridor of 20 × 0.8 m is watched as in test 4, against measured speeds."""
    for density, band in _SINGLE_FILE.items():
        people = round(_RING * density)
        spots = shapely.multipoints([((x + 0.5) / density, 0.4) for x in range(people)])
        speed = _speed_in_a_ring(bench, 0.8, people, area=spots)
        yield Check(f"speed at {density:g} per m (m/s)", speed, *band)
