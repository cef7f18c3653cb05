"""Writing files whole or not at all, one writer to a folder, and reading our stored formats."""

import io
import json
import logging
import os
import re
import secrets
import threading
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from itertools import takewhile
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from necs.errors import NecsError

log = logging.getLogger(__name__)

_LOCK = ".necs.lock"
PARTIAL = ".*.????????.partial*"  # the files of `atomic`, which a killed run leaves behind
_held: set[tuple[int, Path]] = set()  # with the thread that holds each
# How text starts that a spreadsheet would run. With apostrophes too, so that a guard can be undone.
FORMULA = r"'*[=+\-@\t\r]"


def user_path(name: str | os.PathLike[str]) -> Path:
    """Expand a leading ~, which the shell leaves alone after `key=`."""
    try:
        return Path(name).expanduser()
    except RuntimeError:
        raise NecsError(f"{name} names no home folder; write ~/ for your own") from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.stem}.{secrets.token_hex(4)}.partial{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_json(content: Mapping[str, Any], path: Path) -> None:
    with atomic(path) as partial:
        partial.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write CSV, with an apostrophe before any text that a spreadsheet would run as a formula."""
    guarded = table.rename(columns=_guard)
    for number, (_, cells) in enumerate(table.items()):
        if isinstance(cells.dtype, pd.CategoricalDtype):  # as a list, it would take much memory
            guarded.isetitem(number, cells.map(_guard))
        elif cells.dtype.kind not in "biufcmM":
            guarded.isetitem(number, pd.array([_guard(cell) for cell in cells.tolist()], object))
    with atomic(path) as partial:
        guarded.to_csv(partial, index=False, encoding="utf-8")


def _guard(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and re.match(FORMULA, cell) else cell


@dataclass(frozen=True)
class StoredFormat:
    """A versioned file of tensors and plain containers, which loads without running code."""

    name: str
    version: int
    keys: tuple[str, ...]  # which every file of it holds

    def write(self, content: Mapping[str, Any], path: Path) -> None:
        import torch  # here, as it takes seconds, and most of this module has no use for it

        libraries = {name: version(name) for name in ("necs", "torch", "torch-geometric")}
        header = {"format": self.name, "format_version": self.version, "libraries": libraries}
        # torch's own writer turns a full disk into an error that does not say so.
        buffer = io.BytesIO()
        torch.save({**content, **header}, buffer)
        with atomic(path) as partial:
            partial.write_bytes(buffer.getbuffer())

    def read(self, path: Path) -> dict[str, Any]:
        return self.check(self.load(path), path)

    def check(self, content: Any, path: Path) -> dict[str, Any]:
        """Return what `load` found at `path`, if it is of this format."""
        if not isinstance(content, dict) or content.get("format") != self.name:
            raise NecsError(f"{path} is not a {self.name} file")
        if isinstance(found := content.get("format_version"), int) and found > self.version:
            raise NecsError(
                f"{path} has format version {found}, and this necs reads up to {self.version}; "
                "upgrade necs"
            )
        if missing := [key for key in ("format_version", *self.keys) if key not in content]:
            raise NecsError(f"{path} is damaged: it lacks its {missing[0]}")
        return content

    def load(self, path: Path) -> Any:
        """Return the tensors and plain containers in any intact file that torch has saved."""
        import torch

        data = path.read_bytes()
        try:
            # torch does not compare the checksums that it wrote, and would load altered weights.
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if part := archive.testzip():
                    raise ValueError(f"{part} does not match its checksum")
            return torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
        except Exception as error:  # damage surfaces as any of a dozen types
            raise NecsError(f"{path} is damaged, or is not a {self.name} file") from error


class FolderInUseError(NecsError):
    """Another run is writing to the folder."""


@contextmanager
def lock_folder(folder: Path, key: str = "out") -> Iterator[None]:
    """Keep other runs out of `folder`, which the option `key` named, or refuse if one is in it.

    The operating system holds the lock, so a run that is killed leaves none behind. A folder that
    was made for the lock goes again if it stays empty. A thread may lock a folder that it holds.
    """
    holder = threading.get_ident(), folder.resolve()
    if holder in _held:
        yield
        return
    file = holder[1] / _LOCK
    made = list(takewhile(lambda path: not path.exists(), file.parents))
    try:
        lock = _acquire(file)
    except filelock.Timeout:
        raise FolderInUseError(
            f"{folder} is in use by another run; wait for it to end, or choose another {key}="
        ) from None
    _held.add(holder)
    try:
        yield
    finally:
        _held.remove(holder)
        # Removed while it is still held, or it might be the next run's lock by then.
        with suppress(OSError):
            file.unlink()
        lock.release()
        with suppress(OSError):
            for path in made:
                path.rmdir()


def _acquire(file: Path) -> filelock.BaseFileLock:
    lock = filelock.FileLock(file, timeout=0)
    while True:
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except FileNotFoundError:  # a run that was refused has just removed the empty folder
            continue
        except NotImplementedError:
            log.warning("Warning: %s cannot be locked, so keep other runs out of it.", file.parent)
            return lock
        if file.exists():
            return lock
        lock.release()  # its last holder removed it between our opening and our locking
