"""The figures that need a panel for each crowd: fields, densities and levels of service."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Ellipse, Patch, PathPatch

from necs.evaluation.evaluation import RECORDED
from necs.geometry.site import Site
from necs.report.charts import Sketch, draw_contours, panels, title
from necs.report.legends import Keys, with_legend
from necs.report.maps import map_panels
from necs.stats.density import BOUNDS, LEVELS, Scale, suitable_cell

_ARROW, _ELLIPSE = 2.5, 1.0  # m on the map for each m/s
_LEAST_PAIRS = 20  # at one distance, for their correlation to be drawn
# From blue to red, as planners expect, in ColorBrewer's RdYlBu, which survives colour blindness.
_COLOURS = ("#4575B4", "#91BFDB", "#FEF0A0", "#FDAE61", "#E34A33", "#7F0000")

Maps = Mapping[str, tuple[Site, pd.DataFrame]]


def _maps(sketch: Sketch, table: str) -> tuple[Figure, list[tuple[Axes, str, pd.DataFrame]]]:
    tables = dict(sketch.each(table))
    figure, grid = map_panels(sketch.evaluation.recordings[RECORDED].site, list(tables))
    return figure, [(axes, *item) for axes, item in zip(grid, tables.items(), strict=True)]


def velocity_field(sketch: Sketch) -> Figure:
    figure, maps = _maps(sketch, "velocity_field")
    recorded = dict(sketch.each("velocity_field")).get(RECORDED)
    for axes, name, rows in maps:
        if recorded is not None and name != RECORDED:
            _draw_field(axes, recorded, "black", 0.35)
        _draw_field(axes, rows, sketch.colour(name), 1)
    figure.supxlabel(
        f"1 m/s is drawn as an arrow of {_ARROW} m, or a half-axis of {_ELLIPSE} m", size=9
    )
    return figure


def _draw_field(axes: Axes, cells: pd.DataFrame, colour: str, alpha: float) -> None:
    arrows = cells["x"], cells["y"], cells["vx"], cells["vy"]
    axes.quiver(
        *arrows, color=colour, alpha=alpha, angles="xy", units="xy", scale=1 / _ARROW, width=0.18
    )
    draw_ellipses(axes, cells, _ELLIPSE, color=colour, alpha=0.7 * alpha, linewidth=0.6)


def draw_ellipses(axes: Axes, cells: pd.DataFrame, scale: float, **look: Any) -> None:
    """Draw one standard deviation of each cell's velocity, with `scale` m for 1 m/s."""
    for cell in cells.itertuples():
        variance, directions = np.linalg.eigh(
            [[cell.var_x, cell.cov_xy], [cell.cov_xy, cell.var_y]]
        )
        width, height = 2 * scale * np.sqrt(variance.clip(min=0))
        angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
        outline = Ellipse((cell.x, cell.y), width, height, angle=angle, fill=False)
        axes.add_patch(outline).set(**look)


def density_map(sketch: Sketch) -> Figure:
    site = sketch.evaluation.recordings[RECORDED].site
    maps = {name: (site, rows) for name, rows in sketch.each("density_map")}
    return density_maps(maps, suitable_cell(site))


def service_map(sketch: Sketch) -> Figure:
    site = sketch.evaluation.recordings[RECORDED].site
    maps = {name: (site, rows) for name, rows in sketch.each("service_map")}
    return service_maps(maps, suitable_cell(site), "walkway")


def neighbours(sketch: Sketch) -> Figure:
    names, keys = [name for name, _ in sketch.each("neighbour_map")], Keys()
    figure, grid = panels(len(names))
    draw_neighbours(dict(zip(names, grid, strict=True)), sketch, keys)
    return with_legend(figure, keys)


def draw_neighbours(grid: Mapping[str, Axes], sketch: Sketch, keys: Keys) -> None:
    """Draw the map of the nearest neighbour into each crowd's panel, all on one scale."""
    maps = {
        name: rows.pivot(index="ahead", columns="left", values="density")
        for name, rows in sketch.each("neighbour_map")
        if name in grid
    }
    for name, axes in grid.items():
        axes.set(title=title(name, 30), xlabel="to the left (m)", ylabel="ahead (m)")
        axes.set(aspect="equal", xlim=(1.5, -1.5), ylim=(-1.5, 1.5))
    if not maps:
        return
    # People labelled twice make a spike at the centre, which would wash out everything else.
    top = max(np.percentile(density, 99) for density in maps.values())
    look: dict[str, Any] = {"vmin": 0, "vmax": top, "cmap": "Blues", "rasterized": True}
    for name, density in maps.items():
        image = grid[name].pcolormesh(density.columns, density.index, density, **look)
        if (real := maps.get(RECORDED)) is not None:
            line = keys.line("the recording's densest fifth", color="black", linewidth=0.5)
            draw_contours(grid[name], real, [float(np.percentile(real, 80))], line)
    label = "probability density (1/m²)"
    image.figure.colorbar(image, ax=list(grid.values()), label=label, extend="max", shrink=0.8)


