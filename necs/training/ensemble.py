"""An ensemble: models that differ in their seeds, and in which training segments they see."""

import copy
import logging
import math
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from necs.data.bootstrap import bootstrap, resampled_segments
from necs.data.dataset import Dataset
from necs.errors import NecsError
from necs.files.disk import lock_folder, user_path
from necs.machine.hashing import stable_hash
from necs.machine.workers import report_progress, run_all, usable_cores, use_threads
from necs.models.base import Model, is_learned
from necs.models.experience import Experience
from necs.store.catalogue import config_of, model_from_config
from necs.store.storage import MODEL_FILE, load_ensemble, numbered_runs, require_model
from necs.training.building import as_begun
from necs.training.checkpoints import CHECKPOINT
from necs.training.loggers import LoggerSettings
from necs.training.run import Run
from necs.training.settings import TrainerSettings

log = logging.getLogger(__name__)

Afterwards = Callable[[Run, pd.DataFrame], object]  # is given a finished member and its log

_FEW = 8  # segments, below which a bootstrap clearly understates the spread
MOST_MEMBERS = 1000
_MOST_WEIGHTS = 250_000_000  # of all members, which are built before the first is trained


def train_ensemble(
    model: Model,
    data: Dataset,
    *,
    members: int,
    out: str | PathLike[str],
    seed: int = 0,
    logger: str | Mapping[str, Any] = "csv",
    **trainer: Any,
) -> list[Model]:
    """Train or calibrate several models on resampled training segments, on all usable cores.

    Each member gets a seed of its own and a bootstrap sample: as many training segments as there
    are, drawn with replacement. So the spread between members covers the chance in the recording
    as well as that in training. A repeated call resumes. On macOS, on Windows and on a machine
    with a GPU, a script must make the call under `if __name__ == "__main__":`.

    Args:
        model: What `build_model` or `adapt_model` returns. It is left as it is. Members draw
            their first weights anew, unless it comes from `adapt_model`.
        data: The segments. Validation and test are the same for all members.
        members: How many models to train. A single one sees each training segment once.
        out: The folder in which the members get the run folders `0`, `1` and so on.
        seed: Decides the samples and the members' own seeds.
        logger: A preset of `conf/logger`, or its options.
        **trainer: Options of `conf/trainer`. Limits such as `max_time="10m"` hold for each
            member, and members beyond the number of cores wait for their turn.

    Returns:
        The trained members, as `load_ensemble(out)` reads them.
    """
    folder, settings = user_path(out), TrainerSettings.with_defaults(trainer)
    with lock_folder(folder):
        ensemble = Ensemble(as_begun(model, data, folder), data, folder, members, seed)
        ensemble.finish(ensemble.runs(logger, settings), settings)
    return load_ensemble(folder)


def require_one_process(settings: TrainerSettings) -> None:
    if settings.devices > 1 or settings.launched:
        raise NecsError(
            "an ensemble gives each member one process and starts them itself, so it cannot be "
            "combined with trainer=ddp, trainer.devices or torchrun; leave out one or the other"
        )


