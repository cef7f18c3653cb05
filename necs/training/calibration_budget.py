"""How a calibration shares its evaluations and its time between two stages."""

import math
from dataclasses import dataclass, replace
from typing import Self

from necs.models.recipe import Calibration
from necs.training.schedules import Budget
from necs.training.settings import TrainerSettings

_LEAST_ROLLOUTS = 4  # evaluations; fewer would be of more use to the first stage
_SINGLE_STEPS, _LAST_VALIDATION = 0.4, 0.12  # shares of the time limit
_SIZE_POWER = 0.6  # of a cut in time, which falls to the windows; the rest costs evaluations


@dataclass(frozen=True)
class CalibrationBudget:
    whole: Budget
    single_steps: Budget
    rollouts: int  # evaluations of free rollouts
    size: float  # share of the recipe's windows that is used

    @classmethod
    def plan(cls, recipe: Calibration, trainer: TrainerSettings) -> Self:
        """Share out the trainer's limits. The plan follows from the settings, not from a clock."""
        options = recipe.free_rollouts
        wanted = options.evaluations if any(map(recipe.ranges.get, options.parameters)) else 0
        whole = Budget.plan(recipe.evaluations + wanted, recipe.time_limit, trainer, 1)
        rollouts = whole.steps * wanted // (recipe.evaluations + wanted)
        if not wanted or rollouts < min(wanted, _LEAST_ROLLOUTS):
            return cls(whole, whole, 0, 1.0)
        size = 1.0
        if whole.seconds and recipe.time_limit:
            size = min(1.0, whole.seconds / recipe.time_limit) ** _SIZE_POWER
        single_steps = Budget(whole.steps - rollouts, whole.seconds, 1 - size * _SINGLE_STEPS)
        return cls(replace(whole, reserved=_LAST_VALIDATION), single_steps, rollouts, size)

    @property
    def is_short(self) -> bool:
        """Whether rollouts of whole validation segments would take too much of the time."""
        return self.size < 0.5

    def scaled(self, count: int) -> int:
        """Return how many of `count` windows or rounds the time limit leaves."""
        return math.ceil(self.size * count)
