"""Where torch computes, and on how many threads."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from necs.core.errors import NecsError


def find_device(name: str, key: str) -> torch.device:
    """Return a device that works; `key` is the option that named it."""
    try:
        probe = torch.zeros(1, device="cuda" if name == "gpu" else name)
        probe.cpu()  # which fails on a device that holds no values, such as meta
        return probe.device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0][:120]
        raise NecsError(f"{key}={name} cannot be used ({reason}); try {key}=cpu") from None


@contextmanager
def use_threads(count: int | None) -> Iterator[None]:
    """Use `count` threads inside the block; `None` leaves torch's choice.

    Small tensors gain nothing from a second thread, and threads that wait for each other run up to
    ten times slower once another process wants a core.
    """
    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)
