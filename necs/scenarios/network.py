"""The ways across a station, from room to room through its lanes."""

from functools import cached_property

import numpy as np
import shapely
import torch
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra
from shapely.geometry.base import BaseGeometry
from torch import Tensor

from necs.geometry.corners import WIDEST_DOOR
from necs.geometry.routes import Routes
from necs.scenarios.goals import along, edges_of
from necs.scenarios.layout import Lanes
from necs.scenarios.placement import Floor

_USUAL_SPEED = 1.3  # m/s, at which lanes beyond the next one are weighed against walking
_GAP = 0.2  # m from all walls, beyond which a gate stands in the open
_WAY_ROUND = 6.0  # m; a shorter detour round a gate or a flight is most likely a slip
_MOST_STRETCHES = 40  # of one goal in one room, unless it has more pieces
_ACROSS = np.array([0.5, 0.7, 0.9, 0.1, 0.3])  # shares of a stretch; a lone walker takes the first


class Network:
    """The K lanes of a floor, and the M stretches of its `goals`, which people choose among.

    Together they are the O options, with the lanes first. An option that ends a leg belongs to a
    *target*: a counter by its number among the facilities, or a goal by a number after those.
    """

    def __init__(
        self, floor: Floor, lanes: Lanes, goals: list[BaseGeometry], quickest: bool, like: Tensor
    ) -> None:
        self.lanes, self.rooms, self.quickest = lanes, floor.rooms, quickest
        self.site, self._like = floor.site, like.new_zeros(0)
        self.first_goal = int(lanes.facility.max(initial=-1)) + 1
        stretches = [
            (self.first_goal + number, room, spots)
            for number, goal in enumerate(goals)
            for room in range(len(self.rooms))
            for spots in _stretches(self.rooms.part_in(goal, room))
        ]
        # The points `[M, 5, 2]` of each stretch over which people spread; the first is its middle.
        self.spots = np.array([x[2] for x in stretches]).reshape(-1, len(_ACROSS), 2)
        self.point = np.concatenate([lanes.entry, self.spots[:, 0]])  # [O, 2]
        own = np.where(lanes.is_counter, lanes.facility, -1)
        self.target = np.array([*own, *(x[0] for x in stretches)], dtype=int)  # [O], or −1
        self.room = np.array([*self.rooms.home(lanes.entry), *(x[1] for x in stretches)], dtype=int)
        self.exit_room = self.rooms.home(lanes.exit)  # [K]
        from_exits = self.to_exits(self.point, self.room).T  # [K, O] m
        targets = np.arange(self.first_goal + len(goals))[:, None, None]
        # The way `[targets, K]` in m from each lane's exit, on foot.
        self.last_walk = np.where(self.target == targets, from_exits, np.inf).min(2, initial=np.inf)
        self._hops = from_exits[:, : len(lanes)] + self.cost_inside(np.array(_USUAL_SPEED))
        self._onward: dict[int, np.ndarray] = {}

    @cached_property
    def beside(self) -> np.ndarray:
        """Whether two lanes `[K, K]` are of one flight or one line of gates, in one direction."""
        lanes = self.lanes

        def same(values: np.ndarray) -> np.ndarray:
            return values[:, None] == values

        near = np.linalg.norm(lanes.entry[:, None] - lanes.entry, axis=2) <= WIDEST_DOOR
        in_line = lanes.serves[:, None] & lanes.serves & near & same(self.target[: len(lanes)])
        in_line &= lanes.way @ lanes.way.T >= 0
        one_flight = same(lanes.facility) & same(lanes.forwards)
        return (in_line | one_flight) & same(self.room[: len(lanes)]) & same(self.exit_room)

    def towards(
        self, start: np.ndarray, end: np.ndarray, steers: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what `Routes.towards` does, for `start` and `end` `[n, 2]` in one room."""
        here, there = (torch.from_numpy(x).to(self._like) for x in (start, end))
        waypoint, distance = Routes.of(self.site, here).towards(here, there, steers=steers)
        return waypoint.cpu().double().numpy(), distance.cpu().double().numpy()

    def in_sight(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return whether the straight lines from `start` to `end` `[..., 2]` keep to the floor."""
        lines = shapely.linestrings(np.stack(np.broadcast_arrays(start, end), axis=-2))
        return shapely.covers(self.site.walkable, lines)

    def to_exits(self, points: np.ndarray, room: np.ndarray) -> np.ndarray:
        """Return the way `[n, K]` in m between `points` `[n, 2]` and each exit in their `room`."""
        ways = np.full((len(points), len(self.lanes)), np.inf)
        row, lane = np.nonzero((room[:, None] == self.exit_room) & ~self.lanes.is_counter)
        ways[row, lane] = self.towards(points[row], self.lanes.exit[lane])[1]
        return ways

    def cost_inside(self, speed: np.ndarray) -> np.ndarray:
        """Return what each lane `[..., K]` is worth, in m of walking at a `speed` `[..., 1]`."""
        lanes = self.lanes
        timed = speed * lanes.free_time(np.arange(len(lanes)), speed)
        return np.where(lanes.serves | self.quickest, timed, lanes.length)

    def beyond(self, room: np.ndarray, last_walk: np.ndarray) -> np.ndarray:
        """Return the way `[n, K]` in m from each lane's exit to the end of a leg.

        That end is `last_walk` `[n, K]` from each exit on foot. The way takes no other lane out of
        a person's `room` `[n]`, or they might leave a queue only to come back to it.
        """
        ways = np.full_like(last_walk, np.inf)
        for here in np.unique(room):
            own, rows = (
                np.flatnonzero(self.room[: len(self.lanes)] == here),
                np.flatnonzero(room == here),
            )
            totals = self._onward_from(here)[own] + last_walk[rows, None]
            ways[rows[:, None], own] = totals.min(2, initial=np.inf)
        return ways

    def _onward_from(self, room: int) -> np.ndarray:
        """Return the way `[K, K]` in m from each exit to each other, by no lane out of `room`."""
        if room not in self._onward:
            barred = (self.room[: len(self.lanes)] == room) | self.lanes.is_counter
            graph = csgraph_from_dense(np.where(barred, np.inf, self._hops), null_value=np.inf)
            self._onward[room] = dijkstra(graph) if len(self.lanes) else self._hops
        return self._onward[room]


def describe_bypasses(floor: Floor) -> list[str]:
    """Name the gates and flights that people can just as well walk around."""
    if floor.layout is None:
        return []
    lanes, rooms = floor.layout.lanes, floor.rooms
    loops = (rooms.home(lanes.entry) == rooms.home(lanes.exit)) & ~lanes.is_counter
    entry, way_out = (torch.from_numpy(x[loops]).float() for x in (lanes.entry, lanes.exit))
    around = Routes.of(floor.site, entry).towards(entry, way_out)[1].numpy()
    open_beside = np.unique(lanes.facility[loops][around < lanes.length[loops] + _WAY_ROUND])
    keys = np.array(list(floor.layout.facilities))[open_beside]
    walls = floor.layout.drawn.walkable.boundary
    # One gate beside its aisle leaves that open, and so opens a way round all its neighbours.
    astray = [
        key
        for key in keys
        if key.startswith("gates.") and not floor.layout.footprints[key].shape.dwithin(walls, _GAP)
    ]
    remedy = "Check the plan for an opening without a gate, or draw walls beside it."
    if astray and len(astray) < len(keys):
        remedy = f"No wall touches {', '.join(astray)}, so check its position."
    text = f"The floor leads round {', '.join(keys)}, so people need not pass there. {remedy}"
    return [text] * bool(len(keys))


def _stretches(goal: BaseGeometry) -> list[np.ndarray]:
    """Cut a goal's edges into stretches as wide as a door, and return points `[5, 2]` of each."""
    edges = [] if goal.is_empty else edges_of(goal)
    longest, found = max(WIDEST_DOOR, shapely.length(edges).sum() / _MOST_STRETCHES), []
    for edge in edges:
        count = max(1, int(np.ceil(edge.length / longest)))
        for number in range(count):
            spots = along(edge, (number + _ACROSS) * edge.length / count)
            found.append(np.broadcast_to(spots, (len(_ACROSS), 2)))
    return found
