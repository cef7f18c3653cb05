"""The waits at a scenario's gates, counters and flights, and the crowding of its named areas."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from necs.evaluation.tallies import SCENE, Measure, mean_by_scene, most_at_once, sum_by_scene
from necs.recording import Recording
from necs.scenarios.scenario import Scenario
from necs.stats.density import Scale

MINUTE = 60.0  # s
_SCALES: dict[str, Scale] = {"stairs": "stair", "ramps": "walkway"}


@dataclass(frozen=True, eq=False)
class Graded:
    """A part of the floor that gets a level of service of its own."""

    floor: BaseGeometry
    scale: Scale


def graded_areas(scenario: Scenario) -> dict[tuple[str, str], Graded]:
    """Return the scenario's `areas`, stairs and ramps, by their kind and name."""
    layout, found = scenario.layout(), {}
    level, drawn = (layout.floor, layout.drawn) if layout else (scenario.site,) * 2
    for name, area in scenario.areas.items():
        # The stairs that stand on a platform are no part of its room to wait.
        floor = scenario.area(name).intersection(level.walkable)
        if area.scale == "stair" or not floor.area:
            floor = scenario.area(name).intersection(drawn.walkable)
        found["areas", name] = Graded(floor, area.scale)
    for key, footprint in layout.footprints.items() if layout else ():
        kind, name = key.split(".", 1)
        if kind in _SCALES:
            found[kind, name] = Graded(footprint.shape, _SCALES[kind])
    return found


def on_the_level(rows: pd.DataFrame, scenario: Scenario | None) -> pd.DataFrame:
    """Leave out the `rows` in gates and on flights, which no scale for a floor applies to."""
    layout = scenario.layout() if scenario else None
    if layout is None or not layout.footprints:
        return rows
    taken = shapely.union_all([footprint.shape for footprint in layout.footprints.values()])
    return rows[~shapely.intersects_xy(taken, rows["x"], rows["y"])]


def densities_over_time(
    recording: Recording, areas: dict[tuple[str, str], Graded], clock: np.ndarray
) -> pd.DataFrame:
    """Return the people per m² in each of the `areas`, with a row for each scene and time.

    `clock` `[T]` holds the evenly spaced times in s that count.
    """
    table, step = recording.table, clock[1] - clock[0] if len(clock) > 1 else 1.0
    scenes = table.groupby(SCENE)
    tick = np.round((table["t"].to_numpy() - clock[0]) / step).astype(int)
    slot, counts = scenes.ngroup().to_numpy() * len(clock) + tick, (tick >= 0) & (tick < len(clock))
    x, y, columns = table["x"].to_numpy(), table["y"].to_numpy(), {}
    for key, area in areas.items():
        shapely.prepare(area.floor)
        inside = counts & shapely.contains_xy(area.floor, x, y)
        columns[key] = (
            np.bincount(slot[inside], minlength=len(scenes) * len(clock)) / area.floor.area
        )
    rows = scenes.size().index.to_frame(index=False).merge(pd.DataFrame({"t": clock}), "cross")
    return pd.DataFrame(columns, pd.MultiIndex.from_frame(rows))


def by_minute(densities: pd.DataFrame) -> pd.DataFrame:
    """Return the mean over the minute that ends at each time, or over all of a shorter run."""
    clock = densities.index.unique("t")
    size = min(len(clock), max(1, int(np.searchsorted(clock, clock[0] + MINUTE - 1e-6))))
    return densities.groupby(SCENE).transform(lambda x: x.rolling(size).mean())


def of_areas(densities: pd.DataFrame) -> Iterator[Measure]:
    mean, worst = densities.groupby(SCENE).mean(), by_minute(densities).groupby(SCENE).max()
    for kind, name in densities:
        yield (kind, name, "density_per_m2"), mean[kind, name], 1
        yield (kind, name, "worst_minute_density_per_m2"), worst[kind, name], 1


def of_passages(passages: pd.DataFrame, scenario: Scenario, end: float) -> Iterator[Measure]:
    """Yield the measures of each facility, also of one that nobody takes, up to the `end` in s."""
    for key in scenario.facilities():
        kind, name = key.split(".", 1)
        every = passages[(passages["kind"] == kind) & (passages["name"] == name)]
        rows = every[every["begins"] >= scenario.warm_up]
        scenes, wait = rows.groupby(SCENE), rows["wait"]
        yield (kind, name, "people"), scenes.size(), 1
        yield (kind, name, "mean_wait_s"), *mean_by_scene(wait, rows)
        late = every[~(every["begins"] < scenario.warm_up)]  # with those who are still waiting
        so_far = late.assign(wait=late["wait"].fillna(end - late["reaches"])).groupby(SCENE)["wait"]
        yield (kind, name, "longest_wait_s"), so_far.max(), so_far.size() > 0
        # Somebody is in the queue from when they would have reached it until their turn begins.
        queue = most_at_once(every, "reaches", "begins", scenario.warm_up)
        yield (kind, name, "longest_queue"), queue, 1
        yield (kind, name, "mean_time_s"), *mean_by_scene(rows["ends"] - rows["begins"], rows)
        span = scenes["begins"].max() - scenes["begins"].min()
        yield (kind, name, "flow_per_s"), scenes.size() - 1, span


def of_queueing(passages: pd.DataFrame, people: pd.DataFrame) -> Iterator[Measure]:
    """Yield the time that those of the `people` who arrive have spent in all queues together."""
    arrived = people.loc[people["leaves"].notna(), [*SCENE, "id"]]
    theirs = passages.merge(arrived)
    yield (
        ("", "", "queueing_inside_s"),
        sum_by_scene(theirs["wait"], theirs),
        arrived.groupby(SCENE).size(),
    )
