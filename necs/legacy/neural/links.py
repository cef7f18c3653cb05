"""What two linked nodes are to each other, and the push that follows from how they move.

A force that anticipates turns about where the walker crosses the other's path, or their line of
collision. Its direction is a product of the inputs, and a network that has to find that product
needs far more tracks than a recording has. Given the axes, it learns only the size of each push.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from necs.crowd import Crowd
from necs.crowd.encounters import Course
from necs.geometry.site import Site
from necs.geometry.vectors import cross, dot, gather, left, length, planar, root, scatter

_HORIZON = 6.0  # s, beyond which a closest approach counts as far off
_ALIKE = 1.0  # m, over which two destinations or two entries stop counting as the same
PATH_FEATURES, AXES = 8, 5

_AT_REST = 0.05  # m²/s², the squared speed below which a direction of motion fades away
_EDGE = 0.125  # m from a line, over which a push away from it changes sides
_FADING = 2.0  # m, at which a push has fallen to half


@dataclass(frozen=True, eq=False)
class Ends:
    """The N nodes of one kind, as their edges read them."""

    position: Tensor  # [N, 2] m
    velocity: Tensor  # [N, 2] m/s
    heading: Tensor  # [N, 2]
    origin: Tensor  # [N, 2] m
    goal: Tensor  # [N, 2] m
    has_goal: Tensor  # [N], 1 or 0
    simulated: Tensor  # [N], 1 or 0

    @classmethod
    def of_people(cls, crowd: Crowd, heading: Tensor) -> Self:
        vectors = crowd.position, crowd.velocity, heading, crowd.origin, crowd.goal
        flags = (flag.to(heading.dtype) for flag in (crowd.has_goal, crowd.simulated))
        return cls(*map(planar, vectors), *flags)

    @classmethod
    def of_places(cls, position: Tensor) -> Self:
        still, no = torch.zeros_like(position), position.new_zeros(len(position))
        return cls(position, still, still + position.new_tensor([1, 0]), position, position, no, no)


@dataclass(frozen=True, eq=False)
class Links:
    """E edges. Each method returns a field of `Ends` for every edge, `[E]` or `[E, 2]`."""

    site: Site
    senders: Ends
    receivers: Ends
    index: Tensor  # [2, E]

    def of_sender(self, name: str) -> Tensor:
        return _rows(getattr(self.senders, name), self.index[0])

    def of_receiver(self, name: str) -> Tensor:
        return _rows(getattr(self.receivers, name), self.index[1])

    def difference(self, name: str) -> Tensor:
        return self.of_sender(name) - self.of_receiver(name)

    def offset(self, name: str) -> Tensor:
        """From the receiver's point to the sender's, across a periodic seam where shorter."""
        return self.site.shortest(self.difference(name))


def _rows(values: Tensor, index: Tensor) -> Tensor:
    return values.index_select(0, index) if values.ndim == 1 else gather(values, index)


def encounter_features(links: Links, radius: float) -> list[Tensor]:
    """Return 15 features `[E]` of the sender, in the receiver's frame."""
    heading, offset = links.of_receiver("heading"), links.offset("position")
    velocity = links.difference("velocity")
    ahead, aside = dot(heading, offset), cross(heading, offset)
    course = Course.of(offset, velocity)
    squared_distance, squared_speed = course.squared_distance, course.squared_speed
    distance = squared_distance.sqrt()
    near, direction = 2 / (0.5 + squared_distance), 2 / (0.01 + distance)
    pace = (squared_speed + _AT_REST).rsqrt()
    time = course.closest_time(horizon=_HORIZON, pace=pace)
    closeness = torch.exp(-course.distance_at(time))
    return [
        ahead / radius,
        aside / radius,
        ahead * near,
        aside * near,
        ahead * direction,
        4 * aside.abs() * direction - 4,  # steep, so that a field of view can have an edge
        dot(heading, velocity),
        cross(heading, velocity),
        torch.exp(-distance),
        2 * torch.exp(-4 * squared_distance.clamp(max=9)),  # the limit avoids slow denormals
        torch.exp(-2 * squared_speed.sqrt()),
        time / _HORIZON,
        torch.tanh(2 * cross(velocity, offset) * pace) * closeness,
        closeness.square(),
        links.of_sender("simulated"),
    ]


def likeness_features(links: Links) -> list[Tensor]:
    """Return 2 features `[E]` that tell of companions, who share their entry and destination."""
    both_aim = links.of_sender("has_goal") * links.of_receiver("has_goal")
    return [_likeness(links.offset("origin")), _likeness(links.offset("goal")) * both_aim]


def heading_features(links: Links) -> list[Tensor]:
    """Return 2 features `[E]` of the way that the sender wants to go, in the receiver's frame.

    They tell a queue, in which one waits, from a crossing, through which one pushes on.
    """
    own, other = links.of_receiver("heading"), links.of_sender("heading")
    return [dot(own, other), cross(own, other)]


def _likeness(offset: Tensor) -> Tensor:
    return 3 / (1 + length(offset) / _ALIKE)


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
