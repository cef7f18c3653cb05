"""The drive: each person relaxes towards a wanted velocity, which the memory infers.

A recorded step less the force of the neighbours shows what a person wanted. The memory reads only
that. Were it to read their accelerations, it would predict those that a lasting force causes, and
take that force's share.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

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
_WALL_REACH = 0.8  # m; any further, and a narrow corridor would teach to shun the sides of a wide one
_WAVES, _LONG_WAVES = 24, 10
_SHORTEST, _LONGEST = 4.0, 100.0  # m, wavelengths of the position features
_AIM, _SEEN, _SIDED = 9, 6, 7  # features


@dataclass(frozen=True, eq=False)
class Aim:
    """Where N people are heading, and what lies on their way."""

    heading: Tensor  # [N, 2], the first axis of the frame in which a person sees and acts
    remaining: Tensor  # [N] m, or far for those who have no goal
    features: Tensor  # [N, 9], which a mirror leaves as they are
    sided: Tensor  # [N, 4], those that a mirror turns into their opposite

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
        sided = [torch.exp(-length(way.waypoint - position) / 2) * turn, turn, aside]
        return cls(heading, remaining, torch.column_stack(features), torch.column_stack(sided))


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


class Drive(nn.Module):
    """Infers what each person wants from what they have wanted so far, their way and the site."""

    def __init__(self, width: int, remembers: bool) -> None:
        super().__init__()
        self.lstm = nn.LSTM(_SEEN, width // 2) if remembers else None
        self.lstm_size = 2 * (width // 2) * remembers
        self.inputs = nn.Linear(_AIM + _SEEN + _SIDED + self.lstm_size // 2, width)
        self.network = nn.Sequential(nn.SiLU(), nn.Linear(width, width), nn.SiLU())
        self.wanted = mlp(width, 2 + _SIDED, gain=0.02)
        self.bend = nn.Linear(width, 1, bias=False)  # of the paths on a known site
        self.log_rate = nn.Parameter(torch.zeros(()))  # in 1/s, and halved so that it learns fast
        self.log_trust = nn.Parameter(
            torch.zeros(())
        )  # steps that the velocity at entry counts for

    def relaxed(self, step: float) -> Tensor:
        """Return the share of the way to the wanted velocity that a step of `step` s goes."""
        return -torch.expm1(-step * (1 / _SLOWEST + (2 * self.log_rate).exp()))

    def forward(
        self, crowd: Crowd, aim: Aim, history: History, carried: Tensor, site: Tensor, unit: Tensor
    ) -> tuple[Tensor, Tensor, Memory]:
        """Return the wanted velocity `[N, 2]` in each one's frame, their node, and their memory.

        `carried` `[N, 2]` is the coming velocity less the drive's part, and `site` `[N, width]` is
        what is known of the place. `unit` is a typical change of velocity in a step.
        """
        relaxed, before = self.relaxed(crowd.step), history.memory
        steps = history.of_person(before.steps) + history.age[:, None]
        shown = (crowd.velocity - history.previous(carried, before.carried)) / relaxed
        shown = to_frame(shown.where(steps > 0, crowd.velocity), aim.heading)
        shown = _as_declared(crowd, shown, crowd.pace)
        trust = (2 * self.log_trust).exp()
        counts = (steps == 0) if self.lstm is None else torch.ones_like(steps)
        total = history.running_sum(shown * counts * torch.where(steps > 0, 1, trust), before.total)
        mean = total / (trust + steps * (self.lstm is not None))
        surprise = torch.asinh((shown - mean) * (relaxed / unit)) * counts
        swerves = torch.column_stack([surprise[:, 1], history.previous(surprise[:, 1:], before.swerve)])
        sided = torch.column_stack([aim.sided, swerves, torch.asinh(mean[:, 1] * (relaxed / unit))])
        seen = [
            surprise[:, :1],
            swerves[:, :1].abs(),
            2 * mean[:, :1] - 2,
            swerves.prod(1, keepdim=True).asinh(),
            2 / (1 + steps),
            torch.exp(-steps * crowd.step / 10),
        ]
        features, state = torch.cat(seen, dim=1), before.lstm
        if self.lstm is not None:
            recalled, state = history.through(self.lstm, features, state)
            features = torch.cat([features, 2 * recalled], dim=1)
        node = self.network(self.inputs(torch.cat([aim.features, features, sided.abs()], dim=1)) + site)
        along, gate, gains = self.wanted(node).tensor_split([1, 2], dim=1)
        # Made of what has a side, or a habit of the training site would be a drift everywhere.
        across = (sided * torch.tanh(2 * gains)).sum(1, keepdim=True) / 2
        across = across + self.bend(site) * torch.sigmoid(gate)
        wanted = torch.cat([along, across], dim=1) * (2 * unit / relaxed) + mean * mean.new_tensor([1, 0])
        pace = torch.minimum(crowd.pace, aim.remaining / crowd.step)  # so that nobody overshoots
        after = replace(before, carried=carried, total=total, steps=steps + 1, lstm=state, swerve=swerves[:, :1])
        return _as_declared(crowd, wanted * liveliness(crowd), pace), node, after


def liveliness(crowd: Crowd) -> Tensor:
    """Return a factor `[N, 1]` on sway and noise, which is 1 but for those who are told to stand."""
    return (crowd.pace / _STANDING).clamp(0.01, 1).where(crowd.pace_declared, 1)[:, None]


def _as_declared(crowd: Crowd, wanted: Tensor, pace: Tensor) -> Tensor:
    """A declared speed takes the place of what is inferred along the way."""
    return torch.stack([pace.where(crowd.pace_declared, wanted[:, 0]), wanted[:, 1]], dim=1)
