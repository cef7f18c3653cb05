"""The states of pairs that a step would result in."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from necs.crowd.crowd import Crowd
from necs.crowd.encounters import Course
from necs.geometry.neighbours import separation
from necs.geometry.vectors import dot, gather, length, planar, root, unit
from necs.models.neural.graph import PIECE
from necs.models.neural.potential import State

HORIZON = 4.0  # s, of the time to a closest approach
_AT_REST = 1e-4  # m²/s², the squared speed below which that time fades to zero
_FADE = 1.0  # m before the radius, over which a pair's energy fades, so that it has no jump
_NO_COURSE = 0.1  # m²/s²; with a smaller squared relative speed, a pair has no clear course
_MARGIN = 0.3  # m beyond the reach, over which it fades likewise
_LEAST_BOND = 1e-3


@dataclass(frozen=True, eq=False)
class Term:
    """The states that one potential reads, for K velocities of each edge's receiver."""

    edges: Tensor  # [2, E]
    state: State  # [E, K] each
    weight: Tensor  # [E, K] or [E, 1]
    of_companions: bool = False


@dataclass(frozen=True, eq=False)
class Pairs:
    """E edges at the start of a step."""

    crowd: Crowd
    edges: Tensor  # [2, E]: sender, receiver
    offset: Tensor  # [E, 2] m, the receiver's position less the sender's
    weight: Tensor  # [E], of the terms that any two people have
    bond: Tensor  # [E], of those that companions have: from 0 for strangers to 1

    @classmethod
    def of(cls, crowd: Crowd, edges: Tensor, bond: Tensor, radius: float) -> Self:
        offset = separation(crowd.site, crowd.position, edges)
        fade = ((radius - root(dot(offset, offset))) / _FADE).clamp(0, 1)
        return cls(crowd, edges, offset, fade, fade * bond)

    def __len__(self) -> int:
        return len(self.bond)

    def only(self, which: Tensor) -> Self:
        """Return the edges in the mask `which` `[E]`."""
        index = which.nonzero()[:, 0]
        edges = torch.stack([end.index_select(0, index) for end in self.edges])
        weight, bond = self.weight.index_select(0, index), self.bond.index_select(0, index)
        return type(self)(self.crowd, edges, gather(self.offset, index), weight, bond)

    def split(self, size: int) -> Iterator[Self]:
        """Yield the edges in runs of `size`; there is always one at least."""
        parts = (x.split(size) for x in (self.offset, self.weight, self.bond))
        for piece in zip(self.edges.split(size, dim=1), *parts, strict=True):
            yield type(self)(self.crowd, *piece)

    def within(self, reach: float, velocity: Tensor) -> Self:
        """Return companions, and those whom `velocity` `[N, 2]` takes within about `reach` in m.

        The weight of the others has faded to nothing, so leaving them out causes no jump.
        """
        velocity, shares = planar(velocity), []
        for pairs in self.split(PIECE):
            relative = gather(velocity, pairs.edges[1]) - gather(velocity, pairs.edges[0])
            course = Course.of(pairs.offset, relative)
            shares.append((reach + _MARGIN - _approach(course)[0]) / _MARGIN)
        weight = self.weight * torch.cat(shares).clamp(0, 1)
        return replace(self, weight=weight).only((weight > 0) | (self.bond > _LEAST_BOND))

    def terms(self, velocity: Tensor, others: Tensor) -> dict[str, Term]:
        """Return the states if receivers take each `velocity` `[N, K, 2]`, and senders `others`."""
        own = planar(velocity).movedim(-1, 0).index_select(1, self.edges[1]).movedim(0, -1)
        relative = own - gather(others, self.edges[0])[:, None]
        course, weight = Course.of(self.offset[:, None], relative), self.weight[:, None]
        distance, speed = course.distance_after(self.crowd.step), root(course.squared_speed)
        has_course = course.squared_speed / (course.squared_speed + _NO_COURSE)
        terms = {
            "course": Term(self.edges, _approach(course), weight * has_course),
            "spacing": Term(self.edges, (distance, speed), weight),
        }
        if (bonded := self.bond > _LEAST_BOND).any():
            terms |= self.only(bonded)._company(relative[bonded], distance[bonded], speed[bonded])
        return terms

    def _company(self, relative: Tensor, distance: Tensor, speed: Tensor) -> dict[str, Term]:
        crowd, (sender, receiver) = self.crowd, self.edges
        ahead = unit(crowd.velocity[sender] + crowd.velocity[receiver])[:, None]
        in_line = dot(self.offset[:, None] + crowd.step * relative, ahead).abs() / distance
        # Some walk arm in arm and some a metre apart, and a tracker may follow one person twice.
        at_entry, at_goal = (length(x[sender] - x[receiver]) for x in (crowd.origin, crowd.goal))
        usual = torch.minimum(at_entry, at_goal.where(crowd.has_goal[self.edges].all(0), at_entry))
        second = {"company": speed, "gap": usual[:, None], "formation": in_line}
        weight = self.bond[:, None]
        return {name: Term(self.edges, (distance, x), weight, True) for name, x in second.items()}


def _approach(course: Course) -> tuple[Tensor, Tensor]:
    """Return the distance in m and the time in s of the closest approach."""
    time = course.closest_time(horizon=HORIZON, at_rest=_AT_REST)
    return course.distance_after(time), time
