"""Where people walk, and how fast there (Minartz et al. 2025, Figures 1C, 2A and 2B)."""

import numpy as np
import pandas as pd
import shapely

from necs.errors import UnsupportedError
from necs.geometry.site import Site
from necs.recording import Recording
from necs.stats.motion import focal_rows

LEAST_IN_CELL = 200  # rows
_CELLS = 120  # the paper's 20 × 6
_SLICES, _SHOWN, _ACROSS = 20, (4, 9, 14), 40
_VELOCITY_BIN = 0.05  # m/s


def histogram(values: pd.Series, edges: np.ndarray) -> pd.DataFrame:
    """Return `value, density`. Values beyond the edges still count towards the total."""
    values = values.dropna()
    if values.empty:
        raise UnsupportedError(f"no row has a {values.name}")
    density = np.histogram(values, edges)[0] / len(values) / np.diff(edges)
    return pd.DataFrame({"value": ((edges[1:] + edges[:-1]) / 2).round(6), "density": density})


def compute_velocity_distributions(recording: Recording) -> pd.DataFrame:
    """Return the probability densities of the velocity's components and of the speed.

    Args:
        recording: The tracks.

    Returns:
        A row for each `component` (`vx`, `vy` or `speed`) and each bin of 0.05 m/s up to ±4 m/s,
        with the bin's centre `value` in m/s and the probability `density` in s/m.
    """
    rows = focal_rows(recording)
    lowest = {"vx": -4, "vy": -4, "speed": 0}
    tables = {
        name: histogram(rows[name], np.arange(low, 4.001, _VELOCITY_BIN))
        for name, low in lowest.items()
    }
    return pd.concat(tables, names=["component"]).reset_index("component").reset_index(drop=True)


def long_axis(site: Site) -> int:
    return int(np.ptp(np.reshape(site.walkable.bounds, (2, 2)), axis=0).argmax())


def cell_counts(site: Site) -> np.ndarray:
    """Return the number of cells along x and y, in the grid of the velocity field."""
    size = np.ptp(np.reshape(site.walkable.bounds, (2, 2)), axis=0)
    along = min(20, round(np.sqrt(_CELLS * size.max() / size.min())))
    return np.roll([along, round(_CELLS / along)], long_axis(site))


def slices(site: Site) -> dict[str, tuple[float, float]]:
    """Return the ends in m, along the site's long axis, of the three slices by their names."""
    axis = long_axis(site)
    cuts = np.linspace(site.walkable.bounds[axis], site.walkable.bounds[axis + 2], _SLICES + 1)
    ends = ((cuts[number], cuts[number + 1]) for number in _SHOWN)
    return {f"{'xy'[axis]} from {low:.1f} to {high:.1f} m": (low, high) for low, high in ends}


def in_cells(recording: Recording) -> pd.DataFrame:
    """Return the focal rows that have a velocity, with `cell, cell_x, cell_y`."""
    low, high = np.reshape(recording.site.walkable.bounds, (2, 2))
    size, counts = high - low, cell_counts(recording.site)
    rows = focal_rows(recording).dropna(subset="speed")
    cell = ((rows[["x", "y"]].to_numpy() - low) / size * counts // 1).clip(0, counts - 1)
    x, y = (low + (cell + 0.5) * size / counts).round(6).T
    return rows.assign(cell=cell @ [counts[1], 1], cell_x=x, cell_y=y)


def compute_velocity_field(recording: Recording) -> pd.DataFrame:
    """Return the mean and the covariance of the velocity, on a grid of about 120 cells.

    Args:
        recording: The tracks.

    Returns:
        A row for each cell that holds at least 200 rows, with its centre `x, y` in m, the mean
        `vx, vy` in m/s, `var_x, var_y, cov_xy` in m²/s², and the number of `rows`.
    """
    return velocity_field(recording, LEAST_IN_CELL)


def velocity_field(recording: Recording, least: int) -> pd.DataFrame:
    """Return the same for the cells that hold the `least` number of rows."""
    rows = in_cells(recording)
    cells = rows.assign(both=rows["vx"] * rows["vy"]).groupby(["cell_x", "cell_y"])
    table = cells.agg(
        vx=("vx", "mean"),
        vy=("vy", "mean"),
        var_x=("vx", "var"),
        var_y=("vy", "var"),
        cov_xy=("both", "mean"),
        rows=("vx", "size"),
    ).query(f"rows >= {least}")
    if table.empty:
        raise UnsupportedError(f"no cell of the site holds {least} rows")
    table["cov_xy"] = table.eval("(cov_xy - vx * vy) * rows / (rows - 1)")
    return table.rename_axis(["x", "y"]).reset_index()


def compute_position_slices(recording: Recording) -> pd.DataFrame:
    """Return the probability density of the position across the site, at three places along it.

    The site's long axis is cut into 20 slices, of which the 5th, 10th and 15th are taken if they
    hold at least 50 rows.

    Args:
        recording: The tracks.

    Returns:
        A row for each slice and each of 40 bins, with the name of the `slice`, the position `value`
        across the site in m, and the probability `density` in 1/m.
    """
    axis, bounds = long_axis(recording.site), np.reshape(recording.site.walkable.bounds, (2, 2))
    along, across = "xy"[axis], "yx"[axis]
    edges = np.linspace(bounds[0, 1 - axis], bounds[1, 1 - axis], _ACROSS + 1)
    rows, tables = focal_rows(recording), []
    for label, (low, high) in slices(recording.site).items():
        if len(inside := rows[rows[along].between(low, high, inclusive="left")]) >= 50:
            tables.append(histogram(inside[across], edges).assign(slice=label))
    if not tables:
        raise UnsupportedError("none of the three slices holds 50 rows")
    return pd.concat(tables, ignore_index=True)[["slice", "value", "density"]]


def off_floor(recording: Recording) -> pd.DataFrame:
    """Return the focal rows, with `off`: whether each lies outside the walkable area."""
    rows = focal_rows(recording)
    return rows.assign(off=~shapely.intersects_xy(recording.site.walkable, rows["x"], rows["y"]))
