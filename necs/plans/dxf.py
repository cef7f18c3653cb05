"""Floor plans in DXF."""

from collections import defaultdict
from functools import reduce
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.geometry.site import Site
from necs.plans import linework
from necs.plans.drawing import Stroke, read_drawing
from necs.plans.linework import Linework
from necs.plans.plan import (
    METRES,
    WIDEST,
    Notes,
    Plan,
    PlanOptions,
    choose_origin,
    place_of,
    placed,
)
from necs.plans.roles import ROLES, by_role, extent_of

_SAG = 0.005  # m between a curve and the straight walls that stand for it
_NOOK = 0.5  # m², below which a place that is closed off is not worth a warning
_MOST_CUT_OFF = 0.25  # of the floor
_REACH = 0.5  # m from the floor, beyond which nobody can arrive at an exit
_MOST_UNUSED = 20_000  # lines that are kept to be drawn
# The values of $INSUNITS that a floor plan may have.
_HEADER = {
    1: ("in", 0.0254),
    2: ("ft", 0.3048),
    4: ("mm", 0.001),
    5: ("cm", 0.01),
    6: ("m", 1.0),
    7: ("km", 1000.0),
    10: ("yd", 0.9144),
    14: ("dm", 0.1),
    21: ("US survey ft", 1200 / 3937),
}
_SMALLEST = 4.0  # m² of the bounding box


def read_dxf(path: Path, options: PlanOptions) -> Plan:
    drawing, notes = read_drawing(path), Notes({"Format": "DXF"})
    strokes = by_role(drawing, options, notes)
    extent = extent_of(strokes["floor"] or strokes["obstacles"])
    size = np.ptp(np.reshape(extent.bounds, (2, 2)), axis=0)
    scale = _metres_per_unit(drawing.unit, options.unit, size, notes)
    origin = choose_origin(placed([extent], scale, 0), options.origin)
    floor, obstacles, exits = (_linework(strokes[x], scale, origin, x) for x in ROLES)
    if strokes["floor"]:
        area, loose = _outlined(floor, exits)
        _require_closed(area, loose, origin)
    else:
        area, loose = linework.floor_between(obstacles, exits), []
        _require_closed(area, obstacles.edges, origin)
    area = _largest_part(linework.without_obstacles(area, obstacles), origin, notes)
    if lines := linework.stray(area, loose):
        notes.warnings.append(
            f"lines on the floor's layer that enclose nothing are left out, as at "
            f"{place_of(lines[0], origin)}; if they are walls, move them to the obstacles' layer"
        )
    site = Site(path.stem, area, _exits(exits, area, origin, notes), origin=tuple(origin))
    unused = [x.shape(10 * _SAG / scale) for x in strokes[None][:_MOST_UNUSED]]
    return Plan(site, notes, tuple(placed(unused, scale, origin)))


def _linework(strokes: list[Stroke], scale: float, origin: np.ndarray, role: str) -> Linework:
    drawn, hatches = Linework(), defaultdict(list)
    shapes = placed([stroke.shape(_SAG / scale) for stroke in strokes], scale, origin)
    for stroke, shape in zip(strokes, shapes, strict=True):
        if stroke.hatch is not None and shape.length:
            hatches[stroke.hatch].append(linework.enclosed(shape))
        elif role == "obstacles" and scale * stroke.width > linework.GAP:
            drawn.add(shape.buffer(scale * stroke.width / 2, cap_style="flat", join_style="mitre"))
        else:
            drawn.add(shape)
    for rings in hatches.values():  # a ring within a ring is an island
        drawn.add(reduce(shapely.symmetric_difference, rings))
    return drawn


def _outlined(floor: Linework, exits: Linework) -> tuple[BaseGeometry, list[BaseGeometry]]:
    """Return the floor and its lines that enclose nothing. Exits may close its doorways."""
    area, loose = linework.floor_of(floor)
    if loose and exits.lines:
        closed, left = linework.floor_of(Linework(floor.areas, floor.lines + exits.lines))
        if closed.area > area.area:
            return closed, left
    return area, loose


def _require_closed(floor: BaseGeometry, loose: list[BaseGeometry], origin: np.ndarray) -> None:
    """Refuse an outline with a gap, of which only the columns inside would be left as floor."""
    lines = shapely.MultiLineString([line.coords for line in loose])
    if floor.convex_hull.area > lines.convex_hull.area / 2:
        return
    ends = shapely.get_parts(lines.boundary)
    where = f", and a line ends at {place_of(ends[0], origin)}" if len(ends) else ""
    raise NecsError(
        f"its outline does not close{where}; close it, or name the floor's layer with "
        "site.layers.floor=NAME"
    )


def _largest_part(area: BaseGeometry, origin: np.ndarray, notes: Notes) -> shapely.Polygon:
    if not (parts := sorted(linework.polygons(area), key=shapely.area, reverse=True)):
        raise NecsError("the obstacles cover the whole floor; check site.layers.obstacles")
    if cut_off := [part for part in parts[1:] if part.area > _NOOK]:
        lost = sum(part.area for part in cut_off)
        problem = (
            f"{lost:,.1f} m² of the floor cannot be reached from the rest, as around "
            + place_of(cut_off[0], origin)
        )
        if lost > _MOST_CUT_OFF * area.area:
            raise NecsError(f"{problem}; open a way there, or remove that part")
        notes.warnings.append(f"{problem}, and are left out")
    return parts[0].simplify(1e-4)  # drops the corners that lines in line leave behind


def _exits(
    drawn: Linework, floor: shapely.Polygon, origin: np.ndarray, notes: Notes
) -> tuple[BaseGeometry, ...]:
    """An exit that is drawn as an area becomes its outline, which one crosses to get there."""
    areas = linework.polygons(shapely.union_all(drawn.areas))
    lines = shapely.get_parts(shapely.line_merge(shapely.union_all(drawn.lines)))
    exits = [*(shapely.LineString(x.exterior) for x in areas), *lines, *drawn.points]
    if far := [x for x in exits if floor.distance(x) > _REACH]:
        notes.warnings.append(
            f"exits that lie off the floor are left out, as at {place_of(far[0], origin)}"
        )
    return tuple(x for x in exits if x not in far)


def _metres_per_unit(code: int, asked: str | None, size: np.ndarray, notes: Notes) -> float:
    """Return the unit in m, for a header's `code` and a floor whose bounding box has `size [2]`."""
    if asked:
        notes.understood["Unit"] = f"{asked}, as given"
        return METRES[asked]
    name, scale = _HEADER.get(code, (None, 1.0))
    if name and _plausible(scale * size):
        notes.understood["Unit"] = f"{name}, from the header"
        return scale
    guess = next((x for x in ("m", "mm", "cm") if _plausible(METRES[x] * size)), None)
    doubt = (
        f"its header says {name}, which makes the floor {_extent(scale * size)}"
        if name
        else "its header names no unit that a floor plan could have"
    )
    if guess:
        name, scale = guess, METRES[guess]
        doubt += f", so it is taken to be in {guess}: {_extent(scale * size)}"
    notes.understood["Unit"] = f"{name or 'm'}, in doubt"
    notes.warnings.append(f"{doubt}; settle it with site.unit={name if name in METRES else 'm'}")
    return scale


def _plausible(size: np.ndarray) -> bool:
    return bool(size.prod() >= _SMALLEST and size.max() <= WIDEST)


def _extent(size: np.ndarray) -> str:
    return " by ".join(f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in size) + " m"
