"""Breaking ties that no force can break."""

import math

import torch
from torch import Tensor

from necs.crowd.crowd import Crowd
from necs.crowd.noise import Noise
from necs.geometry.vectors import cross, dot, gather, left, scatter, unit

_EXACT = 1e-3  # m by which two people may miss each other's centre, and still count as in line
_CLOSING = 0.05  # m/s, at least
_SIDESTEP = 0.1  # m
_BRISK = 0.5  # m/s, the fastest sidestep


def sidestep(crowd: Crowd, desired: Tensor, pairs: Tensor, offset: Tensor) -> Tensor:
    """Return a velocity `[N, 2]` to add to the `desired` one for this step; zero for nearly all.

    Between people who head exactly for each other's centre, forces have no side to push to. They
    keep right. People on one spot each go a way that follows from their key. `pairs` `[2, E]`
    lists neighbours once, and `offset` `[E, 2]` leads from the first to the second.
    """
    intent = desired.where(crowd.simulated[:, None], crowd.velocity).detach()
    offset = offset.detach()
    closing = gather(intent, pairs[0]) - gather(intent, pairs[1])
    squared = dot(closing, closing)
    together = dot(offset, offset) < _EXACT**2
    in_line = (cross(offset, closing).square() < _EXACT**2 * squared) & (squared > _CLOSING**2)
    tied = (together | (in_line & (dot(offset, closing) > 0))).nonzero()[:, 0]
    if len(tied) == 0:
        return torch.zeros_like(desired)
    who = pairs[:, tied].flatten()
    right = left(unit(torch.cat([-offset[tied], offset[tied]])))
    # Whoever stands has no reason to give way.
    right = right * (dot(intent[who], intent[who]) > _CLOSING**2)[:, None]
    angle = 2 * math.pi * Noise(0).fork("parting").uniform(crowd.key[who], 1).to(right.dtype)
    apart = torch.cat([angle.cos(), angle.sin()], dim=1)
    total = scatter(apart.where(together[tied].repeat(2)[:, None], right), who, len(crowd))
    return unit(total) * min(_SIDESTEP / crowd.step, _BRISK)
