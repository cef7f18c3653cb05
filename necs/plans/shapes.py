"""Floor plans in WKT and GeoJSON."""

import re

import shapely
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.geometry.site import Site, cut_out, without_holes
from necs.limits import check_nesting
from necs.plans.plan import METRES, Notes, Plan, PlanOptions, choose_origin, placed


def read_shapes(name: str, text: str, options: PlanOptions) -> Plan:
    """A polygon mostly inside another is an obstacle; points and lines are exits.

    A collection of three or more collections is taken as JuPedSim writes it: the floor, the exits,
    and then starting areas and the like, which are no part of a site.
    """
    whole, notes = _parse(text), Notes({"Format": "GeoJSON" if text[:1] == "{" else "WKT"})
    members = list(shapely.get_parts(whole)) if len(whole) == 1 else []
    if len(members) > 2 and all(isinstance(x, shapely.GeometryCollection) for x in members):
        groups = [_flat(members[:1]), _flat(members[1:2]), _flat(members[2:])]
        notes.understood["Collections"] = "the floor, the exits, and others that are left out"
    else:
        groups = [_flat(whole), [], []]
    if not any(isinstance(shape, shapely.Polygon) for shape in groups[0]):
        raise NecsError("it holds no POLYGON that could be the floor")
    scale = METRES[options.unit or "m"]
    origin = choose_origin(placed(groups[0], scale, 0), options.origin)
    shapes, exits, unused = (placed(group, scale, origin) for group in groups)
    areas = [without_holes(x) for x in shapes if isinstance(x, shapely.Polygon)]
    exits = [x for x in shapes if not isinstance(x, shapely.Polygon)] + [
        shapely.LineString(x.exterior) if isinstance(x, shapely.Polygon) else x for x in exits
    ]
    return Plan(Site(name, _floor(areas), tuple(exits), origin=tuple(origin)), notes, tuple(unused))


def _parse(text: str) -> list[BaseGeometry]:
    check_nesting(text)
    if text.startswith("{"):
        return [shapely.from_geojson(text)]
    text = re.sub(r"(?i)SRID=\d+;", "", text)  # as PostGIS writes it
    # One shape after another, each perhaps over several lines.
    return list(shapely.from_wkt(re.split(r"(?<=\))\s*(?=[A-Za-z])", text)))


def _flat(shapes: list[BaseGeometry]) -> list[BaseGeometry]:
    while any(hasattr(shape, "geoms") for shape in shapes):
        shapes = list(shapely.get_parts(shapes))
    return [shapely.force_2d(shape) for shape in shapes if not shape.is_empty]


def _floor(areas: list[shapely.Polygon]) -> BaseGeometry:
    if broken := [area for area in areas if not area.is_valid]:
        raise NecsError(f"a polygon is not valid: {shapely.is_valid_reason(broken[0])}")
    inner = {
        i
        for i, j in shapely.STRtree(areas).query(areas).T
        if areas[j].area > areas[i].area and (areas[i] & areas[j]).area > areas[i].area / 2
    }
    floor = shapely.union_all([area for i, area in enumerate(areas) if i not in inner])
    return cut_out(floor, [areas[i] for i in sorted(inner)]) if inner else floor
