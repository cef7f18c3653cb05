"""The three rules for jams: bodies, precedence and patience. `docs/scenarios.md` has the outline.

No recording holds a deadlock, so no model can learn the way out of one. These rules are not
learned. They amend a simulator's move after the walls have, and mostly leave a thin crowd alone.

- Bodies. People are discs that push each other aside at any time of a step, so that runners cannot
  pass through each other. They are `body` wide towards those who go their way and `squeeze` towards
  others, and widen in a crush. Outside a crowd, companions may come as close as `squeeze`.
- Precedence. In a crowd, one follows at no more than (headway − body) / time_gap. The headway is
  the distance to the nearest person ahead who goes the same way. Between walls that are under two
  bodies apart, anybody ahead counts, and it takes no crowd.
- Patience. An urge rises while somebody is held up. By its share, their step becomes the one that
  makes most way under precedence, keeping right of those who cross, stand or come the other way.

`time_gap` is the slope of the median headway against speed in the Jülich runs of
`data=lyon_juelich`, and `creep` the median speed under that line's intercept. `squeeze` is the
first percentile of the distance to the nearest person who goes the same way. Narrower bodies fit
the dense runs a little better, but make a corridor at 3 people per m² too fast.
"""

import math
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from necs.crowd.bodies import amended, held_at_walls, keep_apart
from necs.crowd.crowd import Crowd
from necs.crowd.simulator import Move
from necs.crowd.surroundings import SIGHT, TURNS, Surroundings, are_companions, look_around
from necs.geometry.neighbours import separation
from necs.geometry.vectors import dot, from_frame, gather, length, pick
from necs.geometry.walls import Walls

# All of these are conventions.
_CROWDED = 3  # strangers in sight, from which on somebody is in a crowd
_FULL = 28  # strangers in sight at Weidmann's jam density of 5.4 per m², where nobody presses on
_SWELLING = 1.2  # the largest factor by which bodies widen in a crowd that is fuller than that
_STALLED = 0.3  # share of their pace under which somebody outside a crowd is held up
_GAINING = 0.1  # m/s²; whoever gains speed faster outside a crowd is only setting off
_AT_GOAL = 0.5  # m, within which nobody is impatient to get there
_PROBE = 0.4  # m for which a detour must keep clear of the walls
_NOTICED = 0.01  # m/s; a smaller change to a step does not count as the rules' doing


@dataclass(frozen=True)
class JamRules:
    """The numbers of the rules. `experiments/fit_jam_rules.py` gives the fitted ones."""

    # Read off the Jülich tracks.
    time_gap: float = 0.62  # s; the speed in a queue is (headway − body) / time_gap
    creep: float = 0.12  # m/s, the speed of those who have no headway left
    squeeze: float = 0.25  # m, the closest that centres come; the width of those who pass by
    # Searched for, so that `pretrained` has the flows and speeds of the dense Jülich runs.
    body: float = 0.46  # m, the width of those who go the same way; the tracks alone give 0.42
    slow: float = 0.8  # share of their pace under which somebody in a crowd is held up
    half_angle: float = 30.0  # degrees to either side, within which somebody counts as in front
    # Conventions. The recordings hold no deadlock, and so say little about them.
    patience: float = 2.0  # s in which the urge rises from 0 to 1, or falls back
    gives_way: float = 0.9  # share of a push that the one behind takes
    turn: float = 70.0  # degrees to the right of somebody who is met face to face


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
        stalled = length(wished) < _STALLED * crowd.pace * crowd.step
        around = look_around(crowd, rules.half_angle, rules.body, stalled | (urge > 0))
        urge = urge * (around.remaining > 0)  # it ends where a wait begins
        stride = _precedence(crowd, wished, around, rules)
        stride = held_at_walls(crowd, wished, _patience(crowd, stride, around, urge, rules))
        contact = partial(_contact, crowd, around, rules)
        widest = _SWELLING * max(rules.body, rules.squeeze)
        stride = keep_apart(crowd, stride, widest, contact, _elbow(around, rules))
        change = (2 * _is_held_up(crowd, stride, around, rules) - 1).to(urge.dtype)
        self.urge[who] = (urge + change * crowd.step / rules.patience).clamp(0, 1)
        self.steps += int(crowd.simulated.sum())
        self.ruled += int((length(stride - wished) > _NOTICED * crowd.step).sum())
        return amended(crowd, move, wished, stride)


def _safe_speed(headway: Tensor, strangers: Tensor, rules: JamRules) -> Tensor:
    """Return the speed in m/s that keeps the time gap at a `headway` in m."""
    least = (strangers < _FULL).to(headway.dtype) * rules.creep
    return ((headway - rules.body) / rules.time_gap).maximum(least)


