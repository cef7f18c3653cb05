"""The floor that a gate or a flight takes up, and whether it fits the plan."""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.geometry.corners import cross, gaps_under
from necs.geometry.routes import BODY_WIDTH
from necs.geometry.site import Site
from necs.geometry.storeys import locate, storeys_of
from necs.scenarios.facilities import Flight, Gate

LANDING = 0.6  # m of floor that each end needs
_SHORTEST = 0.4  # m for which a gate reaches to either side of its line, at least
_LONGEST_AISLE, _WIDEST_AISLE = 3.0, 1.3  # m; walls that are longer or further apart are no gate's
_FINE = 0.05  # m
_CUT = 0.004  # m by which the floor is cut back around a footprint, so that no hair of it is left


@dataclass(frozen=True, eq=False)
class Footprint:
    """The strip between two lines. Each runs from right to left, as seen going forwards."""

    first: np.ndarray  # [2, 2] m, the foot of a flight, or a gate's end on the left of its line
    last: np.ndarray  # [2, 2] m, the other end, on the storey of the first
    lift: np.ndarray  # [2] m, from there to where the last lies on its own storey
    line: float = 0.0  # the share of the way forwards at which a gate's line lies

    @property
    def shape(self) -> BaseGeometry:
        return shapely.Polygon([*self.first, *self.last[::-1]])

    @property
    def width(self) -> float:
        """The width in m of the narrower end, square to the way."""
        way = self._way / self.run
        return float(min(abs(cross(way, end[1] - end[0])) for end in (self.first, self.last)))

    @property
    def run(self) -> float:
        """The length in m on the plan."""
        return float(np.hypot(*self._way))

    @property
    def _way(self) -> np.ndarray:
        return self.last.mean(0) - self.first.mean(0)

    def openings(self) -> list[BaseGeometry]:
        """Return the floor that it takes from each storey."""
        return [self.shape, translate(self.shape, *self.lift)][: 1 + bool(self.lift.any())]

    def as_floor(self) -> BaseGeometry:
        """Return it as the tracks need it: joined to the floor at each end on its own storey."""
        reach = 2 * _CUT * self._way / self.run
        last = self.last + reach * (not self.lift.any())
        return shapely.Polygon([*(self.first - reach), *last[::-1]])

    def landings(self) -> np.ndarray:
        """Return a point `[2, 2]` in front of each end."""
        out = LANDING * self._way / self.run
        return np.array([self.first.mean(0) - out, self.last.mean(0) + self.lift + out])


def of_gate(site: Site, gate: Gate) -> Footprint:
    """Return the aisle in which a gate's line lies."""
    line = _on_floor(locate(site, gate.at, gate.storey), site.walkable, "it")
    along = (line[1] - line[0]) / np.hypot(*(line[1] - line[0]))
    right = np.array([along[1], -along[0]])
    before, after = (_aisle(site.walkable, line, along, side * right) for side in (-1, 1))
    found = Footprint(
        line - before * right, line + after * right, np.zeros(2), before / (before + after)
    )
    if not shapely.contains_xy(site.walkable, *found.landings().T).all():
        raise NecsError(
            f"it needs {_SHORTEST + LANDING:g} m of floor on both sides; draw its line across "
            "the way, and further from the edge of the plan"
        )
    return found


def _aisle(floor: BaseGeometry, line: np.ndarray, along: np.ndarray, out: np.ndarray) -> float:
    """Return for how many m the walls at both ends of a `line` run on in the direction `out`."""
    depths = np.arange(_FINE / 2, _LONGEST_AISLE, _FINE)
    beside = line + BODY_WIDTH / 2 * np.array([-along, along])
    sides = beside[:, None] + depths[:, None] * out
    # A cabinet may be thinner than a shoulder, so the whole way to each side is tried.
    ways = shapely.linestrings(np.stack([line[:, None] + depths[:, None] * out, sides], axis=2))
    is_open = shapely.covers(floor, ways).any(0)
    if not is_open.any() or np.hypot(*(line[1] - line[0])) > _WIDEST_AISLE:
        return _SHORTEST
    return max(_SHORTEST, float(_FINE * is_open.argmax()))


def of_flight(site: Site, flight: Flight) -> Footprint:
    """Return the floor between a flight's foot and its head."""
    lower, upper = flight.joins or (None, None)
    if lower is None and storeys_of(site):
        raise NecsError("it joins nothing; name the storeys of its foot and its head as joins")
    foot = _on_floor(locate(site, flight.foot, lower), site.walkable, "its foot")
    head = _on_floor(locate(site, flight.head, upper), site.walkable, "its head")
    seen = (locate(site, flight.head, storey).coords[0] for storey in (upper, lower))
    lift = np.subtract(*seen)
    head, way = head - lift, head.mean(0) - lift - foot.mean(0)
    foot, head = (x if cross(way, x[1] - x[0]) > 0 else x[::-1] for x in (foot, head))
    found = Footprint(foot, head, lift)
    if found.run < BODY_WIDTH or not found.shape.is_valid or found.width < BODY_WIDTH:
        raise NecsError("its foot and its head must face each other, at the two ends of its steps")
    if not lift.any() and not site.walkable.buffer(_FINE).covers(found.shape):
        raise NecsError("a wall lies between its foot and its head; give each straight flight")
    has_floor = shapely.contains_xy(site.walkable, *found.landings().T)
    if not has_floor.all():
        end = "head" if has_floor[0] else "foot"
        raise NecsError(f"it joins nothing, as there is no floor beyond its {end}; draw 1 m there")
    return found


def _on_floor(line: BaseGeometry, floor: BaseGeometry, name: str) -> np.ndarray:
    """Return the ends `[2, 2]` of the part of a straight `line` that is on the floor."""
    parts = shapely.get_parts(shapely.line_merge(line.intersection(floor.buffer(1e-3))))
    wide = parts[shapely.length(parts) >= BODY_WIDTH]
    if len(wide) == 0:
        raise NecsError(
            f"{name} lies on no floor, or on under {BODY_WIDTH:g} m of it; move it, and give it "
            "in metres"
        )
    if len(wide) > 1:
        raise NecsError(f"{name} spans {len(wide)} openings; give each one under its own name")
    marks = np.sort(shapely.line_locate_point(line, shapely.points(wide[0].coords)))
    return shapely.get_coordinates(shapely.line_interpolate_point(line, marks[[0, -1]]))


def cut_out(floor: BaseGeometry, footprints: list[Footprint]) -> BaseGeometry:
    """Return the floor less the footprints, and less the gaps beside them that nobody fits into."""
    cuts = shapely.union_all([x for footprint in footprints for x in footprint.openings()])
    left = floor.difference(cuts.buffer(_CUT, join_style="mitre"))
    gaps = gaps_under(left, BODY_WIDTH)
    beside = gaps[shapely.dwithin(gaps, cuts, _FINE)]
    closed = shapely.union_all(shapely.buffer(beside, 1e-4, join_style="mitre"))
    return left.difference(closed).simplify(1e-3)
