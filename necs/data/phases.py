"""Positions between the frames, so that a training window can start between two steps."""

import numpy as np
import pandas as pd

FINEST = 0.1  # s between two starts, as in the training of Minartz et al. (2025)


def count_phases(step: float, interval: float = FINEST) -> int:
    """Return into how many parts a step is cut. None is shorter than the rows' `interval` in s."""
    return max(1, int(min(step / max(interval, FINEST) + 0.05, 100)))


def positions_between(
    cleaned: pd.DataFrame, frames: pd.DataFrame, start: float, step: float, phases: int
) -> np.ndarray:
    """Return `[rows, phases - 1, 2]` in m: where each row of `frames` was during its past step.

    Entry j lies (j + 1) / `phases` of a step before the frame. `frames` comes from `resample`,
    which leaves out a track's first frame, so all these times lie within the track.
    """
    track, clock = cleaned["track"].to_numpy(), (cleaned["t"].to_numpy() - start) / step
    begins = np.diff(track, prepend=track[0] - 1) != 0
    # All tracks are laid end to end on one axis, so that one interpolation serves them all.
    axis = np.where(begins, 1, np.diff(clock, prepend=0)).cumsum()
    offset = (axis - clock)[begins][frames["track"].to_numpy() - track[0]]
    times = (frames["frame"].to_numpy() + offset)[:, None] - np.arange(1, phases) / phases
    return np.stack([np.interp(times, axis, cleaned[name]) for name in "xy"], -1, dtype=np.float32)


def between_field(phases: int) -> tuple[str, str, tuple[int, int]]:
    """Return the field of a record that holds one row of `positions_between`."""
    return "between", "<f4", (phases - 1, 2)
