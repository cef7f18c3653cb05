"""Flow, speed and density by the definitions of Edie (1963), and the curve of Weidmann (1993).

In a cell of area A watched for a time T, density is the time that people spend there over A·T,
speed is the distance that they walk there over that time, and flow is the product of the two.
"""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from necs.errors import NecsError, UnsupportedError
from necs.geometry.site import Site
from necs.recording import Recording
from necs.stats.motion import motion

_FREE_SPEED, _JAM_DENSITY, _DECAY = 1.34, 5.4, 1.913  # Weidmann's, in m/s, 1/m² and 1/m²
_SLIVER = 0.25  # a cell with a smaller walkable share would turn tracking errors into density
_ROUNDING = 1e-9


def compute_flow_cells(
    recording: Recording, *, size: float = 0.5, duration: float = 4.0, net: bool = False
) -> pd.DataFrame:
    """Return a row for each cell of `size` m and `duration` s that a simulated person visits.

    Columns: `segment`, `sample`; the centre `t`, `x`, `y`; the walkable `area`; the `time` and
    `distance` of the simulated people; `density` (1/m², of everybody), `speed` and `flow` (1/m/s).
    Steps are straight and are cut exactly at the cells' faces. Cells that outlast their scene or
    are less than a quarter walkable are left out.

    `distance` is the length of each person's path in the cell or, if `net`, of their displacement
    there. Use that in a jam, where jostling lengthens the path without carrying anybody forward.

    The defaults are those of Karamouzas et al. (2014) and suit dense crowds. One person
    who crosses at speed v makes a density of 1 / (v · size · duration), so in a sparse crowd small
    cells show speed falling with density even if nobody interacts.
    """
    if min(size, duration) <= 0:
        raise NecsError("the size and duration of a cell must be positive")
    low, high = np.reshape(recording.site.walkable.bounds, (2, 2))
    counts = np.ceil((high - low) / size - _ROUNDING)
    edges = [np.append(low[k] + size * np.arange(counts[k]), high[k]) for k in (0, 1)]
    pieces = _pieces(motion(recording), recording.site, edges, duration)
    cell = ["segment", "sample", "t", "column", "row"]
    if net:
        pieces = pieces.groupby([*cell, "track"], as_index=False).sum()
    pieces = pieces.assign(distance=np.hypot(pieces["dx"], pieces["dy"]))
    cells = pieces.groupby(cell, as_index=False)[["everybody", "time", "distance"]].sum()
    cells = cells.assign(**_geometry(recording.site, edges, cells["column"], cells["row"]))
    cells = cells[(cells["time"] > 0) & (cells["area"] >= _SLIVER * size**2)]
    if cells.empty:
        raise UnsupportedError(
            f"no simulated person in {recording.source} visits a cell of {size:g} m on the site "
            f"in a scene that lasts {duration:g} s; use smaller cells or longer scenes"
        )
    density = cells["everybody"] / (cells["area"] * duration)
    speed = cells["distance"] / cells["time"]
    cells = cells[["segment", "sample", "t", "x", "y", "area", "time", "distance"]]
    return cells.assign(density=density, speed=speed, flow=density * speed).reset_index(drop=True)


def compute_flow_counts(
    recording: Recording,
    *,
    size: float = 0.5,
    duration: float = 4.0,
    bin_width: float = 0.1,
    net: bool = False,
) -> pd.DataFrame:
    """Return the time spent and the distance walked in cells of space and time, by density.

    These are the sums from which `compute_edie_diagram` makes a fundamental diagram. Steps are
    straight, and are cut exactly at the cells' faces. Cells that outlast their scene or are less
    than a quarter walkable are left out.

    The defaults are those of Karamouzas et al. (2014), and suit dense crowds. One person who
    crosses a cell at speed v makes a density of 1 / (v · size · duration). In a sparse crowd, small
    cells therefore show speed falling with density even if nobody interacts.

    Args:
        recording: The tracks.
        size: The side of a cell in m.
        duration: The duration of a cell in s.
        bin_width: The width of a bin of density, in 1/m².
        net: Whether the distance is each person's displacement in the cell, in place of the length
            of their path. Use it in a jam, where jostling carries nobody forward.

    Returns:
        A row for each `segment` and bin of density from `low` to `high` in 1/m², with the number of
        `cells`, the simulated people's `time` in s and `distance` in m, and their `exposure` in
        m²·s. The exposure is the time divided by the density, which is their share of the cells'
        area and duration.
    """
    if bin_width <= 0:
        raise NecsError("bin_width must be positive")
    cells = compute_flow_cells(recording, size=size, duration=duration, net=net)
    number = np.floor(cells["density"] / bin_width + _ROUNDING)
    cells = cells.assign(
        low=(number * bin_width).round(9),
        high=((number + 1) * bin_width).round(9),
        cells=1,
        exposure=cells["time"] / cells["density"],
    )
    bins = cells.groupby(["segment", "low", "high"], as_index=False)
    return bins[["cells", "time", "distance", "exposure"]].sum()


