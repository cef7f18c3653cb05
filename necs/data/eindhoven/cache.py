"""Prepared files on disk, keyed by their content and the settings.

An entry is a `manifest.json` with the version, the settings, a checksum and each window's place in
`rows.bin`, which holds the kept rows as fixed-size little-endian records. It appears only once it
is whole. A track that crosses from one file into the next is cut there.
"""

import hashlib
import json
import logging
import shutil
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pyarrow as pa
from filelock import FileLock, Timeout

from necs.data.cleaning import CleaningCounts
from necs.data.eindhoven.streaming import Stream
from necs.data.preprocessing import SEGMENT, PreparedRecording, row_type
from necs.data.readers.checks import FAST
from necs.data.readers.interface import BadRows
from necs.data.settings import PreparationSettings
from necs.errors import NecsError
from necs.files.disk import atomic, write_json
from necs.geometry.site import Site
from necs.legacy.cache import is_of_first_release, warn_of_faults

log = logging.getLogger(__name__)

_FORMAT, _VERSION = "necs cache", 2
_MANIFEST, _ROWS = "manifest.json", "rows.bin"
_DAMAGE = (FileNotFoundError, ValueError, KeyError, TypeError)


def prepare_cached(
    file: Path, cache: Path, site: Site, settings: PreparationSettings, bad_rows: BadRows
) -> PreparedRecording:
    """Open what was prepared of `file`, and prepare it first if nobody has."""
    cache.mkdir(parents=True, exist_ok=True)
    stream = Stream(file, site, settings, bad_rows)
    content = _content(file, cache)
    key, first_key = (
        _key(content, stream, window) for window in (settings.cleaning.jump_window, 0)
    )
    released = cache / _key(content, stream, 0, "ends")
    if not (cache / key).exists():
        with suppress(*_DAMAGE):
            if is_of_first_release(manifest := json.loads((released / _MANIFEST).read_bytes())):
                prepared = _open(released, stream, released.name)
                warn_of_faults(manifest, settings.model_dump(), file, released)
                return prepared
    entry, lock = cache / key, FileLock(cache / f"{key}.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        log.info("Waiting for another run, which is preparing %s.", file.name)
        lock.acquire()
    try:
        if entry.exists():
            try:
                return _open(entry, stream, first_key)
            except _DAMAGE:
                log.warning("Warning: %s is damaged, and is made again.", entry)
                shutil.rmtree(entry)
        log.info("Preparing %s, once, into %s", file.name, entry)
        _build(entry, stream)
        return _open(entry, stream, first_key)
    finally:
        lock.release()


def _key(content: str, stream: Stream, jump_window: float, advance: str | None = None) -> str:
    """A setting that is left at its default is no part of the key, so older entries are found."""
    cleaning = stream.settings.cleaning.model_copy(update={"jump_window": float(jump_window)})
    selection = stream.settings.selection
    advance = "ends" if selection.min_advance is None else advance or selection.advance
    selection = selection.model_copy(update={"advance": advance})
    settings = stream.settings.model_copy(update={"cleaning": cleaning, "selection": selection})
    # Shares and destinations act only after the cache.
    options = settings.model_dump_json(
        exclude={"shares", "destination", "upsample"}, exclude_defaults=True
    )
    return _hash(content, options, stream.site.walkable.wkt, stream.bad_rows)


def _hash(*parts: object) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode(errors="replace")).hexdigest()[:32]


def _content(file: Path, cache: Path) -> str:
    """Return the file's hash, which is remembered for as long as the file is untouched."""
    status = file.stat()
    stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    memo = cache / "hashes" / _hash(file.resolve(), *stamp)
    if memo.exists() and len(known := memo.read_text()) == 64:
        return known
    with file.open("rb") as data:
        digest = hashlib.file_digest(data, "sha256").hexdigest()
    with atomic(memo) as partial:
        partial.write_text(digest)
    return digest


def _build(entry: Path, stream: Stream) -> None:
    """Work in a folder apart, which gets its name only once it is whole."""
    partial = entry.with_suffix(".partial")
    shutil.rmtree(partial, ignore_errors=True)  # of a run that was killed
    partial.mkdir()
    try:
        with (partial / _ROWS).open("wb") as rows:
            segments = stream.run(partial, rows)
        manifest = {
            "format": _FORMAT,
            "format_version": _VERSION,
            "file": stream.path.name,
            "settings": stream.settings.model_dump(mode="json"),
            "start": stream.start,
            "phases": stream.phases,
            "counts": asdict(stream.counts),
            "rows_dropped": stream.rows_dropped,
            "dropped": stream.dropped,
            "motion": stream.motion,
            "checksum": _checksum(partial / _ROWS),
            "windows": segments.tolist(),
        }
        if stream.motion is None:
            raise NecsError("it holds no positions")
        write_json(manifest, partial / _MANIFEST)
        partial.rename(entry)
    except NecsError as error:
        raise NecsError(f"{stream.path}: {error}") from None
    except (pa.ArrowException, OSError) as error:
        if getattr(error, "errno", None):  # the system's own, such as a full disk
            raise
        raise NecsError(
            f"{stream.path} is cut short, damaged, or no Parquet file; download it again"
        ) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**24):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _open(entry: Path, stream: Stream, first_key: str) -> PreparedRecording:
    """`first_key` names the same tracks with jumps judged from row to row."""
    manifest = json.loads((entry / _MANIFEST).read_bytes())
    if manifest["format_version"] > _VERSION:
        raise NecsError(
            f"{entry} has format version {manifest['format_version']}, and this necs reads up to "
            f"{_VERSION}; upgrade necs, or choose another data.cache"
        )
    if manifest["checksum"] != _checksum(entry / _ROWS):
        raise ValueError("the rows have changed")
    if count := manifest["rows_dropped"]:
        log.warning("Warning: %s: %d repeated or incomplete rows were dropped.", stream.path, count)
    segments = np.array([tuple(segment) for segment in manifest["windows"]], SEGMENT)
    kind = row_type(manifest.get("phases", 1))
    rows = np.memmap(entry / _ROWS, kind, mode="r") if len(segments) else np.zeros(0, kind)
    speed, off_floor = manifest["motion"]
    if speed > FAST:
        log.warning(
            "Warning: %s: the median speed of %.3g m/s is too fast for walking; are its columns "
            "in ms and mm?",
            stream.path,
            speed,
        )
    counts, dropped = CleaningCounts(**manifest["counts"]), Counter(manifest["dropped"])
    digest = (entry.name if counts.jitters else first_key) + stream.settings.destination
    origin = manifest["start"], stream.path.stem, stream.site, stream.settings
    return PreparedRecording(rows, segments, *origin, counts, dropped, speed, off_floor, digest)
