"""How large a crowd is, and parts of it that fit the memory."""

import torch
from torch import Tensor

from necs.crowd.segment import Tracks

LARGE_CROWD = 1000  # people at once in a scene, beyond which training takes samples of it
_ROWS_AT_ONCE = 10_000  # whose neighbours are listed together


def most_at_once(tracks: Tracks) -> int:
    """Return the most people that any one scene has at one frame."""
    frame, who = tracks.present.nonzero().T
    return int(torch.bincount(tracks.people.scene[who] * len(tracks) + frame, minlength=1).max())


def whole_instants(instant: Tensor) -> tuple[Tensor, ...]:
    """Cut R rows into runs that part no `instant` `[R]`, and return the rows of each in order.

    A crowd has a hundred times as many neighbours as rows, so those of a whole segment may not fit
    the memory. There is always one run at least.
    """
    size = torch.bincount(instant, minlength=1)
    run = ((size.cumsum(0) - size) // _ROWS_AT_ONCE)[instant]
    return run.argsort(stable=True).split(run.unique(return_counts=True)[1].tolist() or [0])
