"""A site for the tracks: their own, a given one that is checked to fit, or a proposed one."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import yaml
from shapely.geometry.base import BaseGeometry

from necs.data.readers import floors
from necs.data.readers.interface import Reading
from necs.errors import NecsError
from necs.files.disk import atomic
from necs.geometry.projection import on_one_map
from necs.geometry.site import FARTHEST, Site
from necs.recording import Recording

log = logging.getLogger(__name__)

PROPOSED = "proposed from the tracks"
_CELL = 0.2  # m
_MOST_CELLS = 400  # along the longer side
_SPECKLED = 10_000  # corners of the cells that were walked on; Grand Central has 6,000
_TILE = 4  # cells along each side
_MARGIN = 0.25  # m around the cells that were walked on
_BRIDGE = 1.5  # m; empty places up to twice as wide count as floor
_STRAY = 0.005  # share of rows, below which an island is left out
_MOST_CORNERS = 48  # routes cost their square
_MOST_OFF = 0.05  # share of rows; heads lean over walls, and tracks run on a little past exits
_UNITS = {"mm": 1000, "cm": 100}  # per metre
_LARGER = 30  # times the tracks' extent, at which a site is hardly in their unit


def as_recordings(readings: Sequence[Reading], site: Site | None) -> list[Recording]:
    """Put all readings on one site: the one given, or their own, or else a proposed one."""
    tables = [reading.table for reading in readings]
    own = [reading.site for reading in readings if reading.site]
    _check_one_floor(readings, site_given=site is not None)
    if site is None and own and all(x.walkable.equals(own[0].walkable) for x in own):
        site = own[0] if len(own) == len(readings) else None
    if site is None:
        if own:
            log.warning(
                "Warning: the recordings share no geometry, so one site without walls is proposed "
                "for all. For each to keep its own floor, %s.",
                floors.REMEDY,
            )
        site = propose_site(tables)
    else:
        site, tables = on_one_map(site, tables, readings[0].centre, readings[0].origin)
        site, tables = line_up(site, tables, readings[0].origin)
        for doubt in fit(site, tables)[1]:
            log.warning("Warning: %s.", doubt)
    return [Recording(table, site, x.name) for table, x in zip(tables, readings, strict=True)]


def _check_one_floor(readings: Sequence[Reading], *, site_given: bool) -> None:
    """Refuse to make one site of different floors. A user who gives a site may mean that."""
    sign = floors.other_storeys(readings)
    if not site_given and (sign := sign or floors.other_geometries(readings)):
        raise NecsError(
            f"the recordings are of different floors, since {sign}; {floors.REMEDY}. To put them "
            "on one site all the same, give it with site="
        )
    if sign := sign or (None if site_given else floors.hint_of_floors(readings)):
        log.warning(
            "Warning: the recordings are put on one site, but may be of different floors, since "
            "%s; if so, %s.",
            sign,
            floors.REMEDY,
        )


def write_site(site: Site, path: Path) -> None:
    with atomic(path) as partial:
        text = yaml.safe_dump(site.to_dict(), sort_keys=False, allow_unicode=True)
        partial.write_text(text, encoding="utf-8")


# GEOS divides by zero where it offsets edges in line with each other, and copes with that.
@np.errstate(divide="ignore", invalid="ignore")
def propose_site(tables: Sequence[pd.DataFrame]) -> Site:
    """Return one polygon around where people walked. It has no exits and no walls."""
    points = np.concatenate([table[["x", "y"]].to_numpy() for table in tables])
    low, high = np.quantile(points, [_STRAY, 1 - _STRAY], axis=0)
    if np.abs(centre := (low + high) / 2).max() > FARTHEST:
        raise NecsError(
            f"the tracks lie over {FARTHEST:,.0f} m from the origin, where positions lose "
            f"precision; check data.unit, or set data.origin=[{centre[0]:.0f},{centre[1]:.0f}]"
        )
    size = max(_CELL, (high - low).max() / _MOST_CELLS)
    visits = pd.DataFrame(np.floor(points / size), columns=["x", "y"]).value_counts(normalize=True)
    cells = visits.index.to_frame().to_numpy()
    squares = shapely.box(*(size * cells).T, *(size * (cells + 1)).T)
    islands = shapely.get_parts(_close(_patches(squares, cells), _BRIDGE))
    island, cell = shapely.STRtree(shapely.centroid(squares)).query(islands, "intersects")
    shares = np.bincount(island, visits.to_numpy()[cell], len(islands))
    floor, bridge = shapely.union_all(islands[shares >= min(_STRAY, shares.max())]), _BRIDGE
    while not isinstance(floor, shapely.Polygon):
        bridge *= 2
        floor = _close([floor], bridge) if bridge < 20 else floor.convex_hull
    return Site(PROPOSED, _plain(floor), walled=False)


def _patches(squares: np.ndarray, cells: np.ndarray) -> list[BaseGeometry]:
    """Join the `squares` `[n]` at the places `cells` `[n, 2]` of the grid.

    Specks are joined tile by tile. To widen them all at once, GEOS takes about the square of their
    number, as their new outlines cross each other.
    """
    whole = shapely.coverage_union_all(squares)
    if shapely.get_num_coordinates(whole) <= _SPECKLED:
        return [whole]
    tiles = pd.DataFrame(cells // _TILE).groupby([0, 1]).indices
    return [shapely.coverage_union_all(squares[own]) for own in tiles.values()]


def _close(areas: Sequence[BaseGeometry], radius: float) -> BaseGeometry:
    """Return the union of `areas`, with its gaps of up to twice the `radius` filled."""
    first, *others = shapely.buffer(shapely.simplify(areas, 0), radius, quad_segs=3)
    grown = shapely.union_all([first, *others]) if others else first
    closed = grown.buffer(-radius, quad_segs=3)
    if not others:
        return shapely.union(closed, areas[0].buffer(0))
    shapely.prepare(closed)
    return shapely.union_all([closed, *(x.buffer(0) for x in areas if not closed.covers(x))])


def _plain(floor: shapely.Polygon) -> shapely.Polygon:
    """Return a polygon of few corners that holds `floor`, rounded to centimetres."""
    slack = _MARGIN
    while True:
        plain = floor.buffer(slack, join_style="mitre", mitre_limit=1.5).simplify(slack)
        if shapely.get_num_coordinates(plain) <= _MOST_CORNERS:
            return max(shapely.get_parts(shapely.set_precision(plain, 0.01)), key=shapely.area)
        slack *= 1.3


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
