"""Files whose geometry PedPy reads: Jülich's HDF5, JuPedSim's SQLite, and Vadere's footsteps."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from necs import limits
from necs.data.pedpy_objects import table_from_pedpy
from necs.data.readers.cells import labelled
from necs.data.readers.interface import Format, Reading, ReadOptions, signed
from necs.data.readers.tables import interpret
from necs.data.readers.text import TextFile
from necs.data.readers.units import settle
from necs.errors import NecsError, as_damage
from necs.geometry.site import Site

_VADERE_LABELS = {"pedestrianId": "id", "simTime": "time [s]", "startX": "x [m]", "startY": "y [m]"}
_VADERE_RATE = 10.0  # per s; Vadere stores each footstep, so any rate is a resampling
_SLIT = 1e-3  # m
_SURROUNDINGS = 1000.0  # m beyond the bounds, within which every obstacle lies


def _read(tool: str, loader: str, path: Path, name: str, options: ReadOptions) -> Reading:
    """`loader` ends the names of PedPy's two functions for the format."""
    import pedpy

    with as_damage(f"{tool} file"):
        tracks = getattr(pedpy, f"load_trajectory_from_{loader}")(trajectory_file=path)
    table = table_from_pedpy(tracks)
    understood = {
        "Format": f"{tool}, through PedPy",
        "Time": f"frames, {tracks.frame_rate:g} a second",
        "Positions": "m",
    }
    reading = Reading(name, table.set_axis(range(1, len(table) + 1)), understood)
    settle(reading, "frame_rate", float(tracks.frame_rate), options.frame_rate)
    settle(reading, "unit", "m", options.unit)
    load_area = getattr(pedpy, f"load_walkable_area_from_{loader}")
    add_site(reading, lambda: load_area(trajectory_file=path).polygon)
    return reading


def add_site(reading: Reading, load_floor: Callable[[], shapely.Polygon]) -> None:
    try:
        reading.site = Site(reading.name, load_floor())
    except Exception as error:  # the tracks are still of use
        reading.warnings.append(f"its geometry was not read: {' '.join(str(error).split())[:160]}")


JUELICH_HDF5 = Format(
    "Jülich HDF5",
    (".h5", ".hdf5"),
    lambda start: start.data.startswith(b"\x89HDF"),
    partial(_read, "Jülich HDF5", "ped_data_archive_hdf5"),
)
JUPEDSIM = Format(
    "JuPedSim SQLite",
    (".sqlite",),
    lambda start: start.data.startswith(b"SQLite format 3"),
    partial(_read, "JuPedSim", "jupedsim_sqlite"),
)


def _read_vadere(path: Path, name: str, options: ReadOptions) -> Reading:
    rows = TextFile(path, options.encoding).rows()
    header = next(cells for _, cells in rows if cells and not cells[0].startswith("#"))
    labels = [_VADERE_LABELS.get(re.sub(r"-PID\d+$", "", label), label) for label in header]
    cells = labelled(labels, rows, options, spaced=True)
    reading = interpret(name, "Vadere", cells, options.model_copy(update={"frame_rate": None}))
    rate = options.frame_rate or _VADERE_RATE
    reading.table = _resampled(reading.table, rate)
    reading.understood["Time"] = f"footsteps, resampled at {rate:g} a second"
    add_site(reading, lambda: _vadere_floor(path))
    return reading


def _resampled(steps: pd.DataFrame, rate: float) -> pd.DataFrame:
    """Interpolate between the starts of footsteps. Whoever is seen between frames gets one row."""
    people = steps.sort_values("t", kind="stable").groupby("id")
    if (people["t"].max() - people["t"].min()).sum() * rate > limits.ROWS:
        raise NecsError(
            f"at {rate:g} frames a second it would have over {limits.ROWS:,} rows; is its last "
            f"simTime, {steps['t'].max():g} s, a stray one? Else lower data.frame_rate"
        )
    tracks = []
    for person, own in people:
        begin, end = np.round(own["t"].to_numpy()[[0, -1]] * rate, 9)
        t = np.arange(np.ceil(begin), max(np.ceil(begin), np.floor(end)) + 1) / rate
        place = {axis: np.interp(t, own["t"], own[axis]) for axis in "xy"}
        tracks.append(pd.DataFrame(own.iloc[0].to_dict() | {"id": person, "t": t, **place}))
    table = pd.concat(tracks, ignore_index=True)
    return table.set_axis(table.index + 1)


def _vadere_floor(path: Path) -> shapely.Polygon:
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


VADERE = Format(
    "Vadere", (".traj",), signed(r"(#IDXCOL.*\s+)?pedestrianId simTime .*startX"), _read_vadere
)
