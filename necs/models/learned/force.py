"""The force between people: a sum over pairs, each weighted by the attention that it gets.

A force that anticipates turns about where the walker crosses the other's path, or their line of
collision. Its direction is a product of the inputs, and a network that has to find that product
needs far more tracks than a recording has. Given the axes, it learns only the size of each push.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn

from necs.crowd import Crowd
from necs.geometry.vectors import cross, dot, gather, planar, root
from necs.models.learned.layers import Edge, Feature, mlp, on_edges
from necs.models.learned.pairs import Pairs, sum_of_nearer

MESSAGE = 3  # numbers that a neighbour sends besides the force, which set the size of the noise
_FEATURES, _AXES = 21, 6
_AT_REST = 0.02  # m²/s², the squared speed below which a direction of motion fades away
_SIDE = 0.06  # m from a line, over which a push away from it changes sides
# An untrained push fades over this many m, and as many more as the two close in this many s.
_FADING, _LEAD = 0.8, 0.7
_HORIZON = 6.0  # s, beyond which a closest approach counts as far off
_SIDED = 0.2  # most of a force is the same in a mirror, so the rest is learned more slowly


@dataclass(frozen=True, eq=False)
class _Line:
    """The line along which the sender of each of E edges moves."""

    speed: Tensor  # [E] m/s
    direction: Tensor  # [E, 2]
    before: Tensor  # [E] m that the sender has to go until abreast of the receiver
    aside: Tensor  # [E] m, by which it passes to the left of the receiver

    @classmethod
    def of(cls, velocity: Tensor, offset: Tensor) -> Self:
        squared = dot(velocity, velocity)
        direction = velocity * (squared + _AT_REST).rsqrt()[:, None]
        return cls(root(squared), direction, -dot(direction, offset), cross(direction, offset))


class PairForce(nn.Module):
    """One round of messages, from each neighbour to the person who sees them."""

    def __init__(self, width: int, radius: float) -> None:
        super().__init__()
        self.radius = radius
        self.network = mlp(_FEATURES, width, width, _AXES + 1 + MESSAGE, gain=0.1)
        # A field of view may turn with the velocity or with the way to go. Its variable is −cos.
        self.off_course, self.off_way = Edge(0.0, 0.3), Edge(0.0, 0.3)
        self.wide_miss = Edge(0.7, 0.2)  # m
        self.others_first = Edge(8.0, 3.0)  # people in view who are nearer

    def forward(self, crowd: Crowd, heading: Tensor, pairs: Pairs) -> tuple[Tensor, Tensor]:
        """Return the force `[N, 2]` in the network's units, and the messages `[N, MESSAGE]`."""
        velocity, heading = planar(crowd.velocity.detach()), planar(heading.detach())
        facing = planar(velocity * (dot(velocity, velocity) + _AT_REST / 10).rsqrt()[:, None])
        seen = torch.cat([self._in_view(some, facing, heading) for _, some in pairs.pieces()])
        load = sum_of_nearer(pairs, seen, len(crowd), self.radius)
        total = velocity.new_zeros(2 + MESSAGE, len(crowd))
        for run, some in pairs.pieces():
            attention = seen[run] * self.others_first(load[run])
            total.index_add_(1, some.receiver, self._send(some, velocity, heading, attention))
        return total[:2].T, total[2:].T

    def _in_view(self, pairs: Pairs, facing: Tensor, heading: Tensor) -> Tensor:
        away = pairs.offset / -pairs.distance[:, None]
        on_course, on_way = (dot(gather(x, pairs.receiver), away) for x in (facing, heading))
        view = self.off_course(on_course) * self.off_way(on_way)
        # Companions keep track of each other.
        return pairs.weight * (view + pairs.bond * (1 - view))

    def _send(self, pairs: Pairs, velocity: Tensor, heading: Tensor, attention: Tensor) -> Tensor:
        """Return each edge's push and message, `[2 + MESSAGE, E]`."""
        offset, distance = pairs.offset, pairs.distance
        own, other = gather(velocity, pairs.receiver), gather(velocity, pairs.sender)
        path, course = _Line.of(other, offset), _Line.of(other - own, offset)
        towards = offset / (distance + 0.01)[:, None]
        miss = root(distance.square() - course.before.clamp(min=0).square())
        features = _features(pairs, towards, own, heading, path, course, miss)
        output = on_edges(self.network, features)
        fading = 2 * torch.exp(-distance / (_FADING + _LEAD * course.speed))
        near_miss = self.wide_miss(course.aside.abs().where(course.before > 0, distance + 1))
        # Companions, and others who move alike, have no line of collision that could miss.
        passes = (1 - pairs.bond) * dot(course.direction, course.direction)
        near_miss = 1 - passes * (1 - near_miss)
        size = output[:_AXES] * (output[_AXES].clamp(max=3).exp() * attention * near_miss * fading)
        aside = [torch.tanh(x / _SIDE) for x in (cross(own, offset), course.aside, path.aside)]
        along = size[0, :, None] * towards + size[1, :, None] * course.direction
        across = (
            (size[2] * aside[0])[:, None] * towards
            + (size[3] * aside[1] + _SIDED * size[4])[:, None] * course.direction
            + (size[5] * aside[2])[:, None] * path.direction
        )
        push = along.T + torch.stack([-across[:, 1], across[:, 0]])
        return torch.cat([push, output[-MESSAGE:] * (pairs.weight * fading)])


def _features(
    pairs: Pairs,
    towards: Tensor,
    own: Tensor,
    headings: Tensor,
    path: _Line,
    course: _Line,
    miss: Tensor,
) -> list[Feature]:
    """Return features which neither a turn nor a mirror changes."""
    heading, distance = gather(headings, pairs.receiver), pairs.distance
    time = (course.before / (course.speed + 0.05)).clamp(0, _HORIZON)
    aside = path.aside.abs()
    return [
        (distance, 2 / 3, -1.5),
        (near := distance.neg().exp_(), 4, 0),
        (near.pow(3), 4, 0),
        (dot(heading, towards), 1.5, 0),
        (dot(own, towards), 1, 0),
        (dot(own, heading), 2, -2),
        (dot(heading, gather(headings, pairs.sender)), 1, 0),
        (dot(heading, path.direction), 1, 0),
        (cross(heading, path.direction) * cross(heading, towards), 2, 0),
        (path.speed, 2, -2),
        (path.before, 0.5, 0),
        (aside, 1, -1.5),
        (torch.exp(-2 * aside), 3, 0),
        (course.speed, 1.5, -2),
        (dot(course.direction, towards), -1, 0),
        (miss, 1, -1.5),
        (torch.exp(-2 * miss), 4, 0),
        (time, 2 / 3, -0.5),
        (torch.exp(-2 * course.speed), 3, 0),
        (pairs.bond, 2, 0),
        (pairs.wont, 4, 0),
    ]
