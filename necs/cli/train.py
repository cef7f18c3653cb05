"""`necs train`."""

import logging
from typing import Any

from necs.cli.job import DataJob
from necs.models.catalogue import model_from_config
from necs.models.storage import MODEL_FILE
from necs.report.training import write_training_report
from necs.training.checkpoints import CHECKPOINT
from necs.training.ranks import writes_outputs
from necs.training.run import Run

log = logging.getLogger(__name__)


class _Train(DataJob):
    model: dict[str, Any]
    trainer: dict[str, Any]
    logger: dict[str, Any]


def run(config: dict[str, Any]) -> None:
    job = _Train.parse(config)
    if not writes_outputs():
        logging.getLogger("necs").setLevel(logging.ERROR)
    elif not (job.out / CHECKPOINT).exists():
        job.check_out()
    data = job.load_data()
    model = model_from_config(job.model, data.site, data.step, job.seed)
    training = Run(model, data, job.out, job.seed, job.logger, job.trainer)
    if not writes_outputs():
        training.finish()
        return
    job.store(config, data.site)
    try:
        history = training.finish()
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"To resume, repeat the command with out={job.out}") from None
    write_training_report(model, data, history, job.out / "report.html", seed=job.seed)
    log.info("Wrote %s and %s", job.out / MODEL_FILE, job.out / "report.html")
