"""Nearest neighbours and collisions (Minartz et al. 2025, §A.1.1 and §A.2)."""

import numpy as np
import pandas as pd
import torch

from necs.errors import UnsupportedError
from necs.geometry.neighbours import neighbours
from necs.recording import Recording
from necs.stats.motion import compute_kinematics, motion

CONTACT = 0.4  # m between centres: two discs of 0.2 m
_MAP_RADIUS, _MAP_CELLS, _MAP_BANDWIDTH = 1.5, 50, 0.05  # m, per side, m


def compute_neighbour_map(recording: Recording) -> pd.DataFrame:
    """Return where the nearest neighbour is, as seen by a person who walks.

    The map is a Gaussian kernel estimate with a bandwidth of 0.05 m, over the nearest neighbours
    that lie within 1.5 m.

    Args:
        recording: The tracks.

    Returns:
        A row for each of 50 × 50 points, with its offsets `ahead` and `left` in m, and the
        probability `density` in 1/m².
    """
    offsets = near_offsets(recording)
    grid = map_grid()
    ahead, left = np.meshgrid(grid, grid, indexing="ij")
    density = neighbour_kernels(offsets) / len(offsets)
    return pd.DataFrame({"ahead": ahead.ravel(), "left": left.ravel(), "density": density.ravel()})


def near_offsets(recording: Recording) -> pd.DataFrame:
    rows = compute_kinematics(recording).query(
        f"simulated == 1 and speed > 0 and gap < {_MAP_RADIUS}"
    )
    if len(rows) < 100:
        raise UnsupportedError(f"under 100 rows have a neighbour within {_MAP_RADIUS} m")
    return rows[["segment", "gap_ahead", "gap_left"]]


def map_grid() -> np.ndarray:
    return np.linspace(-_MAP_RADIUS, _MAP_RADIUS, _MAP_CELLS)


def neighbour_kernels(offsets: pd.DataFrame) -> np.ndarray:
    """Return the sum `[cells, cells]` of the offsets' kernels on the map's grid."""
    ahead, left = (
        np.exp(-0.5 * ((offsets[[name]].to_numpy() - map_grid()) / _MAP_BANDWIDTH) ** 2)
        for name in ("gap_ahead", "gap_left")
    )
    return ahead.T @ left / (2 * np.pi * _MAP_BANDWIDTH**2)


def count_collisions(recording: Recording) -> pd.Series:
    """Return for each row of `motion` how many people have just come within `CONTACT`.

    A contact that lasts counts once. It is NaN on a track's first row, which has no before, and
    somebody who appears in contact is no collision for the other either.
    """
    rows = motion(recording)
    position, instant = (torch.tensor(rows[name].to_numpy()) for name in (["x", "y"], "instant"))
    other, row = neighbours(recording.site, position, instant, CONTACT, through_walls=True).numpy()
    follows = rows["dt"].notna().to_numpy()
    lasting = np.isin((row - 1) * len(rows) + other - 1, row * len(rows) + other)
    begins = follows[other] & ~lasting
    return pd.Series(np.bincount(row[begins], minlength=len(rows)), index=rows.index).where(follows)
