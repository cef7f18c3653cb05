"""Training a network with Lightning."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import lightning
from lightning.pytorch.plugins.environments import LightningEnvironment

from necs.core.errors import DivergedError
from necs.core.hardware import find_device, use_threads
from necs.core.noise import Noise
from necs.core.recipe import Recipe
from necs.data.dataset import Dataset
from necs.models.base import Model
from necs.training.checkpoints import Checkpoints
from necs.training.loggers import Logger, Row, send
from necs.training.module import Learner
from necs.training.monitor import Monitor
from necs.training.schedules import Budget
from necs.training.settings import TrainerSettings
from necs.training.windows import Windows

log = logging.getLogger(__name__)


class GradientRun:
    def __init__(
        self, model: Model, recipe: Recipe, data: Dataset, settings: TrainerSettings, seed: int
    ) -> None:
        self.device = find_device(settings.accelerator, "trainer.accelerator")
        self.model, self.recipe, self.settings = model, recipe, settings
        self.validation = data.split("val")
        self.windows = Windows(data.split("train"), recipe, Noise(seed).fork("training"))
        self.budget = Budget.plan(
            recipe.epochs, recipe.time_limit, settings, self.windows.steps_per_epoch
        )

    def fit(self, checkpoints: Checkpoints, path: Path, loggers: list[Logger]) -> list[Row]:
        learner = Learner(self.model.train(), self.recipe, self.budget)
        monitor = Monitor(learner, self.settings, self.validation, path)
        if path.exists():
            state = checkpoints.load_checkpoint(path)
            log.info("Resuming from step %d of %s.", state["global_step"], path)
            if state["clock"]["progress"] >= 1:
                learner.load_state_dict(state["state_dict"])
                monitor.load_state_dict(state["callbacks"][monitor.state_key])
                for row in monitor.history:
                    send(loggers, row)
                return monitor.history
        try:
            with _quiet_lightning(), use_threads(self.recipe.threads):
                trainer = self._trainer(monitor, checkpoints, loggers)
                trainer.fit(learner, self.windows, ckpt_path=path if path.exists() else None)
        except SystemExit:  # how Lightning ends on Ctrl-C and SIGTERM
            raise KeyboardInterrupt from None
        except DivergedError as error:
            kept = (
                f"The last good checkpoint, {path}, opens as a simulator. " if path.exists() else ""
            )
            raise DivergedError(
                f"training stopped after step {learner.global_step}: {error}. {kept}"
                "Try a lower model.training.learning_rate, with a new out="
            ) from None
        finally:
            monitor.close()
        if (steps := learner.global_step) < self.budget.steps:
            log.info(
                "The time limit ended training after %d of %d steps.", steps, self.budget.steps
            )
        return monitor.history

    def _trainer(
        self, monitor: Monitor, checkpoints: Checkpoints, loggers: list[Logger]
    ) -> lightning.Trainer:
        return lightning.Trainer(
            accelerator=self.device.type,
            devices=1,
            max_epochs=-1,  # the monitor ends the run
            logger=loggers,
            callbacks=[monitor],
            # A named environment keeps Lightning from probing for MPI and Slurm.
            plugins=[checkpoints, LightningEnvironment()],
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hide Lightning's banners, and its advice on features that a run replaces."""
    logger = logging.getLogger("lightning.pytorch")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            # Batches are a function of the step, so resuming within the one long epoch is exact.
            warnings.filterwarnings("ignore", "You're resuming from a checkpoint that ended")
            warnings.filterwarnings("ignore", module="lightning.pytorch.utilities._pytree")
            yield
    finally:
        logger.setLevel(level)
