"""Putting every track on one clock, and keeping its positions between the frames."""

import numpy as np
import pandas as pd

_SNAP = 1e-4  # steps; a row this close to a frame is on it
FINEST = 0.1  # s between two starts, as in the training of Minartz et al. (2025)


def resample(cleaned: pd.DataFrame, start: float, step: float) -> pd.DataFrame:
    """Interpolate cleaned tracks linearly at the times `start + frame * step`.

    Returns `id, track, frame, x, y, vx, vy, filled, goal_x, goal_y`. The velocity is the mean over
    the past step, so a track's first frame has none and is left out. `filled` marks frames inside
    a gap longer than the step, whose position leans on the future. The goal is the track's end.
    """
    track, x, y = (cleaned[name].to_numpy() for name in ("track", "x", "y"))
    clock = (cleaned["t"].to_numpy() - start) / step
    clock = np.where(np.abs(clock - np.rint(clock)) < _SNAP, np.rint(clock), clock)
    follows = np.append(track[1:] == track[:-1], False)

    # Each row supplies the frames from its own time up to the next row's.
    first = np.ceil(clock)
    row, extra = _spread(np.where(follows, np.diff(first, append=0), first == clock).astype(int))
    frame, after = first[row] + extra, row + follows[row]
    wait = np.where(follows[row], clock[after] - clock[row], 1)
    share = (frame - clock[row]) / wait
    placed = [values[row] + share * (values[after] - values[row]) for values in (x, y)]
    end = np.flatnonzero(~follows)[track[row] - track[0]]
    table = pd.DataFrame(
        {
            "id": cleaned["id"].to_numpy()[row],
            "track": track[row],
            "frame": frame.astype(int),
            "x": placed[0],
            "y": placed[1],
            "vx": np.diff(placed[0], prepend=np.nan) / step,
            "vy": np.diff(placed[1], prepend=np.nan) / step,
            "filled": cleaned["gap"].to_numpy()[row] & (share > 0) & (wait > 1),
            "goal_x": x[end],
            "goal_y": y[end],
        },
        copy=False,
    )
    return table[table["track"].diff() == 0].reset_index(drop=True)


def _spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Repeat each index `counts` times, and number its repeats from 0."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]


def nominal_rate(table: pd.DataFrame) -> float:
    """Return the rows a second that a sorted table is meant to have, such as 30 for 0.033 s."""
    ids, waits = table["id"].to_numpy(), np.diff(table["t"].to_numpy())
    waits = waits[(ids[1:] == ids[:-1]) & (waits > 0)]
    if not len(waits):
        return 1.0
    usual = np.quantile(waits, 0.5, method="lower")
    rate = float(1 / waits[np.abs(waits / usual - 1) < 0.4].mean())
    rounded = (round(rate, digits) for digits in range(4))
    return next((near for near in rounded if abs(near / rate - 1) < 5e-4), rate)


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
