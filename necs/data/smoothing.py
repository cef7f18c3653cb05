"""Smoothing tracks from the past only, so that no position gives away the next."""

from itertools import count

import numpy as np


def smooth(track: np.ndarray, t: np.ndarray, position: np.ndarray, window: float) -> np.ndarray:
    """Return each `position` `[N, 2]` as the end of a straight line fitted to the last `window` s.

    Unlike a trailing mean, the least-squares line does not lag behind a steady walk. The rows are
    sorted by `track` and time.
    """
    # Sums over each row's window, of times and positions relative to the row itself.
    rows, ages, squares = np.ones((len(t), 1)), np.zeros((len(t), 1)), np.zeros((len(t), 1))
    offsets, products = np.zeros(position.shape), np.zeros(position.shape)
    for lag in count(1):
        age = t[lag:] - t[:-lag]
        inside = (track[lag:] == track[:-lag]) & (age <= window * (1 + 1e-6))
        if not inside.any():
            break
        age, offset = (age * inside)[:, None], (position[:-lag] - position[lag:]) * inside[:, None]
        rows[lag:, 0] += inside
        ages[lag:] += age
        squares[lag:] += age**2
        offsets[lag:] += offset
        products[lag:] += age * offset
    spread = np.where(rows > 1, rows * squares - ages**2, 1)
    return position + (squares * offsets - ages * products) / spread
