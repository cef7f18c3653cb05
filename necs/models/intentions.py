"""What people intend, guessed from their last steps and those of their neighbours.

An intention is a timed route over the next 4.8 s, and a choice of companions. The network gives 20
alternatives for each person, with their chances and their widths. Only the alternative that came
nearest learns from an example, so together they cover what people do.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu
from torch.random import fork_rng

from necs.crowd.encounters import Course
from necs.errors import NecsError
from necs.geometry.neighbours import neighbours
from necs.geometry.site import Site
from necs.geometry.vectors import dot, from_frame, length, to_frame, unit

TICK = 0.4  # s between two positions of a past or a route, whatever the data's step
PAST, AHEAD = 8, 12  # positions, of which the last of the past is the present
ALTERNATIVES = 20
_NEIGHBOURS, _RADIUS = 12, 5.0  # the nearest so many, within so many m
_GLIMPSES = [7, 5, 0]  # which positions of a neighbour's past are read
_KNOTS = 0.5, 2.5, 5.0, 8.0, 11.5  # ticks, between which the intended velocity is linear
_WIDTH, _MESSAGE, _PAIR_FEATURES = 128, 32, 13
_OWN_FEATURES = 6 * (PAST - 1) + 1
_EACH = 2 * len(_KNOTS) + 3  # outputs for an alternative: its route, its chance and two widths


@dataclass(frozen=True, eq=False)
class Sighting:
    """What has been seen of N people and their J neighbours, in m from where each is now."""

    own: Tensor  # [N, 8, 2]; before their entry, as if they had walked steadily
    seen: Tensor  # [N], how many of those positions are real
    others: Tensor  # [N, J, 3, 2], their nearest neighbours now, 0.8 s ago and 2.8 s ago
    who: Tensor  # [N, J], the rows of those neighbours, or −1

    @classmethod
    def of(cls, past: Tensor, site: Site, scene: Tensor) -> Self:
        """Read positions `[N, 8, 2]`, which are NaN before a person's entry."""
        seen, past = past[..., 0].isfinite().sum(1), past.clone()
        for tick in reversed(range(PAST - 1)):
            steady = 2 * past[:, tick + 1] - past[:, min(tick + 2, PAST - 1)]
            past[:, tick] = past[:, tick].where(past[:, tick].isfinite(), steady)
        now, who = past[:, -1:], _nearest(site, past[:, -1], scene)
        others = (past[:, _GLIMPSES][who] - now[:, None]) * (who >= 0)[..., None, None]
        return cls(past - now, seen, others, who)

    def __getitem__(self, rows: Tensor) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def _nearest(site: Site, position: Tensor, scene: Tensor) -> Tensor:
    sender, receiver = neighbours(site, position, scene, _RADIUS)
    order = length(position[sender] - position[receiver]).argsort(stable=True)
    order = order[receiver[order].argsort(stable=True)]
    sender, receiver = sender[order], receiver[order]
    rank = torch.arange(len(order)) - torch.searchsorted(receiver, receiver)
    who, near = torch.full((len(position), _NEIGHBOURS), -1), rank < _NEIGHBOURS
    return who.index_put_((receiver[near], rank[near]), sender[near])


@dataclass(frozen=True, eq=False)
class Alternatives:
    """What N people may intend. The first alternative is the best single guess."""

    heading: Tensor  # [N, 2], the first axis of each person's frame
    routes: Tensor  # [N, 20, 12, 2] m from the present position, in that frame
    log_chance: Tensor  # [N, 20]
    width: Tensor  # [N, 20, 2] m, the standard deviation of a route's end, along and across
    company: Tensor  # [N, J], the log odds that each neighbour is a companion

    def varied(self, which: Tensor, draws: Tensor) -> Tensor:
        """Return the routes `which` `[N, K]` as `[N, K, 12, 2]` on the site's axes.

        Each departs from its alternative by `draws` `[N, K, 2]` standard deviations.
        """
        person = torch.arange(len(which))[:, None]
        away = (self.width[person, which] * draws)[:, :, None] * growth()[:, None]
        return from_frame(self.routes[person, which] + away, self.heading[:, None, None])


def growth() -> Tensor:
    """Return the share `[12]` of a departure at a route's end that it has at each tick."""
    return torch.arange(1, AHEAD + 1) / AHEAD


