"""From a file, a folder or a pattern to its recordings, each of which may span several files."""

import glob
import logging
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pandas as pd

from necs.data.readers import checks, floors, frame_labels, grand_central
from necs.data.readers.checks import check_motion
from necs.data.readers.formats import SUFFIXES, read_file, recognised
from necs.data.readers.interface import NoRowKeptError, Reading, ReadOptions
from necs.errors import NecsError
from necs.files.disk import user_path
from necs.machine.progress import ProgressBar
from necs.recording import keep_ids_apart

log = logging.getLogger(__name__)

_NO_TRACKS = (
    r"[.~].*|(readme|licen[cs]e|groups|destinations|classes|h|homography)\.txt|.*\.ids\.csv"
)
_SPLIT_FOLDERS = {"train": "train", "val": "val", "validation": "val", "test": "test"}
_SEAM = 2.0  # s between the end of one file and the start of the next
_DATED = 1e9  # s; later times count from 1970, so the files share a clock


def read_recordings(path: str | os.PathLike[str], options: ReadOptions) -> list[Reading]:
    """Read every recording under `path`. Ids that two of them share get the recordings' names."""
    files = _read_files(find_files(user_path(path)), options)
    whole = _as_crowds(files, options.one_crowd)
    _check_motion(whole)
    readings = [scene for reading in whole.values() for scene in _scenes(reading)]
    if len({reading.name for reading in readings}) < len(readings):
        raise NecsError(f"two recordings in {path} have the same name; rename one")
    tables = keep_ids_apart({reading.name: reading.table for reading in readings})
    for reading, table in zip(readings, tables, strict=True):
        reading.table = table
    return readings


def read_checked(file: Path, name: str, options: ReadOptions) -> Reading:
    """Read one file, or one folder of Grand Central, with all its scenes in one table."""
    reading = _read_rows(file, name, options)
    _check_motion({file: reading})
    return reading


def _check_motion(readings: dict[Path, Reading]) -> None:
    for place, reading in readings.items():
        with _about(place, reading):
            check_motion(reading)
    _log_warnings(readings)


def _read_files(files: list[Path], options: ReadOptions) -> dict[Path, Reading]:
    videos = frame_labels.gather(files)
    labels = {file for frames in videos.values() for file in frames.values()}
    files = sorted({*files, *videos} - labels)
    readings: dict[Path, Reading] = {}
    passed_over: dict[Path, NoRowKeptError] = {}
    # A bar is shown only on a terminal, and only once the wait is worth one.
    for file, name in ProgressBar(_names(files, videos).items(), "Reading", unit="file", delay=2):
        try:
            reading = readings[file] = _read_rows(file, name, options, videos.get(file))
        except NoRowKeptError as error:
            passed_over[file] = error
            continue
        _heed_folders(reading, file.relative_to(_root(files)))
        if (reading.centre is None) != (readings[first := next(iter(readings))].centre is None):
            raise NecsError(f"only one of {first} and {file} is in degrees; read them apart")
        if reading.centre:  # so that all files are projected alike
            options = options.model_copy(update={"origin": reading.centre})
    if not readings:
        raise passed_over[files[0]]
    if passed_over:
        names = ", ".join(file.name for file in list(passed_over)[:5])
        log.warning("Warning: data.keep leaves no row of %d file(s): %s", len(passed_over), names)
    return readings


def _heed_folders(reading: Reading, below_root: Path) -> None:
    """The last such folder counts, but only if the files differ in it."""
    parts = [part.lower() for part in below_root.parts[:-1]]
    reading.split = next((_SPLIT_FOLDERS[x] for x in parts[::-1] if x in _SPLIT_FOLDERS), None)
    reading.storey = floors.storey_in(below_root.as_posix())


def _read_rows(
    file: Path, name: str, options: ReadOptions, frames: frame_labels.Frames | None = None
) -> Reading:
    with _about(file):
        if frames:
            reading = frame_labels.read(frames, name, options)
        else:
            reading = grand_central.read(file) if file.is_dir() else read_file(file, name, options)
    with _about(file, reading):
        if options.keep and "Rows kept" not in reading.understood:
            raise NecsError("its format has no columns that data.keep could choose rows by")
        if any(options.origin) and not reading.centre:
            reading.table[["x", "y"]] -= list(options.origin)
            reading.site = reading.site and reading.site.moved(*(-x for x in options.origin))
            reading.origin = options.origin
        checks.check(reading, options.bad_rows)
    return reading


def _as_crowds(files: dict[Path, Reading], one_crowd: bool | None) -> dict[Path, Reading]:
    """Join the files of each crowd, if that is asked for or if they are people without ids."""
    crowds = _by_crowd(files)
    if one_crowd is None and all(reading.id_from_name for reading in files.values()):
        one_crowd = True
    if one_crowd and len(files) > 1:
        joined = {Path(name): join(name, parts) for name, parts in crowds.items()}
        for place, reading in joined.items():
            with _about(place, reading):
                checks.check(reading, "refuse")
        return joined
    for parts in crowds.values() if one_crowd is None else ():
        if sign := _sign_of_one_crowd(parts):
            parts[0].warnings.append(
                "it and the files beside it are read as separate recordings, whose people never "
                f"meet, but {sign}; if they show one crowd, set data.one_crowd=true"
            )
    return files


