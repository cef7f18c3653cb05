"""The budget of a run, and what changes as it is spent."""

import math
from dataclasses import dataclass, replace
from typing import Self

from necs.models.recipe import Recipe
from necs.training.settings import TrainerSettings

# Share of the time limit before the clock counts. A run that fits its limit is then steered by
# steps alone, even if it starts slowly, and so repeats exactly.
_GRACE = 0.05
_INVERSION = 0.2  # share of the time limit that is kept for the rounds of inversion


@dataclass(frozen=True)
class Budget:
    steps: int
    seconds: float | None
    reserved: float = 0.0  # share of the seconds that a later stage gets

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
        spent = seconds / (self.seconds * (1 - self.reserved)) if self.seconds else 0
        return min(1.0, max(steps / self.steps, (spent - _GRACE) / (1 - _GRACE)))

    def with_inversion(self, recipe: Recipe, steps_per_epoch: int) -> tuple[Self, Self | None]:
        """Return the budgets of the gradient steps and of the rounds that follow, if any do.

        A run of fewer steps than the recipe's gets fewer rounds, by the square root, as a round
        does as much for a model that has had half of its training.
        """
        share = min(1, self.steps / (recipe.epochs * steps_per_epoch))
        if not (rounds := math.ceil(recipe.inversion.rounds * math.sqrt(share))):
            return self, None
        return replace(self, reserved=_INVERSION), type(self)(rounds, self.seconds)

    def after(self, seconds: float) -> Self:
        """Return the budget of the rounds, once the gradient steps have taken `seconds`."""
        left = self.seconds and max(self.seconds - seconds, _INVERSION * self.seconds)
        return replace(self, seconds=left)


def learning_rate(recipe: Recipe, step: int, progress: float) -> float:
    warmup = min(1, (step + 1) / max(recipe.warmup_steps, 1))
    decay = (1 + math.cos(math.pi * progress)) / 2 if recipe.cosine_decay else 1
    return recipe.learning_rate * warmup * decay


def rollout_steps(recipe: Recipe, progress: float) -> int:
    """Return the curriculum's length. Its epochs stretch or shrink with the budget."""
    epoch = progress * recipe.epochs + 1e-9
    return recipe.rollout_steps + sum(epoch >= mark for mark in recipe.rollout_grows_after)
