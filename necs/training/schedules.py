"""The budget of a run, and what changes as it is spent."""

import math
from dataclasses import dataclass
from typing import Self

from necs.core.recipe import Recipe
from necs.training.settings import TrainerSettings

# Share of the time limit before the clock counts. A run that fits its limit is then steered by
# steps alone, even if it starts slowly, and so repeats exactly.
_GRACE = 0.05


@dataclass(frozen=True)
class Budget:
    steps: int
    seconds: float | None

    @classmethod
    def plan(
        cls, epochs: int, time_limit: float | None, trainer: TrainerSettings, steps_per_epoch: int
    ) -> Self:
        """Take the trainer's limits. A recipe's `time_limit` guards only its own `epochs`."""
        whole = trainer.max_epochs and trainer.max_epochs * steps_per_epoch
        if asked := [steps for steps in (whole, trainer.max_steps) if steps]:
            return cls(min(asked), trainer.max_time)
        return cls(epochs * steps_per_epoch, trainer.max_time or time_limit)

    def progress(self, steps: int, seconds: float) -> float:
        """Return the share spent, from 0 to 1, of whichever limit is nearer."""
        by_clock = (seconds / self.seconds - _GRACE) / (1 - _GRACE) if self.seconds else 0
        return min(1.0, max(steps / self.steps, by_clock))


def learning_rate(recipe: Recipe, step: int, progress: float) -> float:
    warmup = min(1, (step + 1) / max(recipe.warmup_steps, 1))
    decay = (1 + math.cos(math.pi * progress)) / 2 if recipe.cosine_decay else 1
    return recipe.learning_rate * warmup * decay


def rollout_steps(recipe: Recipe, progress: float) -> int:
    """Return the curriculum's length. Its epochs stretch or shrink with the budget."""
    epoch = progress * recipe.epochs + 1e-9
    return recipe.rollout_steps + sum(epoch >= mark for mark in recipe.rollout_grows_after)
