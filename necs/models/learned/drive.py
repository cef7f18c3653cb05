"""The drive: each person relaxes towards a wanted velocity, which the memory infers.

A recorded step less the force of the neighbours shows what a person wanted. The memory reads only
that. Were it to read their accelerations, it would predict those that a lasting force causes, and
take that force's share.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn

from necs.crowd import Crowd
from necs.crowd.crowd import find_way
from necs.geometry.site import Site
from necs.geometry.vectors import cross, from_frame, left, length, to_frame, unit
from necs.geometry.walls import Walls
from necs.models.learned.layers import mlp
from necs.models.learned.memory import History, Memory

_SLOWEST = 2.0  # s, the longest relaxation time
_STANDING = 0.5  # m/s
_LAST_METRES, _LAST_SECONDS = 0.5, 1.5  # before a goal, in an untrained model
_LOOK_AHEAD = 1.0  # s, for walls
# In m. Any further, and a narrow corridor would teach people to shun the sides of a wide one.
_WALL_REACH = 0.8
_WAVES, _LONG_WAVES = 24, 10
_SHORTEST, _LONGEST = 4.0, 100.0  # m, wavelengths of the position features
_WALKING, _FAR = 1.3, 6.0  # m/s and m; whoever is slower and has further to go may speed up
_AIM, _SEEN, _ALONG, _ACROSS = 9, 7, 6, 7  # features, and cues


@dataclass(frozen=True, eq=False)
class Aim:
    """Where N people are heading, and what lies on their way."""

    heading: Tensor  # [N, 2], the first axis of the frame in which a person sees and acts
    remaining: Tensor  # [N] m, or far for those who have no goal
    aims: Tensor  # [N] bool, whether they have a goal or a bearing
    features: Tensor  # [N, 9], which a mirror leaves as they are
    braking: Tensor  # [N, 3], of the goal and the walls ahead
    turning: Tensor  # [N, 4], of the route and the walls aside, which a mirror turns round

    @classmethod
    def of(cls, crowd: Crowd) -> Self:
        way, position = find_way(crowd), crowd.position.detach()
        heading = position.new_tensor([1.0, 0.0]).expand_as(position)
        for better in (crowd.velocity.detach(), (way.waypoint - position) * way.aims[:, None]):
            heading = unit(better).where(length(better)[:, None] > 1e-4, heading)
        remaining = way.remaining.where(crowd.has_goal, 100.0)
        turn = cross(heading, way.goal - position) / (1 + remaining)
        ahead, aside, nearness = _walls(crowd, heading).unbind(2)
        nears_goal = [2 * torch.exp(-remaining / scale) for scale in (0.7, 3.0, 12.0)]
        features = [*nears_goal, ~way.aims, crowd.pace_declared, ahead, nearness]
        braking = [nears_goal[0], ahead]
        turning = [torch.exp(-length(way.waypoint - position) / 2) * turn, turn, aside]
        return cls(
            heading, remaining, way.aims, *map(torch.column_stack, (features, braking, turning))
        )


def _walls(crowd: Crowd, heading: Tensor) -> Tensor:
    """Return `[N, 2, 3]`: the nearest wall's normal and nearness, here and a little further on."""
    points = torch.cat([crowd.position, crowd.position + _LOOK_AHEAD * crowd.velocity]).detach()
    distance, inward = Walls.of(crowd.site, points).nearest(points)
    nearness = (1 - distance / _WALL_REACH).clamp(0, 1).square()
    push = to_frame(inward, heading.repeat(2, 1)) * nearness[:, None]
    return 2 * torch.stack(torch.column_stack([push, nearness]).tensor_split(2), dim=1)


class Places(nn.Module):
    """What one site adds to the drive, by where a person is and where they are going."""

    def __init__(self, site: Site, width: int) -> None:
        super().__init__()
        self.network = mlp(2 * (_WAVES + _LONG_WAVES) + 2, width, width, gain=0.1)
        wavelength = torch.logspace(math.log10(_LONGEST), math.log10(_SHORTEST), _WAVES)
        angle = torch.arange(_WAVES) * math.pi * (3 - math.sqrt(5))  # the golden angle
        self.centre: Tensor
        self.waves: Tensor  # [2, waves] rad/m
        self.register_buffer("centre", torch.tensor(site.walkable.centroid.coords[0]))
        waves = 2 * math.pi * torch.stack([angle.cos(), angle.sin()]) / wavelength
        self.register_buffer("waves", waves)

    def forward(self, crowd: Crowd, heading: Tensor) -> Tensor:
        here = (crowd.position.detach() - self.centre) @ self.waves
        there = (crowd.goal - self.centre) @ self.waves[:, :_LONG_WAVES]
        told = crowd.has_goal[:, None]
        features = [here.sin(), here.cos(), there.sin() * told, there.cos() * told, 2 * heading]
        return self.network(torch.cat(features, dim=1))


