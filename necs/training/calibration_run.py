"""A calibration with its logs, validation and checkpoints."""

import logging
from pathlib import Path

from tqdm import tqdm

from necs.core.errors import NecsError
from necs.core.hardware import use_threads
from necs.core.noise import Noise
from necs.data.dataset import Dataset, subsets
from necs.models.base import Model
from necs.models.catalogue import model_from_config
from necs.models.recipe import Calibration
from necs.training.calibration import Calibrator, fixed_windows, learn_setting_off, prediction_loss
from necs.training.checkpoints import Checkpoints
from necs.training.loggers import Logger, Row, send
from necs.training.schedules import Budget
from necs.training.settings import TrainerSettings
from necs.training.validation import rollout_error

log = logging.getLogger(__name__)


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
        device = settings.device()
        self.model, self.settings, self.segments = model.to(device), settings, data.split("val")
        self.windows, training = (
            [tracks.to(device) for tracks in fixed_windows(data.split(split), recipe, noise)]
            for split, noise in (("val", Noise(0)), ("train", Noise(seed)))
        )
        self.training_segments = data.split("train")
        self.budget = Budget.plan(recipe.evaluations, recipe.time_limit, settings, 1)
        self.calibrator = Calibrator(model, recipe, training, self.budget)
        self.history: list[Row] = []

    @use_threads(1)
    def fit(self, checkpoints: Checkpoints, path: Path, loggers: list[Logger]) -> list[Row]:
        calibrator = self.calibrator
        if path.exists():
            state = checkpoints.load_checkpoint(path)
            calibrator.trials, self.history = state["trials"], state["history"]
            # The trials hold only for the settings that they were made with: those learned before
            # the search, and the defaults of any that are newer than the checkpoint.
            self.model.settings = model_from_config(state["model"]["config"]).settings
            log.info("Resuming from evaluation %d of %s.", len(calibrator.trials), path)
        else:
            self.history = [self._row() | self._validate()]
            learn_setting_off(self.model, calibrator.recipe, self.training_segments)
        for row in self.history:
            send(loggers, row)
        bar = tqdm(
            desc="Calibrating",
            total=self.budget.steps,
            initial=len(calibrator.trials),
            disable=not self.settings.progress_bar,
        )

        def on_trial() -> None:
            calibrator.adopt_best()
            best = calibrator.best["loss"]
            self.history.append(self._row() | {"train/loss": best})
            send(loggers, self.history[-1])
            checkpoints.save_checkpoint(
                {"trials": calibrator.trials, "history": self.history}, path
            )
            bar.set_postfix(loss=f"{best:.4g}", refresh=False)
            bar.update()

        with bar:
            calibrator.fit(on_trial)
        last = self._row() | self._validate()
        send(loggers, last)
        self._tell(self.history[0], last)
        return [*self.history, last]

    def _row(self) -> Row:
        calibrator = self.calibrator
        clock = {"progress": calibrator.progress, "seconds": calibrator.seconds}
        names = [name for name, bounds in calibrator.recipe.ranges.items() if bounds]
        if self.history:  # an older checkpoint may fit fewer parameters than today's preset
            names = [name for name in names if f"parameter/{name}" in self.history[0]]
        values = {f"parameter/{name}": self.model.parameter(name) for name in names}
        return {"step": len(calibrator.trials)} | clock | values

    def _validate(self) -> Row:
        return {
            "val/loss": prediction_loss(self.model, self.windows)[0],
            "val/rollout_error": rollout_error(self.model, self.segments),
        }

    def _tell(self, first: Row, last: Row) -> None:
        for key in (key for key in last if "/" in key):
            name = key.removeprefix("parameter/")
            low, high = self.calibrator.recipe.ranges.get(name) or (0, 0)
            at_end = high and min(last[key] - low, high - last[key]) < 1e-4 * high
            note = ", at the end of its range" if at_end else ""
            log.info("%s: %.4g, from %.4g%s", name, last[key], first[key], note)
