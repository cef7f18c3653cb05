"""Density and what depends on it (Minartz et al. 2025, §A.1.1 and §A.2), and Fruin's levels."""

from typing import Literal

import numpy as np
import pandas as pd
import shapely

from necs.errors import NecsError, UnsupportedError
from necs.geometry.site import Site
from necs.recording import Recording
from necs.stats.motion import memoize, motion, sampling_interval, with_instants, with_scenes
from necs.stats.nearest import count_collisions

BIN = 0.1  # people per m²
LEAST_ROWS = 50  # in a bin
_LEAST_COLLISIONS = 5
Scale = Literal["walkway", "queue", "stair"]
LEVELS = "ABCDEF"
# m² for each person, from the bound between A and B to that between E and F.
BOUNDS = {
    "walkway": (3.25, 2.32, 1.39, 0.93, 0.46),
    "queue": (1.21, 0.93, 0.65, 0.28, 0.19),
    "stair": (1.86, 1.39, 0.93, 0.65, 0.37),
}
_SLIVER = 0.25  # share of a cell; on less floor, one person makes a density that means nothing
_MOST_CELLS = 4_000_000
# Voronoi cells are costly, and beyond these numbers more of them change no share.
_MOST_ROWS, _MOST_INSTANTS = 100_000, 4_000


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
    return _with_density(motion(recording), recording.site)


def _with_density(rows: pd.DataFrame, site: Site) -> pd.DataFrame:
    if site.periodic != "none":
        raise UnsupportedError("Voronoi cells are not computed across a periodic seam")
    position, density = rows[["x", "y"]].to_numpy(), np.empty(len(rows))
    for together in rows.groupby("instant").indices.values():
        density[together] = voronoi_density(position[together], site.walkable)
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


def compute_density_map(
    recording: Recording, *, cell: float | None = None, duration: float | None = None
) -> pd.DataFrame:
    """Return the density in square cells of the floor, averaged over time.

    A cell's density is the mean number of people in it, divided by its walkable area. Cells that
    are less than a quarter floor are left out.

    Args:
        recording: The tracks. All of its scenes are pooled.
        cell: The side of a cell in m. By default it is 0.5 m on a site of up to 40 m, and 1 m or
            more on a larger one.
        duration: The time in s that each scene lasts. By default, from its first row to its last.

    Returns:
        A row for each cell, with its centre `x, y` in m, its walkable `area` in m², and the
        `density` in 1/m².
    """
    rows, cell = with_scenes(recording), suitable_cell(recording.site) if cell is None else cell
    interval, times = sampling_interval(recording), rows.groupby(["segment", "sample"])["t"]
    spans = times.max() - times.min() + interval
    watched = spans.sum() if duration is None else duration * len(spans)
    cells = floor_cells(recording.site, cell)
    visits = in_cells(rows[["x", "y"]], cell).value_counts().rename("rows")
    people = cells.join(visits, ["x", "y"])["rows"].fillna(0) * interval / watched
    return cells.assign(density=people / cells["area"])


def compute_service_levels(recording: Recording, *, scale: Scale = "walkway") -> pd.DataFrame:
    """Return the level of service of Fruin (1971) that each person has at each instant.

    A person's space is their Voronoi cell within the walls. A long recording is taken at evenly
    spaced instants, at most 4,000 and with about 100,000 rows in all.

    Args:
        recording: The tracks, on a site that is not periodic.
        scale: Fruin's scale, which is `walkway`, `stair`, or `queue` for queues and waiting areas.

    Returns:
        A row for each person on the floor and instant, with `segment, sample, id`, `t` in s, `x, y`
        in m, the `density` in 1/m² (the inverse of their space), and the `level` from A to F.
    """
    if scale not in BOUNDS:
        raise NecsError(f"there is no scale '{scale}'; choose from {', '.join(BOUNDS)}")
    rows = with_instants(recording)
    instants = rows["instant"].max() + 1
    every = int(np.ceil(max(len(rows) / _MOST_ROWS, instants / _MOST_INSTANTS)))
    rows = rows[rows["instant"] % every == min(every, instants) // 2]
    rows = _with_density(rows, recording.site).query("simulated == 1").dropna(subset="density")
    if rows.empty:
        raise UnsupportedError("nobody is on the floor")
    rows = rows[["segment", "sample", "id", "t", "x", "y", "density"]].reset_index(drop=True)
    return rows.assign(level=level_of(rows["density"], scale))


def level_of(density: pd.Series, scale: Scale) -> pd.Series:
    bounds = [0, *(1 / area for area in BOUNDS[scale]), np.inf]
    return pd.cut(density, bounds, labels=list(LEVELS))


def letter_of(density: float, scale: Scale) -> str:
    """Return the level of one `density` in 1/m². An empty floor is at A."""
    return LEVELS[sum(density > 1 / area for area in BOUNDS[scale])]


def service_map(levels: pd.DataFrame, cell: float, scale: Scale) -> pd.DataFrame:
    """Return `x, y, density, level`: the mean over those who were in each cell."""
    table = in_cells(levels, cell).groupby(["x", "y"], as_index=False)["density"].mean()
    return table.assign(level=level_of(table["density"], scale))


def suitable_cell(site: Site) -> float:
    """Return the side in m of cells that show a door in a room, and are few on a large site."""
    width = np.ptp(np.reshape(site.walkable.bounds, (2, 2)), axis=0).max()
    return 0.5 if width <= 40 else float(np.ceil(width / 250))


def in_cells(rows: pd.DataFrame, cell: float) -> pd.DataFrame:
    """Move rows to the centres of their cells. The grid starts at zero, so all sites share it."""
    return rows.assign(**{axis: ((rows[axis] // cell + 0.5) * cell).round(6) for axis in "xy"})


def floor_cells(site: Site, cell: float) -> pd.DataFrame:
    bounds = np.reshape(site.walkable.bounds, (2, 2))
    if not cell > 0 or np.ptp(bounds, axis=0).prod() > _MOST_CELLS * cell**2:
        raise NecsError(f"cell={cell:g} is too small for this site; give a larger one, in metres")
    axes = (np.arange(low // cell, np.ceil(high / cell)) for low, high in bounds.T)
    x, y = ((index.ravel() + 0.5) * cell for index in np.meshgrid(*axes))
    squares = shapely.box(x - cell / 2, y - cell / 2, x + cell / 2, y + cell / 2)
    shapely.prepare(floor := site.walkable)
    area = cell**2 * shapely.contains(floor, squares).astype(float)
    cut = shapely.intersects(floor, squares) & (area == 0)
    area[cut] = shapely.area(shapely.intersection(squares[cut], floor))
    table = pd.DataFrame({"x": x.round(6), "y": y.round(6), "area": area})
    return table[area >= _SLIVER * cell**2].reset_index(drop=True)
