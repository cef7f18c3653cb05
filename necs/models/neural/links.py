"""What two linked nodes are to each other."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from necs.crowd.crowd import Crowd
from necs.geometry.site import Site
from necs.geometry.vectors import cross, dot, gather, length, planar

_HORIZON = 6.0  # s, beyond which a closest approach counts as far off
_ALIKE = 1.0  # m, over which two destinations or two entries stop counting as the same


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
    squared_distance, squared_speed = dot(offset, offset), dot(velocity, velocity)
    distance = squared_distance.sqrt()
    near, direction = 2 / (0.5 + squared_distance), 2 / (0.01 + distance)
    # The small speed keeps the closest approach finite for people who move as one.
    pace = (squared_speed + 0.05).rsqrt()
    time = (-dot(offset, velocity) * pace.square()).clamp(0, _HORIZON)
    closeness = torch.exp(-length(offset + time[:, None] * velocity))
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
