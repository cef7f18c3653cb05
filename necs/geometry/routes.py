"""The shortest way to each goal, with what is worked out once for a goal and then kept."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from necs.geometry import corners
from necs.geometry.corner_graph import CornerGraph, with_progress
from necs.geometry.corners import Corners, passable_floor
from necs.geometry.mesh import Mesh
from necs.geometry.sight import Locator, Sighting, Windows, tolerance
from necs.geometry.site import Site, once_per_site
from necs.geometry.steering import Manner, Steering
from necs.geometry.vectors import cross, least, length, pick
from necs.geometry.walls import Walls
from necs.machine.hashing import scramble

_GOALS = 256  # worked out at once, which bounds memory
_EFFORT = 1000  # triangles that a goal lights before it stops looking through slits
_MOST_GOALS = 50_000  # that are kept, unless one crowd has more
_MOST_LENGTHS = 30_000_000  # likewise, of goals times corners
_TURN = 2**40  # steps of direction in a full turn
BODY_WIDTH = 0.4  # m; routes avoid narrower gaps
_BLOCKS = 8192  # of windows, tested at once: more would not fit a processor's cache
_PAIRS = 2**20  # of people and goals, tested at once


class GoalTable:
    """The G goals that have been asked for so far. It is a cache, and changes no result."""

    def __init__(self, graph: CornerGraph, locator: Locator, like: Tensor) -> None:
        self._graph, self._locator, self._like = graph, locator, like.new_zeros(0)
        self._tolerance = tolerance(graph.mesh, like)
        self._most = min(_MOST_GOALS, _MOST_LENGTHS // len(graph.doors))
        self._clear()

    def rows(self, goals: Tensor) -> Tensor:
        """Return the row `[N]` of each of `goals` `[N, 2]`. Earlier rows may lose their meaning."""
        bits = goals.contiguous().view(torch.int64 if goals.element_size() == 8 else torch.int32)
        key = scramble(bits[:, 0].long()) ^ bits[:, 1]
        row, known = self._find(key)
        if known.all():
            return row
        if len(self._keys) > max(self._most, 2 * len(key)):
            self._clear()
            known = torch.zeros_like(known)
        new = (~known).nonzero()[:, 0]
        keys, first = np.unique(key[new].cpu().numpy(), return_index=True)
        self._add(keys, goals[new[torch.from_numpy(first).to(new.device)]])
        return self._find(key)[0]

    @property
    def points(self) -> Tensor:
        """The goals `[G, 2]`, moved onto the floor."""
        return self._points.values

    @property
    def lengths(self) -> Tensor:
        """The way `[G, C]` in m to each goal from each corner."""
        return self._lengths.values

    def in_sight(self, row: Tensor, points: Tensor) -> Tensor:
        """Return whether `[N]` each of `points` `[N, 2]` sees the goal in its `row` `[N]`."""
        offset = points - pick(self.points, row)
        angle = torch.atan2(offset[:, 1], offset[:, 0])
        turn = (angle * (_TURN / (2 * math.pi))).long().remainder(_TURN)
        beam = torch.searchsorted(self._directions.values, row * _TURN + turn, right=True) - 1
        horizon = pick(self._horizon.values, beam)
        return cross(offset, horizon[:, :2]) <= horizon[:, 2] + self._tolerance

    def _find(self, key: Tensor) -> tuple[Tensor, Tensor]:
        if len(self._keys) == 0:
            return torch.zeros_like(key), torch.zeros_like(key, dtype=torch.bool)
        at = torch.searchsorted(self._keys, key).clamp_(max=len(self._keys) - 1)
        return pick(self._rows, at), pick(self._keys, at) == key

    @torch.inference_mode(False)  # the table outlives the caller's mode
    def _clear(self) -> None:
        like, whole = self._like, self._like.long()
        self._keys, self._rows = whole, whole  # [G], sorted by key
        self._points, self._lengths = _Pile(like, 2), _Pile(like, len(self._graph.doors))
        # For each wedge around a goal: where it begins, and the line at which sight ends in it.
        self._directions, self._horizon = _Pile(whole), _Pile(like, 3)

    @torch.inference_mode(False)
    def _add(self, keys: np.ndarray, goals: Tensor) -> None:
        triangle, points = self._locator.locate(goals)
        triangles, places = triangle.cpu().numpy(), points.cpu().double().numpy()
        for first in with_progress(len(keys), _GOALS, "Finding routes", "goal"):
            some = slice(first, first + _GOALS)
            self._work_out(places[some], triangles[some])
            rows = torch.arange(len(self.points), len(self.lengths), device=goals.device)
            self._points.add(places[some])
            self._keys, order = torch.cat([self._keys, rows.new_tensor(keys[some])]).sort()
            self._rows = torch.cat([self._rows, rows])[order]

    def _work_out(self, goals: np.ndarray, triangle: np.ndarray) -> None:
        mesh, before = self._graph.mesh, len(self.points)
        eyes = mesh.strictly_inside(goals, triangle)
        edge = (3 * triangle[:, None] + np.arange(3)).ravel()
        view = mesh.look(eyes, mesh.beams(eyes, np.arange(len(goals)).repeat(3), edge), _EFFORT)
        goal, edge = view.ends.source, view.ends.edge
        turn = (view.ends.right * (_TURN / (2 * np.pi))).astype(np.int64) % _TURN
        order = np.lexsort((view.ends.left, turn, goal))
        # Each goal's last wedge runs on past the x axis, and so is its first too.
        last = order[np.flatnonzero(np.diff(goal[order], append=-1))]
        codes = np.concatenate([goal[last] * _TURN, (goal * _TURN + turn)[order]])
        order = np.concatenate([last, order])[codes.argsort(stable=True)]
        goal, edge = goal[order], edge[order]
        tangent = mesh.along[edge] / np.hypot(*mesh.along[edge].T)[:, None]
        level = corners.cross(mesh.start[edge] - goals[goal], tangent)
        lengths = self._graph.distances(goals, view.corners)
        self._directions.add(np.sort(codes) + before * _TURN)
        self._horizon.add(np.column_stack([tangent, level]))
        self._lengths.add(lengths)


class _Pile:
    """A tensor that grows along its first axis, without being copied each time."""

    def __init__(self, like: Tensor, *row: int) -> None:
        self.values = self._room = like.new_empty(0, *row)

    def add(self, rows: np.ndarray) -> None:
        used, size = len(self.values), len(self.values) + len(rows)
        if size > len(self._room):
            self._room = self._room.new_empty(2 * size, *self._room.shape[1:])
            self._room[:used] = self.values
        self._room[used:size] = torch.from_numpy(rows)
        self.values = self._room[:size]


@dataclass(frozen=True, eq=False)
class _Plan:
    locator: Locator
    windows: Windows
    goals: GoalTable
    steering: Steering

    def sightings(self, here: Tensor, triangle: Tensor) -> Iterator[tuple[slice, Sighting]]:
        """Yield what people see, for so many of them at a time as have about `_BLOCKS` blocks."""
        blocks = int(pick(self.windows.blocks, triangle).sum())
        size = max(1, len(here) // (1 + blocks // _BLOCKS) + 1)
        for first in range(0, len(here), size):
            some = slice(first, first + size)
            yield some, self.windows.seen_from(here[some], triangle[some])


@dataclass(frozen=True, eq=False)
class Routes:
    """The ways across one site, for bodies of one `width` in m.

    The first corner of a way is the one in sight for which the distance to it, and on from it to
    the goal, is least. Both what is in sight and the distances onward are worked out beforehand.
    """

    site: Site
    width: float
    plan: _Plan | None  # none where every way is straight

    @staticmethod
    def of(site: Site, like: Tensor, width: float = BODY_WIDTH) -> "Routes":
        """Return the routes of `site` with the device and precision of `like`."""
        return _routes(site, width, like.device, like.dtype)

    @torch.no_grad()
    def towards(
        self, position: Tensor, goal: Tensor, manner: Manner | None = None, steers: bool = True
    ) -> tuple[Tensor, Tensor]:
        """Return the point `[N, 2]` to head for and the walking distance `[N]` to each goal.

        Points off the floor are routed from its edge. Whoever has no way wide enough takes the
        shortest, however narrow. Unless it `steers` clear of corners, which takes as long again as
        the rest, the point is the first corner itself.
        """
        waypoint, distance = goal.clone(), length(goal - position)
        if self.plan is None:
            return waypoint, distance
        who = ((distance > 1e-3) & distance.isfinite()).nonzero()[:, 0]
        if len(who) == 0:
            return waypoint, distance
        if manner is None:
            manner = Manner(torch.zeros_like(distance), torch.zeros_like(distance), position)
        plan, row = self.plan, self.plan.goals.rows(pick(goal, who))
        triangle, here = plan.locator.locate(pick(position, who))
        there, free = pick(plan.goals.points, row), plan.goals.in_sight(row, here)
        found, lane = [], pick(manner.lane, who)
        for some, sighting in plan.sightings(here, triangle):
            total, corner = _first_corner(sighting, plan.goals.lengths, row[some])
            target = there[some].where(free[some, None], pick(plan.steering.position, corner))
            person = corner = corner[:0]
            if steers:
                person, corner = plan.steering.beside(target - here[some], lane[some], sighting)
            found.append((total, target, person + some.start, corner))
        total, target, person, corner = map(torch.cat, zip(*found, strict=True))
        distance[who] = pick(distance, who).where(free, total)
        waypoint[who] = pick(goal, who).where(free[:, None], target)
        if len(person):
            here, target, there = (pick(part, person) for part in (here, target, there))
            theirs = manner.of(pick(who, person))
            bent, clear = plan.steering.bend(person, corner, here, target, there, theirs)
            waypoint[pick(who, bent)] = clear
        lost = who[pick(distance, who) >= Windows.HIDDEN]
        if len(lost):
            wider = Routes.of(self.site, position, 0.0) if self.width else replace(self, plan=None)
            waypoint[lost], distance[lost] = wider.towards(
                position[lost], goal[lost], manner.of(lost), steers
            )
        return waypoint, distance

    @torch.no_grad()
    def nearest(self, position: Tensor, goals: Tensor) -> Tensor:
        """Return which `[N]` of `goals` `[G, 2]` is nearest on foot from `position` `[N, 2]`."""
        parts = position.split(max(1, _PAIRS // len(goals)))
        if self.plan is None:
            return torch.cat([length(goals - part[:, None]).argmin(1) for part in parts])
        row = self.plan.goals.rows(goals)
        onward, behind = pick(self.plan.goals.lengths, row).min(0)
        return torch.cat([_nearest(self.plan, part, row, onward, behind) for part in parts])


def _nearest(plan: _Plan, position: Tensor, row: Tensor, onward: Tensor, behind: Tensor) -> Tensor:
    """Choose among goals `row` `[G]`. Each corner is `onward` `[C]` from the goal `behind` it."""
    triangle, here = plan.locator.locate(position)
    found = [
        _first_corner(sighting, onward[None], torch.zeros_like(triangle[some]))
        for some, sighting in plan.sightings(here, triangle)
    ]
    around, corner = map(torch.cat, zip(*found, strict=True))
    straight = length(pick(plan.goals.points, row) - here[:, None])
    person, goal = (straight <= around[:, None]).nonzero().T
    hidden = ~plan.goals.in_sight(row[goal], here[person])
    straight[person[hidden], goal[hidden]] += Windows.HIDDEN
    direct, best = straight.min(1)
    return best.where(direct <= around, behind[corner])


def _first_corner(sighting: Sighting, lengths: Tensor, row: Tensor) -> tuple[Tensor, Tensor]:
    """Return the length `[N]` of the shortest way by a corner, and that corner `[N]`.

    `lengths` `[G, C]` lead on from the corners, and each person has their `row` `[N]` in it.
    """
    if len(sighting.person) == 0:
        return lengths.new_full((len(row),), torch.inf), torch.zeros_like(row)
    entry = sighting.corner + pick(row * lengths.shape[1], sighting.person)[:, None]
    total = pick(lengths.flatten(), entry.flatten()).view_as(entry).add_(sighting.distance)
    shortest, block = least(total.amin(1), sighting.person, len(row))
    return shortest, sighting.corner[block, pick(total, block).argmin(1)].long()


@once_per_site
@torch.inference_mode(False)  # cached tensors may later take part in autograd
def _routes(site: Site, width: float, device: torch.device, dtype: torch.dtype) -> Routes:
    if (graph := _graph(site, width)) is None:
        return Routes(site, width, None)
    like = torch.zeros(0, device=device, dtype=dtype)
    locator = Locator(graph.mesh, Walls.of(replace(site, periodic="none"), like), like)
    windows = Windows.of(graph, like)
    steering = Steering.of(graph, width, windows.tolerance, like)
    return Routes(site, width, _Plan(locator, windows, GoalTable(graph, locator, like), steering))


@once_per_site
def _graph(site: Site, width: float) -> CornerGraph | None:
    if not site.walled:
        return None
    floor = passable_floor(site.walkable, width)
    if len(Corners.of(floor).position):
        return CornerGraph.of(Mesh(floor))
    # The gaps themselves may have held all the corners.
    return _graph(site, 0.0) if width else None
