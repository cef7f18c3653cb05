"""Speeds over about one footstep, which a tracker's jitter hardly changes."""

import numpy as np
import pandas as pd

STRIDE = 0.5  # s


def speeds(table: pd.DataFrame, follows: np.ndarray) -> np.ndarray:
    """Return speeds in m/s, each over the whole number of rows nearest to `STRIDE`.

    `follows` says of each row of the sorted `table` whether the next continues its track. A track
    that is shorter than a stride gives one speed, from end to end.
    """
    if not follows.any():
        return np.zeros(0)
    t, x, y = (table[name].to_numpy() for name in "txy")
    here = np.flatnonzero(follows)
    rows = rows_in(STRIDE, np.median(t[here + 1] - t[here]))
    first, last = track_ends(follows, here)
    here, there = (at[(here + rows <= last) | (here == first)] for at in (here, last))
    there = np.minimum(here + rows, there)
    return np.hypot(x[there] - x[here], y[there] - y[here]) / (t[there] - t[here])


def rows_in(duration: float, interval: float) -> int:
    return max(1, round(min(duration / interval, 1e9)))


def track_ends(follows: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last row of the track of each of `rows`."""
    lasts = np.flatnonzero(~follows)
    track = np.searchsorted(lasts, rows)
    return np.append(0, lasts + 1)[track], lasts[track]
