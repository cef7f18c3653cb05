"""What Lightning runs: an optimiser step and, between steps, logs, validation and checkpoints."""

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path
from statistics import fmean
from typing import Any

import lightning
import torch
from torch import nn

from necs.crowd import Noise, Segment
from necs.crowd.rollout import loss_terms
from necs.data.dataset import Subset
from necs.errors import DivergedError, NecsError
from necs.machine.progress import ProgressBar
from necs.machine.signals import sigterm_came
from necs.models.base import Model, OwnsCrowdLoss, is_learned
from necs.models.recipe import Recipe
from necs.training.batches import Batch, Part, draw_batch
from necs.training.crowd_loss import crowd_loss, free_counts
from necs.training.loggers import Row, send
from necs.training.ranks import Terms, pooled
from necs.training.settings import Budget, TrainerSettings, learning_rate, rollout_steps
from necs.training.validation import Metrics, by_source, rollout_errors

log = logging.getLogger(__name__)

_OPTIMIZERS = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW}
_VALIDATION_BATCHES = 4
_WHOLE = (0, 1)
_LOG_EVERY = 10  # steps, whose metrics are averaged
_VALIDATION_SHARE = 0.15  # of a time limit, at most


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
        # For dropout and the like, so that a seed repeats and a resumed run draws the same.
        torch.manual_seed(batches[0].noise.fork("torch", self.global_rank).seed)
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
            misfit = self._misfit(counts, batches[turn])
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
        batch = Batch(batch.scenes[: free.batch_size], batch.noise.fork("free"), batch.overhang)
        tracks = batch.cut(free.steps, 1, part)[0].to(self.device)
        if isinstance(self.simulator, OwnsCrowdLoss):
            return self.simulator.free_counts(tracks, batch.noise, free.damping)
        return free_counts(self.simulator, tracks, batch.noise, free.damping)

    def _misfit(self, counts: Terms, batch: Batch) -> torch.Tensor:
        if isinstance(self.simulator, OwnsCrowdLoss):
            misfit, self._crowd_totals = self.simulator.crowd_loss(counts, self._crowd_totals)
            return misfit
        # Each site has totals of its own, or a jam's misfit would steer the rollouts of a square.
        place = f"{batch.scenes[0].people.site.name}: "
        earlier = {key.removeprefix(place): x for key, x in self._crowd_totals.items()}
        misfit, totals = crowd_loss(counts, earlier)
        self._crowd_totals |= {place + key: x for key, x in totals.items()}
        return misfit

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["clock"] = {"seconds": self.seconds, "progress": self.progress}
        checkpoint["crowd_totals"] = self._crowd_totals

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.seconds, self.progress = (
            checkpoint["clock"]["seconds"],
            checkpoint["clock"]["progress"],
        )
        self._crowd_totals = checkpoint["crowd_totals"]


class BestWeights:
    """Remembers a model's weights at the lowest value of a validation `metric`, if one is named."""

    def __init__(self, model: nn.Module, metric: str | None) -> None:
        self.model, self.metric = model, metric
        self.kept: dict[str, Any] = {}  # plain containers, as it goes into checkpoints

    def offer(self, row: Mapping[str, float]) -> None:
        """Look at a row of the log. The untrained weights of step 0 are never kept."""
        value = row.get(f"val/{self.metric}")
        if value is not None and row["step"] and (not self.kept or value < self.kept["value"]):
            state = {name: x.to("cpu", copy=True) for name, x in self.model.state_dict().items()}
            self.kept = {"step": row["step"], "value": value, "state": state}

    def restore(self) -> None:
        if self.kept:
            self.model.load_state_dict(self.kept["state"])
            log.info(
                "Keeping the weights of step %d, whose validation %s of %.3g is the lowest.",
                self.kept["step"],
                self.metric,
                self.kept["value"],
            )


