"""Where people can walk."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, wraps
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.files.settings import HandWritten, read_preset
from necs.geometry.georeference import Degrees, system, to_metres, unit_of
from necs.limits import check_nesting

if TYPE_CHECKING:  # a site is of use without torch, which takes seconds to load
    from torch import Tensor

FARTHEST = 10_000.0  # m; float32 resolves a millimetre there

Periodic = Literal["none", "x", "y", "xy"]
Vectors = TypeVar("Vectors", "Tensor", np.ndarray)
_NOOK = 0.5  # m²; nobody walks in a smaller place that obstacles close off
_BESIDE = 10.0  # m from the floor
_KEPT = 32  # results of each function
Result = TypeVar("Result")


class _SiteText(HandWritten):
    name: str
    walkable: str
    exits: list[str] = []  # noqa: RUF012 (pydantic copies defaults)
    periodic: Periodic = "none"
    walled: bool = True
    origin: tuple[float, float] = (0.0, 0.0)
    crs: str | None = None
    centre: Degrees | None = None


@dataclass(frozen=True)
class Site:
    """The floor on which people can walk, with its exits.

    `load_site` reads one from a floor plan.

    Attributes:
        name: A name for messages and figures.
        walkable: A Shapely polygon in m, with obstacles as holes, within 10 km of the origin.
        exits: Shapely points or lines, in m.
        periodic: The axes that wrap around, which are `none`, `x`, `y` or `xy`. Whoever crosses one
            end of the bounding box comes in at the other.
        walled: Whether the outline is a wall. If not, it is only the edge of a camera's view, and
            nothing holds or steers people there.
        origin: Where x = y = 0 lies in the coordinates of the plan, such as UTM, in m.
        crs: The coordinate system of the plan, such as `EPSG:3857`, if it has one.
        centre: The longitude and latitude of x = y = 0, if the plan was projected to true metres.
    """

    name: str
    walkable: shapely.Polygon
    exits: tuple[BaseGeometry, ...] = ()
    periodic: Periodic = "none"
    walled: bool = True
    origin: tuple[float, float] = (0.0, 0.0)
    crs: str | None = None
    centre: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.centre is not None:
            object.__setattr__(self, "centre", (float(self.centre[0]), float(self.centre[1])))
            if not (abs(self.centre[0]) <= 360 and abs(self.centre[1]) <= 90):
                raise NecsError(f"the centre of site '{self.name}' is no longitude and latitude")
        object.__setattr__(self, "origin", (float(self.origin[0]), float(self.origin[1])))
        object.__setattr__(self, "exits", tuple(self.exits))
        object.__setattr__(self, "walkable", without_holes(self.walkable))
        if not isinstance(self.walkable, shapely.Polygon) or self.walkable.is_empty:
            raise NecsError(f"the walkable area of site '{self.name}' must be one POLYGON")
        if not self.walkable.is_valid:
            reason = shapely.is_valid_reason(self.walkable)
            raise NecsError(f"the walkable area of site '{self.name}' is not valid: {reason}")
        if np.abs(self.walkable.bounds).max() > FARTHEST:
            raise NecsError(
                f"site '{self.name}' reaches over {FARTHEST:,.0f} m from the origin, where "
                "positions lose precision; give it in metres, from an origin on the site"
            )
        for way_out in self.exits:
            if not isinstance(way_out, shapely.Point | shapely.LineString) or way_out.is_empty:
                raise NecsError(f"each exit of site '{self.name}' must be a POINT or LINESTRING")
        for axis in np.flatnonzero(self.period):
            self._check_seam(int(axis))

    def _check_seam(self, axis: int) -> None:
        (left, bottom, right, top), shift = (
            self.walkable.bounds,
            self.period * (np.arange(2) == axis),
        )
        sides = [[(x, bottom), (x, top)] for x in (left, right)]
        sides += [[(left, y), (right, y)] for y in (bottom, top)]
        near, far = self.walkable.intersection(shapely.linestrings(sides[2 * axis : 2 * axis + 2]))
        if (
            not near.length
            or not far.length
            or far.hausdorff_distance(translate(near, *shift)) > 1e-6
        ):
            raise NecsError(
                f"site '{self.name}' is periodic in {'xy'[axis]}, so its two ends must be "
                "straight, square to that axis, and alike"
            )

    @cached_property
    def period(self) -> np.ndarray:
        """The period `[2]` in m along x and y; zero along an axis that does not wrap."""
        low, high = np.reshape(self.walkable.bounds, (2, 2))
        return (high - low) * [axis in self.periodic for axis in "xy"]

    def shortest(self, offset: Vectors) -> Vectors:
        """Apply the minimum-image convention to offsets between points.

        Args:
            offset: `[..., 2]` in m, as an array or a tensor.

        Returns:
            The offsets, taken across a periodic seam where that is shorter.
        """
        if self.periodic == "none":
            return offset
        period, divisor = (
            _like(offset, x) for x in (self.period, self.period + (self.period == 0))
        )
        return offset - period * (offset / divisor).round()

    def wrap(self, position: Vectors) -> Vectors:
        """Bring positions that have crossed a periodic seam back in.

        Args:
            position: `[..., 2]` in m, as an array or a tensor.

        Returns:
            The positions, inside the bounding box along each periodic axis.
        """
        if self.periodic == "none":
            return position
        centre = _like(position, np.reshape(self.walkable.bounds, (2, 2)).mean(0))
        return centre + self.shortest(position - centre)

    def local(self, shape: BaseGeometry) -> BaseGeometry:
        """Return `shape` in the site's coordinates, given either in them or in the plan's."""
        if not (readings := self._from_plan(shape)):
            return shape
        moved = min(readings, key=self.walkable.distance)
        gap = self.walkable.distance(moved)
        # Degrees such as (9, 5) may be metres on the floor too, but hardly the other way round.
        is_plans = gap < self.walkable.distance(shape) or (self.centre and gap < _BESIDE)
        return moved if is_plans else shape

    def _from_plan(self, shape: BaseGeometry) -> list[BaseGeometry]:
        """Return each reading of `shape` as one in the plan's coordinates."""
        crs, centre, readings = self.crs, self.centre, [shape] if any(self.origin) else []
        if crs and centre:
            points = to_metres(shapely.get_coordinates(shape), crs, centre)
            # Metres that are read as degrees span continents, and may well enclose the floor.
            is_near = bool((np.abs(points) <= 2 * FARTHEST).all())
            readings = [shapely.transform(shape, lambda _: points)] * is_near
        elif crs and unit_of(crs) != 1:
            readings.append(shapely.transform(shape, lambda points: unit_of(crs) * points))
        return [translate(x, -self.origin[0], -self.origin[1]) for x in readings]

    def moved(self, x: float, y: float) -> Self:
        """Return the site shifted by `x` and `y` metres."""
        walkable, *exits = (translate(shape, x, y) for shape in (self.walkable, *self.exits))
        return replace(self, walkable=walkable, exits=tuple(exits))

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Build a site from `name`, `walkable` and `exits`, with geometry as WKT."""
        text = _SiteText.parse(values, "site")
        walkable = _shape(text.walkable, f"site '{text.name}': walkable")
        exits = [_shape(x, f"site '{text.name}': exit {n}") for n, x in enumerate(text.exits, 1)]
        if text.crs:
            system(text.crs)  # refuses one that is not known
        place = text.origin, text.crs, text.centre
        return cls(text.name, walkable, tuple(exits), text.periodic, text.walled, *place)

    @classmethod
    def preset(cls, name: str) -> Self:
        """Return one of the sites in `conf/site`."""
        return cls.from_dict(read_preset("site", name))

    def to_dict(self) -> dict[str, Any]:
        walkable, *exits = shapely.to_wkt([self.walkable, *self.exits], rounding_precision=-1)
        text = {"name": self.name, "walkable": walkable, "exits": exits, "periodic": self.periodic}
        # Defaults are left out, so that the names of stored caches stay as they are.
        text |= {"origin": list(self.origin)} if any(self.origin) else {}
        text |= {"crs": self.crs} if self.crs else {}
        text |= {"centre": list(self.centre)} if self.centre else {}
        return text if self.walled else text | {"walled": False}


def _like(vectors: Vectors, values: np.ndarray) -> Vectors:
    return values if isinstance(vectors, np.ndarray) else vectors.new_tensor(values)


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


def once_per_site(build: Callable[..., Result]) -> Callable[..., Result]:
    """Cache `build(site, *options)`. Equal sites share a result.

    A site is first recognised by its identity, as hashing it takes longer the more walls it has.
    """
    by_value = lru_cache(_KEPT)(build)
    by_identity: dict[tuple[Any, ...], tuple[Site, Result]] = {}

    @wraps(build)
    def cached(site: Site, *options: Any) -> Result:
        key = (id(site), *options)
        if key not in by_identity:
            if len(by_identity) >= _KEPT:
                by_identity.clear()
            by_identity[key] = site, by_value(site, *options)  # kept, so its id is not reused
        return by_identity[key][1]

    return cached


def _shape(text: str, key: str) -> BaseGeometry:
    check_nesting(text)
    try:
        return shapely.from_wkt(text)
    except shapely.errors.ShapelyError as error:
        raise NecsError(f"{key} is not WKT: {why_not_wkt(error)}") from None


def why_not_wkt(error: Exception) -> str:
    if "closed linestring" in str(error):
        return "each ring of a POLYGON must end at the point at which it begins"
    return str(error)
