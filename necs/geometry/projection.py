"""From longitude and latitude to metres on the ground."""

from dataclasses import replace

import numpy as np
import shapely

from necs.geometry.site import Site

Degrees = tuple[float, float]  # longitude and latitude, on WGS 84
NEAR = 0.2  # degrees, within which two places may share a projection


def project(points: np.ndarray, centre: Degrees) -> np.ndarray:
    """Return metres `[N, 2]` for degrees `[N, 2]`, by the azimuthal equidistant projection."""
    import pyproj

    local = pyproj.Proj(proj="aeqd", lon_0=centre[0], lat_0=centre[1], ellps="WGS84")
    return np.column_stack(local(points[:, 0].tolist(), points[:, 1].tolist()))


def in_metres(site: Site, centre: Degrees) -> Site:
    """Project a site that is drawn in degrees around `centre`, as GeoJSON usually is."""
    if np.abs(np.reshape(site.walkable.bounds, (2, 2)) - centre).max() > NEAR:
        return site
    shapes = [site.walkable, *site.exits]
    walkable, *exits = shapely.transform(shapes, lambda points: project(points, centre))
    return replace(site, walkable=walkable, exits=tuple(exits))
