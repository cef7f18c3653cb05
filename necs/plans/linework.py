"""From lines as they are drawn, in metres, to the area on which people can walk."""

from dataclasses import dataclass, field

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

GAP = 0.02  # m; ends that are nearer to each other are meant to meet
_GRID = 1e-6  # m
_WALL = 0.1  # m, the thickness of a wall that is drawn as one line
_THICKEST_WALL = 0.6  # m; a ring no wider lies between the two faces of a wall
_SLIT = 0.3  # m; nobody passes through a narrower gap in an outline, so it is a slip
_HAIR = 1e-4  # m
_HATCHED = 0.25  # of an outline; hatches that cover more mark it as floor, and are no holes in it
_ROOM = 4.0  # m²; a smaller shape that stands free is a column, and no room
_COLUMN = 0.25  # of a floor's area, above which a shape on its edge is a wing and no column


@dataclass(eq=False)
class Linework:
    """What is drawn for one purpose."""

    areas: list[shapely.Polygon] = field(default_factory=list)  # closed in themselves
    lines: list[shapely.LineString] = field(default_factory=list)
    points: list[shapely.Point] = field(default_factory=list)
    fills: list[shapely.Polygon] = field(default_factory=list)  # the floor's hatches

    def add(self, shape: BaseGeometry) -> None:
        if isinstance(shape, shapely.Point):
            self.points.append(shape)
        elif not isinstance(shape, shapely.LineString):
            self.areas += polygons(shape)
        elif inside := polygons(enclosed(shape)):
            self.areas += inside
        elif shape.length > _GRID:
            self.lines.append(shape)

    def add_wide(self, covered: BaseGeometry, lines: list[BaseGeometry]) -> None:
        """Add the area that `lines` cover by their width, and the stretches that have none."""
        covered = _grown(covered, _HAIR, -2 * _HAIR, _HAIR)  # without cracks and spikes
        if _narrow(covered, GAP):
            bare = lines
        else:
            self.add(covered)
            edges = [x.boundary if x.area else x for x in lines]
            left = shapely.union_all(edges) - covered.buffer(GAP / 2)
            bare = [x for x in shapely.get_parts(shapely.line_merge(left)) if x.length > _WALL]
        for line in bare:
            self.add(line)

    @property
    def edges(self) -> list[shapely.LineString]:
        return [*self.lines, *shapely.get_rings(np.array(self.areas, object))]


def enclosed(line: shapely.LineString) -> BaseGeometry:
    """Return the area inside a line that ends where it starts, though it may cross itself."""
    points = shapely.get_coordinates(line)
    if len(points) < 4 or np.hypot(*(points[0] - points[-1])) > min(GAP, line.length / 10):
        return shapely.Polygon()
    return filled(line)


def filled(line: BaseGeometry) -> BaseGeometry:
    """Return the area inside a line, which is closed by a straight piece if it is open."""
    if len(points := shapely.get_coordinates(line)) < 3:
        return shapely.Polygon()
    return shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False)


def polygons(shape: BaseGeometry, smallest: float = _GRID) -> list[shapely.Polygon]:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return [x for x in parts if isinstance(x, shapely.Polygon) and x.area > smallest]


def share_in(area: BaseGeometry, other: BaseGeometry) -> float:
    """Return the share of an area that lies in another.

    Where they share a slanting edge, GEOS now and then takes one to lie on the wrong side of it.
    On a grid it does not.
    """
    shapely.prepare(other)
    if other.covers(area) or not other.intersects(area):
        return float(other.covers(area))
    return float(shapely.intersection(area, other, grid_size=_GRID).area / area.area)


def minus(floor: BaseGeometry, areas: list[shapely.Polygon]) -> BaseGeometry:
    """Return what `areas` leave of a floor. If that is plainly wrong, it is done on a grid."""
    if not areas:
        return floor
    solid = shapely.union_all(areas)
    shapely.prepare(left := floor - solid)
    missed = left.intersects(shapely.point_on_surface(areas)).any()
    if missed or not floor.area - solid.area - GAP < left.area < floor.area + GAP:
        solid = shapely.union_all(areas, grid_size=_GRID)
        return shapely.union_all(polygons(shapely.difference(floor, solid, grid_size=_GRID)))
    return left


