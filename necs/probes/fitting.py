"""Choosing among laws that each have one free amplitude."""

from dataclasses import dataclass

import numpy as np

REACH = 2.0  # m, R of Eq. A2
MISFIT = 0.25  # share of a curve's size that a law may leave unexplained and still describe it
NOTHING = 1e-4  # m/s², below which there is no interaction to describe


@dataclass(frozen=True)
class Fit:
    index: int
    amplitude: float
    misfit: float  # the root mean square residual over that of the curve


def best_law(laws: np.ndarray, values: np.ndarray) -> Fit | None:
    """Fit each row of `laws` `[L, points]` with a positive amplitude; of equals, take the first."""
    size = np.sqrt(np.mean(values**2))
    if size < NOTHING:
        return None
    amplitude = (laws @ values / np.maximum((laws**2).sum(1), 1e-30)).clip(min=0)
    misfit = np.sqrt(np.mean((values - amplitude[:, None] * laws) ** 2, axis=1)) / size
    index = int(np.argmax(misfit <= misfit.min() + 1e-9))
    return Fit(index, float(amplitude[index]), float(misfit[index]))


def push(offsets: np.ndarray, reach: float = REACH) -> np.ndarray:
    """Return the force of Eq. A2 for U0 = 1 m²/s², `[..., 2]`, directed at each neighbour."""
    distance = np.linalg.norm(offsets, axis=-1, keepdims=True)
    return offsets / distance * np.exp(-distance / reach) / reach


def angle_off_course(offsets: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan2(np.abs(offsets[..., 1]), offsets[..., 0]))
