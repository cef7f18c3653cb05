"""How two people meet: how closely they would pass, and whether they keep company."""

import math
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from necs.geometry.vectors import TINY, dot, length, root

NEAR = 1.5  # m, within which two people pass each other or keep company
# A loss that may use nothing of a pair's future takes them for companions if they are `NEAR` and
# their velocities differ by less than this, in m/s, when they are first seen together.
IN_STEP = 0.7


@dataclass(frozen=True, eq=False)
class Course:
    """The straight path x + v t of one person as another sees it. All tensors broadcast."""

    offset: Tensor  # [..., 2] m, x
    velocity: Tensor  # [..., 2] m/s, v
    squared_distance: Tensor  # m²
    closing: Tensor  # m²/s, −x·v
    squared_speed: Tensor  # m²/s²

    @classmethod
    def of(cls, offset: Tensor, velocity: Tensor) -> Self:
        products = dot(offset, offset), dot(-offset, velocity), dot(velocity, velocity)
        return cls(offset, velocity, *products)

    def closest_time(
        self, *, horizon: float = math.inf, at_rest: float = TINY, pace: Tensor | None = None
    ) -> Tensor:
        """Return the time in s of the closest approach, −x·v / (v² + `at_rest`), up to `horizon`.

        For people who move as one it fades to zero, below a squared speed of `at_rest` in m²/s². A
        caller who has the `pace` 1 / √(v² + `at_rest`) gives that, which saves a slow division.
        """
        if pace is None:
            return (self.closing / (self.squared_speed + at_rest)).clamp(0, horizon)
        return (self.closing * pace.square()).clamp(0, horizon)

    def distance_at(self, time: Tensor) -> Tensor:
        return length(self.offset + time[..., None] * self.velocity)

    def distance_after(self, time: Tensor | float) -> Tensor:
        """The same from the products alone, which is faster for many velocities but less exact."""
        rate = torch.sub(time * self.squared_speed, self.closing, alpha=2)
        return root(self.squared_distance + time * rate)


def closest_approach(offset: Tensor, velocity: Tensor) -> tuple[Tensor, Tensor]:
    """Return its distance in m and its time in s, from a relative position and velocity."""
    course = Course.of(offset, velocity)
    time = course.closest_time()
    return course.distance_at(time), time


@dataclass(frozen=True)
class Company:
    """A rule for recorded companions, who spend most of a long enough time `NEAR` each other.

    Its methods take numbers of frames, `step` s apart, as tensors or as arrays.
    """

    share: float  # of the frames in which both are seen
    lasting: float  # s for which both must be seen

    def can_tell(self, together: Any, step: float) -> Any:
        return together >= self.lasting / step - 1e-3

    def stay_near(self, near: Any, together: Any) -> Any:
        return near >= self.share * together

    def holds(self, near: Any, together: Any, step: float) -> Any:
        return self.stay_near(near, together) & self.can_tell(together, step)


# A model needs many examples, and bears a few wrong ones. A score must be sure of its pairs.
LIKELY_COMPANIONS = Company(share=0.8, lasting=2.0)
SURE_COMPANIONS = Company(share=0.9, lasting=6.0)
