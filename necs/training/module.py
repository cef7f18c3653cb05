"""The Lightning module: one optimiser step, and validation."""

import time
from collections.abc import Sequence
from typing import Any

import lightning
import torch
from torch import Tensor

from necs.core.errors import DivergedError
from necs.core.noise import Noise
from necs.core.recipe import Recipe
from necs.core.rollout import rollout
from necs.core.segment import Segment
from necs.core.simulator import Simulator
from necs.training import schedules
from necs.training.validation import rollout_error
from necs.training.windows import Draw, Windows

_OPTIMIZERS = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW}
_VALIDATION_BATCHES = 4


class Learner(lightning.LightningModule):
    """Trains any simulator by its own recipe and loss, and keeps the run's clock."""

    def __init__(self, simulator: Simulator, recipe: Recipe, budget: schedules.Budget) -> None:
        super().__init__()
        self.simulator, self.recipe, self.budget = simulator, recipe, budget
        self.seconds = 0.0  # spent on this run, across resumptions
        self.progress = 0.0
        self._last_tick = time.monotonic()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        recipe = self.recipe
        return _OPTIMIZERS[recipe.optimizer](
            self.simulator.parameters(),
            lr=recipe.learning_rate,
            betas=recipe.betas,
            eps=recipe.eps,
            weight_decay=recipe.weight_decay,
        )

    def on_train_start(self) -> None:
        self._last_tick = time.monotonic()

    def tick(self) -> None:
        """Bring `seconds` and `progress` up to date."""
        now = time.monotonic()
        self.seconds, self._last_tick = self.seconds + now - self._last_tick, now
        self.progress = self.budget.progress(self.global_step, self.seconds)

    def training_step(self, draw: Draw, index: int) -> dict[str, Any]:
        rate = schedules.learning_rate(self.recipe, self.global_step, self.progress)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = rate
        steps = schedules.rollout_steps(self.recipe, self.progress)
        terms = self._terms(draw, steps, self.progress)
        if not terms["loss"].isfinite():
            raise DivergedError("the loss is not finite")
        figures = {name: float(value.detach()) for name, value in terms.items()}
        figures |= {"learning_rate": rate, "rollout_steps": steps}
        return {"loss": terms["loss"], "figures": figures}

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        norm = torch.nn.utils.clip_grad_norm_(
            self.parameters(), self.recipe.clip_norm, foreach=True
        )
        if not norm.isfinite():
            raise DivergedError("the gradient is not finite")

    @torch.no_grad()
    def validate(self, segments: Sequence[Segment]) -> dict[str, float]:
        """Return the loss terms and the mean position error of a free rollout.

        Windows and draws are fixed, with the curriculum's first length and the loss's final
        weights, so that figures from all stages of a run can be compared.
        """
        self.simulator.eval()
        noise, steps = Noise(0).fork("validation"), self.recipe.rollout_steps
        windows = Windows(segments, self.recipe, noise)
        batches = [self._terms(windows.draw(n), steps, 1) for n in range(_VALIDATION_BATCHES)]
        figures = {name: float(sum(b[name] for b in batches)) / len(batches) for name in batches[0]}
        figures["rollout_error"] = rollout_error(self.simulator, segments)
        self.simulator.train()
        return figures

    def _terms(self, draw: Draw, steps: int, progress: float) -> dict[str, Tensor]:
        tracks, guided = draw.cut(steps, self.recipe.feedback)
        tracks, guided = tracks.to(self.device), guided.to(self.device)
        result = rollout(self.simulator, tracks, draw.noise, learn=True, guided=guided)
        return self.simulator.loss(result.terms, progress)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["clock"] = {"seconds": self.seconds, "progress": self.progress}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.seconds, self.progress = (
            checkpoint["clock"]["seconds"],
            checkpoint["clock"]["progress"],
        )
