"""Shortest ways around obstacles, on a visibility graph."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import shapely
import torch
from scipy.sparse.csgraph import shortest_path
from torch import Tensor

from necs.core.crowd import Crowd
from necs.core.site import Site
from necs.core.vectors import TINY, cross, dot, left, length, unit
from necs.core.walls import Walls, outlines

_CLEARANCE = 0.5  # m from a jutting corner to its waypoint, where there is room
_GUARD = 0.7  # share of that distance that no route may cut
_REACHED = 0.05  # m; a waypoint this close is passed
_CHUNK = 2**21  # elements in one visibility test
_LEAD = 15.0  # m; someone with a bearing heads for the point that far along it


@dataclass(frozen=True, eq=False)
class Way:
    """Where N people are heading. Someone without an aim has their own position as goal."""

    aims: Tensor  # [N] bool: has a goal or a bearing
    goal: Tensor  # [N, 2] m
    waypoint: Tensor  # [N, 2] m, the next corner to pass, or the goal if it is in sight
    remaining: Tensor  # [N] m of walking


def find_way(crowd: Crowd) -> Way:
    position = crowd.position.detach()
    goal = crowd.goal.where(crowd.has_goal[:, None], position + _LEAD * crowd.bearing)
    aims = crowd.has_goal | (crowd.bearing != 0).any(1)
    return Way(aims, goal, *Routes.of(crowd.site, position).towards(position, goal))


@dataclass(frozen=True, eq=False)
class Routes:
    """C waypoints, one off each jutting corner, and B barriers that a line of sight cannot cross.

    The barriers are the walls, and a short guard from each corner towards its waypoint, which keeps
    routes from grazing the corner.
    """

    walls: Walls
    start: Tensor  # [B, 2] m
    end: Tensor  # [B, 2] m
    waypoints: Tensor  # [C, 2] m
    between: Tensor  # [C, C] m, walking distance

    @staticmethod
    def of(site: Site, like: Tensor, clearance: float = _CLEARANCE) -> "Routes":
        """Return the routes of `site` with the device and precision of `like`."""
        return _routes(site, clearance, like.device, like.dtype)

    @torch.no_grad()
    def towards(self, position: Tensor, goal: Tensor) -> tuple[Tensor, Tensor]:
        """Return the point `[N, 2]` to head for and the walking distance `[N]` to each goal.

        Points off the floor are routed from its edge. Where no way exists, it is the straight line.
        """
        target, distance = goal.clone(), length(goal - position)
        if len(self.waypoints) == 0:
            return target, distance
        hidden = _blocked(position, goal, self.start, self.end).nonzero()[:, 0]
        for who in hidden.split(max(1, _CHUNK // (len(self.waypoints) * len(self.start)))):
            ends = self.walls.onto_floor(torch.cat([position[who], goal[who]]))
            here, there = ends.tensor_split(2)
            first, last = _sight(ends, self.waypoints, self.start, self.end).tensor_split(2)
            rest = (self.between + last[:, None]).amin(2)
            total, best = torch.where(first > _REACHED, first + rest, torch.inf).min(1)
            detour = total.isfinite() & _blocked(here, there, self.start, self.end)
            target[who[detour]] = self.waypoints[best[detour]]
            distance[who[detour]] = total[detour]
        return target, distance


def _sight(points: Tensor, waypoints: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """Return the distance `[N, C]` to each waypoint, infinite where it is out of sight."""
    hidden = _blocked(points[:, None], waypoints[None], start, end)
    return length(points[:, None] - waypoints).masked_fill(hidden, torch.inf)


def _blocked(a: Tensor, b: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """Return whether the line from `a` to `b` `[..., 2]` crosses any barrier `[B, 2]`."""
    if len(start) == 0:
        return torch.zeros_like(dot(a, b), dtype=torch.bool)
    normal, across = left(end - start), left(b - a)
    level, line = dot(start, normal), dot(a, across)[..., None]
    # Each product is negative where two ends lie on opposite sides of the other line.
    ends = (a @ normal.T - level) * (b @ normal.T - level)
    tips = (across @ start.T).sub_(line).mul_((across @ end.T).sub_(line))
    return torch.maximum(ends, tips - TINY).amin(-1) < 0


def _jutting_corners(site: Site, clearance: float) -> tuple[Tensor, Tensor]:
    """Return the corners `[C, 2]` that point into the floor, and the offsets of their waypoints."""
    rings = outlines(site)
    before, corner, after = (
        torch.from_numpy(np.concatenate([np.roll(ring, shift, axis=0) for ring in rings]))
        for shift in (1, 0, -1)
    )
    arriving, leaving = unit(corner - before), unit(after - corner)
    juts = (cross(arriving, leaving) < -1e-9) & site.walled
    corner, offset = corner[juts], clearance * unit(arriving - leaving)[juts]
    for _ in range(20):  # in a narrow passage, draw back until the own corner is the nearest wall
        points = shapely.points((corner + offset).numpy())
        room = shapely.distance(site.walkable.boundary, points)
        room = torch.from_numpy(room * shapely.contains(site.walkable, points))
        offset[room < 0.99 * length(offset)] *= 0.8
    return corner, offset


@lru_cache(maxsize=16)
@torch.inference_mode(False)  # cached tensors may later take part in autograd
def _routes(site: Site, clearance: float, device: torch.device, dtype: torch.dtype) -> Routes:
    corner, offset = _jutting_corners(site, clearance)
    exact, waypoints = Walls.of(site, corner), corner + offset
    start = torch.cat([exact.start, corner])
    end = torch.cat([exact.end, corner + _GUARD * offset])
    sight = torch.cat([_sight(some, waypoints, start, end) for some in waypoints.split(16)])
    between = torch.from_numpy(shortest_path(sight.numpy())) if len(corner) else sight
    parts = [part.to(device, dtype) for part in (start, end, waypoints, between)]
    return Routes(Walls.of(replace(site, periodic="none"), parts[0]), *parts)