def joined(areas: list[shapely.Polygon]) -> BaseGeometry:
    """Return the union of areas that may lie side by side.

    Along a slanting edge that two of them share, rounding leaves a crack that would be a wall.
    """
    whole, areas = shapely.union_all(areas), [x for x in areas if x.area]
    if len(areas) < 2:
        return whole
    shapely.prepare(whole)
    if not whole.intersects(shapely.point_on_surface(areas)).all():  # as in `share_in`
        whole = shapely.union_all(areas, grid_size=_GRID)
    closed = _grown(whole, _HAIR, -_HAIR)
    return (
        closed if whole.length - closed.length > GAP and closed.area > 0.999 * whole.area else whole
    )


def slits(drawn: Linework) -> list[shapely.LineString]:
    """Return the pieces that would close the loops which stop just short of their own start."""
    if not drawn.lines:
        return []
    chains = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(drawn.lines)))
    tree, found = shapely.STRtree([*chains, *Linework(drawn.areas).edges]), []
    for chain in chains:
        piece = shapely.LineString(shapely.get_coordinates(chain)[[-1, 0]])
        if GAP < piece.length <= min(_SLIT, chain.length / 10):
            found += [piece] if len(tree.query(piece.boundary, "dwithin", GAP)) == 1 else []
    return found


def faces(lines: list[shapely.LineString]) -> tuple[list[shapely.Polygon], list[BaseGeometry]]:
    """Return the areas that `lines` enclose together, and the pieces that enclose nothing."""
    if not lines:
        return [], []
    noded = shapely.union_all([*lines, *_bridges(lines)], grid_size=_GRID)
    areas, cuts, dangles, _ = shapely.polygonize_full(shapely.get_parts(noded))
    return polygons(areas), [*cuts.geoms, *dangles.geoms]


def _bridges(lines: list[shapely.LineString]) -> list[shapely.LineString]:
    """Join each end that stops just short of another line to that line."""
    tree = shapely.STRtree(lines)
    ends = np.concatenate([shapely.get_point(lines, 0), shapely.get_point(lines, -1)])
    end, other = tree.query(ends, "dwithin", GAP)
    end, other = (x[end % len(lines) != other] for x in (end, other))
    links = shapely.shortest_line(ends[end], tree.geometries[other])
    length = shapely.length(links)
    loose = ~np.isin(end, end[length == 0])
    order = np.flatnonzero(loose)[np.argsort(length[loose])]
    nearest = order[np.unique(end[order], return_index=True)[1]]
    start, stop = shapely.get_coordinates(links[nearest]).reshape(-1, 2, 2).transpose(1, 0, 2)
    # A little past the line, so that rounding cannot leave it short again.
    stop = stop + 10 * _GRID * (stop - start) / length[nearest, None]
    return list(shapely.linestrings(np.stack([start, stop], 1)))


@dataclass(frozen=True, eq=False)
class Floor:
    area: BaseGeometry
    loose: list[BaseGeometry]  # lines that enclose nothing
    columns: list[shapely.Polygon] = field(default_factory=list)  # holes astride the outline
    patches: list[shapely.Polygon] = field(default_factory=list)  # holes that are only hatched


def floor_of(drawn: Linework) -> Floor:
    """Return the area that outlines enclose and hatches cover.

    Outlines side by side are joined. One inside another is a hole, unless the two are so close
    that they are the faces of one wall.
    """
    closed, loose = faces(drawn.lines)
    outlines = drawn.areas + [_shell(face) for face in closed]
    ground, patches = _sort_fills(drawn.fills, outlines)
    lone = [x for x, drawn in zip(patches, _copies(patches, outlines), strict=True) if not drawn]
    outlines = _without_borders(outlines, drawn.fills, ground)
    areas = outlines + lone + [_shell(part) for part in ground]
    if not areas:
        return Floor(shapely.Polygon(), loose)
    holes = {i for i in _holes(areas) if i < len(outlines) + len(lone)}
    columns = {i for i in astride(areas, holes) if i < len(outlines) + len(lone)}
    cut_away = holes | columns
    floor = joined([x for i, x in enumerate(areas) if i not in cut_away])
    if not isinstance(floor, shapely.Polygon):  # rooms that all but touch
        floor = _grown(floor, GAP / 2, -GAP / 2)
    cut = [*_islands(ground), *(areas[i] for i in cut_away)]
    return Floor(
        minus(floor, cut),
        loose,
        [areas[i] for i in sorted(columns) if not _narrow(areas[i] - floor, GAP)],
        [x for i, x in enumerate(lone, start=len(outlines)) if i in holes],
    )


