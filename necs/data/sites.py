"""Sites from a user's file, or proposed from the tracks."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import yaml
from shapely.geometry.base import BaseGeometry

from necs.core.errors import NecsError
from necs.core.files import atomic, user_path
from necs.core.floors import cut_out, without_holes
from necs.core.limits import check_nesting
from necs.core.settings import preset_names
from necs.core.site import FARTHEST, Site
from necs.core.yaml_files import parse_yaml
from necs.data.readers.text import TextFile

PROPOSED = "proposed from the tracks"
_CELL = 0.2  # m
_MOST_CELLS = 400  # along the longer side
_MARGIN = 0.25  # m around the cells that were walked on
_BRIDGE = 1.5  # m; empty places up to twice as wide count as floor
_STRAY = 0.005  # share of rows, below which an island is left out
_MOST_CORNERS = 48  # routes cost their square


def load_site(name: str | os.PathLike[str]) -> Site:
    """Return a preset of `conf/site`, or the site in a YAML, WKT or GeoJSON file, in metres.

    In WKT and GeoJSON, a polygon mostly inside another is an obstacle; points and lines are exits.
    """
    if isinstance(name, str) and name in preset_names("site"):
        return Site.preset(name)
    if not (path := user_path(name)).is_file():
        raise NecsError(
            f"there is no site '{name}'; name a YAML, WKT or GeoJSON file, or one of: "
            + ", ".join(preset_names("site"))
        )
    try:
        text = TextFile(path, None).read().strip()
        if path.suffix.lower() in (".yaml", ".yml"):
            return _from_yaml(path.stem, text)
        return _from_shapes(path.stem, _shapes(text))
    except (NecsError, shapely.errors.ShapelyError) as error:
        raise NecsError(f"{path} is no site: {' '.join(str(error).split())[:200]}") from None


def write_site(site: Site, path: Path) -> None:
    with atomic(path) as partial:
        text = yaml.safe_dump(site.to_dict(), sort_keys=False, allow_unicode=True)
        partial.write_text(text, encoding="utf-8")


def _from_yaml(name: str, text: str) -> Site:
    if not isinstance(values := parse_yaml(text), dict):
        raise NecsError("it should have the keys walkable and exits")
    return Site.from_dict({"name": name} | values)


def _shapes(text: str) -> list[BaseGeometry]:
    check_nesting(text)
    if text.startswith("{"):
        shapes = [shapely.from_geojson(text)]
    else:  # one shape after another, each perhaps over several lines
        shapes = list(shapely.from_wkt(re.split(r"(?<=\))\s*(?=[A-Za-z])", text)))
    while any(hasattr(shape, "geoms") for shape in shapes):
        shapes = list(shapely.get_parts(shapes))
    return [shapely.force_2d(shape) for shape in shapes]


def _from_shapes(name: str, shapes: list[BaseGeometry]) -> Site:
    shapes = [without_holes(shape) for shape in shapes]
    areas = [shape for shape in shapes if isinstance(shape, shapely.Polygon)]
    if broken := [area for area in areas if not area.is_valid]:
        raise NecsError(f"a polygon is not valid: {shapely.is_valid_reason(broken[0])}")
    obstacles = [
        a for a in areas if any(b.area > a.area and (a & b).area > a.area / 2 for b in areas)
    ]
    floor = shapely.union_all([area for area in areas if area not in obstacles])
    walkable = cut_out(floor, obstacles) if obstacles else floor
    return Site(name, walkable, tuple(shape for shape in shapes if shape not in areas))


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
    islands = shapely.get_parts(_close(shapely.coverage_union_all(squares), _BRIDGE))
    island, cell = shapely.STRtree(shapely.centroid(squares)).query(islands, "intersects")
    shares = np.bincount(island, visits.to_numpy()[cell], len(islands))
    floor, bridge = shapely.union_all(islands[shares >= min(_STRAY, shares.max())]), _BRIDGE
    while not isinstance(floor, shapely.Polygon):
        bridge *= 2
        floor = _close(floor, bridge) if bridge < 20 else floor.convex_hull
    return Site(PROPOSED, _plain(floor), walled=False)


def _close(area: BaseGeometry, radius: float) -> BaseGeometry:
    closed = area.simplify(0).buffer(radius, quad_segs=3).buffer(-radius, quad_segs=3)
    return shapely.union(closed, area.buffer(0))


def _plain(floor: shapely.Polygon) -> shapely.Polygon:
    """Return a polygon of few corners that holds `floor`, rounded to centimetres."""
    slack = _MARGIN
    while True:
        plain = floor.buffer(slack, join_style="mitre", mitre_limit=1.5).simplify(slack)
        if shapely.get_num_coordinates(plain) <= _MOST_CORNERS:
            return max(shapely.get_parts(shapely.set_precision(plain, 0.01)), key=shapely.area)
        slack *= 1.3
