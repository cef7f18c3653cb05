"""The files that PedPy reads for us: JuPedSim's SQLite, and the Jülich archive's HDF5."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import shapely

from necs.data.pedpy_objects import table_from_pedpy
from necs.data.readers.interface import Format, Reading, ReadOptions, as_damage
from necs.data.readers.units import settle
from necs.geometry.site import Site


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
