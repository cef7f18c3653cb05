"""Choosing among laws that each have one free amplitude."""

from dataclasses import dataclass

import numpy as np

REACH = 2.0  # m, R of Eq. A2
REACHES = (REACH, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.8, 4.0)  # m; the paper's wins a tie
MISFIT = 0.25  # share of a curve's size that a law may leave unexplained and still describe it
NOTHING = 1e-4  # m/s², below which there is no interaction to describe
_NEGLIGIBLE = 0.05  # difference in misfit
_STRIPS = (0.3, 0.45, 0.65, 0.9)  # m to either side, within which people are in a walker's path


@dataclass(frozen=True)
class Fit:
    index: int
    amplitude: float
    misfit: float  # the root mean square residual over that of the curve


def misfits(laws: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the misfit of each of `laws` `[..., points]`, and its best positive amplitude."""
    amplitude = (laws @ values / np.maximum((laws**2).sum(-1), 1e-30)).clip(min=0)
    residual = ((values - amplitude[..., None] * laws) ** 2).sum(-1)
    return np.sqrt(residual / max(values @ values, 1e-30)), amplitude


def best_law(laws: np.ndarray, values: np.ndarray) -> Fit:
    """Return the best row of `laws` `[L, points]`; of equals, take the first."""
    misfit, amplitude = misfits(laws, values)
    index = int(np.argmax(misfit <= misfit.min() + 1e-6))
    return Fit(index, float(amplitude[index]), float(misfit[index]))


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
