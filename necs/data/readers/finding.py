"""From a file, a folder or a pattern to its recordings."""

import glob
import logging
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from shapely.affinity import translate
from tqdm import tqdm

from necs.core.errors import NecsError
from necs.core.files import user_path
from necs.core.recording import keep_ids_apart
from necs.core.site import Site
from necs.data.readers import checks, grand_central
from necs.data.readers.formats import read_file
from necs.data.readers.reading import Reading, ReadOptions

log = logging.getLogger(__name__)

_TRACKS = r".*\.(csv|tsv|txt|dat|xlsx?|xlsm|parquet|pq|h5|hdf5|sqlite|traj|pp|npy|npz)(\.gz)?"
_NO_TRACKS = r"[.~].*|(readme|licen[cs]e|groups|destinations|h|homography)\.txt|.*\.ids\.csv"
_SPLIT_FOLDERS = {"train": "train", "val": "val", "validation": "val", "test": "test"}


def read_recordings(path: str | os.PathLike[str], options: ReadOptions) -> list[Reading]:
    """Read every recording under `path`. Ids that two of them share get the recordings' names."""
    files = find_files(user_path(path))
    readings = []
    named = tqdm(_names(files).items(), "Reading", unit="file", disable=len(files) < 20)
    for file, name in named:
        reading = read_checked(file, name, options)
        # The last such folder counts, but only if the files differ in it.
        parts = [part.lower() for part in file.relative_to(_root(files)).parts[:-1]]
        reading.split = next((_SPLIT_FOLDERS[x] for x in parts[::-1] if x in _SPLIT_FOLDERS), None)
        readings += _scenes(reading)
    if len({reading.name for reading in readings}) < len(readings):
        raise NecsError(f"two recordings in {path} have the same name; rename one")
    tables = keep_ids_apart({reading.name: reading.table for reading in readings})
    for reading, table in zip(readings, tables, strict=True):
        reading.table = table
    return readings


def read_checked(file: Path, name: str, options: ReadOptions) -> Reading:
    """Read one file, or one folder of Grand Central, with all its scenes in one table."""
    try:
        reading = grand_central.read(file) if file.is_dir() else read_file(file, name, options)
        reading.table[["x", "y"]] -= list(options.origin)
        if reading.site and any(options.origin):
            reading.site = _seen_from(reading.site, *options.origin)
        checks.check(reading, options.bad_rows)
    except NecsError as error:
        raise NecsError(f"{file}: {error}") from error.__cause__
    reading.warnings = list(dict.fromkeys(reading.warnings))
    for warning in reading.warnings:
        log.warning("Warning: %s: %s.", file.name, warning)
    return reading


def _seen_from(site: Site, x: float, y: float) -> Site:
    walkable, *exits = (translate(shape, -x, -y) for shape in (site.walkable, *site.exits))
    return replace(site, walkable=walkable, exits=tuple(exits))


def find_files(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    # A name that exists is never taken as a pattern, whatever brackets it has.
    matches = [path] if path.is_dir() else glob.glob(str(path), recursive=True)  # noqa: PTH207
    if not matches:
        raise NecsError(f"{path} does not exist; set data.path to a file, a folder or a pattern")
    files: set[Path] = set()
    for match in map(Path, matches):
        if match.is_dir():
            files.update(_in_folder(match))
        elif not re.fullmatch(_NO_TRACKS, match.name.lower()):
            files.add(match)
    if not files:
        raise NecsError(f"{path} holds no file of tracks, such as a .csv, .txt, .xlsx or .parquet")
    return sorted(files)


def _in_folder(folder: Path) -> Iterator[Path]:
    if grand_central.recognise(folder):
        yield folder
    elif (folder / "obsmat.txt").is_file():  # its other files are labels, or the same people again
        yield folder / "obsmat.txt"
    else:
        entries = [x for x in folder.iterdir() if not re.fullmatch(_NO_TRACKS, x.name.lower())]
        skipped = []
        for entry in entries:
            if entry.is_dir() and not folder.resolve().is_relative_to(entry.resolve()):
                yield from _in_folder(entry)
            elif is_track_file(entry):
                yield entry
            elif entry.suffix != ".scenario":
                skipped.append(entry.name)
        if skipped:
            names = ", ".join(sorted(skipped)[:5])
            log.warning("Warning: %d file(s) in %s were not read: %s", len(skipped), folder, names)


def is_track_file(path: Path) -> bool:
    return re.fullmatch(_TRACKS, path.name.lower()) is not None


def _root(files: list[Path]) -> Path:
    return Path(os.path.commonpath([files[0].parent, files[-1].parent]))


def _names(files: list[Path]) -> dict[Path, str]:
    """Name each file by its stem, or by its whole path below the root where stems repeat."""
    short = [
        file.resolve().parent.name
        if file.stem == "obsmat"
        else Path(file.name.removesuffix(".gz")).stem
        for file in files
    ]
    if len(set(short)) < len(files):
        short = [file.relative_to(_root(files)).as_posix() for file in files]
    return dict(zip(files, short, strict=True))


def _scenes(reading: Reading) -> list[Reading]:
    table = reading.table
    parting = checks.parting_columns(table)
    bare = table.drop(columns=[*checks.SCENES, "segment", "simulated"], errors="ignore")
    if not parting:
        return [replace(reading, table=bare)]
    return [
        replace(reading, name="-".join(map(str, [reading.name, *scene])), table=rows.copy())
        for scene, rows in bare.groupby([table[name] for name in parting])
    ]
