"""One writer at a time in a folder."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

import filelock

from necs.core.errors import NecsError

log = logging.getLogger(__name__)

_LOCK = ".necs.lock"
_held: set[tuple[int, Path]] = set()  # with the thread that holds each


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
