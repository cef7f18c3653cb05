"""Learning from a crowd that is too large for one step of the optimiser, a patch at a time."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from necs.crowd import Noise, Tracks
from necs.crowd.size import LARGE_CROWD

_MARGIN = 10.0  # m, as far as two layers of messages over 5 m see


def patches(windows: Sequence[Tracks], noise: Noise) -> list[Tracks]:
    """Return the windows, or a patch of each if one has a large crowd to learn from.

    The people of each window are halved along their longer side, and a coin picks a half, until
    the largest crowd is no longer large. Everybody thus has the same chance to be learned from.
    Those around them stay as they are for the model to see, but are no longer `measured`.
    """
    most = max(int(window.learnable().sum(1).max()) for window in windows)
    if most <= LARGE_CROWD:
        return list(windows)
    halvings = math.ceil(math.log2(most / LARGE_CROWD))
    coins = noise.uniform(torch.arange(len(windows)), halvings) < 0.5
    return [_around(x, _chosen(x, own.tolist())) for x, own in zip(windows, coins, strict=True)]


def _chosen(window: Tracks, coins: list[bool]) -> Tensor:
    """Return who `[P]` is in the half, the half of that and so on, that the `coins` pick."""
    learnable = window.learnable()
    who = learnable.any(0).nonzero()[:, 0]
    place = window.position[learnable.int().argmax(0), torch.arange(len(window.people))]
    for upper in coins:
        if len(who):
            axis = (place[who].amax(0) - place[who].amin(0)).argmax()
            who = who[place[who, axis].argsort(stable=True)].tensor_split(2)[upper]
    return torch.zeros_like(window.people.simulated).index_fill_(0, who, True)


def _around(window: Tracks, chosen: Tensor) -> Tracks:
    """Keep the `chosen` `[P]`, and the others for as long as they are within their margin."""
    frame, who = window.present.nonzero().T
    # Each frame lies on a storey of its own.
    points = np.column_stack([window.position[frame, who], 2 * _MARGIN * frame])
    distance, _ = cKDTree(points[chosen[who].numpy()]).query(points, distance_upper_bound=_MARGIN)
    near = window.present.masked_scatter(window.present, torch.from_numpy(np.isfinite(distance)))
    unbroken = near.cummax(0).values & near.flip(0).cummax(0).values.flip(0)
    return window.seen_as(unbroken, window.measured & chosen).only(unbroken.any(0))