@contextmanager
def _about(place: Path, reading: Reading | None = None) -> Iterator[None]:
    """Name the file in an error, after the warnings so far, which may well explain it."""
    try:
        # What a library or NumPy warns of on the way is checked afterwards, in plain words.
        with warnings.catch_warnings(action="ignore"):
            yield
    except NecsError as error:
        _log_warnings({place: reading} if reading else {})
        raise type(error)(f"{place}: {error}") from error.__cause__


def _log_warnings(readings: dict[Path, Reading]) -> None:
    places = defaultdict(list)
    for place, reading in readings.items():
        reading.warnings = list(dict.fromkeys(reading.warnings))
        for warning in reading.warnings:
            places[warning].append(place.name)
    for warning, (first, *others) in places.items():
        log.warning("Warning: %s: %s.", first + f" and {len(others)} more" * bool(others), warning)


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
    """XML and JSON are as often geometry or settings, so their content decides."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix in SUFFIXES or (
        suffix in (".xml", ".json") and path.is_file() and recognised(path)
    )


def _root(files: list[Path]) -> Path:
    return Path(os.path.commonpath([files[0].parent, files[-1].parent]))


def _names(files: list[Path], videos: Container[Path]) -> dict[Path, str]:
    """Name each file by its stem, or by its whole path below the root where stems repeat."""
    short = [frame_labels.name_of(file) if file in videos else _stem(file) for file in files]
    if len(set(short)) < len(files):
        short = [file.relative_to(_root(files)).as_posix() for file in files]
    return dict(zip(files, short, strict=True))


def _stem(file: Path) -> str:
    if file.stem == "obsmat":
        return file.resolve().parent.name
    return Path(file.name.removesuffix(".gz")).stem


def _scenes(reading: Reading) -> list[Reading]:
    table = reading.table
    if "group" in table and not pd.api.types.is_integer_dtype(table["group"]):
        labels = table["group"].sort_index()  # numbered in the file's order, with -1 for none
        table = table.assign(group=pd.Series(pd.factorize(labels)[0], labels.index))
    parting = checks.parting_columns(table)
    bare = table.drop(columns=[*checks.SCENES, "segment", "simulated"], errors="ignore")
    if not parting:
        return [replace(reading, table=bare)]
    return [
        replace(reading, name="-".join(map(str, [reading.name, *scene])), table=rows.copy())
        for scene, rows in bare.groupby([table[name] for name in parting])
    ]


def _by_crowd(readings: Mapping[Path, Reading]) -> dict[str, list[Reading]]:
    """Group the files by folder or, if each has a folder to itself, by split."""
    folders, splits = defaultdict(list), defaultdict(list)
    for file, reading in readings.items():
        folders[file.absolute().parent].append(reading)
        splits[reading.split or "all files"].append(reading)
    if len(folders) == len(readings):
        return splits
    short = len({folder.name for folder in folders}) == len(folders)
    return {folder.name if short else str(folder): files for folder, files in folders.items()}


def join(name: str, parts: Sequence[Reading]) -> Reading:
    """Put files on one clock. An id names one person, unless two files use it at one time."""
    if len({frozenset(part.table) for part in parts}) > 1:
        raise NecsError(f"the files of {name} differ in their columns, so they are not one crowd")
    table = pd.concat({part.name: part.table for part in parts}, names=["file", "row"])
    if table["id"].dtype == object:
        table["id"] = table["id"].astype(str)
    # Files that follow each other often both hold the rows at their seam.
    once = table[~table.duplicated()]
    said = f"{len(parts):,} files on one clock"
    if _ids_clash(once):
        once = _apart(table)
        said += "; they use the same ids at the same time, so each file has its own people"
    doubts = [warning for part in parts for warning in part.warnings]
    if sign := floors.other_storeys(parts):
        doubts.append(f"its files are put on one floor, but {sign}; {floors.REMEDY}")
    return replace(
        parts[0],
        name=name,
        table=once.set_axis(range(1, len(once) + 1)),
        understood=parts[0].understood | {"One crowd": said},
        assumed=set().union(*(part.assumed for part in parts)),
        warnings=list(dict.fromkeys(doubts)),
    )


def _apart(table: pd.DataFrame) -> pd.DataFrame:
    """Put the file's name before ids, and before group labels if a file holds whole groups."""
    files = table.index.get_level_values("file").to_series(index=table.index) + ":"
    several = table.groupby("file")["id"].nunique().max() > 1
    names = table.columns.intersection(["id", "group"] if several else ["id"])
    return table.assign(
        **{name: (files + table[name].astype(str)).where(table[name].notna()) for name in names}
    )


def _ids_clash(table: pd.DataFrame) -> bool:
    spans = table.groupby(["id", "file"])["t"].agg(["min", "max"]).sort_values("min")
    return bool((spans["min"] <= spans.groupby("id")["max"].shift()).any())


def _sign_of_one_crowd(parts: Sequence[Reading]) -> str | None:
    """Return why files that were read as separate recordings may be one."""
    if len(parts) < 2:
        return None
    if all(part.table["id"].nunique() == 1 for part in parts):
        return "each holds one person"
    spans = sorted((part.table["t"].min(), part.table["t"].max()) for part in parts)
    seams = [later[0] - earlier[1] for earlier, later in pairwise(spans)]
    if all(0 <= seam <= _SEAM for seam in seams):
        return "each begins where another ends"
    if spans[0][0] > _DATED and min(seams) < 0:
        return "they were recorded at the same time"
    return None
