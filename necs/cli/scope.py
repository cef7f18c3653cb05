"""The output folders that a command holds until it ends."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

from necs.core.errors import NecsError
from necs.core.locks import lock_folder

_claims: ContextVar[ExitStack] = ContextVar("claims")


@contextmanager
def command_scope() -> Iterator[None]:
    """Release, at the end of the block, every folder that was claimed in it."""
    with ExitStack() as claims:
        token = _claims.set(claims)
        try:
            yield
        finally:
            _claims.reset(token)


def claim(out: Path) -> None:
    """Lock `out` for the rest of the `command_scope`, or say why it cannot be written."""
    nearest = next(path for path in (out, *out.parents) if path.exists())
    if not nearest.is_dir():
        raise NecsError(f"{nearest} is a file; name a folder as out=")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise NecsError(f"{nearest} is read-only; choose another out=")
    _claims.get().enter_context(lock_folder(out))
