"""Whether a site and the tracks belong together."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from necs.core.site import Site

_MOST_OFF = 0.05  # share of rows; heads lean over walls, and tracks run on a little past exits
_UNITS = {"mm": 1000, "cm": 100}  # per metre
_LARGER = 30  # times the tracks' extent, at which a site is hardly in their unit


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
            f"be {next(fitting, 'another')}; a site must be given in metres"
        )
    return off, doubts


def _share_off(site: Site, points: np.ndarray) -> float:
    return float(1 - shapely.intersects_xy(site.walkable, points).mean())
