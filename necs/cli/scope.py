"""When a command began, and the output folders that it holds until it ends."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

from necs.errors import NecsError
from necs.files.disk import lock_folder

_claims: ContextVar[ExitStack] = ContextVar("claims")
_began: ContextVar[float] = ContextVar("began")


@contextmanager
def command_scope(began: float | None = None) -> Iterator[None]:
    """Release, at the end of the block, every folder that was claimed in it."""
    _began.set(time.monotonic() if began is None else began)
    with ExitStack() as claims:
        token = _claims.set(claims)
        try:
            yield
        finally:
            _claims.reset(token)


def command_began() -> float:
    """Return the `time.monotonic()` of the command's start, before it imported any library."""
    return _began.get()


def claim(out: Path) -> None:
    """Lock `out` for the rest of the `command_scope`, or say why it cannot be written."""
    nearest = next(path for path in (out, *out.parents) if path.exists())
    if not nearest.is_dir():
        raise NecsError(f"{nearest} is a file; name a folder as out=")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise NecsError(f"{nearest} is read-only; choose another out=")
    _claims.get().enter_context(lock_folder(out))
