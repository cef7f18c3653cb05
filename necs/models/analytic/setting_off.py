"""The speed of people whose entry says too little, since they stand or are still speeding up."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from necs.crowd import Crowd, Tracks
from necs.geometry.vectors import length

_CANDIDATES = {"slow_entry": 12, "start_speed": 23, "far_distance": 10}  # in each range
_SPEED_STEP, _SPEEDS = 0.025, 161  # m/s; errors are tabulated from 0 to 4 m/s
_PIECE = 2**14  # rows whose errors at all speeds are held together


class SettingOff(NamedTuple):
    """`conf/model/straight.yaml` explains each."""

    slow_entry: float  # m/s
    start_speed: float  # m/s
    far_distance: float  # m

    def raise_pace(self, pace: Tensor, distance: Tensor) -> Tensor:
        """Return speeds at entry `[N]`, the slow ones raised to suit the `distance` `[N]` to go.

        Someone who stands where they will end stays there, and nobody is slowed down.
        """
        least = self.start_speed * (distance / self.far_distance).clamp(max=1)
        return torch.maximum(pace, least * (pace < self.slow_entry))


def journey_length(crowd: Crowd) -> Tensor:
    """Return the straight distance `[N]` in m from entry to destination, or 0 without one."""
    return length(crowd.goal - crowd.origin) * crowd.has_goal


def fit_setting_off(
    start: SettingOff, ranges: Mapping[str, tuple[float, float] | None], scenes: Sequence[Tracks]
) -> SettingOff:
    """Return the values in `ranges` that best predict how far people have come since their entry.

    This is a least-squares fit over whole tracks, on a grid. The error of a single step would
    favour standing still, since most people who wait now still wait a step later. A value that has
    no range, or that the tracks leave open, stays as near to `start` as it can.
    """
    pace = torch.cat([scene.people.pace for scene in scenes])
    distance = torch.cat([journey_length(scene.people) for scene in scenes])
    errors = torch.cat([_errors_by_speed(scene) for scene in scenes])

    def error(rule: SettingOff) -> float:
        column = (rule.raise_pace(pace, distance) / _SPEED_STEP).round().clamp(max=_SPEEDS - 1)
        return float(errors.gather(1, column.long()[:, None]).sum())

    grids = [_grid(name, value, ranges.get(name)) for name, value in start._asdict().items()]
    return min(map(SettingOff._make, product(*grids)), key=error)


def _grid(name: str, start: float, bounds: tuple[float, float] | None) -> list[float]:
    """Return the values to try, the nearest to `start` first, since the first of equals wins."""
    if bounds is None:
        return [start]
    values = np.append(np.linspace(*bounds, _CANDIDATES[name]).round(6), np.clip(start, *bounds))
    return sorted(set(values.tolist()), key=lambda value: abs(value - start))


def _errors_by_speed(scene: Tracks) -> Tensor:
    """Return `[P, speeds]`: the summed squared error in the distance left, at each steady speed."""
    people = scene.people
    frame, person = (scene.measured & people.has_goal).nonzero().T
    walked = (scene.present.cumsum(0)[frame, person] - 1) * people.step  # s since the entry
    speed = _SPEED_STEP * torch.arange(_SPEEDS, device=walked.device)
    way, errors = journey_length(people), speed.new_zeros(len(people), _SPEEDS).double()
    recorded = length(people.goal[person] - scene.position[frame, person])
    for who, time, left in zip(*(x.split(_PIECE) for x in (person, walked, recorded)), strict=True):
        predicted = (way[who, None] - time[:, None] * speed).clamp(min=0)
        errors.index_add_(0, who, (predicted - left[:, None]).double() ** 2)
    return errors
