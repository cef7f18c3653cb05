"""Vadere's footsteps, each with a start and an end, and the floor of the scenario beside them."""

import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from necs import limits
from necs.data.readers.cells import Row, labelled
from necs.data.readers.formats.pedpy_files import add_site
from necs.data.readers.interface import Columns, Format, Reading, ReadOptions, Start
from necs.data.readers.tables import interpret
from necs.data.readers.text import TextFile
from necs.errors import NecsError

_STARTS = {"simTime": "time [s]", "startX": "x [m]", "startY": "y [m]"}
_ENDS = {"simTime": "start", "endTime": "time [s]", "endX": "x [m]", "endY": "y [m]"}
_HEAD = 20  # lines, among which the header is looked for
_RATE = 10.0  # per s; Vadere stores each footstep, so any rate is a resampling
_INSTANT = 1e-7  # s, in which somebody is teleported
_SLIT = 1e-3  # m
_SURROUNDINGS = 1000.0  # m beyond the bounds, within which every obstacle lies


def _read(path: Path, name: str, options: ReadOptions) -> Reading:
    text, timed = TextFile(path, options.encoding), options.model_copy(update={"frame_rate": None})
    reading = _read_columns(text, _STARTS, name, timed)
    steps = reading.table
    if _ENDS.keys() <= set(map(_bare, _header(text)[1])):
        every_row = {"keep": None, "columns": Columns(**dict.fromkeys(Columns.model_fields))}
        ends = _read_columns(text, _ENDS, name, timed.model_copy(update=every_row))
        steps = _with_ends(steps, ends.table, options)
        reading.warnings += ends.warnings
    rate = options.frame_rate or _RATE
    reading.table = _resampled(steps, rate)
    reading.understood["Time"] = f"footsteps, resampled at {rate:g} a second"
    add_site(reading, lambda: _floor(path))
    return reading


def _recognises(start: Start) -> bool:
    lines = start.text.splitlines()[:_HEAD]
    return any(_is_header(re.findall(r"[\w-]+", line)) for line in lines)


def _is_header(labels: list[str]) -> bool:
    return {"pedestrianId", *_STARTS} <= set(map(_bare, labels))


def _header(text: TextFile) -> Row:
    for row in islice(text.rows(), _HEAD):
        if _is_header(row[1]):
            return row
    raise NecsError("its header is not separated as its rows are; export it again")


def _bare(label: str) -> str:
    return re.sub(r"-PID\d+$", "", label.strip())


def _read_columns(
    text: TextFile, meanings: dict[str, str], name: str, options: ReadOptions
) -> Reading:
    number, header = _header(text)
    labels = [meanings.get(_bare(label), label) for label in header]
    rows = (row for row in text.rows() if row[0] > number)
    cells = labelled(labels, rows, options, spaced=text.separator is None)
    return interpret(name, "Vadere", replace(cells, decimal_commas=text.separator != ","), options)


def _with_ends(starts: pd.DataFrame, ends: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Add where each step ends, and that its person stands there until the next one starts."""
    starts = starts.sort_values("t", kind="stable")
    ends = starts.assign(**{name: ends[name].reindex(starts.index) for name in "txy"})
    if (backwards := ends["t"] < starts["t"]).any() and options.bad_rows == "refuse":
        raise NecsError(
            f"row {backwards.idxmax()} has an endTime before its simTime; mend it, or leave that "
            "end out with data.bad_rows=drop"
        )
    until = starts.groupby("id")["t"].shift(-1) - _INSTANT
    sound = (ends["t"] >= starts["t"]) & ~(until < starts["t"])
    pauses = ends.assign(t=until)[sound & (until > ends["t"])]
    # A step that is interrupted ends where the next one starts, and not where it was headed.
    done = sound & ~(ends["t"] > until + 2 * _INSTANT)
    return pd.concat([starts, ends.assign(t=np.fmin(ends["t"], until))[done], pauses])


def _resampled(steps: pd.DataFrame, rate: float) -> pd.DataFrame:
    """Interpolate along the footsteps. Whoever is seen only between frames gets one row."""
    people = steps.sort_values("t", kind="stable").groupby("id")
    if (people["t"].max() - people["t"].min()).sum() * rate > limits.ROWS:
        raise NecsError(
            f"at {rate:g} frames a second it would have over {limits.ROWS:,} rows; is its last "
            f"time, {steps['t'].max():g} s, a stray one? Else lower data.frame_rate"
        )
    tracks = []
    for person, own in people:
        begin, end = np.round(own["t"].to_numpy()[[0, -1]] * rate, 9)
        t = np.arange(np.ceil(begin), max(np.ceil(begin), np.floor(end)) + 1) / rate
        place = {axis: np.interp(t, own["t"], own[axis]) for axis in "xy"}
        tracks.append(pd.DataFrame(own.iloc[0].to_dict() | {"id": person, "t": t, **place}))
    table = pd.concat(tracks, ignore_index=True)
    return table.set_axis(table.index + 1)


def _floor(path: Path) -> shapely.Polygon:
    import pedpy

    beside = sorted(path.parent.glob("*.scenario"))
    fitting = [file for file in beside if file.stem == path.stem] or beside
    if len(fitting) != 1:
        raise NecsError("no single .scenario file lies beside it")
    # PedPy needs room between the bounds and every obstacle; no route may use that room.
    load = pedpy.load_walkable_area_from_vadere_scenario
    try:
        floor = load(fitting[0], margin=_SLIT).polygon
    except pedpy.LoadTrajectoryError:  # an obstacle reaches over the bounds
        wide = load(fitting[0], margin=_SURROUNDINGS).polygon
        floor = wide & wide.envelope.buffer(-_SURROUNDINGS, join_style="mitre")
    closed = floor.buffer(-2 * _SLIT, join_style="mitre").buffer(2 * _SLIT, join_style="mitre")
    return pedpy.WalkableArea(
        max(shapely.get_parts(closed), key=shapely.area).simplify(_SLIT)
    ).polygon


VADERE = Format("Vadere", (".traj",), _recognises, _read)