def _holes(areas: list[shapely.Polygon]) -> set[int]:
    """Return the areas that lie in others. Any that is the outer face of a wall is emptied."""
    holds = _held(areas, areas)
    for outer, inner in list(holds.items()):
        if _narrow(areas[outer] - shapely.union_all([areas[i] for i in inner]), _THICKEST_WALL):
            areas[outer] = shapely.Polygon()
            del holds[outer]
    return {i for inner in holds.values() for i in inner}


def _held(inner: list[shapely.Polygon], outer: list[shapely.Polygon]) -> dict[int, list[int]]:
    """Return for each of `outer` which of `inner` lie in it, and are no copy of it."""
    holds: dict[int, list[int]] = {}
    for i, j in _near(inner, outer):
        smaller = inner[i].area < outer[j].area - GAP * outer[j].length / 2
        if smaller and share_in(inner[i], outer[j]) > 0.99:
            holds.setdefault(j, []).append(i)
    return holds


def _sort_fills(
    fills: list[shapely.Polygon], outlines: list[shapely.Polygon]
) -> tuple[list[shapely.Polygon], list[shapely.Polygon]]:
    """Part the floor's hatches into those that mark where it is, and patches such as columns."""
    on_top = _on_top(fills)
    parts = polygons(joined([x for i, x in enumerate(fills) if i not in on_top]))
    shells = [_shell(part) for part in parts]
    small = {i for i, x in enumerate(parts) if outlines and _narrow(x, _THICKEST_WALL)}
    for outer, inner in _held(shells, outlines).items():
        inland = {i for i in inner if shells[i].distance(outlines[outer].exterior) > _THICKEST_WALL}
        covered = sum(shells[i].area for i in inner)
        if len(inland) == len(inner) or covered < _HATCHED * outlines[outer].area:
            small.update(inner)
        small.update(i for i in inland if shells[i].area < _ROOM)
    ground = [x for i, x in enumerate(parts) if i not in small]
    return ground, [fills[i] for i in sorted(on_top)] + [parts[i] for i in sorted(small)]


def _without_borders(
    outlines: list[shapely.Polygon], fills: list[shapely.Polygon], ground: list[shapely.Polygon]
) -> list[shapely.Polygon]:
    """Drop the outlines that only border a stretch of hatched floor, and so are no holes."""
    whole = shapely.union_all([shapely.Polygon(), *ground])
    on_top = _on_top(fills)
    hatched = [
        x
        for i, x in enumerate(fills)
        if i not in on_top and whole.intersects(x.representative_point())
    ]
    borders = _copies(outlines, [_shell(x) for x in (*hatched, *ground)])
    islands = _copies(outlines, _islands(hatched))
    return [x for i, x in enumerate(outlines) if islands[i] or not borders[i]]


def _on_top(fills: list[shapely.Polygon]) -> set[int]:
    return {i for inner in _held(fills, fills).values() for i in inner}


def _islands(areas: list[shapely.Polygon]) -> list[shapely.Polygon]:
    return [shapely.Polygon(ring) for area in areas for ring in area.interiors]


def _copies(areas: list[shapely.Polygon], others: list[shapely.Polygon]) -> list[bool]:
    """Return whether each of the `areas` is also among the `others`."""
    same = {
        i
        for i, j in _near(areas, others)
        if abs(areas[i].area - others[j].area) < GAP * areas[i].length / 2
        and (1 - share_in(areas[i], others[j])) * areas[i].area < GAP * areas[i].length / 4
    }
    return [i in same for i in range(len(areas))]