class Known(NamedTuple):
    """What N people know of their site."""

    features: Tensor  # [N, width], by their place and their source
    told: Tensor  # [N, 1] bool, whether they know it at all


class Arrival(nn.Module):
    """The last few steps before a goal, over distances that are learned.

    A recorded destination is where a track ends, so the way to it already holds what the last
    steps' forces will do. Those steps would teach that there is no force, unless it fades there.
    Motion across the way fades too, or somebody who turns slowly would circle round their goal.
    """

    def __init__(self) -> None:
        super().__init__()
        self.log_reach = nn.Parameter(torch.zeros(3))  # halved, so that it learns fast

    def forward(self, crowd: Crowd, aim: Aim, force: Tensor) -> tuple[Tensor, Tensor]:
        """Return what is left `[N, 2]` of the velocity and of the `force` `[N, 2]`."""
        speed, reach = length(crowd.velocity.detach()), (2 * self.log_reach).exp()
        to_go = (aim.remaining - crowd.step * speed).clamp(min=0)
        share = -torch.expm1(-to_go[:, None] / (_LAST_METRES * reach[:2]))
        turns = torch.exp(-to_go / (_LAST_SECONDS * reach[2] * (speed + 0.1)))
        aside = (turns * cross(aim.heading, crowd.velocity))[:, None] * left(aim.heading)
        return crowd.velocity - aside, from_frame(to_frame(force, aim.heading) * share, aim.heading)


@dataclass(frozen=True, eq=False)
class _Shown:
    """What the steps of N people have shown of their wanted velocity, in their frames."""

    mean: Tensor  # [N, 2] m/s
    surprise: Tensor  # [N, 2], by how much the last step departed from that, in typical changes
    earlier: Tensor  # [N, 2], the surprise of the step before
    steps: Tensor  # [N, 1]
    total: Tensor  # [N, 2] m/s

    def features(self, step: float) -> Tensor:
        """Return `[N, 7]`, which do not tell the sign of a surprise.

        A gain that knew the sign could pass on the slow steps alone, and so set everybody's pace.
        """
        surprise, age = self.surprise.asinh(), self.steps[:, 0]
        jitter = surprise.abs(), (surprise * self.earlier).asinh()
        young = 2 / (1 + age), torch.exp(-age * step / 10)
        return torch.column_stack([*jitter, 2 * self.mean[:, 0] - 2, *young])


