"""The graph: who is whose neighbour, and how the two stand to each other."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor

from necs.crowd import Crowd
from necs.geometry.neighbours import PIECE, neighbours, separation
from necs.geometry.vectors import dot, gather, length, pick, root

MOST_NEIGHBOURS = 28  # so that a jam is no more than a recorded crowd, however large it is
LEAST_BOND = 0.02
_ABREAST = 0.75  # m
_RINGS = 16  # in which neighbours are counted, evenly spaced out to the radius
_FADE = 0.1  # share of a person's reach, over which a neighbour fades so that there is no jump


@dataclass(frozen=True, eq=False)
class Pairs:
    """E edges, from each person's nearest neighbours to that person."""

    sender: Tensor  # [E]
    receiver: Tensor  # [E]
    offset: Tensor  # [E, 2] m, from the receiver to the sender
    distance: Tensor  # [E] m
    weight: Tensor  # [E], 1 but at the end of the receiver's reach
    bond: Tensor  # [E], from 0 for strangers to 1 for companions
    wont: Tensor  # [E], from 0 to 1: how near to each other companions entered, or will leave

    def __len__(self) -> int:
        return len(self.sender)

    def only(self, index: Tensor) -> Self:
        """Return the edges with these numbers."""
        parts = (getattr(self, field.name) for field in fields(self))
        return type(self)(*((gather if x.ndim == 2 else pick)(x, index) for x in parts))

    def pieces(self) -> Iterator[tuple[slice, Self]]:
        """Yield runs of the edges, and which they are; there is always one at least."""
        size = PIECE if self.sender.is_cpu else len(self) + 1
        for first in range(0, max(len(self), 1), size):
            run = slice(first, first + size)
            yield run, type(self)(*(getattr(self, field.name)[run] for field in fields(self)))


def find_pairs(crowd: Crowd, radius: float, bond_of: Callable[[Tensor], Tensor]) -> Pairs:
    """Link each simulated person to those in sight within `radius` m.

    `bond_of` takes pairs `[2, E]` and returns their bonds `[E]`.
    """
    position = crowd.position.detach()
    edges = neighbours(crowd.site, position, crowd.scene, radius)
    once = edges[:, : edges.shape[1] // 2]  # the others are the same pairs, the other way round
    offset, bond = separation(crowd.site, position, once), bond_of(once)
    distance, bond, wont = (
        x.repeat(2) for x in (root(dot(offset, offset)), bond, _wont(crowd, once, bond))
    )
    reach = _reach(edges[1], distance / radius, len(crowd)) * radius * crowd.simulated
    weight = ((1 - distance / pick(reach, edges[1])) / _FADE).clamp(0, 1)
    offset = torch.cat([-offset.T, offset.T], dim=1).T
    pairs = Pairs(edges[0], edges[1], offset, distance, weight, bond, wont)
    return pairs if weight.all() else pairs.only(weight.nonzero()[:, 0])


def _wont(crowd: Crowd, pairs: Tensor, bond: Tensor) -> Tensor:
    """Tell those who walk abreast from those who walk arm in arm, or one person tracked twice."""
    if crowd.groups_declared:  # such companions may share one goal, and enter anywhere
        return bond * math.exp(-2 * _ABREAST)
    bonded = (bond > LEAST_BOND).nonzero()[:, 0]
    if len(bonded) == 0:
        return torch.zeros_like(bond)
    ends = pairs[:, bonded]
    at_entry, at_goal = (
        length(separation(crowd.site, x, ends)) for x in (crowd.origin, crowd.goal)
    )
    gap = at_entry.minimum(at_goal.where(crowd.has_goal[ends].all(0), torch.inf))
    return torch.zeros_like(bond).index_copy(0, bonded, pick(bond, bonded) * torch.exp(-2 * gap))


def _reach(receiver: Tensor, share: Tensor, people: int) -> Tensor:
    """Return the share `[N]` of the radius within which each person has the most neighbours."""
    ring = (share * _RINGS).long().clamp_(max=_RINGS - 1).add_(receiver, alpha=_RINGS)
    count = torch.bincount(ring, minlength=people * _RINGS).view(people, _RINGS).to(share.dtype)
    room = MOST_NEIGHBOURS - (count.cumsum(1) - count)
    # Half a person is added, so that an empty ring lies wholly within reach or wholly beyond it.
    return ((room + 0.5) / (count + 0.5)).clamp(0, 1).mean(1)


def sum_of_nearer(pairs: Pairs, values: Tensor, people: int, radius: float) -> Tensor:
    """Return for each edge `[E]` the sum of the `values` `[E]` of its receiver's nearer neighbours.

    Those in the same ring count by half, which saves sorting all edges.
    """
    ring = (pairs.distance * (_RINGS / radius)).long().clamp_(max=_RINGS - 1)
    ring = ring.add_(pairs.receiver, alpha=_RINGS)
    each = values.new_zeros(people * _RINGS).scatter_add_(0, ring, values).view(people, _RINGS)
    return pick((each.cumsum(1) - each / 2).flatten(), ring) - values / 2
