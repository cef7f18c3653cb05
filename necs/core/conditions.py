"""The densities and speeds of a crowd, and whether they lie far outside those of training."""

import math

import torch
from torch import Tensor

from necs.core.neighbours import neighbours
from necs.core.site import Site

BINS = 64  # the last holds all larger values too
_RADIUS = 1.5  # m, within which neighbours are counted for a density
_DENSITY = 1 / (math.pi * _RADIUS**2)  # per m², of one neighbour
_SPEED = 0.1  # m/s, the width of a bin
_RARE = 0.005  # share of the training steps at either end, which teach too little
_FAR = 1.25  # times the end of the range that is left
_MANY = 0.1  # share of a run that must lie so far outside


def count_densities(site: Site, position: Tensor, scene: Tensor, simulated: Tensor) -> Tensor:
    """Return the histogram `[BINS]` of the numbers of neighbours that the `simulated` have."""
    receiver = neighbours(site, position, scene, _RADIUS, through_walls=True)[1]
    return _histogram(torch.bincount(receiver, minlength=len(position))[simulated])


def count_speeds(speed: Tensor) -> Tensor:
    """Return the histogram `[BINS]` of speeds `[n]` in m/s."""
    return _histogram((speed / _SPEED).round().long())


def describe_densities(trained: Tensor, met: Tensor) -> str | None:
    """Say so if many of the densities that were `met` lie far outside the `trained` ones."""
    if not (found := _far_outside(trained, met)):
        return None
    share, usual, low, high = found
    return (
        f"was trained at densities of {low * _DENSITY:.1f} to {high * _DENSITY:.1f} people per m² "
        f"(neighbours within {_RADIUS:g} m), but spends {100 * share:.0f} % of these steps far "
        f"outside them, at about {usual * _DENSITY:.1f}"
    )


def describe_speeds(trained: Tensor, met: Tensor) -> str | None:
    """Say so if many of the people's own speeds lie far outside the `trained` ones."""
    if not (found := _far_outside(trained, met)):
        return None
    share, usual, low, high = found
    return (
        f"was trained at speeds of {low * _SPEED:.1f} to {high * _SPEED:.1f} m/s, but "
        f"{100 * share:.0f} % of these people are to walk far outside them, at about "
        f"{usual * _SPEED:.1f} m/s"
    )


def _histogram(bins: Tensor) -> Tensor:
    return torch.bincount(bins.clamp(max=BINS - 1), minlength=BINS).cpu()


def _far_outside(trained: Tensor, met: Tensor) -> tuple[float, int, int, int] | None:
    """Return the share that is far outside, its median bin, and the ends of the trained range."""
    low, high = _quantile(trained, _RARE), _quantile(trained, 1 - _RARE)
    bins = torch.arange(BINS)
    # One bin more, as counts are whole numbers.
    far = met * ((bins < low / _FAR - 1) | (bins > high * _FAR + 1))
    share = float(far.sum() / met.sum().clamp(min=1))
    return (share, _quantile(far, 0.5), low, high) if share >= _MANY else None


def _quantile(counts: Tensor, share: float) -> int:
    return int((counts.cumsum(0) < share * counts.sum()).sum())
