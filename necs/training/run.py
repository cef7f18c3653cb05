"""A training run, from segments to `model.pt`."""

import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import lightning
import pandas as pd
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from necs.core.errors import DivergedError, NecsError
from necs.core.noise import Noise
from necs.core.segment import Segment
from necs.core.settings import merge, read_preset
from necs.core.threads import use_threads
from necs.data.dataset import Dataset
from necs.models.base import Model
from necs.models.catalogue import config_of, model_from_config
from necs.models.storage import MODEL_FILE, save_simulator
from necs.training.checkpoints import CHECKPOINT, Checkpoints, digest
from necs.training.loggers import LoggerSettings, open_loggers
from necs.training.module import Learner
from necs.training.monitor import Monitor
from necs.training.schedules import Budget
from necs.training.settings import TrainerSettings
from necs.training.windows import Windows

log = logging.getLogger(__name__)


def build_model(name: str, data: Dataset, *, seed: int = 0, **changes: Any) -> Model:
    """Return an untrained preset of `conf/model` for `data`, with `changes` to its options."""
    return model_from_config(merge(read_preset("model", name), changes), data.site, data.step, seed)


def train(
    model: Model,
    data: Dataset,
    *,
    out: str | PathLike[str],
    seed: int = 0,
    logger: str | Mapping[str, Any] = "csv",
    **trainer: Any,
) -> pd.DataFrame:
    """Train `model` in place, write `model.pt`, a checkpoint and logs to `out`, return the log.

    `trainer` takes the options of `conf/trainer`, such as `max_time="10m"`. If `out` holds a
    checkpoint of the same run, training goes on from there. Any other run there is left alone.
    """
    return Run(model, data, Path(out), seed, logger, trainer).finish()


class Run:
    """Building one checks everything and writes nothing; `finish` does the work."""

    def __init__(
        self,
        model: Model,
        data: Dataset,
        out: Path,
        seed: int,
        logger: str | Mapping[str, Any],
        trainer: Mapping[str, Any],
    ) -> None:
        self.model, self.data, self.out = model, data, out
        self.settings = TrainerSettings.parse(
            merge(read_preset("trainer", "cpu"), trainer), "trainer"
        )
        logger = read_preset("logger", logger) if isinstance(logger, str) else logger
        self.logger = LoggerSettings.parse(logger, "logger")
        self.validation: Sequence[Segment] = data.split("val")
        self.windows = Windows(data.split("train"), model.recipe, Noise(seed).fork("training"))
        self.budget = Budget.plan(model.recipe, self.settings, self.windows.steps_per_epoch)
        self.checkpoints = Checkpoints(
            {
                "seed": seed,
                "data": digest([*self.windows.segments, *self.validation]),
                "site": data.site.to_dict(),
                "model": config_of(model),
                "trainer": {"max_steps": self.budget.steps, "max_time": self.budget.seconds},
            }
        )
        self.resumes = (out / CHECKPOINT).exists()
        if self.resumes:
            self.checkpoints.load_checkpoint(out / CHECKPOINT)
        elif (out / MODEL_FILE).exists():
            raise NecsError(f"{out} already holds a {MODEL_FILE}; choose another out=")

    def finish(self) -> pd.DataFrame:
        if self.model.trained_on is None:
            self.model.prepare(self.windows.segments)
        learner = Learner(self.model.train(), self.budget)
        monitor = Monitor(learner, self.settings, self.validation, self.out / CHECKPOINT)
        try:
            with use_threads(learner.recipe.threads):
                self._fit(learner, monitor)
        except DivergedError as error:
            raise DivergedError(
                f"training stopped after step {learner.global_step}: {error}. "
                + (
                    f"The last good checkpoint is {self.out / CHECKPOINT}. "
                    if monitor.history
                    else ""
                )
                + "Try a lower model.training.learning_rate, with a new out="
            ) from None
        self.model.trained_on = self.data.source
        save_simulator(self.model.eval(), self.out / MODEL_FILE)
        history = pd.DataFrame(monitor.history)
        if (steps := history["step"].iloc[-1]) < self.budget.steps:
            log.info(
                "The time limit ended training after %d of %d steps.", steps, self.budget.steps
            )
        return history

    def _fit(self, learner: Learner, monitor: Monitor) -> None:
        checkpoint = self.out / CHECKPOINT
        if self.resumes:
            state = self.checkpoints.load_checkpoint(checkpoint)
            log.info("Resuming from step %d of %s.", state["global_step"], checkpoint)
            if state["clock"]["progress"] >= 1:
                learner.load_state_dict(state["state_dict"])
                monitor.load_state_dict(state["callbacks"][monitor.state_key])
                return
        limit = f" or {self.budget.seconds:,.0f} s" if self.budget.seconds else ""
        log.info("Training for %d steps%s.", self.budget.steps, limit and f"{limit}, if sooner")
        with (
            _quiet_lightning(),
            open_loggers(self.logger, self.out, self.checkpoints.run) as loggers,
        ):
            trainer = self._trainer(monitor, loggers)
            try:
                trainer.fit(learner, self.windows, ckpt_path=checkpoint if self.resumes else None)
            except SystemExit:  # how Lightning ends on Ctrl-C and SIGTERM
                raise KeyboardInterrupt from None
            finally:
                monitor.close()

    def _trainer(self, monitor: Monitor, loggers: list[Any]) -> lightning.Trainer:
        try:
            return lightning.Trainer(
                accelerator=self.settings.accelerator,
                devices=1,
                max_epochs=-1,  # the monitor ends the run
                logger=loggers,
                callbacks=[monitor],
                # A named environment keeps Lightning from probing for MPI and Slurm.
                plugins=[self.checkpoints, LightningEnvironment()],
                default_root_dir=self.out,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
            )
        except (MisconfigurationException, ValueError) as error:
            raise NecsError(
                f"trainer.accelerator={self.settings.accelerator} cannot be used: {error}"
            ) from None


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
