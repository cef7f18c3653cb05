"""Files that PedPy reads, and that bring their geometry: Jülich's HDF5 and JuPedSim's SQLite."""

import math
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import shapely

from necs import limits
from necs.data.pedpy_objects import table_from_pedpy
from necs.data.readers.interface import Format, Reading, ReadOptions
from necs.data.readers.units import settle
from necs.errors import NecsError, as_damage
from necs.geometry.site import Site

_FIRST_USES = """
    SELECT wkt, MIN(frame) AS first FROM frame_data JOIN geometry ON hash = geometry_hash
    GROUP BY hash ORDER BY first
"""


def _read_tracks(tool: str, loader: str, path: Path, name: str, options: ReadOptions) -> Reading:
    """`loader` ends the name of PedPy's function for the format."""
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
    return reading


def add_site(reading: Reading, load_floor: Callable[[], shapely.Polygon]) -> None:
    try:
        reading.site = Site(reading.name, load_floor())
    except Exception as error:  # the tracks are still of use
        reading.warnings.append(f"its geometry was not read: {' '.join(str(error).split())[:160]}")


def _read_hdf5(path: Path, name: str, options: ReadOptions) -> Reading:
    import h5py
    import pedpy

    # An array may be compressed, or be declared and never written.
    with as_damage("Jülich HDF5 file"), h5py.File(path) as file:
        if (rows := file.get("trajectory")) is not None:
            limits.check_rows(count := math.prod(rows.shape))
            limits.check_table_expansion(rows.id.get_storage_size(), count * rows.dtype.itemsize)
    reading = _read_tracks("Jülich HDF5", "ped_data_archive_hdf5", path, name, options)
    load = pedpy.load_walkable_area_from_ped_data_archive_hdf5
    add_site(reading, lambda: load(trajectory_file=path).polygon)
    return reading


JUELICH_HDF5 = Format(
    "Jülich HDF5", (".h5", ".hdf5"), lambda start: start.data.startswith(b"\x89HDF"), _read_hdf5
)


def _read_jupedsim(path: Path, name: str, options: ReadOptions) -> Reading:
    address = f"{path.absolute().as_uri()}?mode=ro"
    with closing(sqlite3.connect(address, uri=True)) as database:
        with as_damage("JuPedSim file"):
            _check_tables(database)
        reading = _read_tracks("JuPedSim", "jupedsim_sqlite", path, name, options)
        add_site(reading, lambda: _jupedsim_floor(reading, database))
    return reading


def _check_tables(database: sqlite3.Connection) -> None:
    views = {name.lower() for name in _names(database, "view")}
    if views & {"trajectory_data", "metadata", "geometry", "frame_data"}:
        raise NecsError("it has views where JuPedSim writes tables, and they could fill memory")
    limits.check_rows(database.execute("SELECT COUNT(*) FROM trajectory_data").fetchone()[0])


def _names(database: sqlite3.Connection, kind: str) -> list[str]:
    return [x for (x,) in database.execute("SELECT name FROM sqlite_master WHERE type = ?", [kind])]


def _jupedsim_floor(reading: Reading, database: sqlite3.Connection) -> shapely.Polygon:
    """Return all that is walkable at any time. PedPy would refuse version 3, and pass over changes.

    From version 2 on, the table `frame_data` says which geometry holds in each frame.
    """
    used = database.execute(_FIRST_USES) if "frame_data" in _names(database, "table") else []
    stored = list(used) or database.execute("SELECT wkt, NULL FROM geometry").fetchall()
    for text, _ in stored:
        limits.check_nesting(text)
    floors = [shapely.union_all(shapely.from_wkt([text])) for text, _ in stored]
    whole = shapely.union_all(floors)
    if changes := [at for at, floor in enumerate(floors) if not floor.equals(floors[0])]:
        (rate,) = database.execute("SELECT value FROM metadata WHERE key = 'fps'").fetchone()
        frame = stored[changes[0]][1]
        when = "" if frame is None else f", first at {frame / float(rate):g} s"
        closed = whole.area - shapely.intersection_all(floors).area
        reading.warnings.append(
            f"its geometry changes in time{when}, but a site cannot. The site is all that is ever "
            f"walkable, of which {closed:,.1f} m² are closed at times. For one phase, give "
            "data.since= or data.until=, and its floor as site="
        )
    return whole


JUPEDSIM = Format(
    "JuPedSim SQLite",
    (".sqlite",),
    lambda start: start.data.startswith(b"SQLite format 3"),
    _read_jupedsim,
)
