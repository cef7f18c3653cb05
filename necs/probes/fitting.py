"""From measured values to estimates: an ensemble's 95 % intervals, and the law that fits best."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

REACH = 2.0  # m, R of Eq. A2
REACHES = (REACH, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.8, 4.0)  # m; the paper's wins a tie
MISFIT = 0.25  # share of a curve's size that a law may leave unexplained and still describe it
NOTHING = 1e-4  # m/s², below which there is no interaction to describe
_NEGLIGIBLE = 0.05  # difference in misfit
_STRIPS = (0.3, 0.45, 0.65, 0.9)  # m to either side, within which people are in a walker's path


def misfits(laws: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the misfit of each of `laws` `[..., points]`, and its best positive amplitude."""
    amplitude = (laws @ values / np.maximum((laws**2).sum(-1), 1e-30)).clip(min=0)
    residual = ((values - amplitude[..., None] * laws) ** 2).sum(-1)
    return np.sqrt(residual / max(values @ values, 1e-30)), amplitude


def is_nothing(values: np.ndarray) -> bool:
    return bool(np.sqrt(np.mean(values**2)) < NOTHING)


def as_good(misfit: np.ndarray | float, best: float, factor: float) -> np.ndarray:
    """Return whether a curve cannot tell laws of this `misfit` from the `best` one."""
    return np.asarray(misfit <= max(factor * best, best + _NEGLIGIBLE))


def push(offsets: np.ndarray, reach: float = REACH) -> np.ndarray:
    """Return the force of Eq. A2 for U0 = 1 m²/s², `[..., 2]`, directed at each neighbour."""
    distance = np.linalg.norm(offsets, axis=-1, keepdims=True)
    return offsets / distance * np.exp(-distance / reach) / reach


def strips(offsets: np.ndarray) -> np.ndarray:
    """Return the sizes `[L, ...]` of forces that come only from people in the walker's path.

    A force that goes with the time to collision is of this kind, and so is a stretched ellipse.
    Either could be mistaken for a narrow field of view.
    """
    ahead, aside = offsets[..., 0], np.abs(offsets[..., 1])
    across = [
        profile(aside / width)
        for width in _STRIPS
        for profile in (lambda x: x < 1, lambda x: np.exp(-x), lambda x: x * np.exp(-x * x))
    ]
    return np.array([np.exp(-ahead / reach) * x for x in across for reach in (0.5, 1, 2, 10)])


def angle_off_course(offsets: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan2(np.abs(offsets[..., 1]), offsets[..., 0]))


def between_members(values: np.ndarray) -> np.ndarray:
    """Return half the interval that the spread of `values` `[members, …]` gives; 0 for one member.

    Members that learn from resampled segments differ as models from new recordings would. So their
    standard deviation is the error of their mean, and more members do not divide it.
    """
    if len(values) < 2:
        return np.zeros(values.shape[1:])
    return stats.t.ppf(0.975, len(values) - 1) * values.std(axis=0, ddof=1)


def pool(values: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return the `value, ci_low, ci_high, std, samples` of members' values `[points, repeats]`.

    Members share their trials, so the error of sampling does not shrink with their number.
    """
    together = sum(values[1:], values[0]) / len(values)
    mean, samples = together.mean(axis=1), together.count(axis=1)
    sampling = stats.t.ppf(0.975, samples - 1) * together.sem(axis=1)
    half = np.hypot(sampling, between_members(np.array([x.mean(axis=1) for x in values])))
    std = np.sqrt(np.mean([x.var(axis=1) for x in values], axis=0))
    ends = {"ci_low": mean - half, "ci_high": mean + half}
    return pd.DataFrame({"value": mean, **ends, "std": std, "samples": samples})
