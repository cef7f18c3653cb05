"""The files that PedPy reads for us: other simulators' output, and the Jülich archive's HDF5."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import shapely

from necs.core.errors import NecsError
from necs.core.site import Site
from necs.data.pedpy_objects import table_from_pedpy
from necs.data.readers import limits
from necs.data.readers.reading import Reading, ReadOptions
from necs.data.readers.units import settle

_SIGNS = {
    "Jülich HDF5": rb"\x89HDF",
    "JuPedSim": rb"SQLite format 3",
    "Vadere": rb"(#IDXCOL.*\s+)?pedestrianId simTime .*startX",
    "Viswalk": rb"\$VISION",
    "Pathfinder JSON": rb"\s*\{",
}
_SLIT = 1e-3  # m
_VADERE_RATE = 10.0  # per s; Vadere stores each footstep, so any rate is a resampling


def recognise(start: bytes) -> str | None:
    start = start.removeprefix(codecs.BOM_UTF8)
    return next((tool for tool, sign in _SIGNS.items() if re.match(sign, start)), None)


def read(tool: str, path: Path, name: str, options: ReadOptions) -> Reading:
    import pedpy

    load, load_area = {
        "Jülich HDF5": (
            pedpy.load_trajectory_from_ped_data_archive_hdf5,
            pedpy.load_walkable_area_from_ped_data_archive_hdf5,
        ),
        "JuPedSim": (
            pedpy.load_trajectory_from_jupedsim_sqlite,
            pedpy.load_walkable_area_from_jupedsim_sqlite,
        ),
        "Vadere": (pedpy.load_trajectory_from_vadere, _vadere_area),
        "Viswalk": (pedpy.load_trajectory_from_viswalk, None),
        "Pathfinder JSON": (pedpy.load_trajectory_from_pathfinder_json, None),
    }[tool]
    rate = {"frame_rate": options.frame_rate or _VADERE_RATE} if tool == "Vadere" else {}
    if rate:
        _check_footsteps(path, rate["frame_rate"])
    tracks = load(trajectory_file=path, **rate)
    table = table_from_pedpy(tracks)
    clock = "footsteps, resampled at" if rate else "frames,"
    understood = {
        "Format": f"{tool}, through PedPy",
        "Time": f"{clock} {tracks.frame_rate:g} a second",
        "Positions": "m",
    }
    reading = Reading(name, table.set_axis(range(1, len(table) + 1)), understood)
    settle(reading, "frame_rate", float(tracks.frame_rate), options.frame_rate)
    settle(reading, "unit", "m", options.unit)
    if load_area:
        _add_site(reading, load_area, path)
    return reading


def _check_footsteps(path: Path, rate: float) -> None:
    """PedPy would fill the time up to a stray footstep with frames."""
    steps = pd.read_csv(path, sep=" ", comment="#", usecols=["pedestrianId", "simTime"])
    times = steps.groupby("pedestrianId")["simTime"]
    if (times.max() - times.min()).sum() * rate > limits.ROWS:
        raise NecsError(
            f"at {rate:g} frames a second it would have over {limits.ROWS:,} rows; is its last "
            f"simTime, {steps['simTime'].max():g} s, a stray one? Else lower data.frame_rate"
        )


def _add_site(reading: Reading, load_area: Callable[..., Any], path: Path) -> None:
    try:
        reading.site = Site(reading.name, load_area(trajectory_file=path).polygon)
    except Exception as error:  # the tracks are still of use
        reading.warnings.append(f"its geometry was not read: {' '.join(str(error).split())[:160]}")


def _vadere_area(trajectory_file: Path) -> Any:
    import pedpy

    beside = sorted(trajectory_file.parent.glob("*.scenario"))
    fitting = [file for file in beside if file.stem == trajectory_file.stem] or beside
    if len(fitting) != 1:
        raise NecsError("no single .scenario file lies beside it")
    # PedPy needs a slit between the bounds and obstacles that touch them; no route may use it.
    slit = pedpy.load_walkable_area_from_vadere_scenario(fitting[0], margin=_SLIT).polygon
    closed = slit.buffer(-2 * _SLIT, join_style="mitre").buffer(2 * _SLIT, join_style="mitre")
    return pedpy.WalkableArea(max(shapely.get_parts(closed), key=shapely.area).simplify(_SLIT))
