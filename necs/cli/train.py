"""`necs train`."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from necs.cli.job import DataJob
from necs.cli.presets import typed_keys
from necs.core.errors import NecsError
from necs.core.locks import FolderInUseError
from necs.core.settings import merge
from necs.data.dataset import Dataset
from necs.data.preprocessing import CoarseRowsError
from necs.models.base import Model
from necs.models.catalogue import config_of
from necs.models.storage import MODEL_FILE, numbered_runs
from necs.report.training import write_training_report
from necs.training.building import model_for
from necs.training.checkpoints import CHECKPOINT, differences, other_run
from necs.training.ensemble import Ensemble, require_one_process
from necs.training.fine_tuning import adapt_model, gentler, load_initial, shorter
from necs.training.launchers import srun_tasks
from necs.training.ranks import with_launched
from necs.training.run import Run
from necs.training.settings import TrainerSettings

log = logging.getLogger(__name__)


class _Train(DataJob):
    model: dict[str, Any]
    trainer: dict[str, Any]
    logger: dict[str, Any]
    init: str | None = None
    ensemble: int = Field(1, gt=0, strict=True)


def run(config: dict[str, Any]) -> None:
    job = _Train.parse(config)
    settings = TrainerSettings.with_defaults(job.trainer)
    settings.device()  # refused before the data is loaded
    if job.ensemble > 1:
        require_one_process(settings)
    if settings.writes_outputs:
        _claim_out(job, settings)
    else:
        logging.getLogger("necs").setLevel(logging.ERROR)
    # The processes meet first, as loading the data may take one much longer than another.
    with with_launched(settings):
        _train(job, settings, config)


def _claim_out(job: _Train, settings: TrainerSettings) -> None:
    try:
        job.check_out(resumes_from=CHECKPOINT if job.ensemble == 1 else Path("0"))
    except FolderInUseError as error:
        if srun_tasks() > 1 and not settings.launched:
            raise FolderInUseError(f"{error}; trainer=ddp makes srun's tasks one run") from None
        raise
    if job.ensemble == 1 and any((run / CHECKPOINT).exists() for run in numbered_runs(job.out)):
        raise NecsError(
            f"{job.out} holds an ensemble or a sweep; repeat its command to resume it, or choose "
            "another out="
        )


def _data_for(job: _Train, initial: Model) -> Dataset:
    """Prepare the data at the initial model's step or, if their rows are too coarse, their own."""
    try:
        return job.prepare_data(step=job.step_for(initial.fixed_step))
    except CoarseRowsError:
        if "data.step" in typed_keys():
            raise
        log.info("The rows are further apart than the initial model's step, so it learns theirs.")
        return job.prepare_data()


def _typed_options(model: dict[str, Any], data: Dataset) -> dict[str, Any]:
    """Return the options of `model` that the command line asks for; the rest are only defaults."""
    typed = typed_keys()
    options = shorter(gentler(model), data) if "model" in typed else {}
    for path in (key.split(".")[1:] for key in typed if key.startswith("model.")):
        options = merge(options, _branch(model, path))
    return options


def _branch(tree: Any, path: list[str]) -> Any:
    """Return `tree` with only the keys on the `path`, and all below its end."""
    return {path[0]: _branch(tree[path[0]], path[1:])} if path and isinstance(tree, dict) else tree


def _train(job: _Train, settings: TrainerSettings, config: dict[str, Any]) -> None:
    if job.init is None:
        data = job.load_data()
        model = model_for(data, job.model, job.seed)
    else:
        initial = load_initial(job.init)
        data = _data_for(job, initial)
        model = adapt_model(initial, data, seed=job.seed, **_typed_options(job.model, data))
        config = config | {"model": config_of(model), "data": job.data | {"step": data.step}}
    if job.ensemble > 1:
        _train_ensemble(job, model, data, settings, config)
    else:
        _train_one(job, model, data, settings, config)


def _train_one(
    job: _Train, model: Model, data: Dataset, settings: TrainerSettings, config: dict[str, Any]
) -> None:
    training = Run(model, data, job.out, job.seed, job.logger, settings)
    # Where the tracks cannot tell whether the data's options are the same, the stored config does.
    if training.remade and (other := differences(job.stored("data"), {"data": job.data})):
        raise other_run(job.out, other)
    if not settings.writes_outputs:
        training.finish()
        return
    job.store(config, data.site)
    with job.resumable():
        history = training.finish()
    _write_report(training, history, job.seed)


def _train_ensemble(
    job: _Train, model: Model, data: Dataset, settings: TrainerSettings, config: dict[str, Any]
) -> None:
    ensemble = Ensemble(model, data, job.out, job.ensemble, job.seed, job.logger, settings)
    job.store(config, data.site)
    with job.resumable():
        ensemble.finish(partial(_write_report, seed=job.seed))
    log.info("To probe the ensemble as one simulator: necs probe simulators=%s", job.out)


def _write_report(training: Run, history: pd.DataFrame, seed: int) -> None:
    page = training.out / "report.html"
    write_training_report(training.model, training.data, history, page, seed=seed)
    log.info("Wrote %s and %s", training.out / MODEL_FILE, page)
