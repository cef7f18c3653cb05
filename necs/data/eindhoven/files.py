"""Finding and downloading the published files."""

import json
import logging
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from necs.data.downloads import web
from necs.errors import NecsError

log = logging.getLogger(__name__)

Days = tuple[int, int]  # the first and the last
_NAME = r"[\w-]*days_(\d+)_(\d+)\.parquet"


def _chosen(names: Iterable[str], days: Days) -> list[str]:
    spans = {name: re.fullmatch(_NAME, name) for name in sorted(names)}
    return [n for n, m in spans.items() if m and int(m[1]) <= days[1] and int(m[2]) >= days[0]]


def find_files(path: Path, days: Days) -> list[Path]:
    """Return the file at `path`, or those in that folder that hold any of `days`."""
    if path.is_file():
        return [path]
    names = sorted(file.name for file in path.glob("*.parquet")) if path.is_dir() else []
    if any(re.fullmatch(_NAME, name) for name in names):
        names = _chosen(names, days)
        lacking = [
            day for day in range(days[0], min(days[1], 60) + 1) if not _chosen(names, (day, day))
        ]
        if names and lacking:
            log.warning(
                "Warning: %s has no file for %d of data.days, from day %d on.",
                path,
                len(lacking),
                lacking[0],
            )
    if not names:
        raise NecsError(
            f"{path} holds no Parquet file of days {days[0]} to {days[1]}; change data.path or "
            "data.days, or run `necs download data=eindhoven`"
        )
    return [path / name for name in names]


def download(record: str, days: Days, folder: Path, *, progress: bool) -> list[Path]:
    """Fetch the files of a Zenodo `record` that hold any of `days`, unless they are there whole."""
    listed = _list_files(record)
    if not (names := _chosen(listed, days)):
        raise NecsError(f"{record} has no file of days {days[0]} to {days[1]}; change data.days")
    for name in names:
        web.fetch(listed[name], folder / name, progress=progress)
    return [folder / name for name in names]


def _list_files(record: str) -> dict[str, web.RemoteFile]:
    try:
        listing = web.read(record)
    except NecsError as error:
        raise NecsError(
            f"{record} could not be read: {error}. Check the connection and data.record"
        ) from None
    try:
        return {entry["key"]: _remote_file(entry) for entry in json.loads(listing)["files"]}
    except (KeyError, TypeError, ValueError):
        raise NecsError(f"{record} does not list files as a Zenodo record does") from None


def _remote_file(entry: dict[str, Any]) -> web.RemoteFile:
    if not re.fullmatch(r"(md5|sha1|sha256|sha512):[0-9a-f]+", entry["checksum"]):
        raise ValueError("no checksum that we know")
    size = int(entry["size"]) if "size" in entry else None
    return web.RemoteFile(entry["links"]["self"], entry["checksum"], size)