class Monitor(lightning.Callback):
    """Paces a run by its progress, which Lightning's epoch-based hooks and bar do not know."""

    def __init__(
        self,
        learner: Learner,
        settings: TrainerSettings,
        subsets: Sequence[Subset],
        checkpoint: Path,
    ) -> None:
        self.learner, self.settings = learner, settings
        self.subsets, self.checkpoint = subsets, checkpoint
        self.history: list[Row] = []
        self.terminated = False  # by a SIGTERM to any process of the run
        self.best = BestWeights(learner.simulator, learner.recipe.keep_best)
        self._pending: list[Row] = []
        self._validated_at = 0  # in marks of progress
        self._validation_seconds = 0.0
        self._saved_at = 0.0  # s
        self._shown: dict[str, str] = {}
        self._bar: ProgressBar | None = None

    def state_dict(self) -> dict[str, Any]:
        return {
            "history": self.history,
            "pending": self._pending,
            "validated": self._validated_at,
            "best": self.best.kept,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.history, self._pending = state["history"], state["pending"]
        self._validated_at = state["validated"]
        self.best.kept = state.get("best", {})

    def on_train_start(self, trainer: lightning.Trainer, module: lightning.LightningModule) -> None:
        self._bar = ProgressBar(
            desc="Training",
            total=100,
            initial=100 * self.learner.progress,
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}{postfix}",
            mininterval=1,
            disable=not (self.settings.progress_bar and trainer.is_global_zero),
        )
        # Loggers start empty, so a resumed run tells them what it did up to its checkpoint.
        for row in self.history:
            send(trainer.loggers, row)
        if not self.history:
            self._log(trainer, self._validate())
            trainer.save_checkpoint(self.checkpoint)
        self._saved_at = self.learner.seconds

    def on_train_batch_end(
        self, trainer: lightning.Trainer, module: lightning.LightningModule, outputs: Any, *_: Any
    ) -> None:
        learner = self.learner
        learner.tick()
        self._pending.append(outputs["metrics"])
        finished = learner.progress >= 1
        validates = finished or self._validation_due()
        if validates or trainer.global_step % _LOG_EVERY == 0:
            self._log(trainer, self._mean_of_pending() | (self._validate() if validates else {}))
        overdue = learner.seconds - self._saved_at >= self.settings.checkpoint_interval
        self.terminated = trainer.strategy.reduce_boolean_decision(sigterm_came(), all=False)
        if validates or overdue or self.terminated:
            if not all(weights.isfinite().all() for weights in learner.parameters()):
                raise DivergedError("the weights are not finite")
            trainer.save_checkpoint(self.checkpoint)
            self._saved_at = learner.seconds
        if self._bar is not None:
            self._bar.set_postfix({"step": trainer.global_step} | self._shown, refresh=False)
            self._bar.update(max(0, 100 * learner.progress - self._bar.n))
        trainer.should_stop = finished or self.terminated

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _mark(self) -> int:
        return int(self.learner.progress * self.settings.validations + 1e-9)

    def _validation_due(self) -> bool:
        limit = self.learner.budget.seconds or math.inf
        affordable = self._validation_seconds <= _VALIDATION_SHARE * limit * self.learner.progress
        return self._mark() > self._validated_at and affordable

    def _validate(self) -> Row:
        learner = self.learner
        self._validated_at, before, progress = self._mark(), learner.seconds, learner.progress
        metrics = learner.validate(self.subsets)
        learner.tick()
        learner.progress = progress  # only a step may end the run, so that its end is validated
        self._validation_seconds += learner.seconds - before
        if not all(map(math.isfinite, metrics.values())):
            raise DivergedError("the validation loss is not finite")
        return {f"val/{name}": value for name, value in metrics.items()}

    def _mean_of_pending(self) -> Row:
        rows, self._pending = self._pending, []
        names = dict.fromkeys(name for row in rows for name in row)
        return {f"train/{x}": fmean(row[x] for row in rows if x in row) for x in names}

    def _log(self, trainer: lightning.Trainer, metrics: Row) -> None:
        clock = {"progress": self.learner.progress, "seconds": self.learner.seconds}
        self.history.append({"step": trainer.global_step} | clock | metrics)
        send(trainer.loggers, self.history[-1])
        self.best.offer(self.history[-1])
        for name in metrics.keys() & {"train/loss", "val/loss"}:
            self._shown[name] = f"{metrics[name]:.3f}"
