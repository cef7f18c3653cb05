"""`necs train`."""

import logging
from typing import Any

from necs.cli.job import DataJob
from necs.core.locks import FolderInUseError
from necs.models.storage import MODEL_FILE
from necs.report.training import write_training_report
from necs.training.building import model_for
from necs.training.checkpoints import CHECKPOINT
from necs.training.launchers import srun_tasks
from necs.training.ranks import with_launched
from necs.training.run import Run
from necs.training.settings import TrainerSettings

log = logging.getLogger(__name__)


class _Train(DataJob):
    model: dict[str, Any]
    trainer: dict[str, Any]
    logger: dict[str, Any]


def run(config: dict[str, Any]) -> None:
    job = _Train.parse(config)
    settings = TrainerSettings.with_defaults(job.trainer)
    settings.device()  # refused before the data is loaded
    if settings.writes_outputs:
        _claim_out(job, settings)
    else:
        logging.getLogger("necs").setLevel(logging.ERROR)
    # The processes meet first, as loading the data may take one much longer than another.
    with with_launched(settings):
        _train(job, settings, config)


def _claim_out(job: _Train, settings: TrainerSettings) -> None:
    try:
        job.check_out(resumes_from=CHECKPOINT)
    except FolderInUseError as error:
        if srun_tasks() > 1 and not settings.launched:
            raise FolderInUseError(f"{error}; trainer=ddp makes srun's tasks one run") from None
        raise


def _train(job: _Train, settings: TrainerSettings, config: dict[str, Any]) -> None:
    data = job.load_data()
    model = model_for(data, job.model, job.seed)
    training = Run(model, data, job.out, job.seed, job.logger, settings)
    if not settings.writes_outputs:
        training.finish()
        return
    job.store(config, data.site)
    try:
        history = training.finish()
    except KeyboardInterrupt as interrupt:
        raise type(interrupt)(f"To resume, repeat the command with out={job.out}") from None
    write_training_report(model, data, history, job.out / "report.html", seed=job.seed)
    log.info("Wrote %s and %s", job.out / MODEL_FILE, job.out / "report.html")
