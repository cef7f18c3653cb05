"""The Lightning module: one optimiser step, and validation."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import lightning
import torch

from necs.core.errors import DivergedError
from necs.core.noise import Noise
from necs.core.recipe import Recipe
from necs.core.rollout import rollout
from necs.core.segment import Segment
from necs.core.simulator import Simulator
from necs.training import schedules
from necs.training.crowd_loss import crowd_counts, crowd_loss
from necs.training.ranks import Terms, pooled
from necs.training.validation import rollout_error
from necs.training.windows import Draw, Part, Windows

_OPTIMIZERS = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW}
_VALIDATION_BATCHES = 4
_WHOLE = (0, 1)


class Learner(lightning.LightningModule):
    """Trains any simulator by its own recipe and loss, and keeps the run's clock."""

    def __init__(self, simulator: Simulator, recipe: Recipe, budget: schedules.Budget) -> None:
        super().__init__()
        self.simulator, self.recipe, self.budget = simulator, recipe, budget
        self.seconds = 0.0  # spent on this run, across resumptions
        self.progress = 0.0
        self._crowd_totals: Terms = {}
        self._last_tick = time.monotonic()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        recipe = self.recipe
        return _OPTIMIZERS[recipe.optimizer](
            self.simulator.parameters(),
            lr=recipe.learning_rate,
            betas=recipe.betas,
            eps=recipe.eps,
            weight_decay=recipe.weight_decay,
            fused=True,
        )

    def on_train_start(self) -> None:
        self._last_tick = time.monotonic()

    def tick(self) -> None:
        """Bring `seconds` and `progress` up to date."""
        now = time.monotonic()
        self.seconds, self._last_tick = self.seconds + now - self._last_tick, now
        # One clock for all processes, so that they validate, save and stop at the same step.
        self.seconds = self.trainer.strategy.broadcast(self.seconds)
        self.progress = self.budget.progress(self.global_step, self.seconds)

    def training_step(self, draw: Draw, index: int) -> dict[str, Any]:
        rate = schedules.learning_rate(self.recipe, self.global_step, self.progress)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = rate
        steps = schedules.rollout_steps(self.recipe, self.progress)
        terms = self.simulator.loss(self._pool(partial(self._terms, draw, steps)), self.progress)
        free, objective = self.recipe.free_rollouts, terms["loss"]
        if free.weight and self.progress >= free.start and self.global_step % free.every == 0:
            counts = self._pool(partial(self._counts, draw))
            misfit, self._crowd_totals = crowd_loss(counts, self._crowd_totals)
            terms["crowd"], objective = misfit, objective + free.weight * misfit
        if not objective.isfinite():
            raise DivergedError("the loss is not finite")
        figures = {name: float(value.detach()) for name, value in terms.items()}
        figures |= {"learning_rate": rate, "rollout_steps": steps}
        # DDP averages the gradients of the processes, of which each has those of its own share.
        return {"loss": objective * self.trainer.world_size, "figures": figures}

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        norm = torch.nn.utils.clip_grad_norm_(self.parameters(), self.recipe.clip_norm)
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
        draws = map(windows.draw, range(_VALIDATION_BATCHES))
        batches = [self.simulator.loss(self._terms(draw, steps, _WHOLE), 1) for draw in draws]
        figures = {name: float(sum(b[name] for b in batches)) / len(batches) for name in batches[0]}
        figures["rollout_error"] = rollout_error(self.simulator, segments)
        self.simulator.train()
        return figures

    def _pool(self, compute: Callable[[Part], Terms]) -> Terms:
        part = self.global_rank, self.trainer.world_size
        return compute(part) if part == _WHOLE else pooled(partial(compute, part))

    def _terms(self, draw: Draw, steps: int, part: Part) -> Terms:
        tracks, guided = draw.cut(steps, self.recipe.feedback, part)
        tracks, guided = tracks.to(self.device), guided.to(self.device)
        return rollout(self.simulator, tracks, draw.noise, learn=True, guided=guided).terms

    def _counts(self, draw: Draw, part: Part) -> Terms:
        free = self.recipe.free_rollouts
        draw = Draw(draw.scenes[: free.batch_size], draw.noise.fork("free"))
        tracks = draw.cut(free.steps, 1, part)[0].to(self.device)
        result = rollout(self.simulator, tracks, draw.noise, damping=free.damping)
        return crowd_counts(result, tracks)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["clock"] = {"seconds": self.seconds, "progress": self.progress}
        checkpoint["crowd_totals"] = self._crowd_totals

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.seconds, self.progress = (
            checkpoint["clock"]["seconds"],
            checkpoint["clock"]["progress"],
        )
        self._crowd_totals = checkpoint["crowd_totals"]
