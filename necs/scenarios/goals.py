"""The point of a goal for which each person heads."""

from collections.abc import Iterator

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from necs.core.destinations import choose_goals
from necs.core.errors import NecsError
from necs.core.site import Site
from necs.scenarios.sampling import points_in

SHOULDER = 0.2  # m from a person's centre; a gap under twice this lets nobody through


class Rooms:
    """The parts of a floor that are not joined by any gap wide enough to pass."""

    def __init__(self, site: Site) -> None:
        parts = shapely.get_parts(site.walkable.buffer(-SHOULDER))
        self._site, self._rooms = site, parts[~shapely.is_empty(parts)]
        self._parts: dict[tuple[BaseGeometry, int], BaseGeometry] = {}
        if not len(self._rooms):
            raise NecsError(f"the site is nowhere {2 * SHOULDER:g} m wide; is it in metres?")
        shapely.prepare(self._rooms)

    def nearest(self, goal: BaseGeometry, start: np.ndarray, name: str) -> np.ndarray:
        """Return the points `[N, 2]` of `goal` that are nearest on foot, spread over its width."""
        chosen = np.zeros_like(start)
        for who, part in self._reachable(goal, start, name):
            chosen[who] = choose_goals(self._site, part, start[who])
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
        for who, part in self._reachable(goal, start, name):
            points = shapely.points(points_in(part, draws[who], goal) + offset[who])
            chosen[who] = shapely.get_coordinates(shapely.shortest_line(points, part))[1::2]
        return chosen

    def _reachable(
        self, goal: BaseGeometry, start: np.ndarray, name: str
    ) -> Iterator[tuple[np.ndarray, BaseGeometry]]:
        """Yield who `[N]` starts in each room, with the part of `goal` that they can reach."""
        home = self._home(start)
        for room in np.unique(home):
            if (goal, room) not in self._parts:
                self._parts[goal, room] = self._part_in(goal, self._rooms[room])
            if self._parts[goal, room].is_empty:
                x, y = start[home == room][0]
                raise NecsError(
                    f"its {name} cannot be reached from ({x:.1f}, {y:.1f}): it is inside a wall, "
                    f"off the site, or behind a gap under {2 * SHOULDER:g} m"
                )
            yield home == room, self._parts[goal, room]

    def _home(self, start: np.ndarray) -> np.ndarray:
        """Return the room `[N]` in which each point lies, or else the nearest."""
        home = np.zeros(len(start), dtype=int)
        if len(self._rooms) > 1:
            inside = shapely.intersects_xy(self._rooms[:, None], *start.T)
            home, lost = inside.argmax(0), ~inside.any(0)
            home[lost] = shapely.STRtree(self._rooms).nearest(shapely.points(start[lost]))
        return home

    def _part_in(self, goal: BaseGeometry, room: BaseGeometry) -> BaseGeometry:
        """Keep clear of the walls where a piece extends that far; otherwise it may lie on one."""
        pieces = shapely.get_parts(shapely.get_parts(goal))
        parts = shapely.intersection(pieces, room)
        if (at_wall := shapely.is_empty(parts)).any():
            up_to_walls = room.buffer(1.01 * SHOULDER, join_style="mitre")
            reach = up_to_walls.intersection(self._site.walkable.buffer(1e-6))
            parts[at_wall] = shapely.intersection(pieces[at_wall], reach)
        return shapely.union_all(parts)