def modes(sketch: Sketch) -> Figure:
    figure, (spectrum, participation, correlation, soft) = panels(4, columns=2)
    keys = Keys()
    spectrum.set(xlabel="mode", ylabel="eigenvalue (m²)", xscale="log", yscale="log")
    for name, rows in sketch.each("mode_spectrum"):
        means = rows.groupby("mode")[["eigenvalue", "random"]].mean()
        spectrum.plot(means["eigenvalue"], **sketch.look(name))
        look = keys.line("random motion", linestyle=":")
        spectrum.plot(means["random"], color=sketch.colour(name), **look)
    participation.set(xlabel="mode", ylabel="participation ratio", ylim=(0, 1))
    for name, rows in sketch.each("mode_shapes"):
        participation.plot(rows.groupby("mode")["participation"].mean(), **sketch.look(name))
    correlation.set(xlabel="distance (m)", ylabel="polarisation correlation of mode 1")
    for name, rows in sketch.each("mode_correlation", mode=1):
        rows = rows[rows["pairs"] >= _LEAST_PAIRS]
        correlation.plot(rows.groupby("distance")["correlation"].mean(), **sketch.look(name))
    soft.set(title="soft spots (●) and rattlers (×)", xlabel="x (m)", ylabel="y (m)")
    soft.set_aspect("equal", adjustable="datalim")
    for name, rows in sketch.each("mode_people"):
        for marker, some in (("o", rows[rows["soft"]]), ("x", rows[rows["rattler"]])):
            soft.plot(
                some["x"], some["y"], marker, markersize=4, alpha=0.6, color=sketch.colour(name)
            )
    return with_legend(figure, keys)


def pressure(sketch: Sketch) -> Figure:
    figure, maps = _maps(sketch, "pressure")
    top = max(sketch.evaluation.tables["pressure"]["pressure"].max(), 1e-3)
    for axes, _, rows in maps:
        x, y = (np.arange(rows[name].min(), rows[name].max() + 1) for name in "xy")
        grid = rows.pivot(index="y", columns="x", values="pressure").reindex(index=y, columns=x)
        image = axes.pcolormesh(
            x, y, grid, vmin=0, vmax=top, cmap="OrRd", rasterized=True, zorder=1.5
        )
    figure.colorbar(image, ax=figure.axes, label="mean pressure (1/s²)", shrink=0.8)
    return figure


def density_maps(maps: Maps, cell: float) -> Figure:
    figure, grid = map_panels([site for site, _ in maps.values()], list(maps))
    # Somebody who stands in one cell all the time would wash out everything else.
    top = max(rows["density"][rows["density"] > 0].quantile(0.99) for _, rows in maps.values())
    for axes, (_, rows) in zip(grid, maps.values(), strict=True):
        density = rows["density"].where(rows["density"] > 0)
        image = _paint(axes, rows, density, cell, cmap="YlOrRd", vmin=0, vmax=top if top > 0 else 1)
    figure.colorbar(image, ax=grid, label="mean density (people per m²)", extend="max", shrink=0.8)
    return figure


def difference_maps(maps: Maps, cell: float) -> Figure:
    """Draw the `change` of density in each cell, on one scale that is even about zero."""
    figure, grid = map_panels([site for site, _ in maps.values()], list(maps))
    sizes = pd.concat(rows["change"] for _, rows in maps.values()).abs()
    top = sizes[sizes > 0].quantile(0.99) if sizes.any() else 1
    for axes, (_, rows) in zip(grid, maps.values(), strict=True):
        image = _paint(axes, rows, rows["change"], cell, cmap="RdBu_r", vmin=-top, vmax=top)
    label = "change in mean density (people per m²)"
    figure.colorbar(image, ax=grid, label=label, extend="both", shrink=0.8)
    return figure


def service_maps(maps: Maps, cell: float, scale: Scale) -> Figure:
    figure, grid = map_panels([site for site, _ in maps.values()], list(maps))
    colours = ListedColormap(_COLOURS)
    for axes, (_, rows) in zip(grid, maps.values(), strict=True):
        _paint(axes, rows, rows["level"].cat.codes, cell, cmap=colours, vmin=-0.5, vmax=5.5)
    labels = [f"{level}: {space}" for level, space in level_spaces(scale).items()]
    handles = [Patch(facecolor=colour) for colour in _COLOURS]
    figure.legend(handles, labels, loc="outside lower center", ncols=len(LEVELS), columnspacing=1)
    return figure


def level_spaces(scale: Scale) -> dict[str, str]:
    bounds = BOUNDS[scale]
    between = [f"{low} to {high} m²" for high, low in pairwise(bounds)]
    return dict(
        zip(LEVELS, [f"over {bounds[0]} m²", *between, f"under {bounds[-1]} m²"], strict=True)
    )


def _paint(
    axes: Axes, cells: pd.DataFrame, values: pd.Series, cell: float, **look: Any
) -> AxesImage:
    """Colour the cells of a map that `draw_site` has drawn, up to its walls."""
    centres = cells[["x", "y"]].to_numpy()
    low, high = centres.min(0) - cell / 2, centres.max(0) + cell / 2
    column, row = ((centres - low) // cell).astype(int).T
    picture = np.full((row.max() + 1, column.max() + 1), np.nan)
    picture[row, column] = values
    floor, limits = axes.patches[0], {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    extent = (low[0], high[0], low[1], high[1])
    image = axes.imshow(picture, origin="lower", extent=extent, interpolation="nearest", **look)
    image.set(zorder=1.5, clip_path=floor)
    axes.add_patch(PathPatch(floor.get_path(), fill=False, edgecolor="#444", zorder=1.6))
    axes.set(**limits)
    return image
