"""From the shortest line to a way that a body can take: past each corner at a distance."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from necs.geometry.corner_graph import CornerGraph
from necs.geometry.corners import WIDEST_DOOR
from necs.geometry.sight import Sighting
from necs.geometry.vectors import cross, from_frame, length, pick, to_frame, unit

CLEARANCE = 0.3  # m between a route and a corner, or half a narrower door
_SWERVE = 1.2  # rad by which a corner beside the line turns people, at most
_AT_GOAL = 0.7  # of a corner's distance from the goal, which is the most that it is avoided by


class Manner(NamedTuple):
    """How N people take corners."""

    stride: Tensor  # [N] m walked straight on before they look again
    lane: Tensor  # [N], as in `Crowd`
    origin: Tensor  # [N, 2] m

    def of(self, who: Tensor) -> "Manner":
        return Manner(*(pick(part, who) for part in self))


@dataclass(frozen=True, eq=False)
class Steering:
    position: Tensor  # [C, 2] m
    outward: Tensor  # [C, 2], the direction in which each corner points
    door: Tensor  # [C, 2] m to the wall across from it; zero for none
    width: Tensor  # [C] m of that door; very wide for none
    tolerance: float  # m

    @staticmethod
    def of(graph: CornerGraph, width: float, tolerance: float, like: Tensor) -> "Steering":
        corners, widths = graph.mesh.corners, np.hypot(*graph.doors.T)
        widths = np.where(widths > 0, widths.clip(min=width), 1e3)
        parts = corners.position, corners.arriving - corners.leaving, graph.doors, widths
        position, outward, door, span = (torch.from_numpy(part).to(like) for part in parts)
        return Steering(position, outward, door, span, tolerance)

    def bend(
        self,
        person: Tensor,
        corner: Tensor,
        here: Tensor,
        target: Tensor,
        goal: Tensor,
        manner: Manner,
    ) -> tuple[Tensor, Tensor]:
        """Return whose line `[M]` from `here` to `target` grazes corners, and their waypoints.

        All arguments have a row for each `person` `[E]` with each `corner` `beside` their line.
        Each corner on the left forbids the directions that come too near it, and all further left;
        likewise on the right. Where the two sides leave nothing, the nearer corners decide.
        """
        heading, place = unit(target - here), pick(self.position, corner)
        offset = to_frame(place - here, heading)
        distance, aside = length(offset), offset[:, 1]
        # A corner on the line itself counts as on the side where its walls are.
        on_line = aside.abs() < 1e-3 + 10 * self.tolerance
        on_left = (cross(heading, pick(self.outward, corner)) < 0).where(on_line, aside > 0)
        radius, steepest = self._radius(corner, place, goal, manner)
        bearing = torch.atan2(aside, offset[:, 0])
        # Only the corner ahead may turn people right aside. Two others could bar the way together.
        most = (bearing.abs() + _SWERVE).clamp(max=math.pi / 2).sin()
        steepest = steepest.where((place == target).all(1), steepest.minimum(most))
        sine = (radius / distance).minimum(steepest)
        bound = bearing + sine.asin() * (1 - 2 * on_left)
        # The waypoint lies where the way has come level with the corner, and clear of it.
        level = distance * (1 - sine.square()).sqrt()
        onward = (radius.square() - (distance * sine).square()).clamp(min=0).sqrt()
        ahead = (level + onward).maximum(radius.clamp(max=CLEARANCE))
        who, binding = _funnel(person, distance, bound, on_left)
        angle = pick(bound, binding)
        turned = from_frame(torch.stack([angle.cos(), angle.sin()], dim=1), pick(heading, binding))
        return who, pick(here, binding) + pick(ahead, binding)[:, None] * turned

    def beside(self, line: Tensor, lane: Tensor, sighting: Sighting) -> tuple[Tensor, Tensor]:
        """Return each person `[E]` with each corner `[E]` in sight beside their `line` `[N, 2]`."""
        reach, strip = length(line), 2 * CLEARANCE + WIDEST_DOOR * lane
        lines = pick(torch.column_stack([line / reach[:, None], reach, strip]), sighting.person)
        to_x, to_y, reach, strip = lines.T[..., None]
        along = (sighting.x * to_x).addcmul_(sighting.y, to_y)
        aside = (sighting.y * to_x).addcmul_(sighting.x, to_y, value=-1).abs_()
        beyond = sighting.distance - (reach * (1 + 1e-5) + self.tolerance)
        misses = torch.maximum(torch.maximum(aside.sub_(strip), along.neg_()), beyond)
        block, slot = (misses < 0).nonzero().T
        return pick(sighting.person, block), sighting.corner[block, slot].long()

    def _radius(
        self, corner: Tensor, place: Tensor, goal: Tensor, manner: Manner
    ) -> tuple[Tensor, Tensor]:
        """Return the distance `[E]` to keep from corners, and the sine of the largest swerve."""
        width = pick(self.width, corner)
        radius = (width / 2).clamp(max=CLEARANCE)
        if manner.lane.any():
            # Only a way that bends around this jamb hugs it, and needs moving across the door.
            across = place + pick(self.door, corner)
            nearer = sum(
                length(end - across) - length(end - place) for end in (manner.origin, goal)
            )
            spare = (width - radius - radius.maximum(manner.stride)).clamp(min=0)
            radius = radius + manner.lane * (nearer / width).clamp(0, 1) * spare
        radius = radius.minimum(_AT_GOAL * length(goal - place))
        # A long stride along a wall would carry people past a narrow door, so they cut in.
        return radius, ((width - radius) / manner.stride.clamp(min=1e-3)).clamp(max=1)


def _funnel(
    person: Tensor, distance: Tensor, bound: Tensor, on_left: Tensor
) -> tuple[Tensor, Tensor]:
    """Return who `[M]` must turn, and which `[M]` of the bounds `[E]` on directions they follow.

    Bounds are heeded from the nearest on, up to the first that cannot be met as well.
    """
    who, row, count = person.unique_consecutive(return_inverse=True, return_counts=True)
    first = count.cumsum(0) - count
    slot = torch.arange(len(row), device=row.device) - pick(first, row)
    table = distance.new_full((len(who), int(count.max())), math.inf)
    table[row, slot] = distance
    near, slot = table.sort(stable=True)
    index, used = (first[:, None] + slot).clamp_(max=len(row) - 1), near < math.inf
    bounds, lefts = bound[index], on_left[index]
    high, by_high = bounds.where(lefts & used, math.inf).cummin(1)
    low, by_low = bounds.where(~lefts & used, -math.inf).cummax(1)
    heeded = (low <= high).sum(1, keepdim=True)
    # Without a conflict people would go straight on, and with one as far its way as they can.
    wish = bounds.gather(1, heeded.clamp(max=table.shape[1] - 1)) * (heeded < table.shape[1])
    high, by_high, low, by_low = (x.gather(1, heeded - 1) for x in (high, by_high, low, by_low))
    turns = ((wish > high) | (wish < low)).nonzero()[:, 0]
    binding = index.gather(1, by_high.where(wish > high, by_low))[:, 0]
    return pick(who, turns), pick(binding, turns)
