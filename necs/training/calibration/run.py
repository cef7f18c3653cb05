"""A calibration with its two stages, logs, validation and checkpoints."""

import logging
import math
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from necs.crowd import Noise, Tracks
from necs.crowd.segment import evenly
from necs.data.dataset import Dataset, subsets
from necs.errors import NecsError
from necs.machine.progress import ProgressBar
from necs.machine.workers import use_threads
from necs.models.base import Model
from necs.models.recipe import Calibration
from necs.training.calibration.free_rollouts import RolloutCalibrator, misfits
from necs.training.calibration.misfit import Misfit
from necs.training.calibration.single_steps import (
    Calibrator,
    fixed_windows,
    learn_setting_off,
    mean_crowd,
    prediction_loss,
)
from necs.training.checkpoints import Checkpoints
from necs.training.loggers import Logger, Row, send
from necs.training.settings import Budget, TrainerSettings
from necs.training.validation import rollout_error

log = logging.getLogger(__name__)

_NOISE_ROUNDS = 5
_VALIDATION_SEGMENTS = 8
_SINGLE_STEP_SHARE = 0.3  # of the walking time in the rollouts, which single steps get at most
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


class CalibrationRun:
    def __init__(
        self,
        model: Model,
        recipe: Calibration,
        data: Dataset,
        settings: TrainerSettings,
        seed: int,
    ) -> None:
        if settings.devices > 1 or settings.launched:
            raise NecsError("a calibration runs in one process; use trainer=cpu or trainer=gpu")
        if len(subsets(data, "train")) > 1 or len(subsets(data, "val")) > 1:
            raise NecsError(
                "an analytic model is calibrated on one source; choose it with data.only="
            )
        self.model, self.recipe = model.to(settings.device()), recipe
        self.data, self.settings = data, settings
        self.plan = CalibrationBudget.plan(recipe, settings)
        self.budget = self.plan.whole
        self.windows = self._step_windows("val", Noise(0))
        self.steps = Calibrator(model, recipe, self._step_windows("train", Noise(seed)))
        self.rollouts = self._second_stage(Noise(seed)) if self.plan.rollouts else None
        self.history: list[Row] = []
        self._began = time.monotonic()

    @use_threads(1)
    def fit(self, checkpoints: Checkpoints, path: Path, loggers: list[Logger]) -> list[Row]:
        self._began = time.monotonic()
        if path.exists():
            self._resume(checkpoints.load_checkpoint(path))
            log.info("Resuming from evaluation %d of %s.", self._done, path)
        else:
            self.history = [self._row() | self._validate()]
            learn_setting_off(self.model, self.recipe, self.data.split("train"))
        for row in self.history:
            send(loggers, row)
        bar = ProgressBar(
            desc="Calibrating",
            total=self.budget.steps,
            initial=self._done,
            disable=not self.settings.progress_bar,
        )

        def on_trial() -> None:
            metrics = self._adopt_best()
            self.history.append(self._row() | metrics)
            send(loggers, self.history[-1])
            state = {"trials": self.steps.trials, "rollouts": self._rollout_trials}
            checkpoints.save_checkpoint(state | {"history": self.history}, path)
            bar.update()

        with bar:
            if not self._rollout_trials:
                self.steps.fit(self._steps_are_spent, on_trial)
                self.steps.match_noise(self.plan.scaled(_NOISE_ROUNDS))
            if self.rollouts:
                self.rollouts.fit(self._rollouts_are_spent, on_trial)
        last = self._row() | self._validate()
        send(loggers, last)
        self._tell(self.history[0], last)
        return [*self.history, last | self._first_stage_cut_short()]

    def _step_windows(self, split: str, noise: Noise) -> list[Tracks]:
        segments, count = self.data.split(split), self.plan.scaled(self.recipe.windows)
        if self.plan.rollouts:  # a large crowd or a long step must leave time for them
            each = mean_crowd(evenly(segments, count)) * self.recipe.rollout_steps * self.data.step
            count = min(count, math.ceil(_SINGLE_STEP_SHARE * self._walking_time / each))
        windows = fixed_windows(segments, count, self.recipe.rollout_steps, noise)
        return [tracks.to(self.model.anchor.device) for tracks in windows]

    def _second_stage(self, noise: Noise) -> RolloutCalibrator:
        duration, segments = self.recipe.free_rollouts.duration, self.data.split("train")
        misfit = Misfit(segments, duration, self._walking_time, noise)
        return RolloutCalibrator(self.model, self.recipe, misfit)

    def _resume(self, state: dict[str, Any]) -> None:
        self.steps.trials, self.history = state["trials"], state["history"]
        if self.rollouts:
            self.rollouts.trials = state["rollouts"]
        self._began -= self.history[-1]["seconds"]
        # The trials hold only for the settings that they were made with: those learned before
        # the search, and the defaults of any that are newer than the checkpoint.
        options = {key: x for key, x in state["model"]["config"].items() if key != "kind"}
        self.model.settings = self.model.settings.parse(options, "model")

    @property
    def _walking_time(self) -> float:
        return self.plan.size * self.recipe.free_rollouts.walking_time

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def _rollout_trials(self) -> list[dict[str, Any]]:
        return self.rollouts.trials if self.rollouts else []

    @property
    def _done(self) -> int:
        return len(self.steps.trials) + len(self._rollout_trials)

    def _steps_are_spent(self) -> bool:
        return self.plan.single_steps.progress(len(self.steps.trials), self._seconds) >= 1

    def _rollouts_are_spent(self) -> bool:
        budget = replace(self.budget, steps=self.plan.rollouts)
        return budget.progress(len(self._rollout_trials), self._seconds) >= 1

    def _adopt_best(self) -> Row:
        """Give the model the best parameters so far, and return what they achieve."""
        if not (self.rollouts and self.rollouts.trials):
            self.steps.adopt_best()
            return {"train/loss": self.steps.best["loss"]}
        best = self.rollouts.best
        self.model.assign(best["values"])
        each = {f"misfit/{name}": size for name, size in misfits(best).items()}
        return {"train/position_error": best["position_error"]} | each

    def _row(self) -> Row:
        seconds = self._seconds
        clock = {"progress": self.budget.progress(self._done, seconds), "seconds": seconds}
        names = [name for name, bounds in self.recipe.ranges.items() if bounds]
        if self.history:  # an older checkpoint may fit fewer parameters than today's preset
            names = [name for name in names if f"parameter/{name}" in self.history[0]]
        values = {f"parameter/{name}": self.model.parameter(name) for name in names}
        return {"step": self._done} | clock | values

    def _validate(self) -> Row:
        row = {"val/loss": prediction_loss(self.model, self.windows)[0]}
        if not self.plan.is_short:
            segments = evenly(self.data.split("val"), self.plan.scaled(_VALIDATION_SEGMENTS))
            row["val/rollout_error"] = rollout_error(self.model, segments)
        return row

    def _tell(self, first: Row, last: Row) -> None:
        for key in (key for key in last if "/" in key):
            name = key.removeprefix("parameter/")
            low, high = self.recipe.ranges.get(name) or (0, 0)
            at_end = high and min(last[key] - low, high - last[key]) < 1e-4 * high
            note = ", at the end of its range" if at_end else ""
            log.info("%s: %.4g, from %.4g%s", name, last[key], first[key], note)
        if self.rollouts:
            log.info("%s", self.rollouts.describe())

    def _first_stage_cut_short(self) -> Row:
        """Say so if the clock ended the first stage, even though the second may have finished."""
        done, budget = len(self.steps.trials), self.plan.single_steps
        if not (self.rollouts and budget.seconds and 0 < done < budget.steps):
            return {}
        if budget.progress(0, self.history[done]["seconds"]) < 1:
            return {}
        log.info("The time limit left single steps %d of their %d evaluations.", done, budget.steps)
        return {"planned_steps": self.budget.steps, "time_limit": budget.seconds}
