"""The states of pairs that a step would result in."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from necs.core.crowd import Crowd
from necs.core.neighbours import separation
from necs.core.vectors import TINY, dot, gather, length, unit
from necs.models.neural.potential import State

HORIZON = 4.0  # s, of the time to a closest approach
_FADE = 1.0  # m before the radius, over which a pair's energy fades, so that it has no jump
_IN_STEP = 0.1  # m²/s²; with a smaller squared difference in velocity, a pair has no clear course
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
    bond: Tensor  # [E], from 0 for strangers to 1 for companions
    fade: Tensor  # [E], 1 except near the radius

    @classmethod
    def of(cls, crowd: Crowd, edges: Tensor, bond: Tensor, radius: float) -> Self:
        offset = separation(crowd.site, crowd.position, edges)
        return cls(crowd, edges, offset, bond, ((radius - length(offset)) / _FADE).clamp(0, 1))

    def only(self, index: Tensor) -> Self:
        """Return the edges at `index` `[E']`."""
        edges = torch.stack([end.index_select(0, index) for end in self.edges])
        bond, fade = self.bond.index_select(0, index), self.fade.index_select(0, index)
        return replace(self, edges=edges, offset=gather(self.offset, index), bond=bond, fade=fade)

    def terms(self, velocity: Tensor, others: Tensor) -> dict[str, Term]:
        """Return the states if receivers take each `velocity` `[N, K, 2]`, and senders `others`."""
        # As all x and then all y, so that a CPU computes on whole vector registers.
        own = velocity.permute(2, 0, 1).contiguous().index_select(1, self.edges[1])
        relative = own.permute(1, 2, 0) - gather(others, self.edges[0])[:, None]
        offset, step = self.offset[:, None], self.crowd.step
        squared_speed, closing = dot(relative, relative), -dot(offset, relative)

        def distance_after(time: Tensor | float) -> Tensor:
            squared = dot(offset, offset) - time * (2 * closing - time * squared_speed)
            return squared.clamp(min=TINY).sqrt()

        time = (closing / (squared_speed + 1e-4)).clamp(0, HORIZON)
        distance, speed, fade = distance_after(step), squared_speed.sqrt(), self.fade[:, None]
        has_course = squared_speed / (squared_speed + _IN_STEP)
        terms = {
            "course": Term(self.edges, (distance_after(time), time), fade * has_course),
            "spacing": Term(self.edges, (distance, speed), fade),
        }
        if len(bonded := (self.bond > _LEAST_BOND).nonzero()[:, 0]):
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
        weight = (self.fade * self.bond)[:, None]
        return {name: Term(self.edges, (distance, x), weight, True) for name, x in second.items()}
