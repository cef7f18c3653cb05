"""How people queue before a lane: each stops short of it, or of whoever has stopped in front."""

from dataclasses import dataclass
from typing import Self

import numpy as np

# All of these are conventions.
HOLD = 0.9  # m from its entry at which the first waits, which leaves room for whoever comes out
SIGHT = 1.5  # m within which people heed the one in front
_GAP = 0.55  # m between the centres of two who stand in a queue
_IN_FRONT = 0.77  # the cosine of the 40° to either side within which somebody is in front
_BACKING = 0.5  # m/s
_TIME_GAP = 0.6  # s in which people would use up the room that they have
_LAST_STRETCH = 0.7  # m before the hold from which somebody can be called, at least


@dataclass(frozen=True, eq=False)
class Approach:
    """The N people who are making for a lane."""

    who: np.ndarray
    scene: np.ndarray
    lane: np.ndarray
    position: np.ndarray  # [N, 2] m
    velocity: np.ndarray  # [N, 2] m/s
    heading: np.ndarray  # [N, 2], along the route
    distance: np.ndarray  # m on foot to the lane's entry
    speed: np.ndarray  # m/s, preferred

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))

    def joined(self, others: Self) -> Self:
        pairs = zip(vars(self).values(), vars(others).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))

    def heads(self) -> np.ndarray:
        """Return the row of the nearest to each lane of each scene."""
        order = np.argsort(self.distance, kind="stable")
        queue = self.scene * (self.lane.max(initial=0) + 1) + self.lane
        return order[np.unique(queue[order], return_index=True)[1]]

    def within_call(self, step: float) -> np.ndarray:
        """Return who `[N]` would soon have to brake. A lane that is free calls them before that."""
        return self.distance <= HOLD + np.maximum(_LAST_STRETCH, self.speed * _reaction(step))


def _reaction(step: float) -> float:
    return max(step, _TIME_GAP)


def speed_limits(
    people: Approach, edges: np.ndarray, called: np.ndarray, held: np.ndarray, step: float
) -> np.ndarray:
    """Return the speed `[N]` in m/s that the queues leave to each, which may be infinite.

    `edges` `[2, E]` lead from each row to its neighbours. Only those who are `called` or were
    `held` `[N]` in the last step hold up others, so a crowd that flows is left to its simulator.
    Whoever has been pushed past the hold gets a speed below 0, or they would block the way out.
    """
    own, other = edges
    offset = people.position[other] - people.position[own]
    gap, heading = np.hypot(*offset.T), people.heading[own]
    in_front = ((heading * offset).sum(1) > _IN_FRONT * gap) & (held | called)[other]
    # Only the nearer of two can lead, so both never wait for each other.
    in_front &= people.distance[other] < people.distance[own]
    in_front &= (heading * people.heading[other]).sum(1) > 0
    # The first for a lane goes past those who wait for another, or that lane would stand idle.
    first = np.zeros_like(called)
    first[np.flatnonzero(~called)[people[~called].heads()]] = True
    in_front &= ~first[own] | called[other]
    # A queue that moves up keeps closed up, or it would pass fewer people than its lanes can take.
    leaving = (people.velocity[other] * heading).sum(1).clip(min=0)
    following = (leaving + (gap - _GAP) / _reaction(step)).clip(min=0)
    limit = ((people.distance - HOLD) / _reaction(step)).clip(min=-_BACKING)
    np.minimum.at(limit, own[in_front], following[in_front])
    return np.where(called, np.inf, limit)
