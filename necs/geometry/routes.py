"""Shortest ways around obstacles, for bodies."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from necs.geometry.corner_graph import CornerGraph
from necs.geometry.corners import Corners, passable_floor
from necs.geometry.goal_table import GoalTable
from necs.geometry.mesh import Mesh
from necs.geometry.sight import Locator, Sighting, Windows
from necs.geometry.site import Site, once_per_site
from necs.geometry.steering import Manner, Steering
from necs.geometry.vectors import least, length, pick
from necs.geometry.walls import Walls

BODY_WIDTH = 0.4  # m; routes avoid narrower gaps
_BLOCKS = 8192  # of windows, tested at once: more would not fit a processor's cache
_PAIRS = 2**20  # of people and goals, tested at once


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
        self, position: Tensor, goal: Tensor, manner: Manner | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return the point `[N, 2]` to head for and the walking distance `[N]` to each goal.

        Points off the floor are routed from its edge. Whoever has no way wide enough takes the
        shortest, however narrow.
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
                position[lost], goal[lost], manner.of(lost)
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
