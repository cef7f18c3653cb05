"""Positions between the frames of tracks."""

import math

import torch
from torch import Tensor

_EXACT = 1e-4  # of a frame; a time so near to one takes nothing of the next


def at_times(tracks: Tensor, frames: Tensor, who: Tensor | None = None) -> Tensor:
    """Return `tracks` `[P, T, 2]` at `frames` `[n, K]` or `[K]`, which need not be whole.

    The result `[n, K, 2]` is of the people `who` `[n]`, or of all. It is NaN outside the tracks.
    """
    who = torch.arange(len(tracks), device=tracks.device) if who is None else who
    frames = frames.to(tracks.device).expand(len(who), -1)
    ends = (frames + _EXACT).floor(), (frames - _EXACT).ceil()
    first, second = (tracks[who[:, None], x.long().clamp(0, tracks.shape[1] - 1)] for x in ends)
    between = first.lerp(second, (frames - ends[0]).to(tracks.dtype)[..., None])
    return between.masked_fill(((ends[0] < 0) | (ends[1] >= tracks.shape[1]))[..., None], math.nan)
