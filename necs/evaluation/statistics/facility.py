"""Statistics of how well a place serves its crowd: flows, journeys and crowding."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely

from necs.crowd import Segment
from necs.errors import UnsupportedError
from necs.evaluation import scores
from necs.evaluation.declaration import Metric, Statistic
from necs.evaluation.scores import Score, Subject
from necs.recording import Recording
from necs.scenarios.recorded import replay
from necs.stats import density, flow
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
    right, left = table["rightwards"], table["leftwards"]
    return table.assign(flow=(right + left) / watched, net_flow=(right - left) / watched)


def density_map(subject: Subject) -> pd.DataFrame:
    frames = np.mean([len(segment.tracks) for segment in subject.segments])
    duration = float(frames * subject.segments[0].tracks.people.step)
    return density.compute_density_map(subject.simulated, duration=duration)


def map_correlation(subject: Subject) -> Score:
    """Pearson's r of the time spent in each cell, over the cells that either crowd visits."""
    cell = density.suitable_cell(subject.simulated.site)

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
    crowded = density.level_of(rows["density"], "walkway") >= "E"
    return scores.mean(subject, rows.assign(crowded=crowded), "crowded")


def service_map(subject: Subject) -> pd.DataFrame:
    cell = density.suitable_cell(subject.simulated.site)
    return density.service_map(_densities(subject), cell, "walkway")


def _flow(subject: Subject) -> pd.DataFrame:
    counts = flow.compute_flow_counts(subject.simulated, size=subject.options.flow_cell)
    return flow.compute_edie_diagram(counts)


STATISTICS = {
    "flow": Statistic(
        "Flow",
        "Speed and flow against density, by Edie's definitions in cells of space and time. The "
        "dashed line is Weidmann's curve for walkways, which is a yardstick and not a fit.",
        tables={"flow": _flow},
    ),
    "journeys": Statistic(
        "Journeys",
        "The mean time of the recorded people who both enter and leave, by route between the "
        "site's exits in their order. An end that is over 3 m from any exit is on the floor. The "
        "dark end of a bar is the delay against the shortest way at 1.34 m/s.",
        metrics={
            "delay_s": Metric("Delay against the shortest way at 1.34 m/s (s)", delay, ideal=None)
        },
        tables={"journeys": routes},
    ),
    "lines": Statistic(
        "Flows across lines",
        "The people who cross each line in a second, in both directions together. The net flow is "
        "that from left to right, as seen from the line's first point, less that the other way. "
        "Each crowd has one bar at each line.",
        tables={"lines": line_flows},
    ),
    "crowding": Statistic(
        "Density and levels of service",
        "The first maps show the mean density over time. The second grade the space that people "
        "had while they were in a cell, by Fruin's levels for a walkway, from A (free) to F "
        "(jammed).",
        metrics={
            "density_map_correlation": Metric(
                "Correlation of the density maps", map_correlation, ideal=1
            ),
            "share_at_e_or_f": Metric(
                "Share of time at Fruin's level E or F", crowded_share, ideal=None
            ),
        },
        tables={"density_map": density_map, "service_map": service_map},
    ),
}
