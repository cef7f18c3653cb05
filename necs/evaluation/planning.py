"""The planners' statistics in an evaluation on recorded data."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely

from necs.crowd.recording import Recording
from necs.crowd.segment import Segment
from necs.errors import UnsupportedError
from necs.evaluation import scores
from necs.evaluation.scores import Score, Subject
from necs.scenarios.recorded import replay
from necs.stats import crowding
from necs.stats.density import compute_density
from necs.stats.journeys import compute_journeys
from necs.stats.lines import compute_line_flows
from necs.stats.motion import focal_rows, memoize

_journeys = memoize(compute_journeys)


def delay(subject: Subject) -> Score:
    return scores.mean(subject, _journeys(subject.simulated), "delay")


def routes(subject: Subject) -> pd.DataFrame:
    """Return the recording's whole journeys by route, across the bounds of its segments."""
    if subject.simulated is not subject.recorded:
        raise UnsupportedError(
            "simulated journeys end with the recorded ones at the latest, so only the scoreboard's "
            "delay compares; a scenario gives whole journeys"
        )
    recorded = replay(subject.segments)
    breaks = [not _adjoin(*pair) for pair in pairwise(subject.segments)]
    joined = dict(zip(subject.numbers, np.cumsum([0, *breaks]), strict=True))
    table = recorded.table.assign(segment=recorded.table["segment"].map(joined))
    journeys = compute_journeys(
        replace(recorded, table=table.drop_duplicates(["segment", "id", "t"]))
    )
    if not journeys["whole"].any():
        raise UnsupportedError("nobody both enters and leaves within the segments")
    table = (
        journeys[journeys["whole"]]
        .groupby("route", as_index=False)
        .agg(
            people=("time", "size"),
            journey_time=("time", "mean"),
            median_time=("time", "median"),
            delay=("delay", "mean"),
        )
    )
    return table.sort_values("people", ascending=False, kind="stable")


def _adjoin(first: Segment, second: Segment) -> bool:
    gap = second.start - first.end + 1e-6
    return first.source == second.source and 0 <= gap < 1.5 * first.tracks.people.step


def line_flows(subject: Subject) -> pd.DataFrame:
    """Return the people who cross each line, and their mean flow over all the segments' time."""
    if not subject.options.lines:
        raise UnsupportedError("no line is named; give one as options.lines.NAME=[x1,y1,x2,y2]")
    lines = {
        name: shapely.LineString(np.reshape(x, (2, 2))) for name, x in subject.options.lines.items()
    }
    flows = compute_line_flows(subject.simulated, lines).groupby("line", as_index=False, sort=False)
    table = flows.agg(
        {"width": "first", "rightwards": "sum", "leftwards": "sum", "peak_flow": "max"}
    )
    # The step from one segment to the next belongs to neither, so it is not counted as time.
    watched = subject.samples * sum(
        (len(x.tracks) - 1) * x.tracks.people.step for x in subject.segments
    )
    return table.assign(flow=(table["rightwards"] + table["leftwards"]) / watched)


def density_map(subject: Subject) -> pd.DataFrame:
    frames = np.mean([len(segment.tracks) for segment in subject.segments])
    duration = float(frames * subject.segments[0].tracks.people.step)
    return crowding.compute_density_map(subject.simulated, duration=duration)


def map_correlation(subject: Subject) -> Score:
    """Pearson's r of the time spent in each cell, over the cells that either crowd visits."""
    cell = crowding.suitable_cell(subject.simulated.site)

    def visits(crowd: Recording) -> pd.DataFrame:
        rows = focal_rows(crowd)
        key = (rows["x"] // cell * 1e6 + rows["y"] // cell).rename("cell")
        return rows.groupby(["segment", key]).size().to_frame()

    def correlation(made: np.ndarray, real: np.ndarray) -> float:
        both = np.hstack([made, real])
        both = both[both.any(axis=1)]
        if len(both) < 3 or not np.ptp(both, axis=0).all():
            raise UnsupportedError("the time spent does not vary between cells")
        return float(np.corrcoef(both.T)[0, 1].round(12))

    return scores.from_sums(subject, visits, correlation)


def _densities(subject: Subject) -> pd.DataFrame:
    rows = compute_density(subject.simulated).query("simulated == 1").dropna(subset="density")
    if rows.empty:
        raise UnsupportedError("nobody is on the floor")
    return rows


def crowded_share(subject: Subject) -> Score:
    rows = _densities(subject)
    crowded = crowding.level_of(rows["density"], "walkway") >= "E"
    return scores.mean(subject, rows.assign(crowded=crowded), "crowded")


def service_map(subject: Subject) -> pd.DataFrame:
    cell = crowding.suitable_cell(subject.simulated.site)
    return crowding.service_map(_densities(subject), cell, "walkway")
