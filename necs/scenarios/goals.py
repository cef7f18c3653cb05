"""The point of a goal for which each person heads, their lane through doors, and their arrival."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely
import torch
from scipy.optimize import isotonic_regression
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order
from shapely.geometry.base import BaseGeometry
from torch import Tensor

from necs.crowd import Crowd
from necs.crowd.step import arrives
from necs.errors import NecsError
from necs.geometry.corners import WIDEST_DOOR
from necs.geometry.routes import BODY_WIDTH, Routes
from necs.geometry.site import Site
from necs.geometry.storeys import Sheet, describe
from necs.geometry.vectors import length
from necs.scenarios.sampling import points_in

SHOULDER = 0.2  # m from a person's centre; a gap under twice this lets nobody through
_ABREAST = 0.5  # m between people at an exit that has the room
_SPACING = 0.25  # m between the points of a goal whose distance on foot is compared
_MOST_POINTS = 500  # of those, besides the ends of each piece
_CROWD = 10  # groups, from which on a party uses the whole width of a door
_NONE = np.zeros((0, 2))


class Rooms:
    """The parts of a floor that are not joined by any gap wide enough to pass."""

    def __init__(self, site: Site, entries: np.ndarray = _NONE, exits: np.ndarray = _NONE) -> None:
        """Stairs and gates lead one way, from each of `entries` `[K, 2]` to its `exits`."""
        parts = shapely.get_parts(site.walkable.buffer(-SHOULDER))
        self._site, self._rooms = site, parts[~shapely.is_empty(parts)]
        self._parts: dict[tuple[BaseGeometry, int], BaseGeometry] = {}
        if not len(self._rooms):
            raise NecsError(f"the site is nowhere {2 * SHOULDER:g} m wide; is it in metres?")
        shapely.prepare(self._rooms)
        links = np.ones(len(entries)), (self.home(entries), self.home(exits))
        self._links = csr_array(links, (len(self._rooms),) * 2)

    def nearest(self, goal: BaseGeometry, start: np.ndarray, name: str) -> np.ndarray:
        """Return the points `[N, 2]` of `goal` that are nearest on foot, spread over its width.

        If it lies in other rooms only, the point is a stand-in, as people choose theirs on the way.
        """
        chosen = np.zeros_like(start)
        for who, room, part in self._reachable(goal, start, name):
            if (own := self.part_in(goal, room)).is_empty:
                chosen[who] = part.representative_point().coords[0]
            else:
                chosen[who] = choose_goals(self._site, own, start[who])
        return chosen

    def anywhere(
        self,
        goal: BaseGeometry,
        start: np.ndarray,
        draws: np.ndarray,
        offset: np.ndarray,
        name: str,
    ) -> np.ndarray:
        """Return a random point `[N, 2]` of `goal` that can be reached from each `start`.

        Companions share their `draws`, and keep their `offset` `[N, 2]` as far as the goal extends.
        """
        chosen = np.zeros_like(start)
        for who, _, part in self._reachable(goal, start, name):
            points = shapely.points(points_in(part, draws[who], goal) + offset[who])
            chosen[who] = shapely.get_coordinates(shapely.shortest_line(points, part))[1::2]
        return chosen

    def _reachable(
        self, goal: BaseGeometry, start: np.ndarray, name: str
    ) -> Iterator[tuple[np.ndarray, int, BaseGeometry]]:
        """Yield who `[N]` starts in each room, that room, and the part of `goal` within reach."""
        home = self.home(start)
        for room in np.unique(home):
            beyond = breadth_first_order(self._links, room, return_predecessors=False)
            parts = [part for x in beyond if not (part := self.part_in(goal, x)).is_empty]
            if not parts:
                raise NecsError(self._describe_lack(name, start[home == room][0]))
            yield home == room, room, shapely.union_all(parts) if parts[1:] else parts[0]

    def _describe_lack(self, name: str, start: np.ndarray) -> str:
        causes = f"inside a wall, off the site, or behind a gap under {2 * SHOULDER:g} m"
        if isinstance(self._site, Sheet):
            causes = f"beyond all open stairs and gates, on one of them, {causes}"
        return f"its {name} cannot be reached from {describe(self._site, start)}: it is {causes}"

    def home(self, start: np.ndarray) -> np.ndarray:
        """Return the room `[N]` in which each point lies, or else the nearest."""
        home = np.zeros(len(start), dtype=int)
        if len(self._rooms) > 1:
            inside = shapely.intersects_xy(self._rooms[:, None], *start.T)
            home, lost = inside.argmax(0), ~inside.any(0)
            home[lost] = shapely.STRtree(self._rooms).nearest(shapely.points(start[lost]))
        return home

    def part_in(self, goal: BaseGeometry, room: int) -> BaseGeometry:
        """Return what can be reached of `goal` within one room."""
        if (goal, room) not in self._parts:
            self._parts[goal, room] = self._part_in(goal, self._rooms[room])
        return self._parts[goal, room]

    def __len__(self) -> int:
        return len(self._rooms)

    def _part_in(self, goal: BaseGeometry, room: BaseGeometry) -> BaseGeometry:
        """Keep clear of the walls where a piece extends that far; otherwise it may lie on one."""
        pieces = shapely.get_parts(shapely.get_parts(goal))
        parts = shapely.intersection(pieces, room)
        if (at_wall := shapely.is_empty(parts)).any():
            up_to_walls = room.buffer(1.01 * SHOULDER, join_style="mitre")
            reach = up_to_walls.intersection(self._site.walkable.buffer(1e-6))
            parts[at_wall] = shapely.intersection(pieces[at_wall], reach)
        return shapely.union_all(parts)


def deal_lanes(groups: int) -> np.ndarray:
    """Return a `lane` of `Crowd` for each group of a party. One alone takes the shortest way."""
    evenly = np.arange(groups) * (5**0.5 - 1) / 2 % 1  # so is every run of them
    return evenly * min(1, groups / _CROWD)


def choose_goals(site: Site, goal: BaseGeometry, start: np.ndarray) -> np.ndarray:
    """Return a point `[N, 2]` of `goal` for each person of a party, from their `start` `[N, 2]`.

    It is the nearest on foot. People who would crowd on one spot of a line, or of an area's edge,
    move along it as little as spreads them out. All of `goal` should be within their reach.
    """
    chosen = np.array(start, dtype=float)
    away = ~shapely.intersects_xy(goal, *chosen.T)
    if away.any():
        chosen[away] = _choose(site, edges_of(goal), chosen[away])
    return chosen


def reach_goals(
    crowd: Crowd, position: Tensor, shapes: np.ndarray, radius: float
) -> tuple[Tensor, Tensor]:
    """Return whom `[N]` the step to `position` takes to their goal, and to which point `[N, 2]`.

    `shapes` `[N]` holds the line or area on which each person's goal was chosen, or None. Any part
    of it near their own point will do: people who insisted on theirs would block the exit.
    """
    own = arrives(crowd, position, radius)
    near = (length(crowd.goal - position) < WIDEST_DOOR) & ~own
    who = np.flatnonzero(near.cpu().numpy() & shapely.is_geometry(shapes))
    if len(who) == 0:
        return own, crowd.goal
    lines = shapely.shortest_line(shapely.points(position[who].cpu().numpy()), shapes[who])
    point = crowd.goal.clone()
    point[who] = point.new_tensor(shapely.get_coordinates(lines)[1::2])
    return arrives(replace(crowd, goal=point), position, radius), point


def _parts(shape: BaseGeometry) -> np.ndarray:
    """Return the points, lines and polygons of `shape`, however they are nested."""
    parts = np.array([shape])
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def edges_of(shape: BaseGeometry) -> list[BaseGeometry]:
    """Return the points and lines at which `shape` is first met."""
    parts = _parts(shape)
    kind = shapely.get_dimensions(parts)
    lines = shapely.line_merge(shapely.MultiLineString(list(parts[kind == 1])))
    return [*parts[kind == 0], *_parts(lines), *shapely.get_rings(parts[kind == 2])]


def _choose(site: Site, edges: list[BaseGeometry], start: np.ndarray) -> np.ndarray:
    lengths = shapely.length(edges)
    spacing = max(_SPACING, lengths.sum() / _MOST_POINTS)
    marks = [np.linspace(0, size, int(np.ceil(size / spacing)) + 1) for size in lengths]
    points = np.concatenate([along(*pair) for pair in zip(edges, marks, strict=True)])
    best = np.zeros(len(start), dtype=int)
    if len(points) > 1:
        here, there = (torch.from_numpy(part).float() for part in (start, points))
        best = Routes.of(site, here).nearest(here, there).numpy()
    edge, mark = np.repeat(np.arange(len(edges)), list(map(len, marks))), np.concatenate(marks)
    chosen = points[best]
    for number in np.unique(edge[best]):
        who, line = edge[best] == number, edges[number]
        if line.length:
            # Where the way is straight, the exact foot of the perpendicular is next to the mark.
            foot = shapely.line_locate_point(line, shapely.points(start[who]))
            wanted = np.where(np.abs(foot - mark[best[who]]) < spacing, foot, mark[best[who]])
            chosen[who] = along(line, _spread(line, wanted, start[who]))
    return chosen


def _spread(line: BaseGeometry, wanted: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return the places `[N]` in m along `line` that are apart, and nearest to those `wanted`."""
    size, cut, margin = line.length, 0.0, 0.0
    if line.is_closed:  # cut it open where it is wanted least
        ranked = np.sort(wanted)
        gaps = np.diff(ranked, append=ranked[0] + size)
        cut = ranked[gaps.argmax()] + gaps.max() / 2
        wanted = (wanted - cut) % size
    elif len(wanted) > 1:  # an exit may end at the jambs of its door
        margin = min(BODY_WIDTH / 2, size / 2)
    before, after = (
        along(line, (wanted + cut + by) % size if line.is_closed else (wanted + by).clip(0, size))
        for by in (-0.01, 0.01)
    )
    # Of those who want one spot, whoever comes from further along the line stays further along.
    order = np.lexsort((((start - before) * (after - before)).sum(1), wanted.round(3)))
    room = size / 2 if line.is_closed else size - 2 * margin
    apart = min(_ABREAST, min(room, WIDEST_DOOR) / max(len(order) - 1, 1)) * np.arange(len(order))
    fitted = isotonic_regression(wanted[order] - apart).x
    places = np.empty_like(wanted)
    places[order] = fitted.clip(margin, size - margin - apart[-1]) + apart
    return (places + cut) % size if line.is_closed else places


def along(edge: BaseGeometry, distance: np.ndarray) -> np.ndarray:
    if not edge.length:
        return shapely.get_coordinates(edge)[:1]
    return shapely.get_coordinates(shapely.line_interpolate_point(edge, distance))
