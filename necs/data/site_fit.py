"""Whether a site and the tracks belong together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from necs.geometry.site import Site

_MOST_OFF = 0.05  # share of rows; heads lean over walls, and tracks run on a little past exits
_UNITS = {"mm": 1000, "cm": 100}  # per metre
_LARGER = 30  # times the tracks' extent, at which a site is hardly in their unit


def line_up(
    site: Site, tables: list[pd.DataFrame], origin: tuple[float, float] = (0.0, 0.0)
) -> tuple[Site, list[pd.DataFrame]]:
    """Put a site that has an origin of its own, and tracks in its plan's coordinates, together.

    If the user has had an `origin` subtracted from the tracks, the site moves to them. Otherwise
    they move to the site, unless they are in its coordinates already.
    """
    if not any(site.origin):
        return site, tables
    middle = shapely.Point(tables[0][["x", "y"]].median().to_numpy() + origin)
    if site.local(middle) is middle:
        return site, tables
    x, y = site.origin
    if any(origin):
        return replace(site.moved(x - origin[0], y - origin[1]), origin=(0.0, 0.0)), tables
    return site, [table.assign(x=table["x"] - x, y=table["y"] - y) for table in tables]


def fit(site: Site, tables: Sequence[pd.DataFrame]) -> tuple[float, list[str]]:
    """Return the share of rows off the floor, and any doubts about the site."""
    points = np.concatenate([table[["x", "y"]].to_numpy() for table in tables])
    off, doubts = _share_off(site, points), []
    low, high = np.quantile(points, [0.01, 0.99], axis=0)
    left, bottom, right, top = site.walkable.bounds
    extents = (
        f"it spans x from {left:g} to {right:g} and y from {bottom:g} to {top:g}, and the tracks x "
        f"from {low[0]:.1f} to {high[0]:.1f} and y from {low[1]:.1f} to {high[1]:.1f} m"
    )
    if off > _MOST_OFF:
        doubts.append(
            f"{100 * off:.1f} % of the rows lie off the floor of the site '{site.name}': "
            f"{extents}; check its outline, its unit and data.origin"
        )
    ratio = max(right - left, top - bottom) / max(*(high - low), 1.0)
    if ratio > _LARGER:
        fitting = (u for u, scale in _UNITS.items() if _share_off(site, scale * points) < 0.5)
        doubts.append(
            f"the site '{site.name}' is {ratio:,.0f} times as wide as the tracks, so its unit may "
            f"be {next(fitting, 'another')}; give it in metres, or set site.unit"
        )
    return off, doubts


def _share_off(site: Site, points: np.ndarray) -> float:
    return float(1 - shapely.intersects_xy(site.walkable, points).mean())