class Intentions(nn.Module):
    """It lives beside a simulator's weights, on the CPU, so that any simulator can borrow it."""

    def __init__(self) -> None:
        super().__init__()
        self.own = nn.Linear(_OWN_FEATURES, _WIDTH)
        self.pair = nn.Sequential(
            nn.Linear(_PAIR_FEATURES, _MESSAGE), nn.SiLU(), nn.Linear(_MESSAGE, _MESSAGE + 2)
        )
        self.company = nn.Linear(_MESSAGE + 2, _WIDTH)
        self.blocks = nn.ModuleList(_block() for _ in range(2))
        self.alternatives = nn.Linear(_WIDTH, ALTERNATIVES * _EACH)
        with torch.no_grad():
            self.alternatives.weight.mul_(0.1)
            self.alternatives.bias.zero_()
        self.fan = nn.Parameter(_sunflower()[:, None] * torch.linspace(0.2, 1.1, 5)[:, None])
        middles = np.arange(AHEAD) + 0.5
        shares = [np.interp(middles, _KNOTS, knot) for knot in np.eye(len(_KNOTS))]
        self.walked = TICK * torch.tensor(np.cumsum(shares, 1).T).float()  # s, [12, knots]

    @classmethod
    def of(cls, weights: Mapping[str, Tensor]) -> Self:
        with fork_rng(devices=[]):  # loading a model draws nothing from a user's generator
            network = cls()
        try:
            network.load_state_dict(weights)
        except RuntimeError:
            raise NecsError("the model's intentions are damaged; train it again") from None
        return network.eval().requires_grad_(False)

    def forward(self, sighting: Sighting) -> Alternatives:
        own, count = sighting.own, len(sighting.own)
        heading = -own[:, 5] - 0.02 * own[:, 0]
        heading = unit(heading).where(length(heading)[:, None] > 1e-5, torch.tensor([1.0, 0.0]))
        own = to_frame(own, heading[:, None])
        others = to_frame(sighting.others, heading[:, None, None])
        velocity, speed = own.diff(dim=1) / TICK, length(own[:, 5:6]) / (2 * TICK)
        scale = (0.4 + 0.6 * speed)[..., None]  # m/s; a fast walker's route is a slow one's, larger
        features, relative = _of_pairs(own, others, scale)
        attention, company, message = self.pair(features).tensor_split([1, 2], dim=2)
        attention = attention.sigmoid() * (sighting.who >= 0)[..., None]
        heard = (attention * torch.cat([message, relative], dim=2)).sum(1)
        node = self.own(_of_own(velocity, speed, scale, sighting.seen))
        node = node + self.company(heard / (0.5 + attention.sum(1)))
        for block in self.blocks:
            node = node + block(node)
        output = self.alternatives(silu(node)).view(count, ALTERNATIVES, _EACH)
        chance, width, change = output.tensor_split([1, 3], dim=2)
        change = self.fan + 0.3 * change.unflatten(2, (-1, 2))
        routes = self.walked @ (velocity[:, None, -1:] + scale[:, None] * change)
        width = scale * (0.01 + 0.3 * width.clamp(max=3).exp())
        return Alternatives(heading, routes, chance[..., 0].log_softmax(1), width, company[..., 0])


def _block() -> nn.Sequential:
    return nn.Sequential(
        nn.LayerNorm(_WIDTH), nn.Linear(_WIDTH, _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, _WIDTH)
    )


def _sunflower() -> Tensor:
    """Return changes of velocity `[20, 2]` that fill a disc, so that each alternative gets used."""
    number = torch.arange(ALTERNATIVES)
    angle = number * math.pi * (3 - math.sqrt(5))
    return (
        0.35 * (number / ALTERNATIVES).sqrt()[:, None] * torch.stack([angle.cos(), angle.sin()], 1)
    )


def _of_own(velocity: Tensor, speed: Tensor, scale: Tensor, seen: Tensor) -> Tensor:
    scaled = velocity / scale
    changes = (8 * scaled.diff(dim=1)).asinh(), (10 * (scaled - scaled[:, -1:])).asinh() / 2
    sizes = speed - 1, (speed + 0.02).log() / 2, 2 / seen[:, None]
    return torch.cat([*(x.flatten(1) for x in (scaled, *changes)), *sizes], dim=1)


def _of_pairs(own: Tensor, others: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
    """Return the features `[N, J, 13]` of the neighbours, and two of them that tell their pace."""
    offset, earlier = others[:, :, 0], others[:, :, 2] - own[:, None, 0]
    theirs = (offset - others[:, :, 1]) / (2 * TICK)
    relative, distance = theirs + own[:, None, 5] / (2 * TICK), length(offset)
    time = Course.of(offset, relative).closest_time(horizon=5, at_rest=0.05)
    closest, pace = offset + time[..., None] * relative, (3 * relative / scale).asinh()
    vectors = [
        1.5 * offset / (distance + 0.5)[..., None],
        pace,
        (offset - earlier).asinh(),
        2 * closest * torch.exp(-dot(closest, closest) / 2)[..., None],
    ]
    alike = -distance, -length(earlier), -4 * length(relative / scale)
    numbers = [*(3 * x.exp() for x in alike), time / 2, length(theirs / scale)]
    return torch.cat([*vectors, torch.stack(numbers, dim=2)], dim=2), pace
