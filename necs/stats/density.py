"""Voronoi densities, and what depends on density (Minartz et al. 2025, §A.1.1 and §A.2)."""

import numpy as np
import pandas as pd
import shapely

from necs.crowd.recording import Recording
from necs.errors import UnsupportedError
from necs.stats.motion import memoize, motion
from necs.stats.nearest import count_collisions

BIN = 0.1  # people per m²
LEAST_ROWS = 50  # in a bin
_LEAST_COLLISIONS = 5


def voronoi_density(position: np.ndarray, walkable: shapely.Polygon) -> np.ndarray:
    """Return the inverse area `[N]` of each point's Voronoi cell within `walkable`.

    Where walls cut a cell apart, the piece with the person counts. People on one spot share their
    cell. Points off the floor get NaN and take no area from the others.
    """
    density = np.full(len(position), np.nan)
    shapely.prepare(walkable)
    on_floor = shapely.intersects_xy(walkable, position[:, 0], position[:, 1])
    spots, which, people = np.unique(
        position[on_floor], axis=0, return_inverse=True, return_counts=True
    )
    area = _cell_areas(spots, walkable) if len(spots) > 1 else walkable.area
    density[on_floor] = (people / area)[which.ravel()]
    return density


def _cell_areas(spots: np.ndarray, walkable: shapely.Polygon) -> np.ndarray:
    diagram = shapely.voronoi_polygons(shapely.multipoints(spots), extend_to=walkable, ordered=True)
    cells = shapely.get_parts(diagram)
    # Four people on a circle can leave a cell with a twist of rounding size.
    cells = shapely.convex_hull(cells)
    area, cut = shapely.area(cells), np.flatnonzero(~shapely.contains(walkable, cells))
    pieces, owner = shapely.get_parts(shapely.intersection(cells[cut], walkable), return_index=True)
    distance = shapely.distance(pieces, shapely.points(spots[cut[owner]]))
    order = np.lexsort((distance, owner))
    owners, nearest = np.unique(owner[order], return_index=True)
    area[cut[owners]] = shapely.area(pieces[order[nearest]])
    return area


@memoize
def compute_density(recording: Recording) -> pd.DataFrame:
    """Return the Voronoi density of each person at each instant.

    The density is ρ = 1 / A, where A is the area of the person's Voronoi cell within the walkable
    area. Replayed people count as neighbours.

    Args:
        recording: The tracks, on a site that is not periodic.

    Returns:
        The motion table (see `necs.stats`), with the `density` in 1/m². It is NaN off the floor.
    """
    if recording.site.periodic != "none":
        raise UnsupportedError("Voronoi cells are not computed across a periodic seam")
    rows = motion(recording)
    position, density = rows[["x", "y"]].to_numpy(), np.empty(len(rows))
    for together in rows.groupby("instant").indices.values():
        density[together] = voronoi_density(position[together], recording.site.walkable)
    return rows.assign(density=density)


def binned_by_density(recording: Recording) -> pd.DataFrame:
    """Return the focal rows that have a density and a speed, with their bin's centre."""
    rows = compute_density(recording)
    rows = rows.assign(bin=((rows["density"] // BIN + 0.5) * BIN).round(3))
    return rows[rows["simulated"] == 1].dropna(subset=["density", "speed"])


def compute_fundamental_diagram(recording: Recording) -> pd.DataFrame:
    """Return the mean speed as a function of the Voronoi density.

    Args:
        recording: The tracks, on a site that is not periodic.

    Returns:
        A row for each bin of 0.1 /m² that holds at least 50 rows, with the bin's centre `density`
        in 1/m², the mean `speed` and its standard deviation `speed_std` in m/s, and the number of
        `rows`.
    """
    speed = binned_by_density(recording).groupby("bin")["speed"]
    table = speed.agg(speed="mean", speed_std="std", rows="size").rename_axis("density")
    if not (table["rows"] >= LEAST_ROWS).any():
        raise UnsupportedError(f"no bin of density holds {LEAST_ROWS} rows")
    return table[table["rows"] >= LEAST_ROWS].reset_index()


def compute_collision_times(recording: Recording) -> pd.DataFrame:
    """Return the mean time between a person's collisions, as a function of the Voronoi density.

    A collision begins when two centres come within 0.4 m. The mean time is the time that people
    spend in a bin of density, divided by the number of their collisions there.

    Args:
        recording: The tracks, on a site that is not periodic.

    Returns:
        A row for each bin of 0.1 /m² with at least five collisions, with the bin's centre `density`
        in 1/m², the mean `time` in s, and the number of `collisions`.
    """
    rows = binned_by_density(recording)
    rows["collisions"] = count_collisions(recording)
    table = rows.groupby("bin")[["dt", "collisions"]].sum().rename_axis("density")
    table = table[table["collisions"] >= _LEAST_COLLISIONS]
    if table.empty:
        raise UnsupportedError(f"no bin of density holds {_LEAST_COLLISIONS} collisions")
    table["time"] = table["dt"] / table["collisions"]
    return table[["time", "collisions"]].reset_index()
