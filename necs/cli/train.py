"""`necs train`."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from necs.cli.model_job import ModelJob
from necs.data.dataset import Dataset
from necs.errors import NecsError
from necs.files.disk import FolderInUseError
from necs.models.base import Model
from necs.models.storage import MODEL_FILE, numbered_runs
from necs.report.training import write_training_report
from necs.training.checkpoints import CHECKPOINT, differences, other_run
from necs.training.ensemble import Ensemble, require_one_process
from necs.training.launchers import srun_tasks
from necs.training.ranks import with_launched
from necs.training.run import Run
from necs.training.settings import TrainerSettings

log = logging.getLogger(__name__)


class _Train(ModelJob):
    trainer: dict[str, Any]
    logger: dict[str, Any]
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


def _train(job: _Train, settings: TrainerSettings, config: dict[str, Any]) -> None:
    model, data, config = job.load(config)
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
    ensemble = Ensemble(model, data, job.out, job.ensemble, job.seed)
    runs = ensemble.runs(job.logger, settings)
    job.store(config, data.site)
    with job.resumable():
        ensemble.finish(runs, settings, partial(_write_report, seed=job.seed))
    log.info("To probe the ensemble as one simulator: necs probe simulators=%s", job.out)


def _write_report(training: Run, history: pd.DataFrame, seed: int) -> None:
    page = training.out / "report.html"
    write_training_report(training.model, training.data, history, page, seed=seed)
    log.info("Wrote %s and %s", training.out / MODEL_FILE, page)
