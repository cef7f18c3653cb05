"""The Lightning module: one optimiser step, and validation."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import lightning
import torch

from necs.crowd.noise import Noise
from necs.crowd.rollout import loss_terms, rollout
from necs.crowd.segment import Segment
from necs.data.dataset import Subset
from necs.errors import DivergedError, NecsError
from necs.models.base import Model
from necs.models.protocols import is_learned
from necs.models.recipe import Recipe
from necs.training.batches import Batch, Part, draw_batch
from necs.training.crowd_loss import crowd_counts, crowd_loss
from necs.training.ranks import Terms, pooled
from necs.training.settings import Budget, learning_rate, rollout_steps
from necs.training.validation import Metrics, by_source, rollout_errors

_OPTIMIZERS = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW}
_VALIDATION_BATCHES = 4
_WHOLE = (0, 1)


class Learner(lightning.LightningModule):
    """Trains any simulator by its own recipe and loss, and keeps the run's clock."""

    def __init__(self, simulator: Model, recipe: Recipe, budget: Budget) -> None:
        super().__init__()
        self.simulator, self.recipe, self.budget = simulator, recipe, budget
        if not is_learned(simulator):
            raise NecsError(f"{simulator.kind} has no weights to train; give it a torch Parameter")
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

    def training_step(self, batches: list[Batch], index: int) -> dict[str, Any]:
        rate = learning_rate(self.recipe, self.global_step, self.progress)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = rate
        steps = rollout_steps(self.recipe, self.progress)
        pooled_terms = self._pool(batches, partial(self._terms, steps=steps))
        # A loss for each batch, or a dense crowd would outweigh a thin one by its number of people.
        losses = [self._loss(own, self.progress) for own in pooled_terms]
        terms = {
            name: torch.stack([x[name] for x in losses]).sum() / len(losses) for name in losses[0]
        }
        free, objective = self.recipe.free_rollouts, terms["loss"]
        if free.weight and self.progress >= free.start and self.global_step % free.every == 0:
            turn = self.global_step // free.every % len(batches)
            (counts,) = self._pool([batches[turn]], self._counts)
            misfit, self._crowd_totals = crowd_loss(counts, self._crowd_totals)
            terms["crowd"], objective = misfit, objective + free.weight * misfit
        if not objective.isfinite():
            raise DivergedError("the loss is not finite")
        if not objective.requires_grad:
            raise NecsError(f"the loss of {self.simulator.kind} depends on none of its weights")
        metrics = {name: float(value.detach()) for name, value in terms.items()}
        metrics |= {"learning_rate": rate, "rollout_steps": steps}
        # DDP averages the gradients of the processes, of which each has those of its own share.
        return {"loss": objective * self.trainer.world_size, "metrics": metrics}

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        norm = torch.nn.utils.clip_grad_norm_(self.parameters(), self.recipe.clip_norm)
        if not norm.isfinite():
            raise DivergedError("the gradient is not finite")

    @torch.no_grad()
    def validate(self, subsets: Sequence[Subset]) -> Metrics:
        """Return the loss terms and the mean position error of a free rollout.

        Windows and noise are fixed, with the curriculum's first length and the loss's final
        weights, so that metrics from all stages of a run can be compared.
        """
        self.simulator.eval()
        losses = partial(self._validation_loss, -(-_VALIDATION_BATCHES // len(subsets)))
        metrics = by_source(subsets, losses) | rollout_errors(self.simulator, subsets)
        self.simulator.train()
        return metrics

    def _validation_loss(self, count: int, segments: Sequence[Segment]) -> Metrics:
        noise, steps = Noise(0).fork("validation"), self.recipe.rollout_steps
        batches = (draw_batch(segments, self.recipe, noise, number) for number in range(count))
        losses = [self._loss(self._terms(batch, _WHOLE, steps), 1) for batch in batches]
        return {name: float(sum(b[name] for b in losses)) / count for name in losses[0]}

    def _loss(self, terms: Terms, progress: float) -> Terms:
        losses = self.simulator.loss(terms, progress)
        is_named = isinstance(losses, Mapping) and "loss" in losses
        if not is_named or any(getattr(x, "ndim", None) != 0 for x in losses.values()):
            raise NecsError(
                f"`loss` of {self.simulator.kind} must return a dictionary of tensors with one "
                "number each, one of which is called `loss`"
            )
        return losses

    def _pool(self, batches: list[Batch], compute: Callable[[Batch, Part], Terms]) -> list[Terms]:
        """Return the terms of each batch. The processes take the scenes of all batches in turn."""
        rank, count = self.global_rank, self.trainer.world_size
        if count == 1:
            return [compute(batch, _WHOLE) for batch in batches]
        before = accumulate((len(batch.scenes) for batch in batches), initial=0)
        parts = [((rank - scenes) % count, count) for scenes in before]
        return pooled(lambda: list(map(compute, batches, parts)))

    def _terms(self, batch: Batch, part: Part, steps: int) -> Terms:
        tracks, forced = batch.cut(steps, self.recipe.feedback, part)
        tracks, forced = tracks.to(self.device), forced.to(self.device)
        return loss_terms(self.simulator, tracks, batch.noise, forced)

    def _counts(self, batch: Batch, part: Part) -> Terms:
        free = self.recipe.free_rollouts
        batch = Batch(batch.scenes[: free.batch_size], batch.noise.fork("free"))
        tracks = batch.cut(free.steps, 1, part)[0].to(self.device)
        result = rollout(self.simulator, tracks, batch.noise, damping=free.damping)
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