def compute_edie_diagram(counts: pd.DataFrame, *, min_cells: int = 10) -> pd.DataFrame:
    """Return the fundamental diagram by the definitions of Edie (1963).

    Over all cells of a bin, density = time / exposure, speed = distance / time, and flow = density
    · speed.

    Args:
        counts: Any rows of `compute_flow_counts`, all with the same `bin_width`.
        min_cells: The number of cells that a bin must hold to be reported.

    Returns:
        A row for each bin from `low` to `high` in 1/m², with the number of `cells`, the `density`
        in 1/m², the `speed` in m/s, the `flow` in 1/(m s), and the speed `weidmann` in m/s that
        `compute_weidmann_speed` gives for that density.
    """
    if (counts["high"] - counts["low"]).round(6).nunique() > 1:
        raise NecsError("these counts have different bins; compute all with one bin_width")
    bins = counts.groupby(["low", "high"])[["cells", "time", "distance", "exposure"]].sum()
    bins = bins[bins["cells"] >= min_cells].reset_index()
    if bins.empty:
        raise UnsupportedError(f"no bin of density holds {min_cells} cells; use more data")
    density, speed = bins["time"] / bins["exposure"], bins["distance"] / bins["time"]
    return bins[["low", "high", "cells"]].assign(
        density=density, speed=speed, flow=density * speed, weidmann=compute_weidmann_speed(density)
    )


def compute_weidmann_speed(density: ArrayLike) -> np.ndarray:
    """Return the walking speed that Weidmann (1993) gives for a density.

    The speed is v = 1.34 m/s · (1 − exp(−1.913 (1/ρ − 1/5.4))), and zero from ρ = 5.4 /m² on.

    Args:
        density: The densities ρ in 1/m².

    Returns:
        The speeds in m/s, in the shape of `density`.
    """
    rho = np.asarray(density, dtype=float)
    if (rho < 0).any():
        raise NecsError("a density cannot be negative")
    room = 1 / rho.clip(_ROUNDING, _JAM_DENSITY) - 1 / _JAM_DENSITY
    return _FREE_SPEED * (1 - np.exp(-_DECAY * room))


def _pieces(
    rows: pd.DataFrame, site: Site, edges: list[np.ndarray], duration: float
) -> pd.DataFrame:
    """Cut every step into pieces that each lie in one cell."""
    clock = rows.groupby(["segment", "sample"])["t"]
    rows = rows.assign(began=clock.transform("min"), ended=clock.transform("max"))
    steps = rows.dropna(subset="dt")
    dt, began = steps["dt"].to_numpy(), steps["began"].to_numpy()
    end = np.column_stack([site.wrap(steps[["x", "y"]].to_numpy()), steps["t"] - began])
    stride = np.column_stack([steps["vx"] * dt, steps["vy"] * dt, dt])
    start = end - stride
    faces = [np.unique([e - p, e, e + p]) for e, p in zip(edges, site.period, strict=True)]
    faces.append(np.arange(0, end[:, 2].max(), duration))
    step, middle, share = _cut(start, end, faces)
    centre = start[step] + middle[:, None] * stride[step]
    place, window = site.wrap(centre[:, :2]), np.floor(centre[:, 2] / duration)
    column, row = (np.searchsorted(edges[k], place[:, k], side="right") - 1 for k in (0, 1))
    steps = steps.iloc[step].reset_index(drop=True)
    spent = share * steps["dt"]
    time = spent * (steps["simulated"] == 1)
    pieces = steps[["segment", "sample", "track"]].assign(
        t=steps["began"] + (window + 0.5) * duration,
        column=column,
        row=row,
        everybody=spent,
        time=time,
        dx=time * steps["vx"],
        dy=time * steps["vy"],
    )
    on_grid = (column >= 0) & (column < len(edges[0]) - 1) & (row >= 0) & (row < len(edges[1]) - 1)
    return pieces[on_grid & (pieces["t"] + 0.499_999 * duration <= steps["ended"])]


def _cut(
    start: np.ndarray, end: np.ndarray, faces: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut lines `[N, axes]` at faces; return each piece's line, and its middle and length in it."""
    every = np.arange(len(start))
    lines, cuts = [every, every], [np.zeros(len(start)), np.ones(len(start))]
    for a, b, face in zip(start.T, end.T, faces, strict=True):
        first = np.searchsorted(face, np.minimum(a, b), side="right")
        count = (np.searchsorted(face, np.maximum(a, b)) - first).clip(min=0)
        line = np.repeat(every, count)
        crossed = face[np.arange(len(line)) + np.repeat(first + count - count.cumsum(), count)]
        lines.append(line)
        cuts.append((crossed - a[line]) / (b - a)[line])
    line, cut = np.concatenate(lines), np.concatenate(cuts)
    order = np.lexsort([cut, line])
    line, cut = line[order], cut[order]
    share = np.diff(cut)
    piece = np.flatnonzero(share > 1e-6)  # from one line to the next, the difference is −1
    return line[piece], cut[piece] + share[piece] / 2, share[piece]


def _geometry(
    site: Site, edges: list[np.ndarray], column: pd.Series, row: pd.Series
) -> dict[str, np.ndarray]:
    """The centres and walkable areas of cells."""
    x, y = edges
    distinct, which = np.unique(column * len(y) + row, return_inverse=True)
    i, j = np.divmod(distinct, len(y))
    boxes = shapely.box(x[i], y[j], x[i + 1], y[j + 1])
    shapely.prepare(site.walkable)
    clipped = ~shapely.contains(site.walkable, boxes)
    boxes[clipped] = shapely.intersection(site.walkable, boxes[clipped])
    return {
        "x": (x[i] + x[i + 1])[which] / 2,
        "y": (y[j] + y[j + 1])[which] / 2,
        "area": shapely.area(boxes)[which],
    }