class Drive(nn.Module):
    """Infers what each person wants from what they have wanted so far, their way and the site.

    On its own site the network may add anything to the mean of that. Elsewhere it only sets the
    gains of some cues, each of which soon passes. It would otherwise draw everybody to the pace of
    its training site, and take the bend of the paths there for a habit.
    """

    def __init__(self, width: int, remembers: bool) -> None:
        super().__init__()
        self.lstm = nn.LSTM(_SEEN, width // 2) if remembers else None
        self.lstm_size = 2 * (width // 2) * remembers
        self.inputs = nn.Linear(_AIM + _SEEN + _ACROSS + 2 + self.lstm_size // 2, width)
        self.network = nn.Sequential(nn.SiLU(), nn.Linear(width, width), nn.SiLU())
        self.wanted = mlp(width, 2 + _ALONG + _ACROSS, gain=0.02)
        # Both are halved, so that they learn fast.
        self.log_rate = nn.Parameter(torch.zeros(()))  # in 1/s
        self.log_trust = nn.Parameter(torch.zeros(()))  # steps that the entry counts for
        # A quarter of the logit of the share of the force at entry that has had its effect by then.
        self.settled = nn.Parameter(torch.zeros(()))

    def relaxed(self, step: float) -> Tensor:
        """Return the share of the way to the wanted velocity that a step of `step` s goes."""
        return -torch.expm1(-step * (1 / _SLOWEST + (2 * self.log_rate).exp()))

    @torch.no_grad()
    def forget_site(self) -> None:
        """Make people walk on a site that they are told of as they do on any other."""
        for weights in self.wanted.parameters():
            weights[:2] = 0

    def forward(
        self, crowd: Crowd, aim: Aim, history: History, carried: Tensor, site: Known, unit: Tensor
    ) -> tuple[Tensor, Tensor, Memory]:
        """Return the wanted velocity `[N, 2]` in each one's frame, their node, and their memory.

        `carried` `[N, 2]` is the coming velocity less the drive's part, and `site` is what
        is known of the place. `unit` is a typical change of velocity in a step.
        """
        scale = unit / self.relaxed(crowd.step)  # of the wanted velocity, for such a change
        shown = self._shown(crowd, aim, history, carried, scale)
        features, state = shown.features(crowd.step), history.memory.lstm
        cues = _cues(aim, shown, scale)
        if self.lstm is not None:
            recalled, state = history.through(self.lstm, features, state)
            features = torch.cat([features, 2 * recalled], dim=1)
        hurries = torch.stack([shown.surprise[:, 0], shown.earlier[:, 0]], dim=1).asinh()
        sizes = cues[:, _ALONG:].abs()
        features = torch.cat([aim.features, features, sizes, hurries * site.told], dim=1)
        node = self.network(self.inputs(features) + site.features * site.told)
        free, gains = self.wanted(node).tensor_split([2], dim=1)
        along, across = (cues * torch.tanh(2 * gains)).tensor_split([_ALONG], dim=1)
        change = torch.stack([along.sum(1), across.sum(1)], dim=1) + 2 * free * site.told
        wanted = shown.mean * shown.mean.new_tensor([1, 0]) + scale * change
        pace = torch.minimum(crowd.pace, aim.remaining / crowd.step)  # so that nobody overshoots
        kept = {"total": shown.total, "steps": shown.steps + 1, "surprise": shown.surprise}
        after = replace(history.memory, carried=carried, lstm=state, **kept)
        return _as_declared(crowd, wanted * liveliness(crowd), pace), node, after

    def _shown(
        self, crowd: Crowd, aim: Aim, history: History, carried: Tensor, scale: Tensor
    ) -> _Shown:
        """Without a memory, only the velocity at entry counts."""
        before, remembers = history.memory, self.lstm is not None
        steps = history.of_person(before.steps) + history.age[:, None]
        last = self._wanted(crowd, aim, history.previous(carried, before.carried))
        last = last.where(steps > 0, self._wanted_at_entry(crowd, aim, carried))
        last, trust = _as_declared(crowd, last, crowd.pace), (2 * self.log_trust).exp()
        total = history.running_sum(last * trust.where(steps == 0, remembers), before.total)
        mean = total / (trust + steps * remembers)
        surprise = 3 * torch.asinh((last - mean) / (3 * scale)) * remembers
        return _Shown(mean, surprise, history.previous(surprise, before.surprise), steps, total)

    def _wanted(self, crowd: Crowd, aim: Aim, carried: Tensor) -> Tensor:
        """Return the wanted velocity `[N, 2]` that leads from `carried` to the present one."""
        return to_frame(crowd.velocity - carried, aim.heading) / self.relaxed(crowd.step)

    def _wanted_at_entry(self, crowd: Crowd, aim: Aim, carried: Tensor) -> Tensor:
        """Whoever enters in a crowd is slowed by it already, and must not be slowed twice."""
        along, across = to_frame(crowd.velocity, aim.heading).unbind(1)
        steady = self._wanted(crowd, aim, carried)[:, 0]
        return torch.stack([along.lerp(steady, torch.sigmoid(4 * self.settled)), across], dim=1)


def _cues(aim: Aim, shown: _Shown, scale: Tensor) -> Tensor:
    """Return `[N, 13]`: reasons to depart from the mean, along the way and then across it."""
    # Without the upper bound, somebody who walks away from their goal could speed up without end.
    slack = (_WALKING - shown.mean[:, 0]).clamp(0, _WALKING) * aim.aims
    sets_off = slack.square() * -torch.expm1(-(aim.remaining / _FAR).square()) / scale
    drifts = (shown.mean[:, 1] / scale).asinh()
    along = [aim.braking, shown.surprise[:, 0], shown.earlier[:, 0], sets_off]
    across = [aim.turning, shown.surprise[:, 1], shown.earlier[:, 1], drifts]
    return torch.column_stack([*along, *across])


def liveliness(crowd: Crowd) -> Tensor:
    """Return a factor `[N, 1]` on sway and noise, which is 1 unless one is told to stand."""
    return (crowd.pace / _STANDING).clamp(0.01, 1).where(crowd.pace_declared, 1)[:, None]


def _as_declared(crowd: Crowd, wanted: Tensor, pace: Tensor) -> Tensor:
    """A declared speed takes the place of what is inferred along the way."""
    return torch.stack([pace.where(crowd.pace_declared, wanted[:, 0]), wanted[:, 1]], dim=1)