def _elbow(around: Surroundings, rules: JamRules) -> Tensor:
    """Return the room `[N]` in m that people need from a wall. Those who are met turn sideways."""
    return torch.full_like(around.remaining, rules.body).masked_fill(around.met, rules.squeeze) / 2


def _precedence(crowd: Crowd, stride: Tensor, around: Surroundings, rules: JamRules) -> Tensor:
    """Shorten each `stride` `[N, 2]` in a crowd along the route, to keep the time gap."""
    longest = _safe_speed(around.headway[:, 0], around.strangers, rules) * crowd.step
    excess = (dot(stride, around.heading) - longest).clamp(min=0)
    queues = crowd.simulated & ((around.strangers >= _CROWDED) | around.in_file)
    return stride - (excess * queues)[:, None] * around.heading


def _patience(
    crowd: Crowd, stride: Tensor, around: Surroundings, urge: Tensor, rules: JamRules
) -> Tensor:
    """Turn the share `urge` `[N]` of each `stride` `[N, 2]` into the one that makes most way.

    To head straight for a door would pack people into one clump, and leave most of its width idle.
    """
    who = urge.nonzero()[:, 0]
    if len(who) == 0:
        return stride
    turns, strangers = stride.new_tensor(TURNS), around.strangers[who, None]
    ways = from_frame(torch.stack([turns.cos(), turns.sin()], dim=1), around.heading[who, None])
    pace = crowd.pace.minimum(around.remaining / crowd.step)[who, None]
    speed = _safe_speed(around.headway[who], strangers, rules).minimum(pace)
    # Those who have no precedence are walked around, or else pressed past at full speed.
    opposed = around.opposed[who]
    unopposed = speed.minimum(_safe_speed(opposed, 0 * strangers, rules))
    wanted = -math.radians(rules.turn) * (1 - opposed[:, :1] / SIGHT).clamp(min=0)
    is_open = _is_open(crowd, who, ways, _elbow(around, rules)[who])
    gain = unopposed * (turns - wanted).cos() * is_open
    best = torch.arange(len(who), device=who.device), gain.argmax(1)
    own = crowd.step * speed[best][:, None] * ways[best]
    return stride.index_copy(0, who, stride[who].lerp(own, urge[who, None]))


def _is_open(crowd: Crowd, who: Tensor, ways: Tensor, elbow: Tensor) -> Tensor:
    """Return which `[M, K]` of the `ways` `[M, K, 2]` of `who` `[M]` walls leave open.

    The first is the route, which always is. The others need the room `elbow` `[M]` in m.
    """
    walls, position = Walls.of(crowd.site, ways), crowd.position[who]
    is_open = torch.ones_like(ways[..., 0], dtype=torch.bool)
    near = (walls.nearest(position)[0] < _PROBE + elbow).nonzero()[:, 0]
    if len(near):
        probe = _PROBE * ways[near, 1:].flatten(0, 1)
        start = position[near].repeat_interleave(ways.shape[1] - 1, 0)
        room = walls.nearest(start + probe)[0].masked_fill(walls.separate(start, probe), 0)
        is_open[near, 1:] = room.view(len(near), -1) > elbow[near, None]
    return is_open


def _contact(
    crowd: Crowd, around: Surroundings, rules: JamRules, pairs: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the distance `[E]` in m at which `pairs` `[2, E]` touch, and the first one's share."""
    first, second = (gather(around.heading, ends) for ends in pairs)
    same_way = dot(first, second) > 0
    # Companions may walk shoulder to shoulder, until a crowd makes them like everybody else.
    at_ease = are_companions(crowd, *pairs) & (around.strangers[pairs] < _CROWDED).all(0)
    width = torch.full_like(first[:, 0], rules.squeeze).masked_fill(same_way & ~at_ease, rules.body)
    # A crowd that is fuller than full presses for room.
    excess = (around.strangers[pairs].amax(0) - _FULL).to(width.dtype) / _FULL
    width = width * (1 + excess).clamp(1, _SWELLING)
    behind = dot(first + second, separation(crowd.site, crowd.position, pairs)).sign() * same_way
    return width, 0.5 + behind * (rules.gives_way - 0.5)


def _is_held_up(crowd: Crowd, stride: Tensor, around: Surroundings, rules: JamRules) -> Tensor:
    """Return who `[N]` makes too little way along their route with this `stride` `[N, 2]`."""
    speed = dot(stride, around.heading) / crowd.step
    sets_off = speed > dot(crowd.velocity, around.heading).clamp(min=0) + _GAINING * crowd.step
    stalled = (speed < _STALLED * crowd.pace) & ~sets_off
    slow = (speed < rules.slow * crowd.pace) & (around.strangers >= _CROWDED)
    return (slow | stalled) & (around.remaining > _AT_GOAL)
