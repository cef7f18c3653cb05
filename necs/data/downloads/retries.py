"""Trying again after a failure that may pass."""

import logging
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import TypeVar

from necs.errors import NecsError

log = logging.getLogger(__name__)

T = TypeVar("T")

TIMEOUT = 60  # s without an answer
_TRIES = 5
_LONGEST_WAIT = 600  # s


def user_agent() -> str:
    """Zenodo throttles the anonymous default of `requests`."""
    return f"necs/{version('necs')}"


class Setback(Exception):
    """A failed try. The server may ask to `wait`, in s. A try that `advanced` is not counted."""

    def __init__(self, reason: str, *, wait: float | None = None, advanced: bool = False) -> None:
        super().__init__(reason)
        self.wait, self.advanced = wait, advanced


def persist(attempt: Callable[[], T]) -> T:
    """Return the first result of `attempt`, with growing pauses between its setbacks."""
    failures = 0
    while True:
        try:
            return attempt()
        except Setback as setback:
            failures += not setback.advanced
            if failures == _TRIES:
                raise NecsError(f"{setback}, in the last of {_TRIES} tries") from None
            wait = 2 ** (failures - 1) if setback.wait is None else setback.wait
            if wait > _LONGEST_WAIT:
                raise NecsError(f"{setback}, and asks to wait {wait / 60:,.0f} minutes") from None
            log.info("Trying again in %.3g s, as %s.", wait, setback)
            time.sleep(wait)
