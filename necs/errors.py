"""The errors that a user can put right."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


class NecsError(Exception):
    """A failure whose message names the cause and the remedy; commands print it alone."""


class DivergedError(NecsError):
    """A simulation or a loss has left the finite numbers."""


class UnsupportedError(NecsError):
    """The data cannot support a statistic; the message says why."""


def explain(error: Exception) -> str:
    """Return the one line that a user is shown for a `NecsError` or an `OSError`."""
    if isinstance(error, OSError) and error.strerror:
        place = f": {error.filename}" if error.filename else ""
        return f"{error.strerror}{place}; check the paths given, their permissions and free space"
    return str(error)


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Begin the message of a `NecsError` in the block with what it is about, such as a file."""
    try:
        yield
    except NecsError as error:
        error.args = (f"{subject}: {error}",)
        raise


@contextmanager
def as_damage(kind: str, remedy: str = "") -> Iterator[None]:
    """Turn what a library raises into one message on the file, with its reason or our `remedy`."""
    try:
        yield
    except (NecsError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each library has a dozen types for a broken file
        more = f"; {remedy}" if remedy else f" ({' '.join(str(error).split())[:160]})"
        raise NecsError(f"it is cut short, damaged, or no {kind}{more}") from error


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list that receives each thing that necs warns of in the block, once."""
    warnings: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.getMessage() not in warnings:
                warnings.append(record.getMessage())

    log, collector = logging.getLogger("necs"), Collector(logging.WARNING)
    log.addHandler(collector)
    try:
        yield warnings
    finally:
        log.removeHandler(collector)
