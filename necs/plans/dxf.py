"""Floor plans in DXF."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.geometry.site import Site
from necs.plans import linework
from necs.plans.drawing import Content, Drawing, read_drawing
from necs.plans.linework import Floor, Linework
from necs.plans.plan import (
    METRES,
    WIDEST,
    Notes,
    Plan,
    PlanOptions,
    choose_origin,
    describe_columns,
    place_of,
    placed,
)
from necs.plans.roles import ROLES, by_role, describe_unread, extent_of
from necs.plans.strokes import Stroke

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
    try:
        plan = _plan(path.stem, drawing, options, notes)
    except NecsError as error:
        if not drawing.content.unread:
            raise
        # What is missing is the likeliest cause, so it comes first.
        raise NecsError(f"{describe_unread(drawing.content.unread)}. As it is, {error}") from None
    _note_unread(drawing.content, notes)
    return plan


def _plan(name: str, drawing: Drawing, options: PlanOptions, notes: Notes) -> Plan:
    strokes = by_role(drawing, options, notes)
    extent = extent_of(strokes["floor"] or strokes["obstacles"])
    size = np.ptp(np.reshape(extent.bounds, (2, 2)), axis=0)
    scale = _metres_per_unit(drawing.unit, options.unit, size, notes)
    origin = choose_origin(placed([extent], scale, 0), options.origin)
    outlines, obstacles, exits = (_linework(strokes[x], scale, origin, x) for x in ROLES)
    for drawn in (outlines, obstacles):
        _close_slits(drawn, origin, notes)
    if strokes["floor"]:
        floor = _outlined(outlines, exits)
        _require_closed(floor.area, floor.loose, origin)
    else:
        floor = Floor(linework.floor_between(obstacles, exits), [])
        _require_closed(floor.area, obstacles.edges, origin)
    area, *cut_off = _parts(linework.without_obstacles(floor.area, obstacles), origin, notes)
    _note_doubts(floor, area, origin, notes)
    ways_out, far = _exits(exits, area, origin, notes)
    if points := outlines.points + obstacles.points:
        notes.warnings.append(
            f"{len(points):,} POINT on the layers of the floor and the obstacles, as at "
            f"{place_of(points[0], origin)}, cannot block the way; draw a column as a circle"
        )
    others = [x for one in strokes[None][:_MOST_UNUSED] for x in one.shapes(10 * _SAG / scale)]
    unused = (*placed(others, scale, origin), *cut_off, *floor.loose, *far, *points)
    return Plan(Site(name, area, ways_out, origin=tuple(origin)), notes, unused)


def _note_unread(content: Content, notes: Notes) -> None:
    if content.lettering:
        counts = (f"{count:,} {kind}" for kind, count in content.lettering.most_common())
        notes.understood["Lettering left out"] = ", ".join(counts)
    if content.unread:
        notes.warnings.append(describe_unread(content.unread))


def _note_doubts(floor: Floor, area: shapely.Polygon, origin: np.ndarray, notes: Notes) -> None:
    if lines := linework.stray(area, floor.loose) or linework.unclosed(
        floor.area, floor.loose, _NOOK
    ):
        notes.warnings.append(
            f"lines on the floor's layer that enclose nothing are left out, as at "
            f"{place_of(lines[0], origin)}; close their loop, or if they are walls, move them to "
            "the obstacles' layer"
        )
    if floor.columns:
        notes.warnings.append(describe_columns(floor.columns, origin))
    if floor.patches:
        notes.warnings.append(
            "small hatches on the floor's layer are taken for obstacles, as at "
            f"{place_of(floor.patches[0], origin)}; if they only show its finish, move them to "
            "another layer"
        )


def _linework(strokes: list[Stroke], scale: float, origin: np.ndarray, role: str) -> Linework:
    drawn, tolerance = Linework(), _SAG / scale
    for stroke in strokes:
        shapes = placed(stroke.shapes(tolerance), scale, origin)
        if role == "obstacles" and stroke.band:
            drawn.add_wide(placed([stroke.covered(tolerance)], scale, origin)[0], shapes)
        elif role == "floor" and stroke.is_fill:
            drawn.fills += [x for shape in shapes for x in linework.polygons(_mended(shape))]
        else:
            for shape in shapes:
                drawn.add(_mended(shape))
    return drawn


def _mended(shape: BaseGeometry) -> BaseGeometry:
    """Scaling rounds the corners, so an island that touched its loop may now cross it."""
    if not isinstance(shape, shapely.Polygon):
        return shape
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def _close_slits(drawn: Linework, origin: np.ndarray, notes: Notes) -> None:
    if pieces := linework.slits(drawn):
        drawn.lines += pieces
        notes.warnings.append(
            "loops with a gap that nobody could pass are taken as closed, as that with "
            f"{100 * pieces[0].length:.0f} cm at {place_of(pieces[0], origin)}"
        )


def _outlined(outlines: Linework, exits: Linework) -> Floor:
    """Exits may close the doorways in the floor's outline."""
    floor = linework.floor_of(outlines)
    if floor.loose and exits.lines:
        closed = linework.floor_of(replace(outlines, lines=outlines.lines + exits.lines))
        if closed.area.area > floor.area.area:
            return closed
    return floor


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


def _parts(area: BaseGeometry, origin: np.ndarray, notes: Notes) -> list[shapely.Polygon]:
    """Return the largest part of the floor, and then those that are cut off from it."""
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
    return [parts[0].simplify(1e-4), *cut_off]  # without the corners that lines in line leave


def _exits(
    drawn: Linework, floor: shapely.Polygon, origin: np.ndarray, notes: Notes
) -> tuple[tuple[BaseGeometry, ...], list[BaseGeometry]]:
    """Return the exits on the floor, and those off it.

    An exit that is drawn as an area becomes its outline, which one crosses to get there.
    """
    areas = linework.polygons(shapely.union_all(drawn.areas))
    lines = shapely.get_parts(shapely.line_merge(shapely.union_all(drawn.lines)))
    exits = [*(shapely.LineString(x.exterior) for x in areas), *lines, *drawn.points]
    if far := [x for x in exits if floor.distance(x) > _REACH]:
        notes.warnings.append(
            f"exits that lie off the floor are left out, as at {place_of(far[0], origin)}"
        )
    return tuple(x for x in exits if x not in far), far


def _metres_per_unit(code: int | None, asked: str | None, size: np.ndarray, notes: Notes) -> float:
    """Return the unit in m, for a header's `code` and a floor whose bounding box has `size [2]`."""
    if asked:
        notes.understood["Unit"] = f"{asked}, as given"
        return METRES[asked]
    name, scale = _HEADER.get(code or 0, (None, 1.0))
    if name and _plausible(scale * size):
        notes.understood["Unit"] = f"{name}, from the header"
        return scale
    guess = next((x for x in ("m", "mm", "cm") if _plausible(METRES[x] * size)), None)
    doubt = (
        f"its header says {name}, which makes the floor {_extent(scale * size)}"
        if name
        else "it names no unit" + " that a floor plan could have" * bool(code)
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
