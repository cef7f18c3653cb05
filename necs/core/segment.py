"""Time windows at the model's step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from necs.core.crowd import Crowd
from necs.core.noise import scramble
from necs.core.vectors import length


@dataclass(frozen=True, eq=False)
class Tracks:
    """T frames of P people, in one or more scenes: what a rollout starts from and replays."""

    people: Crowd  # everybody, as they enter
    position: Tensor  # [T, P, 2] m; means nothing where not `present`
    velocity: Tensor  # [T, P, 2] m/s, the mean over the past step
    present: Tensor  # [T, P] bool, one unbroken stretch for each person
    measured: Tensor  # [T, P] bool; false where a gap was filled
    # [T, P, S - 1, 2] m, at 1/S, 2/S… of a step before each frame. Only a segment's tracks have it.
    between: Tensor | None = None
    whole_speed: Tensor | None = None  # [P] m/s, the `mean_speed` before a window was cut out

    def __len__(self) -> int:
        return len(self.present)

    @classmethod
    def join(cls, scenes: Sequence[Self]) -> Self:
        """Join single scenes into a batch; shorter ones are empty at the end."""
        frames = max(map(len, scenes))

        def side_by_side(name: str) -> Tensor:
            parts = [getattr(scene, name) for scene in scenes]
            return torch.cat(
                [torch.cat([x, x.new_zeros(frames - len(x), *x.shape[1:])]) for x in parts], dim=1
            )

        people = Crowd.join([scene.people for scene in scenes])
        parts = map(side_by_side, ("position", "velocity", "present", "measured"))
        joined = cls(people, *parts)
        if all(scene.whole_speed is None for scene in scenes):
            return joined
        return replace(joined, whole_speed=torch.cat([scene.mean_speed() for scene in scenes]))

    def window(self, first: int, frames: int) -> Self:
        """Return `frames` frames from `first` on, with only the people who appear in them."""
        parts = (self.position, self.velocity, self.present, self.measured)
        span = type(self)(self.people, *(part[first : first + frames] for part in parts))
        return replace(span, whole_speed=self.mean_speed()).only(span.present.any(0))

    def only(self, who: Tensor) -> Self:
        """Return the people in the mask `who` `[P]`."""
        parts = (self.position, self.velocity, self.present, self.measured)
        chosen = type(self)(self.people[who], *(part[:, who] for part in parts))
        return replace(chosen, whole_speed=None if (x := self.whole_speed) is None else x[who])

    def sample(self, number: int) -> Self:
        """Return the same tracks with random draws of their own."""
        return replace(self, people=replace(self.people, key=scramble(self.people.key + number)))

    def neutral(self) -> Self:
        """Return the same tracks as if from a place that no model knows."""
        return replace(self, people=replace(self.people, source=None))

    def to(self, device: torch.device | str, dtype: torch.dtype | None = None) -> Self:
        motion = (part.to(device, dtype) for part in (self.position, self.velocity))
        masks = (mask.to(device) for mask in (self.present, self.measured))
        speed = None if self.whole_speed is None else self.whole_speed.to(device, dtype)
        return replace(
            type(self)(self.people.to(device, dtype), *motion, *masks), whole_speed=speed
        )

    def mean_speed(self) -> Tensor:
        """Return each person's mean speed `[P]` in m/s, over all of their time in the segment."""
        if self.whole_speed is not None:
            return self.whole_speed
        return (length(self.velocity) * self.present).sum(0) / self.present.sum(0).clamp(min=1)

    def learnable(self) -> Tensor:
        """Return `[T - 1, P]`: whether a person's step from each frame can be learned from.

        Both ends must be measured: a filled frame's velocity already points at the next one.
        """
        return self.measured[:-1] & self.measured[1:] & self.people.simulated


@dataclass(frozen=True, eq=False)
class Segment:
    """One scene cut from a recording, and its place there."""

    number: int  # counts windows from the start of the recording, kept or not
    start: float  # s on the source's clock
    ids: np.ndarray  # [P], the source's own; a split track repeats its id
    tracks: Tracks
    source: str
    upsampled: bool = False  # whether the step is finer than the recording's rows

    @property
    def end(self) -> float:
        """The time in s of the last frame."""
        return self.start + (len(self.tracks) - 1) * self.tracks.people.step


def evenly(segments: Sequence[Segment], most: int) -> Sequence[Segment]:
    """Return at most `most` segments, spread over all of them."""
    return segments[:: -(-len(segments) // most)]
