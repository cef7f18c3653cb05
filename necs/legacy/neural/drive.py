"""A drive towards each walker's pace, which the network may overrule only among other people.

Tracks of dense crowds never show a lone walker who starts from rest or is told to stand. A network
that has only those to go on does anything at all there.
"""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from necs.crowd import Crowd
from necs.geometry.neighbours import separation
from necs.geometry.vectors import length, to_frame
from necs.models.analytic.setting_off import SettingOff, journey_length

_CROWD = 3.0  # neighbours, each counted as (1 − distance / radius)², who give the network 63 %
_OVERRULE = 1.5  # m/s², the most that it can add
_SETTING_OFF = SettingOff(slow_entry=0.5, start_speed=1.3, far_distance=8.0)


def set_off(crowd: Crowd, pace: Tensor) -> Tensor:
    """Return `pace` `[N]`, raised for those who enter at rest and have far to go."""
    raised = _SETTING_OFF.raise_pace(crowd.pace, journey_length(crowd))
    return torch.maximum(pace, raised).where(raised > crowd.pace, pace)


@dataclass(frozen=True, eq=False)
class Drive:
    """Both are changes in velocity over one step, in a person's frame and the view's unit."""

    pull: Tensor  # [N, 2]
    leeway: Tensor  # [N], of the network: zero for a lone walker

    @classmethod
    def of(
        cls, crowd: Crowd, edges: Tensor, heading: Tensor, time: float, radius: float, unit: Tensor
    ) -> Self:
        """Return the drive that relaxes each velocity within `time` s."""
        left = length(crowd.goal - crowd.position).where(crowd.has_goal, math.inf)
        speed = torch.minimum(crowd.pace, left / crowd.step)  # so that nobody overshoots
        wanted = torch.stack([speed, torch.zeros_like(speed)], dim=1)
        pull = -math.expm1(-crowd.step / time) * (wanted - to_frame(crowd.velocity, heading))
        each = (1 - length(separation(crowd.site, crowd.position, edges)) / radius).square()
        company = torch.zeros_like(speed).index_add_(0, edges[1], each)
        return cls(pull / unit, -torch.expm1(-company / _CROWD) * _OVERRULE * crowd.step / unit)

    def __call__(self, change: Tensor) -> Tensor:
        """Return the pull plus the network's `change` `[N, L, 2]`, held within its leeway."""
        leeway = self.leeway[:, None, None]
        return self.pull[:, None] + leeway * torch.tanh(change / (leeway + 1e-6))
