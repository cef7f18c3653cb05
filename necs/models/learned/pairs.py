"""The graph: who is whose neighbour, and how the two stand to each other."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor

from necs.crowd import Crowd
from necs.geometry.neighbours import neighbours, separation
from necs.geometry.vectors import dot, gather, length, pick, root

MOST_NEIGHBOURS = 32  # so that a jam is no more than a recorded crowd, however large it is
LEAST_BOND = 0.02
_ABREAST = 0.75  # m
_RINGS = 16  # in which neighbours are counted, evenly spaced out to the radius
_FADE = 0.1  # share of a person's reach, over which a neighbour fades so that there is no jump
_PIECE = 2**15  # edges that are worked on together; more would not fit a CPU's cache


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
        size = _PIECE if self.sender.is_cpu else len(self) + 1
        for first in range(0, max(len(self), 1), size):
            run = slice(first, first + size)
            yield run, type(self)(*(getattr(self, field.name)[run] for field in fields(self)))


def find_pairs(crowd: Crowd, radius: float) -> Pairs:
    """Link each simulated person to those in sight within `radius` m, as strangers."""
    position = crowd.position.detach()
    edges = neighbours(crowd.site, position, crowd.scene, radius)
    if not crowd.simulated.all():
        edges = edges[:, crowd.simulated[edges[1]]]
    offset = -separation(crowd.site, position, edges)
    distance = root(dot(offset, offset))
    reach = pick(_reach(edges[1], distance / radius, len(crowd)), edges[1]) * radius
    weight = ((1 - distance / reach) / _FADE).clamp(0, 1)
    zero = torch.zeros_like(weight)
    pairs = Pairs(edges[0], edges[1], offset, distance, weight, zero, zero)
    return pairs if weight.all() else pairs.only(weight.nonzero()[:, 0])


def with_bonds(pairs: Pairs, crowd: Crowd, bond: Tensor) -> Pairs:
    """Return the pairs with their `bond` `[E]`, and with the distance that companions are wont to.

    That tells those who walk abreast from those who walk arm in arm, or one person tracked twice.
    """
    bonded = (bond > LEAST_BOND).nonzero()[:, 0]
    ends = torch.stack([pick(pairs.sender, bonded), pick(pairs.receiver, bonded)])
    at_entry, at_goal = (length(separation(crowd.site, x, ends)) for x in (crowd.origin, crowd.goal))
    gap = at_entry.minimum(at_goal.where(crowd.has_goal[ends].all(0), torch.inf))
    if crowd.groups_declared:  # such companions may share one goal, and enter anywhere
        gap = torch.full_like(gap, _ABREAST)
    wont = torch.zeros_like(bond).index_copy(0, bonded, pick(bond, bonded) * torch.exp(-2 * gap))
    return replace(pairs, bond=bond, wont=wont)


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
