"""From lines as they are drawn, in metres, to the area on which people can walk."""

from dataclasses import dataclass, field

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

GAP = 0.02  # m; ends that are nearer to each other are meant to meet
_GRID = 1e-6  # m
_WALL = 0.1  # m, the thickness of a wall that is drawn as one line
_THICKEST_WALL = 0.6  # m; a ring no wider lies between the two faces of a wall


@dataclass(eq=False)
class Linework:
    """What is drawn for one purpose."""

    areas: list[shapely.Polygon] = field(default_factory=list)  # closed in themselves
    lines: list[shapely.LineString] = field(default_factory=list)
    points: list[shapely.Point] = field(default_factory=list)

    def add(self, shape: BaseGeometry) -> None:
        if isinstance(shape, shapely.Point):
            self.points.append(shape)
        elif not isinstance(shape, shapely.LineString):
            self.areas += polygons(shape)
        elif inside := polygons(enclosed(shape)):
            self.areas += inside
        elif shape.length > _GRID:
            self.lines.append(shape)

    @property
    def edges(self) -> list[shapely.LineString]:
        return [*self.lines, *shapely.get_rings(np.array(self.areas, object))]


def enclosed(line: shapely.LineString) -> BaseGeometry:
    """Return the area inside a line that ends where it starts, though it may cross itself."""
    points = shapely.get_coordinates(line)
    if len(points) < 4 or np.hypot(*(points[0] - points[-1])) > min(GAP, line.length / 10):
        return shapely.Polygon()
    return shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False)


def polygons(shape: BaseGeometry) -> list[shapely.Polygon]:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return [x for x in parts if isinstance(x, shapely.Polygon) and x.area > _GRID]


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


def floor_of(drawn: Linework) -> tuple[BaseGeometry, list[BaseGeometry]]:
    """Return the area that outlines enclose, and the lines that enclose nothing.

    Outlines side by side are joined. One inside another is a hole, unless the two are so close
    that they are the faces of one wall.
    """
    closed, loose = faces(drawn.lines)
    areas = drawn.areas + [shapely.Polygon(face.exterior) for face in closed]
    if not areas:
        return shapely.Polygon(), loose
    holds: dict[int, list[int]] = {}
    for i, j in shapely.STRtree(areas).query(areas).T:
        smaller = areas[i].area < areas[j].area - GAP * areas[j].length / 2  # and so no copy
        if smaller and (areas[i] & areas[j]).area > 0.99 * areas[i].area:
            holds.setdefault(j, []).append(i)
    for outer, inner in list(holds.items()):
        if _narrow(areas[outer] - shapely.union_all([areas[i] for i in inner]), _THICKEST_WALL):
            areas[outer] = shapely.Polygon()
            del holds[outer]
    holes = {i for inner in holds.values() for i in inner}
    floor = shapely.union_all([area for i, area in enumerate(areas) if i not in holes])
    if not isinstance(floor, shapely.Polygon):  # rooms that all but touch
        floor = floor.buffer(GAP / 2, join_style="mitre").buffer(-GAP / 2, join_style="mitre")
    return floor - shapely.union_all([areas[i] for i in holes] or [shapely.Polygon()]), loose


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
    left = floor - shapely.union_all(solid) if solid else floor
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


def _surrounds(area: BaseGeometry, floor: BaseGeometry) -> bool:
    return bool(area.area > floor.area / 2 and _narrow(floor - area, _THICKEST_WALL))


def _narrow(area: BaseGeometry, width: float) -> bool:
    return bool(area.buffer(-width / 2, join_style="mitre").is_empty)
