"""How many CPU threads torch uses."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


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
