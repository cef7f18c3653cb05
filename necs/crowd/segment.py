"""Time windows at the model's step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from necs.crowd.crowd import Crowd
from necs.geometry.vectors import length
from necs.machine.hashing import scramble

_FRAMES = ("position", "velocity", "present", "measured")  # the fields that are [T, P, …]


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

    @cached_property
    def mean_speed(self) -> Tensor:
        """Each person's mean speed `[P]` in m/s. A window keeps that of the whole segment."""
        total = (length(self.velocity) * self.present).sum(0)
        return total / self.present.sum(0).clamp(min=1)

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
        speed = torch.cat([scene.mean_speed for scene in scenes])
        return cls(people, **{name: side_by_side(name) for name in _FRAMES})._with_speed(speed)

    def window(self, first: int, frames: int) -> Self:
        """Return `frames` frames from `first` on, with only the people who appear in them."""
        span = self._map(self.people, lambda x: x[first : first + frames], self.mean_speed)
        return span.only(span.present.any(0))

    def only(self, who: Tensor) -> Self:
        """Return the people in the mask `who` `[P]`."""
        return self._map(self.people[who], lambda x: x[:, who], self.mean_speed[who])

    def seen_as(self, present: Tensor, measured: Tensor) -> Self:
        """Return the same tracks with other masks `[T, P]`."""
        return replace(self, present=present, measured=measured)._with_speed(self.mean_speed)

    def sample(self, number: int) -> Self:
        """Return the same tracks with random draws of their own."""
        people = replace(self.people, key=scramble(self.people.key + number))
        return replace(self, people=people)._with_speed(self.mean_speed)

    def neutral(self) -> Self:
        """Return the same tracks as if from a place that no model knows."""
        return replace(self, people=replace(self.people, source=None))._with_speed(self.mean_speed)

    def to(self, device: torch.device | str, dtype: torch.dtype | None = None) -> Self:
        def move(x: Tensor) -> Tensor:
            return x.to(device, dtype if x.is_floating_point() else None)

        return self._map(self.people.to(device, dtype), move, move(self.mean_speed))

    def _map(self, people: Crowd, change: Callable[[Tensor], Tensor], speed: Tensor) -> Self:
        changed = {name: change(getattr(self, name)) for name in _FRAMES}
        return type(self)(people, **changed)._with_speed(speed)

    def _with_speed(self, speed: Tensor) -> Self:
        """Fill the cache of new tracks. It is no field, so `replace` cannot carry a stale one."""
        vars(self)["mean_speed"] = speed
        return self

    def learnable(self) -> Tensor:
        """Return `[T - 1, P]`: whether a person's step from each frame can be learned from.

        Both ends must be measured: a filled frame's velocity already points at the next one.
        """
        return self.measured[:-1] & self.measured[1:] & self.people.simulated


@dataclass(frozen=True, eq=False)
class Segment:
    """One window of time cut from a recording, at the model's time step.

    `Dataset.split` returns segments, and `replay` turns them into a table.

    Attributes:
        number: Counts the windows from the start of the recording, whether they were kept or not.
        start: The time in s of the first frame, on the recording's clock.
        ids: `[P]`, the recording's id of each person. A track that was split repeats its id.
        tracks: The positions, as tensors. They are not part of the public API.
        source: The name of the recording.
        upsampled: Whether the step is finer than the recording's rows.
    """

    number: int
    start: float
    ids: np.ndarray
    tracks: Tracks
    source: str
    upsampled: bool = False
    _preparation: Mapping[str, Any] = field(default_factory=dict)  # its options under `data`

    @property
    def end(self) -> float:
        """The time in s of the last frame."""
        return self.start + (len(self.tracks) - 1) * self.tracks.people.step


def typical_rows(segments: Sequence[Segment]) -> float:
    """Return the mean number of rows in a few of the segments, which may be made on demand."""
    some = evenly(segments, 8)
    return sum(int(segment.tracks.present.sum()) for segment in some) / len(some)


def evenly(segments: Sequence[Segment], most: int) -> Sequence[Segment]:
    """Return at most `most` segments, spread over all of them."""
    return segments[:: -(-len(segments) // most)]