def astride(areas: list[shapely.Polygon], settled: set[int]) -> set[int]:
    """Return the small areas that have their centre on a large one or on its edge, as columns do.

    One that joins two areas which do not touch is a doorway between them. Those that are
    `settled` as obstacles already are passed over.
    """
    hosts: dict[int, list[shapely.Polygon]] = {}
    for i, j in _near(areas, areas):
        is_small = i not in settled and areas[i].area < _COLUMN * areas[j].area
        if is_small and areas[i].intersects(areas[j]):
            hosts.setdefault(i, []).append(areas[j])
    return {
        i
        for i, large in hosts.items()
        if _is_centred(areas[i], large)
        and sum(share_in(areas[i], x) for x in large) > 0.1
        and (len(large) == 1 or isinstance(joined(large), shapely.Polygon))
    }


def _is_centred(area: shapely.Polygon, large: list[shapely.Polygon]) -> bool:
    """A column may also stand further in, where a corridor that is drawn into a hall may not."""
    on = large if area.area < _ROOM else shapely.boundary(large)
    return bool(shapely.dwithin(on, area.centroid, GAP).any())


def _near(first: list[shapely.Polygon], second: list[shapely.Polygon]) -> list[list[int]]:
    """Return the pairs of indices of the areas whose bounding boxes meet."""
    return shapely.STRtree(second).query(np.array(first, object)).T.tolist()


def _shell(area: shapely.Polygon) -> shapely.Polygon:
    return shapely.Polygon(area.exterior)


def _grown(area: BaseGeometry, *steps: float) -> BaseGeometry:
    for step in steps:
        area = area.buffer(step, join_style="mitre")
    return area


def floor_between(walls: Linework, exits: Linework) -> BaseGeometry:
    """Return the largest area that walls enclose, with the exits closing any gaps in them."""
    found = faces(walls.edges)[0] + faces(walls.edges + exits.edges)[0]
    largest = max(found, key=shapely.area, default=shapely.Polygon())
    return shapely.Polygon() if _narrow(largest, _THICKEST_WALL) else largest  # or it is a wall


def without_obstacles(floor: BaseGeometry, obstacles: Linework) -> BaseGeometry:
    """Cut out what is closed, and give lines that enclose nothing the thickness of a wall."""
    closed, loose = faces(obstacles.lines)
    shapely.prepare(floor)
    solid = []
    for area in obstacles.areas:
        if _surrounds(area, floor):
            loose.append(area.boundary)
        else:
            solid.append(area)
    if closed:
        # Lines may draw the outer walls and rooms as well. Then the largest room is the floor.
        largest = max(closed, key=lambda face: (face & floor).area)
        if _surrounds(shapely.union_all(closed), floor):
            closed.remove(largest)
            loose.append(largest.exterior)
        solid += closed
    left = minus(floor, solid)
    walls = shapely.get_parts(shapely.line_merge(_on(left, loose)))
    walls = [x.buffer(_WALL / 2, cap_style="square", join_style="mitre") for x in walls]
    return left - shapely.union_all(walls) if walls else left


def _on(floor: BaseGeometry, lines: list[BaseGeometry]) -> shapely.MultiLineString:
    """Return the stretches of `lines` that are on the floor, and not along its edge."""
    if not lines:
        return shapely.MultiLineString()
    inside = shapely.union_all(lines) & floor.buffer(-GAP, join_style="mitre")
    return shapely.MultiLineString([x for x in shapely.get_parts(inside) if x.length > 0])


def stray(floor: BaseGeometry, lines: list[BaseGeometry]) -> list[BaseGeometry]:
    """Return the stretches of `lines` that cross the open floor, and are longer than a slip."""
    return [x for x in shapely.get_parts(shapely.line_merge(_on(floor, lines))) if x.length > _WALL]


def unclosed(floor: BaseGeometry, lines: list[BaseGeometry], least: float) -> list[BaseGeometry]:
    """Return the `lines` that would add over `least` m² to the floor, if their loop were closed."""
    chains = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(lines)))
    return [x for x in chains if (filled(x) - floor).area > least]


def _surrounds(area: BaseGeometry, floor: BaseGeometry) -> bool:
    return bool(area.area > floor.area / 2 and _narrow(floor - area, _THICKEST_WALL))


def _narrow(area: BaseGeometry, width: float) -> bool:
    return bool(area.buffer(-width / 2, join_style="mitre").is_empty)