class Ensemble:
    """What the members share. Nothing is written until one of their runs is finished."""

    def __init__(self, model: Model, data: Dataset, out: Path, members: int, seed: int) -> None:
        _check(model, out, members)
        self.model, self.data, self.seed = model, data, seed
        self.folders = [out / str(number) for number in range(members)]
        self.resampled = members > 1 and resampled_segments(data) > 0
        self._samples = bootstrap(data, members, seed) if self.resampled else [None] * members

    def member(
        self, number: int, logger: str | Mapping[str, Any], settings: TrainerSettings
    ) -> Run:
        """Return the run of one member, having checked its folder."""
        require_one_process(settings)
        seed = stable_hash(self.seed, "member", number) % 2**31
        quiet = settings.model_copy(update={"progress_bar": False})
        model, folder = _member(self.model, seed), self.folders[number]
        own = LoggerSettings.of(logger).one_of(folder.resolve().parent.name, f"member {number}")
        return Run(model, self.data, folder, seed, own, quiet, self._samples[number])

    def runs(self, logger: str | Mapping[str, Any], settings: TrainerSettings) -> list[Run]:
        return [self.member(number, logger, settings) for number in range(len(self.folders))]

    def warn_of_few_segments(self) -> None:
        if len(self.folders) > 1 and (doubt := _few_segments(self.data)):
            log.warning("Warning: %s", doubt)

    def make_folders(self) -> None:
        """Make all at once, or the members that have begun could pass for the whole ensemble."""
        for folder in self.folders:
            folder.mkdir(parents=True, exist_ok=True)

    @use_threads(1)
    def experience(self) -> Experience | None:
        """Count every training segment once, since all members are to meet the same probes."""
        if not is_learned(self.model):
            return None
        segments = self.data.split("train")
        log.info("Counting the situations in all %d training segments.", len(segments))
        initial = self.model.provenance.initial
        return Experience.of(segments).after(initial.experience if initial else None)

    def finish(
        self, runs: list[Run], settings: TrainerSettings, afterwards: Afterwards | None = None
    ) -> None:
        count, on_cpu = len(runs), settings.device().type == "cpu"
        at_once = min(count, usable_cores() if on_cpu else 1)
        limit = runs[0].method.budget.seconds
        in_all = f", for at most {math.ceil(count / at_once) * limit:,.0f} s" if limit else ""
        log.info("Training %d members, %d at a time%s.", count, at_once, in_all)
        self.warn_of_few_segments()
        self.make_folders()
        work = partial(finish_member, experience=self.experience(), afterwards=afterwards)
        tasks = {f"member {run.out.name}": partial(work, run) for run in runs}
        ended = run_all(tasks, at_once, "Training" if settings.progress_bar else None)
        if failed := [f"  {worker.name}: {worker.error}" for worker in ended if worker.error]:
            head = f"{len(failed)} of {count} members failed; a repeated run resumes them"
            raise NecsError("\n".join([head, *failed]))


def finish_member(
    run: Run, experience: Experience | None, afterwards: Afterwards | None = None
) -> pd.DataFrame:
    """Train one member in a worker, and return its log."""
    run.experience = experience
    with lock_folder(run.out):
        history = run.finish(report_progress)
        if afterwards:
            afterwards(run, history)
    return history


def _few_segments(data: Dataset) -> str | None:
    """Return a warning if the spread between members cannot stand for that between recordings."""
    remedy = "Record for longer, or shorten data.segment_length."
    if not (count := resampled_segments(data)):
        return (
            "a single training segment cannot be resampled, so the members differ only in their "
            f"seeds, and their spread leaves out the chance in the recording. {remedy}"
        )
    if count < _FEW:
        return (
            f"only {count} training segments can be resampled, so the spread between the members "
            f"understates the chance in the recording. {remedy}"
        )
    return None


def _member(model: Model, seed: int) -> Model:
    own = model.provenance
    if is_learned(model) and not own.initial:
        return model_from_config(config_of(model), own.site, own.step, seed)
    return copy.deepcopy(model)


def _check(model: Model, out: Path, members: int) -> None:
    if (
        isinstance(members, bool)
        or not isinstance(members, int)
        or not 1 <= members <= MOST_MEMBERS
    ):
        raise NecsError(f"an ensemble has from 1 to {MOST_MEMBERS} members, not {members}")
    own = require_model(model).provenance
    if (weights := members * sum(x.numel() for x in model.parameters())) > _MOST_WEIGHTS:
        raise NecsError(
            f"{members} members have {weights:,} weights, and the limit is {_MOST_WEIGHTS:,}; "
            "train fewer members, or a smaller model"
        )
    if is_learned(model) and own.data and not own.initial:
        raise NecsError("this model is trained; to start members from it, pass it to adapt_model")
    if (out / MODEL_FILE).exists() or (out / CHECKPOINT).exists():
        raise NecsError(f"{out} holds a single run, not an ensemble; choose another out=")
    if (runs := numbered_runs(out)) and (there := int(runs[-1].name) + 1) > members:
        raise NecsError(f"{out} holds {there} members; ask for as many, or choose another out=")
