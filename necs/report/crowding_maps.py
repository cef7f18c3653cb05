"""Maps of density and of levels of service, with a panel for each crowd."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch, PathPatch

from necs.geometry.site import Site
from necs.report.maps import map_panels
from necs.stats.crowding import BOUNDS, LEVELS, Scale

# From blue to red, as planners expect, in ColorBrewer's RdYlBu, which survives colour blindness.
_COLOURS = ("#4575B4", "#91BFDB", "#FEF0A0", "#FDAE61", "#E34A33", "#7F0000")

Maps = Mapping[str, tuple[Site, pd.DataFrame]]


def density_maps(maps: Maps, cell: float) -> Figure:
    figure, grid = map_panels([site for site, _ in maps.values()], list(maps))
    # Somebody who stands in one cell all the time would wash out everything else.
    top = max(rows["density"][rows["density"] > 0].quantile(0.99) for _, rows in maps.values())
    for axes, (_, rows) in zip(grid, maps.values(), strict=True):
        density = rows["density"].where(rows["density"] > 0)
        image = _paint(axes, rows, density, cell, cmap="YlOrRd", vmin=0, vmax=top if top > 0 else 1)
    figure.colorbar(image, ax=grid, label="mean density (people per m²)", extend="max", shrink=0.8)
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
