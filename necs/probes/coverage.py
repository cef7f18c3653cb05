"""How often a model's training data holds a pair that meets a user's condition."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import qmc

from necs.errors import NecsError
from necs.models.experience import Experience
from necs.models.situations import PAIR_AXES, SPEEDS

Condition = Callable[[pd.DataFrame, Any], ArrayLike]

_PER_CELL = 16  # pairs that stand for a cell of the histogram, on each side of the walker


def pair_coverage(condition: Condition) -> Callable[[Experience, pd.DataFrame], np.ndarray]:
    """Return a probe's `coverage`, which counts the training steps of pairs that meet a condition.

    A pair is somebody who walks and a stranger within 5 m. A model keeps only a histogram of them,
    so the count is an estimate. Within a bin, positions and directions are taken to be spread
    evenly. A speed is the middle of its bin, which is 0.25 m/s wide for the walker and about
    0.4 m/s for the other.

    Args:
        condition: Gets a table of pairs and one of the probe's points, and returns which pairs are
            like that point. The table has the walker's `speed` in m/s; the other's `distance`,
            `ahead` and `left` in m; and their `other_speed`, `other_vx` (ahead) and `other_vy` (to
            the left) in m/s.

    Returns:
        The function to give to `Probe` as `coverage`.
    """
    return partial(_count, condition)


def _count(condition: Condition, seen: Experience, points: pd.DataFrame) -> np.ndarray:
    if seen.by_speed is None:
        return np.full(len(points), np.nan)
    pairs, steps = _pairs(seen.by_speed["strangers"].numpy())
    counts = []
    for _, point in points.iterrows():
        meets = np.asarray(condition(pairs, point))
        if meets.dtype != bool or meets.shape != steps.shape:
            raise NecsError("a condition on pairs must give True or False for each of its rows")
        counts.append(steps[meets].sum())
    return np.floor(counts)


def _pairs(histogram: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Return pairs that fill the cells of a histogram, and the steps that each stands for."""
    cells = np.argwhere(histogram).repeat(_PER_CELL, axis=0)
    # Evenly spread within each cell, and otherwise from cell to cell.
    places = qmc.Sobol(3, rng=0).random_base2(max(len(cells) - 1, 1).bit_length())[: len(cells)].T

    def within(axis: int, share: np.ndarray | float, power: int = 1) -> np.ndarray:
        edges, cell = (SPEEDS, *PAIR_AXES)[axis].double().numpy() ** power, cells[:, axis]
        return (edges[cell] + share * (edges[cell + 1] - edges[cell])) ** (1 / power)

    # The speeds of one crowd differ too little for an even spread: it would invent slow people.
    speed, other = within(0, 0.5), within(3, 0.5)
    offset = within(1, places[0], power=2) * np.exp(1j * within(2, places[1]))
    velocity = other * np.exp(1j * within(4, places[2]))
    left = pd.DataFrame({"speed": speed, "distance": abs(offset), "ahead": offset.real})
    left = left.assign(
        left=offset.imag, other_speed=other, other_vx=velocity.real, other_vy=velocity.imag
    )
    right = left.assign(left=-offset.imag, other_vy=-velocity.imag)
    steps = histogram[tuple(cells.T)] / (2 * _PER_CELL)
    return pd.concat([left, right], ignore_index=True), np.tile(steps, 2)
