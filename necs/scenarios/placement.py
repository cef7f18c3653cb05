"""Finding room for people."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import shapely
from scipy.spatial import cKDTree
from shapely.geometry.base import BaseGeometry

from necs.crowd import Noise
from necs.errors import NecsError
from necs.geometry.site import Site
from necs.scenarios.draws import uniform
from necs.scenarios.goals import SHOULDER, Rooms
from necs.scenarios.layout import Layout
from necs.scenarios.sampling import DRAWS, points_in
from necs.scenarios.scenario import Scenario

_ABREAST = 1.0  # m between the members of a group
_KEPT_FREE = 1.5  # m around each end of a lane
_ROUNDS = 60  # of throwing darts
_ON_A_MAP = (
    ". Give it in the plan's own coordinates, or in the site's metres, in which the floor spans "
    "x from {0:.1f} to {2:.1f} and y from {1:.1f} to {3:.1f}"
)


@dataclass(frozen=True)
class Floor:
    site: Site
    spacing: float  # m between people, at least
    layout: Layout | None = None  # of a station, whose floor the site is

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        layout = scenario.layout()
        return cls(layout.floor if layout else scenario.site, scenario.spacing, layout)

    def __post_init__(self) -> None:
        shapely.prepare(self.site.walkable)

    @cached_property
    def rooms(self) -> Rooms:
        if self.layout is None or not len(self.layout.lanes):
            return Rooms(self.site)
        return Rooms(self.site, self.layout.lanes.entry, self.layout.lanes.exit)

    @property
    def _taken(self) -> str:
        """Where nobody can start."""
        return "on a stair, in a gate, " * bool(self.layout) + "inside a wall"

    @property
    def _clearance(self) -> float:
        return max(self.spacing / 2, SHOULDER)

    @cached_property
    def _clear(self) -> BaseGeometry:
        """Where a person can stand clear of the walls."""
        shapely.prepare(clear := self.site.walkable.buffer(-self._clearance))
        return clear

    def out_of_the_way(self, area: BaseGeometry) -> BaseGeometry:
        """Return an `area` for standing, less the floor at the ends of lanes if half is left."""
        if self.layout is None or not area.area or not len(lanes := self.layout.lanes):
            return area
        ends = shapely.multipoints(np.concatenate([lanes.entry, lanes.exit])).buffer(_KEPT_FREE)
        left = area.difference(ends)
        enough = left.intersection(self._clear).area > area.intersection(self._clear).area / 2
        return left if enough and area.intersects(ends) else area

    def start_area(self, area: BaseGeometry | None) -> BaseGeometry:
        """Return the part of `area` in which a person can stand clear of the walls."""
        if area is not None and shapely.get_dimensions(area) == 0:
            for point in shapely.get_parts(area):
                if not self.site.walkable.contains(point):
                    raise NecsError(f"{point} is {self._taken} or off the site; move it")
            return area
        clearance, room = self._clearance, self._clear
        if area is not None:
            inside = room.intersection(area)
            if not area.area and not inside.length:  # a door drawn on its wall: just inside it
                inside = room.boundary.intersection(area.buffer(1.01 * clearance, cap_style="flat"))
            parts = shapely.get_parts(inside)
            room = shapely.union_all(
                parts[shapely.get_dimensions(parts) == shapely.get_dimensions(area)]
            )
        if room.is_empty:
            hint = _ON_A_MAP.format(*self.site.walkable.bounds) if self.site.centre else ""
            raise NecsError(f"its area is {self._taken}, off the site or too narrow; move it{hint}")
        shapely.prepare(room)
        return room

    def abreast(self, facing: np.ndarray, size: int) -> np.ndarray:
        """Return each member's offset `[G, size, 2]` in groups that face `facing` `[G, 2]`."""
        row = (np.arange(size) - (size - 1) / 2) * max(_ABREAST, 1.001 * self.spacing)
        return row[:, None] * (facing[:, ::-1] * [-1, 1])[:, None]

    def beside(self, centre: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Return `centre + offset` `[N, 2]`, or the centre where a wall is in the way."""
        spot, moved = centre + offset, np.hypot(*offset.T) > 0
        ways = shapely.linestrings(np.stack([centre[moved], spot[moved]], axis=1))
        free = shapely.dwithin(self._clear, shapely.points(spot[moved]), 1e-6)
        moved[moved] = free & shapely.covers(self.site.walkable, ways)
        return np.where(moved[:, None], spot, centre)

    def settle(
        self,
        area: BaseGeometry,
        box: BaseGeometry,
        shape: np.ndarray,
        key: np.ndarray,
        taken: np.ndarray,
        noise: Noise,
    ) -> np.ndarray | None:
        """Return places `[G, size, 2]` for groups of the `shape` `[G, size, 2]`, or `None`.

        Each group tries spots that follow from its own `key` `[G]`, so that it stands where it does
        in a similar scenario. That fails in a dense crowd, for which there is `place`.
        """
        places, placed = np.zeros_like(shape), np.zeros(len(shape), dtype=bool)
        within = area if area.area else self.site.walkable
        for attempt in range(_ROUNDS):
            if placed.all():
                break
            who = np.flatnonzero(~placed)
            centres = points_in(area, uniform(noise.fork(attempt), key[who], DRAWS), box)
            tries = centres[:, None] + shape[who]
            fits = self._fit(tries, within, np.concatenate([taken, *places[placed].swapaxes(0, 1)]))
            places[who[fits]], placed[who[fits]] = tries[fits], True
        return places if placed.all() else None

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
        shape = self.abreast(facing, size)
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
            tries = points_in(area, random.random((len(who), DRAWS)))[:, None] + shape[who]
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
            clear &= shapely.covers(self.site.walkable, shapely.linestrings(places))
        if len(taken):
            clear &= (cKDTree(taken).query(places)[0] >= self.spacing - 1e-9).all(1)
        candidates = np.flatnonzero(clear)
        tree = cKDTree(places[candidates].reshape(-1, 2))
        clear[
            candidates[tree.query_pairs(self.spacing - 1e-9, output_type="ndarray")[:, 1] // size]
        ] = False
        return clear
