"""Floor plans in WKT and GeoJSON, which have shapes but no layers.

A collection of three or more collections is read as JuPedSim writes it: the first is the floor, and
the second holds the exits. A shape that is centred on a wall is taken for a column, unless it joins
two rooms or has over a quarter of the room's area.
"""

import re

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.geometry.site import Site, cut_out, without_holes
from necs.limits import check_nesting
from necs.plans.geojson import numbered, parse_geojson
from necs.plans.linework import astride, joined, share_in
from necs.plans.placement import place
from necs.plans.plan import Notes, Plan, PlanOptions, describe_columns, place_of

_SRID = r"(?i)SRID=(\d{1,9});"  # as PostGIS writes it; 0 stands for none
_HALF = 0.05  # a share that is nearer to a half than this could be on either side by rounding
_ROUNDING = 0.015  # m; degrees are often written with seven decimals, which is about 1 cm


def read_shapes(name: str, text: str, options: PlanOptions) -> Plan:
    """A polygon mostly inside another is an obstacle; points and lines are exits.

    A collection of three or more collections is taken as JuPedSim writes it: the floor, the exits,
    and then starting areas and the like, which are no part of a site.
    """
    (whole, crs), notes = _parse(text), Notes({"Format": "GeoJSON" if text[:1] == "{" else "WKT"})
    members = list(shapely.get_parts(whole)) if len(whole) == 1 else []
    if len(members) > 2 and all(isinstance(x, shapely.GeometryCollection) for x in members):
        groups = [_flat(members[:1]), _flat(members[1:2]), _flat(members[2:])]
        notes.understood["Collections"] = "the floor, the exits, and others that are left out"
    else:
        groups = [_flat(whole), [], []]
    if not any(isinstance(shape, shapely.Polygon) for shape in groups[0]):
        raise NecsError("it holds no POLYGON that could be the floor")
    placement = place(groups[0], crs, options, notes)
    shapes, exits, unused = map(placement, groups)
    areas = [without_holes(x) for x in shapes if isinstance(x, shapely.Polygon)]
    exits = [x for x in shapes if not isinstance(x, shapely.Polygon)] + [
        shapely.LineString(x.exterior) if isinstance(x, shapely.Polygon) else x for x in exits
    ]
    if broken := [area for area in areas if not area.is_valid]:
        raise NecsError(f"a polygon is not valid: {shapely.is_valid_reason(broken[0])}")
    floor = _floor(_snapped(areas) if placement.crs else areas, np.array(placement.origin), notes)
    site = Site(
        name,
        floor,
        tuple(exits),
        origin=placement.origin,
        crs=placement.crs,
        centre=placement.centre,
    )
    return Plan(site, notes, tuple(unused))


def _parse(text: str) -> tuple[list[BaseGeometry], str | None]:
    """Return the shapes, and the name of their coordinate system if the text gives one."""
    check_nesting(text)
    if text.startswith("{"):
        shapes, systems = parse_geojson(text)
    else:
        systems = {numbered(int(code)) for code in re.findall(_SRID, text) if int(code)}
        # One shape after another, each perhaps over several lines.
        texts = re.split(r"(?<=\))\s*(?=[A-Za-z])", re.sub(_SRID, "", text))
        shapes = list(shapely.from_wkt(texts))
    if len(systems) > 1:
        first, second, *_ = sorted(systems)
        raise NecsError(f"it mixes the systems {first[:80]} and {second[:80]}; export it in one")
    return shapes, min(systems, default=None)


def _flat(shapes: list[BaseGeometry]) -> list[BaseGeometry]:
    while any(hasattr(shape, "geoms") for shape in shapes):
        shapes = list(shapely.get_parts(shapes))
    return [shapely.force_2d(shape) for shape in shapes if not shape.is_empty]


def _snapped(areas: list[shapely.Polygon]) -> list[shapely.Polygon]:
    """Make areas meet again where rounding and the projection have left a crack between them."""
    areas, tree = list(areas), shapely.STRtree(shapely.boundary(areas))
    shapely.prepare(tree.geometries)
    for i, area in enumerate(areas):
        others = [areas[j] for j in tree.query(tree.geometries[i], "dwithin", _ROUNDING) if j != i]
        if others:
            corners = shapely.multipoints(shapely.get_coordinates(others))
            moved = without_holes(shapely.snap(area, corners, _ROUNDING))
            areas[i] = moved if moved.is_valid and moved.area else area
    return areas


def _floor(areas: list[shapely.Polygon], origin: np.ndarray, notes: Notes) -> BaseGeometry:
    shares = _shares_inside(areas)
    inside = set(np.flatnonzero(shares >= 0.5 + _HALF).tolist())
    obstacles = inside | (columns := astride(areas, inside))
    floor = joined([area for i, area in enumerate(areas) if i not in obstacles])
    shapely.prepare(floor)
    on_walls = [areas[i] for i in sorted(columns) if not floor.covers(areas[i])]
    if on_walls:
        notes.warnings.append(describe_columns(on_walls, origin))
    if wings := [x for i, x in enumerate(areas) if i not in obstacles and shares[i] > 0.5 - _HALF]:
        notes.warnings.append(
            f"the polygon around {place_of(wings[0], origin)} lies half inside another, and is "
            "taken for more floor; if it is an obstacle, cut it off at the wall"
        )
    return cut_out(floor, [areas[i] for i in sorted(obstacles)]) if obstacles else floor


def _shares_inside(areas: list[shapely.Polygon]) -> np.ndarray:
    """Return the greatest share `[N]` of each area that lies in a larger one.

    Copies that differ only by rounding do not count as larger.
    """
    shares, sizes = np.zeros(len(areas)), shapely.area(areas)
    slack = np.minimum(_ROUNDING * shapely.length(areas) / 2, _HALF * sizes)
    for i, j in shapely.STRtree(areas).query(areas).T:
        if sizes[j] > sizes[i] + slack[i]:
            shares[i] = max(shares[i], share_in(areas[i], areas[j]))
    return shares
