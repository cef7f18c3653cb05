"""A push from each neighbour, along axes that follow from how the two of them move.

A force that anticipates turns about where the walker crosses the other's path, or their line of
collision. Its direction is a product of the inputs, and a network that has to find that product
needs far more tracks than a recording has. Given the axes, it learns only the size of each push.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from necs.geometry.vectors import cross, dot, left, root, scatter
from necs.models.neural.links import Links

PATH_FEATURES, AXES = 8, 5

_AT_REST = 0.05  # m²/s², the squared speed below which a direction of motion fades away
_EDGE = 0.125  # m from a line, over which a push away from it changes sides
_FADING = 2.0  # m, at which a push has fallen to half


@dataclass(frozen=True, eq=False)
class _Line:
    """The line along which the sender of each edge moves."""

    speed: Tensor  # [E] m/s
    direction: Tensor  # [E, 2]
    aside: Tensor  # [E] m, by which it passes to the left of the receiver

    @classmethod
    def of(cls, velocity: Tensor, offset: Tensor) -> Self:
        squared = dot(velocity, velocity)
        direction = velocity * (squared + _AT_REST).rsqrt()[:, None]
        return cls(root(squared), direction, cross(direction, offset))

    def side(self) -> Tensor:
        return torch.tanh(self.aside / _EDGE)


def _lines(links: Links) -> tuple[Tensor, _Line, _Line, Tensor]:
    """Return the offset, the sender's path and relative course, and the receiver's velocity."""
    offset = links.offset("position")
    other, own = links.of_sender("velocity"), links.of_receiver("velocity")
    return offset, _Line.of(other, offset), _Line.of(other - own, offset), own


def path_features(links: Links) -> list[Tensor]:
    """Return 8 features `[E]`: where the receiver stands to the sender's path and course."""
    offset, path, course, own = _lines(links)
    facing = dot(own, offset) * ((dot(own, own) + _AT_REST) * (dot(offset, offset) + 1e-4)).rsqrt()
    return [
        path.speed - 1,
        dot(path.direction, offset) / 2,
        path.aside.abs() - 1,
        2 * torch.exp(-2 * path.aside.abs()),
        course.speed - 1,
        dot(course.direction, offset) / 2,
        course.aside.abs() - 1,
        2 * facing,  # a field of view turns with the velocity, and the frame with the way to go
    ]


def pair_force(links: Links, weight: Tensor) -> Tensor:
    """Return the sum `[N, 2]` at each receiver of pushes with the sizes `weight` `[E, 5]`.

    Their axes are along and across the offset, along and across the relative course, and across
    the sender's path.
    """
    with torch.no_grad():  # as for the features, gradients through directions are mostly noise
        offset, path, course, _ = _lines(links)
        squared = dot(offset, offset)
        radial, fading = offset * (squared + 1e-4).rsqrt()[:, None], 1 / (1 + squared / _FADING**2)
        off_course, off_path = (x.direction * x.side()[:, None] for x in (course, path))
    size = (weight * fading[:, None]).T[..., None]
    along = size[0] * radial + size[1] * course.direction
    across = size[2] * radial + size[3] * off_course + size[4] * off_path
    return scatter(along + left(across), links.index[1], len(links.receivers.position))
