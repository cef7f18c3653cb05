"""Putting every track on one clock."""

import numpy as np
import pandas as pd

from necs.data.cleaning import spread

_SNAP = 1e-4  # steps; a row this close to a frame is on it


def resample(cleaned: pd.DataFrame, start: float, step: float) -> pd.DataFrame:
    """Interpolate cleaned tracks linearly at the times `start + frame * step`.

    Returns `id, track, frame, x, y, vx, vy, filled`. The velocity is the mean over the past step,
    so a track's first frame has none and is left out. `filled` marks frames inside a gap longer
    than the step, whose position leans on the future.
    """
    rows = cleaned[~cleaned["filled"]]
    track, position = rows["track"].to_numpy(), rows[["x", "y"]].to_numpy()
    clock = (rows["t"].to_numpy() - start) / step
    clock = np.where(np.abs(clock - np.rint(clock)) < _SNAP, np.rint(clock), clock)
    follows = np.append(track[1:] == track[:-1], False)
    after = np.arange(len(rows)) + follows
    before_gap = cleaned["filled"].shift(-1, fill_value=False)[rows.index].to_numpy()

    # Each row supplies the frames from its own time up to the next row's.
    first = np.ceil(clock)
    row, extra = spread(np.where(follows, first[after] - first, first == clock).astype(int))
    frame = first[row] + extra
    wait = np.where(follows, clock[after] - clock, 1)[row]
    share = (frame - clock[row]) / wait
    placed = position[row] + share[:, None] * (position[after] - position)[row]
    velocity = np.diff(placed, axis=0, prepend=np.nan) / step
    table = pd.DataFrame(
        {
            "id": rows["id"].to_numpy()[row],
            "track": track[row],
            "frame": frame.astype(int),
            "x": placed[:, 0],
            "y": placed[:, 1],
            "vx": velocity[:, 0],
            "vy": velocity[:, 1],
            "filled": before_gap[row] & (share > 0) & (wait > 1),
        }
    )
    return table[table["track"].diff() == 0].reset_index(drop=True)
