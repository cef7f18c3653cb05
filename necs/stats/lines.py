"""People who cross a line, and their flow."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely

from necs.errors import NecsError, UnsupportedError
from necs.geometry.site import Site
from necs.geometry.storeys import on_plans, storeys_of
from necs.recording import Recording
from necs.stats.motion import focal_rows

PEAK_WINDOW = 10.0  # s
_CLEAR = 0.5  # m from a line, beyond which somebody has left it behind
_SCENE = ["segment", "sample"]

Lines = Mapping[str, shapely.LineString | str]


def compute_crossings(recording: Recording, lines: Lines) -> pd.DataFrame:
    """Return who crosses each of some lines, when, and in which direction.

    Somebody who is pushed to and fro within 0.5 m of a line counts once, at the first crossing, or
    not at all if they end on the side from which they came.

    Args:
        recording: The tracks.
        lines: The lines by name, each a Shapely `LineString` or its WKT, in m.

    Returns:
        A row for each crossing, with `segment, sample, id`, the name of the `line`, the time `t` in
        s, interpolated between two rows, and the `direction`. That is 1 from the line's left to its
        right, as seen from its first point, and −1 the other way.
    """
    if not lines:
        raise UnsupportedError("no line is named")
    rows = _with_steps_between_storeys(focal_rows(recording), recording.site)
    found = [
        _passages(rows, as_line(name, line, recording)).assign(line=name)
        for name, line in lines.items()
    ]
    table = pd.concat(found)[[*_SCENE, "id", "line", "t", "direction"]]
    return table.sort_values([*_SCENE, "t"], kind="stable", ignore_index=True)


def compute_line_flows(recording: Recording, lines: Lines) -> pd.DataFrame:
    """Return the flow of people across each of some lines, in both directions together and net.

    The flow is J = (people − 1) / (last − first), and the specific flow is J / width. The net flow
    is J (rightwards − leftwards) / people, which is near zero for a crowd that only sways. See
    `compute_crossings` for who counts.

    Args:
        recording: The tracks.
        lines: The lines by name, each a Shapely `LineString` or its WKT, in m.

    Returns:
        A row for each scene and line, with these columns.

        - `segment, sample, line` identify the row, and `width` is the line's length in m on the
          floor.
        - `rightwards` and `leftwards` are the numbers who cross, and `people` is their sum.
        - `first` and `last` are the times in s of the first and the last crossing.
        - `flow` is in 1/s and `specific_flow` in 1/(m s). `peak_flow` is the flow in 1/s over the
          busiest 10 s.
        - `net_flow` and `net_specific_flow` are in the same units, and positive to the right.
    """
    return line_flows(compute_crossings(recording, lines), recording, lines)


def line_flows(crossings: pd.DataFrame, recording: Recording, lines: Lines) -> pd.DataFrame:
    floor, key = recording.site.walkable, [*_SCENE, "line"]
    widths = [(as_line(name, line, recording) & floor).length for name, line in lines.items()]
    scenes = recording.table.reindex(columns=_SCENE, fill_value=0).drop_duplicates()
    table = scenes.merge(pd.DataFrame({"line": list(lines), "width": widths}), "cross")
    groups = crossings.assign(rightwards=crossings["direction"] > 0).groupby(key)
    sums = groups.agg(
        rightwards=("rightwards", "sum"),
        people=("t", "size"),
        first=("t", "min"),
        last=("t", "max"),
        peak_flow=("t", _peak_flow),
    )
    table = table.join(sums.astype(float), key).fillna(
        {"rightwards": 0, "people": 0, "peak_flow": 0}
    )
    table = table.astype({"rightwards": int, "people": int})
    span = table["last"] - table["first"]
    table["leftwards"] = table["people"] - table["rightwards"]
    table["flow"] = (table["people"] - 1) / span.where(span > 0)
    table["specific_flow"] = table["flow"] / table["width"].where(table["width"] > 0)
    net = (table["rightwards"] - table["leftwards"]) / table["people"]
    table["net_flow"], table["net_specific_flow"] = (
        net * table["flow"],
        net * table["specific_flow"],
    )
    counts = ["width", "rightwards", "leftwards", "people", "first", "last"]
    flows = ["flow", "specific_flow", "peak_flow", "net_flow", "net_specific_flow"]
    return table[[*key, *counts, *flows]]


def as_line(name: str, line: shapely.LineString | str, recording: Recording) -> shapely.LineString:
    if isinstance(line, str):
        line = shapely.from_wkt(line, on_invalid="ignore") if line.count("(") == 1 else None
    if not isinstance(line, shapely.LineString) or not 0 < line.length < np.inf:
        raise NecsError(f"the line '{name}' must be one such as LINESTRING (0 0, 0 2)")
    return recording.site.local(line)


def _with_steps_between_storeys(rows: pd.DataFrame, site: Site) -> pd.DataFrame:
    """Give a step from one storey to another a row on each, so that a line on either counts it."""
    if not storeys_of(site) or "storey" not in rows:
        return rows
    rows, person = rows.reset_index(drop=True), [*_SCENE, "id"]
    before = rows[[*person, "storey", "t", "x", "y", "track"]].shift()
    at = (rows[person] == before[person]).all(axis=1) & (rows["storey"] != before["storey"])
    start, end = (x.loc[at, ["x", "y"]].to_numpy(float) for x in (before, rows))
    stride, dt = on_plans(site, end)[1] - on_plans(site, start)[1], (rows["t"] - before["t"])[at]
    rows.loc[at, ["dt", "vx", "vy"]] = np.column_stack([dt, stride / dt.to_numpy()[:, None]])
    x, y = (start + stride).T
    left = rows[at].assign(x=x, y=y, track=before.loc[at, "track"])
    return pd.concat([left, rows]).sort_index(kind="stable", ignore_index=True)


def _passages(rows: pd.DataFrame, line: shapely.LineString) -> pd.DataFrame:
    end, dt = rows[["x", "y"]].to_numpy(), rows["dt"].to_numpy()
    stride = rows[["vx", "vy"]].to_numpy() * dt[:, None]
    # The row before, exactly, unless a periodic seam or the start of a track lies between.
    before = np.roll(end, 1, axis=0)
    start = np.where(np.abs(end - stride - before) < 1e-6, before, end - stride)
    found, distance = [], np.full(len(rows), np.inf)
    for a, b in pairwise(shapely.get_coordinates(shapely.remove_repeated_points(line))):
        along, left = (b - a) / ((b - a) @ (b - a)), np.array([a[1] - b[1], b[0] - a[0]])
        was, now = (start - a) @ left, (end - a) @ left
        row = np.flatnonzero(((was > 0) != (now > 0)) & np.isfinite(was))
        share = was[row] / (was[row] - now[row])
        place = (start[row] + share[:, None] * stride[row] - a) @ along
        hit = (place >= 0) & ((place < 1) | ((place == 1) & (b == line.coords[-1]).all()))
        t = rows["t"].to_numpy()[row] - (1 - share) * dt[row]
        found.append(pd.DataFrame({"row": row, "t": t, "direction": 2 * (was[row] > 0) - 1})[hit])
        foot = a + ((end - a) @ along).clip(0, 1)[:, None] * (b - a)
        distance = np.minimum(distance, np.hypot(*(end - foot).T))
    steps = pd.concat(found).sort_values(["row", "t"])
    row = steps["row"].to_numpy()
    # Crossings belong together until their person has a row clear of the line.
    bout = [rows["track"].to_numpy()[row], np.cumsum(distance > _CLEAR)[row - 1]]
    net = steps.groupby(bout).agg({"row": "first", "t": "first", "direction": "sum"})
    net = net[net["direction"] != 0]
    people = rows.iloc[net["row"]][[*_SCENE, "id"]]
    return people.assign(t=net["t"].to_numpy(), direction=np.sign(net["direction"].to_numpy()))


def _peak_flow(times: pd.Series) -> float:
    t = np.sort(times.to_numpy())
    within = np.searchsorted(t, t + PEAK_WINDOW - 1e-6) - np.arange(len(t))
    return float(within.max(initial=0) / PEAK_WINDOW)
