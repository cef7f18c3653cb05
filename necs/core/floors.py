"""Making one walkable polygon of an outline and its obstacles."""

import shapely
from shapely.geometry.base import BaseGeometry

from necs.core.errors import NecsError

_NOOK = 0.5  # m²; nobody walks in a smaller place that obstacles close off


def without_holes(area: BaseGeometry) -> BaseGeometry:
    """Cut out the holes of a polygon that is invalid only because they touch or overlap."""
    if not isinstance(area, shapely.Polygon) or area.is_valid:
        return area
    outline, *holes = rings = shapely.polygons(shapely.get_rings(area))
    return cut_out(outline, holes) if shapely.is_valid(rings).all() else area


def cut_out(floor: BaseGeometry, obstacles: list[shapely.Polygon]) -> BaseGeometry:
    """Return what the obstacles leave of `floor`, wherever they lie."""
    left = floor.difference(shapely.union_all(obstacles))
    if not isinstance(left, shapely.MultiPolygon):
        return left
    largest, second, *_ = sorted(left.geoms, key=shapely.area, reverse=True)
    if second.area > min(_NOOK, largest.area / 100):
        place = second.representative_point()
        raise NecsError(
            f"the floor falls into {len(left.geoms)} parts, and the {second.area:.3g} m² around "
            f"({place.x:.2f}, {place.y:.2f}) cannot be reached; open a way there, or remove it"
        )
    return largest
