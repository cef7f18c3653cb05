"""The three rules for jams: bodies, precedence and patience. `docs/scenarios.md` has the method.

No recording holds a deadlock, so no model can learn the way out of one. These rules are not
learned. They amend a simulator's move after the walls have, and mostly leave a thin crowd alone.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from necs.crowd.bodies import held_at_walls, keep_apart
from necs.crowd.crowd import Crowd, find_way
from necs.crowd.simulator import Move
from necs.geometry.vectors import dot, from_frame, gather, length, pick, unit

_SIGHT = 1.3  # m within which people heed each other
_AT_GOAL = 0.5  # m, within which nobody is impatient to get there
_NOTICED = 0.01  # m/s; a smaller change to a step does not count as the rules' doing


@dataclass(frozen=True)
class JamRules:
    """The numbers of the rules."""

    body: float = 0.4
    squeeze: float = 0.25
    standstill: float = 0.40
    time_gap: float = 0.54
    creep: float = 0.12
    half_angle: float = 45.0
    slow: float = 0.4
    patience: float = 2.0
    calm: float = 2.0
    gives_way: float = 0.9
    turn: float = 35.0
    crowded: int = 3


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Where N people are heading, and whom each has in front."""

    heading: Tensor  # [N, 2] along the route; zero for those who wait or have no aim
    remaining: Tensor  # [N] m to the goal
    headway: Tensor  # [N] m to the nearest in front who has precedence; infinite for none
    opposed: Tensor  # [N] m to the nearest in front who stands or comes the other way; likewise
    strangers: Tensor  # [N], the number within sight


class Jams:
    """Applies the `rules` to the P `people` of a world, and keeps their urges and a tally."""

    def __init__(self, people: Crowd, rules: JamRules) -> None:
        self.rules = rules
        self.urge = torch.zeros_like(people.pace)  # [P], from 0 to 1
        self.steps = self.ruled = 0  # of simulated people: in all, and changed by the rules

    @torch.no_grad()
    def constrain(self, who: Tensor, crowd: Crowd, move: Move) -> Move:
        """Return what the rules leave of a `move` that the walls allow.

        The `crowd` is `who` `[N]` among the world's people.
        """
        rules, urge = self.rules, pick(self.urge, who)
        wished = crowd.site.shortest(move.position - crowd.position)
        slow = length(wished) < rules.slow * crowd.pace * crowd.step
        around = look_around(crowd, rules.half_angle, slow | (urge > 0))
        stride = held_at_walls(crowd, wished, _steered(crowd, wished, around, urge, rules))
        contact = partial(_contact, crowd, around.heading, urge, rules)
        stride = keep_apart(crowd, stride, max(rules.body, rules.squeeze), contact)
        self.urge[who] = _next_urge(crowd, stride, around, urge, rules)
        self.steps += int(crowd.simulated.sum())
        self.ruled += int((length(stride - wished) > _NOTICED * crowd.step).sum())
        changed = (stride != wished).any(1, keepdim=True)
        position = crowd.site.wrap(crowd.position + stride).where(changed, move.position)
        velocity = (stride / crowd.step).where(changed, move.velocity)
        return replace(move, position=position, velocity=velocity)


def look_around(crowd: Crowd, half_angle: float, held_up: Tensor) -> Surroundings:
    """Return what people have within `half_angle` degrees of their route.

    Routes take time to find, so whoever is alone and not `held_up` `[N]` is given no heading.
    """
    other, own, offset = crowd.neighbours(_SIGHT)
    heading, remaining = _routes(crowd, held_up.index_fill(0, own, True))
    mine, theirs, distance = gather(heading, own), gather(heading, other), length(offset)
    in_front = dot(mine, offset) > math.cos(math.radians(half_angle)) * distance
    same_way = dot(mine, theirs) > 0
    # Along the mean of two headings only one of the two can be ahead, so both never wait.
    leads = same_way & (dot(mine + theirs, offset) > 0)

    def nearest(counts: Tensor) -> Tensor:
        nobody = torch.full_like(remaining, torch.inf)
        return nobody.scatter_reduce_(0, own, distance.where(counts, torch.inf), "amin")

    strangers = torch.zeros_like(remaining).scatter_add_(
        0, own, (~_are_companions(crowd, own, other)).to(remaining.dtype)
    )
    return Surroundings(
        heading, remaining, nearest(in_front & leads), nearest(in_front & ~same_way), strangers
    )


