"""SIGTERM, with which Slurm, Docker and `kill` ask a process to end."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_asked = threading.Event()


class Terminated(KeyboardInterrupt):
    """SIGTERM has ended the work. It unwinds like Ctrl-C, so that nothing is left half written."""


@contextmanager
def ending_on_sigterm() -> Iterator[None]:
    """Raise `Terminated` wherever the block is when the signal comes."""

    def end() -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not break the clean-up
        raise Terminated

    with _on_sigterm(end):
        yield


@contextmanager
def deferring_sigterm() -> Iterator[None]:
    """Only note the signal, for a block that polls `sigterm_came` and ends at a safe place.

    `Terminated` is raised after the block, also in place of an error: Slurm signals all processes
    of a job, so the likely cause of one is that another process has already gone.
    """
    try:
        with _on_sigterm(_asked.set):
            yield
    finally:
        if _asked.is_set():
            _asked.clear()
            raise Terminated from None


def sigterm_came() -> bool:
    return _asked.is_set()


@contextmanager
def _on_sigterm(action: Callable[[], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield
        return
    before = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}
    signal.signal(signal.SIGTERM, lambda *_: action())
    try:
        yield
    finally:
        # Ctrl-C too, to which Lightning leaves a process deaf once it has caught one.
        for number, handler in before.items():
            if handler is not None:
                signal.signal(number, handler)
