"""From longitude and latitude to metres east and north of a point on the site."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from necs.errors import NecsError
from necs.geometry.site import Site

Degrees = tuple[float, float]  # longitude and latitude, on WGS 84
_NEAR = 0.2  # degrees


def centre_of(table: pd.DataFrame, origin: Degrees) -> Degrees:
    """Return `origin` if the user gave one, and else a round point near the tracks."""
    if (off := (table["x"].abs() > 360) | (table["y"].abs() > 90)).any():
        x, y = table.loc[off.idxmax(), ["x", "y"]]
        raise NecsError(
            f"row {off.idxmax()} has the longitude {x:g} and the latitude {y:g}, which is no "
            "place on Earth; are they degrees, and in that order?"
        )
    # Rounded, so that recordings of one place agree, or else differ by too much to go unnoticed.
    x, y = (round(float(table[axis].quantile(0.5, "lower")), 2) for axis in "xy")
    if not any(origin):
        return x, y
    if max(abs((origin[0] - x + 180) % 360 - 180), abs(origin[1] - y)) > _NEAR:
        raise NecsError(
            f"its tracks lie far from the origin at longitude {origin[0]:g}, latitude "
            f"{origin[1]:g}; read one place at a time, as with data.origin=[{x:g},{y:g}]"
        )
    return origin


def project(points: np.ndarray, centre: Degrees) -> np.ndarray:
    """Return metres `[N, 2]` for degrees `[N, 2]`, by the azimuthal equidistant projection."""
    import pyproj

    local = pyproj.Proj(proj="aeqd", lon_0=centre[0], lat_0=centre[1], ellps="WGS84")
    return np.column_stack(local(points[:, 0].tolist(), points[:, 1].tolist()))


def in_metres(site: Site, centre: Degrees) -> Site:
    """Project a site that is drawn in degrees around `centre`, as GeoJSON usually is."""
    if np.abs(np.reshape(site.walkable.bounds, (2, 2)) - centre).max() > _NEAR:
        return site
    shapes = [site.walkable, *site.exits]
    walkable, *exits = shapely.transform(shapes, lambda points: project(points, centre))
    return replace(site, walkable=walkable, exits=tuple(exits))
