"""Bringing a site and tracks that are placed on the Earth into the same metres."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from shapely.affinity import translate

from necs.errors import NecsError
from necs.geometry.georeference import WGS84, Degrees, project, to_degrees, to_metres, unit_of
from necs.geometry.site import Site

NEAR = 0.2  # degrees, within which two places may share a projection


def _in_metres(site: Site, centre: Degrees) -> Site:
    """Return a site in metres east and north of `centre`, unless its place is not known."""
    if site.centre == centre and not any(site.origin):
        return site
    corners = _degrees(site, shapely.get_coordinates(site.walkable.envelope))
    if not np.abs((corners - centre + 180) % 360 - 180).max() <= NEAR:
        if site.crs:
            raise NecsError(
                "the site '{}' lies at longitude {:.2f}, latitude {:.2f}, far from the tracks at "
                "{:.2f}, {:.2f}; give the plan of that place, and check the order of the "
                "axes".format(site.name, *corners[0], *centre)
            )
        return site
    shapes = [site.walkable, *site.exits]
    walkable, *exits = shapely.transform(shapes, lambda x: project(_degrees(site, x), centre))
    site = replace(site, walkable=walkable, exits=tuple(exits), origin=(0.0, 0.0))
    return replace(site, crs=site.crs or WGS84, centre=centre)


def _degrees(site: Site, points: np.ndarray) -> np.ndarray:
    """A site that names no system, as one in YAML, may be written in degrees itself."""
    if site.centre:
        return project(points + site.origin, site.centre, inverse=True)
    return to_degrees((points + site.origin) / unit_of(site.crs), site.crs) if site.crs else points


def on_one_map(
    site: Site, tables: list[pd.DataFrame], centre: Degrees | None, origin: tuple[float, float]
) -> tuple[Site, list[pd.DataFrame]]:
    """Give a site and tracks the same metres, but for the shift that `site.origin` holds.

    Args:
        site: The site.
        tables: The tracks, with `x` and `y`.
        centre: Where the tracks were projected, if they were in degrees. The site goes to them.
        origin: What the user has had subtracted from tracks that were not.
    """
    if centre:
        return _in_metres(site, centre), tables
    middle = shapely.Point(tables[0][["x", "y"]].median().to_numpy() + origin)
    if not (crs := site.crs) or (local := site.local(middle)) is middle:
        return site, tables
    if site.centre:  # the tracks are in the plan's coordinates, which are no true metres
        if any(origin):
            site = _in_metres(site, tuple(to_degrees(np.array([origin]), crs)[0].tolist()))
        return site, [_projected(table, origin, site) for table in tables]
    if any(origin) or local.distance(translate(middle, *np.negative(site.origin))) < 1e-3:
        return site, tables
    unit = unit_of(crs)  # such as feet, which the tracks did not declare
    return site, [table.assign(x=unit * table["x"], y=unit * table["y"]) for table in tables]


def _projected(table: pd.DataFrame, origin: tuple[float, float], site: Site) -> pd.DataFrame:
    points = table[["x", "y"]].to_numpy() + origin
    x, y = to_metres(points, site.crs or WGS84, site.centre or (0.0, 0.0)).T
    return table.assign(x=x, y=y)
