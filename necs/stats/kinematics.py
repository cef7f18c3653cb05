"""Each person's acceleration, and the way to their nearest neighbour, in their own frame."""

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from necs.crowd.recording import Recording
from necs.stats.motion import memoize, motion

_STOREY = 1e7  # m between instants in the search tree


@memoize
def compute_kinematics(recording: Recording) -> pd.DataFrame:
    """Return each person's acceleration and nearest neighbour, at each instant.

    Args:
        recording: The tracks.

    Returns:
        The motion table (see `necs.stats`), with six more columns. `acceleration` in m/s² has the
        parts `push`, along the velocity, and `turn`, to its left. `gap` is the distance in m to the
        nearest other person, and has the parts `gap_ahead` and `gap_left`.
    """
    rows = motion(recording)
    velocity = rows[["vx", "vy"]].to_numpy()
    change = np.diff(velocity, axis=0, prepend=np.nan) / rows[["dt"]].to_numpy()
    heading = velocity / rows[["speed"]].clip(lower=1e-9).to_numpy()
    for vector, (size, along, across) in (
        (change, ("acceleration", "push", "turn")),
        (_to_nearest(rows, recording), ("gap", "gap_ahead", "gap_left")),
    ):
        rows[size] = np.hypot(*vector.T)
        rows[along] = np.einsum("nd,nd->n", heading, vector)
        rows[across] = heading[:, 0] * vector[:, 1] - heading[:, 1] * vector[:, 0]
    return rows


def _to_nearest(rows: pd.DataFrame, recording: Recording) -> np.ndarray:
    site, position = recording.site, rows[["x", "y"]].to_numpy()
    wraps = site.period > 0
    inside = np.where(wraps, position % np.where(wraps, site.period, 1), position)
    points = np.column_stack(
        [np.where(wraps & (inside == site.period), 0, inside), _STOREY * rows["instant"]]
    )
    tree = cKDTree(points, boxsize=[*site.period, 0] if wraps.any() else None)
    distance, found = tree.query(points, k=2, distance_upper_bound=_STOREY / 2)
    other = np.minimum(found[:, 1], len(rows) - 1)
    return np.where(np.isfinite(distance[:, 1:]), site.shortest(position[other] - position), np.nan)
