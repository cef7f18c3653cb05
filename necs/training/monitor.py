"""What happens between optimiser steps: logs, validation, checkpoints and the end."""

import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import lightning
from torch import nn
from tqdm import tqdm

from necs.data.dataset import Subset
from necs.errors import DivergedError
from necs.machine.signals import sigterm_came
from necs.training.loggers import Row, send
from necs.training.module import Learner
from necs.training.settings import TrainerSettings

log = logging.getLogger(__name__)
_LOG_EVERY = 10  # steps, whose metrics are averaged
_VALIDATION_SHARE = 0.15  # of a time limit, at most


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
        self._bar: tqdm | None = None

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
        self._bar = tqdm(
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