def _routes(crowd: Crowd, wanted: Tensor) -> tuple[Tensor, Tensor]:
    """Return the heading `[N, 2]` and the way left `[N]` in m, of the `wanted` `[N]` who walk."""
    heading, remaining = torch.zeros_like(crowd.position), torch.zeros_like(crowd.pace)
    # Context is routed nowhere, and goes on as it is going.
    heading = heading.where(crowd.simulated[:, None], unit(crowd.velocity))
    who = (wanted & crowd.simulated & (crowd.pace > 0)).nonzero()[:, 0]
    if len(who):
        way = find_way(crowd[who])
        heading[who] = unit(way.waypoint - crowd.position[who]) * way.aims[:, None]
        remaining[who] = way.remaining * way.aims
    return heading, remaining


def _are_companions(crowd: Crowd, one: Tensor, other: Tensor) -> Tensor:
    group = pick(crowd.group, one)
    return (group >= 0) & (group == pick(crowd.group, other))


def _steered(
    crowd: Crowd, wished: Tensor, around: Surroundings, urge: Tensor, rules: JamRules
) -> Tensor:
    """Return the strides `[N, 2]` in m under precedence and patience, before anybody touches."""
    limit = ((around.headway - rules.standstill) / rules.time_gap).clamp(min=rules.creep)
    excess = (dot(wished, around.heading) - limit * crowd.step).clamp(min=0)
    queues = crowd.simulated & (around.strangers >= rules.crowded)
    stride = wished - (excess * queues)[:, None] * around.heading
    # The nearer somebody is who will not move on, the further to the right one turns.
    angle = -math.radians(rules.turn) * (1 - around.opposed / _SIGHT).clamp(min=0)
    direction = from_frame(torch.stack([angle.cos(), angle.sin()], dim=1), around.heading)
    reach = (limit.minimum(crowd.pace) * crowd.step).minimum(around.remaining)
    share = urge * (around.remaining > 0)
    return stride + share[:, None] * (reach[:, None] * direction - stride)


def _contact(
    crowd: Crowd, heading: Tensor, urge: Tensor, rules: JamRules, pairs: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the distance `[E]` in m at which `pairs` `[2, E]` touch, and the first one's share."""
    first, second = (gather(heading, ends) for ends in pairs)
    offset = crowd.site.shortest(gather(crowd.position, pairs[1]) - gather(crowd.position, pairs[0]))
    same_way = dot(first, second) > 0
    # Companions may walk shoulder to shoulder, until a queue makes them like everybody else.
    width = same_way * urge[pairs].amax(0).where(_are_companions(crowd, *pairs), 1)
    behind = dot(first + second, offset).sign() * same_way
    return rules.squeeze + width * (rules.body - rules.squeeze), 0.5 + behind * (rules.gives_way - 0.5)


def _next_urge(
    crowd: Crowd, stride: Tensor, around: Surroundings, urge: Tensor, rules: JamRules
) -> Tensor:
    """Raise the `urge` `[N]` of those who make too little way, and lower that of the others."""
    held_up = dot(stride, around.heading) < rules.slow * crowd.pace * crowd.step
    held_up &= around.remaining > _AT_GOAL
    urge = (urge + crowd.step / rules.patience).where(held_up, urge - crowd.step / rules.calm)
    return urge.clamp(0, 1) * (around.remaining > 0)
