"""Training a network with Lightning."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import cast

import lightning
import torch
from lightning.pytorch.strategies import DDPStrategy
from torch.random import fork_rng

from necs.crowd import Noise
from necs.data.dataset import Dataset, subsets
from necs.errors import DivergedError, NecsError
from necs.machine.signals import Terminated, deferring_sigterm
from necs.machine.workers import use_threads
from necs.models.base import Model
from necs.models.recipe import Recipe
from necs.models.trainable import SCRIPT
from necs.training.batches import Batches
from necs.training.checkpoints import Checkpoints
from necs.training.inversion import Inversion
from necs.training.launchers import Rank
from necs.training.loggers import Logger, Row, send
from necs.training.module import Learner, Monitor
from necs.training.ranks import Environment, process_group, require_one_run
from necs.training.settings import Budget, TrainerSettings

log = logging.getLogger(__name__)


class GradientRun:
    def __init__(
        self, model: Model, recipe: Recipe, data: Dataset, settings: TrainerSettings, seed: int
    ) -> None:
        self.device = settings.device()
        if settings.devices > 1 and not settings.launched and type(model).__module__ == SCRIPT:
            raise NecsError(
                f"the other processes of trainer.devices={settings.devices} cannot import "
                f"{type(model).__name__} from this script; move the class into a module"
            )
        self.model, self.recipe, self.settings = model, recipe, settings
        self.validation = subsets(data, "val")
        self.batches = Batches(subsets(data, "train"), recipe, Noise(seed).fork("training"))
        epoch = self.batches.steps_per_epoch
        budget = Budget.plan(recipe.epochs, recipe.time_limit, settings, epoch)
        self.budget, self.rounds = budget.with_inversion(recipe, epoch)
        self.inversion = Inversion(model, recipe, data, settings, Noise(seed).fork("inversion"))

    def fit(self, checkpoints: Checkpoints, path: Path, loggers: list[Logger]) -> list[Row]:
        history = self._descend(checkpoints, path, loggers)
        if self.rounds is None or not self.settings.writes_outputs:
            return history
        rounds = self.rounds.after(history[-1]["seconds"])
        return history + self.inversion.fit(rounds, history[-1], checkpoints, path, loggers)

    def _descend(self, checkpoints: Checkpoints, path: Path, loggers: list[Logger]) -> list[Row]:
        learner = Learner(self.model.train(), self.recipe, self.budget)
        monitor = Monitor(learner, self.settings, self.validation, path)
        state = checkpoints.load_checkpoint(path) if path.exists() else {}
        if self.settings.launched:
            require_one_run(checkpoints.run | {"their checkpoint": state.get("global_step")})
        if self.device.type != "cpu":
            log.info("A GPU adds in no fixed order, so this run will not repeat exactly.")
        if state:
            log.info("Resuming from step %d of %s.", state["global_step"], path)
            if state["clock"]["progress"] >= 1:
                learner.load_state_dict(state["state_dict"])
                monitor.load_state_dict(state["callbacks"][monitor.state_key])
                for row in monitor.history:
                    send(loggers, row)
                monitor.best.restore()
                return monitor.history
        work = partial(self._run, monitor, checkpoints, path if state else None)
        try:
            with process_group(self.settings, partial(work, [])) as rank:
                work(loggers, rank)
        except SystemExit:  # how Lightning ends on Ctrl-C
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
        monitor.best.restore()
        return monitor.history

    def _run(
        self,
        monitor: Monitor,
        checkpoints: Checkpoints,
        resume: Path | None,
        loggers: list[Logger],
        rank: Rank,
    ) -> None:
        """What each process does."""
        threads = self.recipe.threads or max(1, torch.get_num_threads() // rank.on_machine)
        first = self.device.index or 0
        gpus = list(range(first, first + rank.on_machine))
        with deferring_sigterm(), _quiet_lightning(), use_threads(threads), fork_rng(devices=[]):
            trainer = lightning.Trainer(
                accelerator=self.device.type,
                num_nodes=rank.machines,
                devices=gpus if self.device.type == "cuda" else rank.on_machine,
                strategy=_SharedBatches() if rank.count > 1 else "auto",
                max_epochs=-1,  # the monitor ends the run
                logger=loggers,
                callbacks=[monitor],
                plugins=[checkpoints, Environment(rank)],
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
            )
            _leave_sigterm_to_us(trainer)
            trainer.fit(monitor.learner, self.batches, ckpt_path=resume)
        if monitor.terminated:
            raise Terminated


class _SharedBatches(DDPStrategy):
    """DDP that looks for unused weights, which a batch has if it lacks a kind of node.

    Once a batch uses all weights, torch warns that the search is needless. It does so from C++,
    past Python's filters, so it is shown a spare weight that no batch uses.
    """

    def __init__(self) -> None:
        super().__init__(find_unused_parameters=True)

    def configure_ddp(self) -> None:
        learner = cast(Learner, self.lightning_module)
        learner.spare = torch.nn.Parameter(torch.zeros(1, device=self.root_device))
        super().configure_ddp()
        del learner.spare  # so that no checkpoint holds it


def _leave_sigterm_to_us(trainer: lightning.Trainer) -> None:
    """Lightning's handler saves nothing, and broadcasts in the midst of any other exchange."""
    trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Hide Lightning's banners, and its advice on features that a run replaces."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            # Batches are a function of the step, so resuming within the one long epoch is exact.
            warnings.filterwarnings("ignore", "You're resuming from a checkpoint that ended")
            warnings.filterwarnings("ignore", module="lightning.pytorch.utilities._pytree")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
