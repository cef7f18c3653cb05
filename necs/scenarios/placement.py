"""Finding room for people, and goals that they can reach."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import cKDTree
from shapely.geometry.base import BaseGeometry

from necs.core.errors import NecsError
from necs.core.site import Site

_SHOULDER = 0.2  # m from a person's centre; a gap under twice this lets nobody through
_ABREAST = 1.0  # m between the members of a group
_ROUNDS = 60  # of throwing darts


@dataclass(frozen=True)
class Floor:
    site: Site
    spacing: float  # m between people, at least

    def start_area(self, area: BaseGeometry | None) -> BaseGeometry:
        """Return the part of `area` in which a person can stand clear of the walls."""
        if area is not None and shapely.get_dimensions(area) == 0:
            for point in shapely.get_parts(area):
                if not self.site.walkable.contains(point):
                    raise NecsError(f"{point} is inside a wall or off the site; move it")
            return area
        clearance = max(self.spacing / 2, _SHOULDER)
        room = self.site.walkable.buffer(-clearance)
        if area is not None:
            inside = room.intersection(area)
            if not area.area and not inside.length:  # a door drawn on its wall: just inside it
                inside = room.boundary.intersection(area.buffer(1.01 * clearance, cap_style="flat"))
            parts = shapely.get_parts(inside)
            room = shapely.union_all(
                parts[shapely.get_dimensions(parts) == shapely.get_dimensions(area)]
            )
        if room.is_empty:
            raise NecsError("its area is inside a wall, off the site or too narrow; move it")
        return room

    def place(
        self,
        area: BaseGeometry,
        facing: np.ndarray,
        size: int,
        taken: np.ndarray,
        random: np.random.Generator,
    ) -> np.ndarray:
        """Return places `[G, size, 2]` for groups that stand abreast, `facing` `[G, 2]`.

        They keep the spacing from each other and from the people at `taken` `[K, 2]`. Returns fewer
        than G where there is no room.
        """
        row = (np.arange(size) - (size - 1) / 2) * max(_ABREAST, 1.001 * self.spacing)
        shape = row[:, None] * (facing[:, ::-1] * [-1, 1])[:, None]
        if shapely.get_dimensions(area) == 0:
            spots = shapely.get_coordinates(area)
            spots = spots if len(spots) == len(facing) else random.permutation(spots)
            places = spots[:, None] + shape[np.arange(len(spots)) % len(facing)]
            return places[self._fit(places, self.site.walkable, taken)][: len(facing)]
        places = self._throw_darts(area, shape, taken, random)
        if len(places) < len(facing) and size == 1 and area.area:
            return max(places, self._pack(area, taken, random)[: len(facing)], key=len)
        return places

    def _throw_darts(
        self, area: BaseGeometry, shape: np.ndarray, taken: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        places, placed = np.zeros_like(shape), np.zeros(len(shape), dtype=bool)
        within = area if area.area else self.site.walkable
        for _ in range(_ROUNDS):
            if placed.all():
                break
            # The last few get many tries a round, as most of the room is gone by then.
            who = np.tile(
                np.flatnonzero(~placed), max(1, min(64 * len(shape), 512) // (~placed).sum())
            )
            tries = random_points(area, len(who), random)[:, None] + shape[who]
            fits = self._fit(tries, within, np.concatenate([taken, *places[placed].swapaxes(0, 1)]))
            who, first = np.unique(who[fits], return_index=True)
            places[who], placed[who] = tries[fits][first], True
        return places[placed]

    def _pack(
        self, area: BaseGeometry, taken: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """Return the free spots `[K, 1, 2]` of a honeycomb, the densest packing, shuffled."""
        left, bottom, right, top = area.bounds
        pitch = 1.001 * self.spacing
        x, y = np.meshgrid(np.arange(left, right, pitch), np.arange(bottom, top, pitch * 0.75**0.5))
        x[1::2] += pitch / 2
        spots = np.stack([x, y], axis=-1).reshape(-1, 1, 2) + 1e-6
        return random.permutation(spots[self._fit(spots, area, taken)])

    def _fit(self, places: np.ndarray, within: BaseGeometry, taken: np.ndarray) -> np.ndarray:
        """Return which groups `[G]` have room. Of two that clash, the first has."""
        size = places.shape[1]
        clear = shapely.intersects_xy(within, places[..., 0], places[..., 1]).all(1)
        if size > 1:  # no wall between companions
            clear &= self.site.walkable.covers(shapely.linestrings(places))
        if len(taken):
            clear &= (cKDTree(taken).query(places)[0] >= self.spacing - 1e-9).all(1)
        candidates = np.flatnonzero(clear)
        tree = cKDTree(places[candidates].reshape(-1, 2))
        clear[
            candidates[tree.query_pairs(self.spacing - 1e-9, output_type="ndarray")[:, 1] // size]
        ] = False
        return clear

    def goals(self, goal: BaseGeometry, start: np.ndarray) -> np.ndarray:
        """Return the nearest point `[N, 2]` of `goal` that can be reached from each `start`."""
        points, rooms = shapely.points(start), self._rooms
        if len(rooms) == 0:
            raise NecsError(f"the site is nowhere {2 * _SHOULDER:g} m wide; is it in metres?")
        home = (
            np.argmin([room.distance(points) for room in rooms], axis=0)
            if len(rooms) > 1
            else np.zeros(len(start), int)
        )
        chosen = np.zeros_like(start)
        for number in np.unique(home):
            # Clear of the walls if the goal extends that far; otherwise it may lie on one.
            for reach in (rooms[number], self._up_to_walls(rooms[number])):
                if not (target := goal.intersection(reach)).is_empty:
                    break
            else:
                x, y = start[home == number][0]
                raise NecsError(
                    f"its goal cannot be reached from ({x:.1f}, {y:.1f}): it is inside a wall, off "
                    f"the site, or behind a gap under {2 * _SHOULDER:g} m"
                )
            lines = shapely.shortest_line(points[home == number], target)
            chosen[home == number] = shapely.get_coordinates(lines)[1::2]
        return chosen

    @cached_property
    def _rooms(self) -> list[BaseGeometry]:
        """The parts of the floor that are not joined by any gap wide enough to pass."""
        parts = shapely.get_parts(self.site.walkable.buffer(-_SHOULDER))
        return [part for part in parts if not part.is_empty]

    def _up_to_walls(self, room: BaseGeometry) -> BaseGeometry:
        return room.buffer(1.01 * _SHOULDER, join_style="mitre").intersection(
            self.site.walkable.buffer(1e-6)
        )


def random_points(area: BaseGeometry, count: int, random: np.random.Generator) -> np.ndarray:
    """Return points `[count, 2]` spread evenly over polygons, or along lines."""
    if not area.area:
        return shapely.get_coordinates(area.interpolate(random.random(count), normalized=True))
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(area))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    size = shapely.area(triangles)
    which = random.choice(len(triangles), count, p=size / size.sum())
    return np.einsum("nk,nkd->nd", random.dirichlet([1, 1, 1], count), corners[which])
