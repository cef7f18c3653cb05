"""`necs study`."""

import logging
from typing import Any

from necs.cli.scope import command_began
from necs.cli.train import ModelJob
from necs.errors import collecting_warnings
from necs.report.study import answer_text
from necs.store.storage import load_simulator
from necs.study.journal import JOURNAL
from necs.study.settings import StudySettings
from necs.study.study import Study

log = logging.getLogger(__name__)


class _Study(ModelJob, StudySettings):
    truth: str | None


def run(config: dict[str, Any]) -> None:
    job = _Study.parse(config)
    job.check_out(resumes_from=JOURNAL)
    truth = load_simulator(job.truth) if job.truth else job.source()[0].true_law()
    with collecting_warnings() as warnings:
        model, data, config = job.load(config)
    study = Study(model, data, job.out, job, truth, warnings)
    job.store(config, data.site)
    with job.resumable():
        summary = study.finish(command_began(), progress=True)
    members = job.out / "ensemble"
    for caveat in summary["caveats"]:
        if not caveat.startswith("Warning:"):  # those were shown as they arose
            log.info("\n%s", caveat)
    for answer in summary["answers"]:
        log.info("\n%s\n%s", answer["question"], answer_text(answer))
    log.info(
        "\nThe learned models are in %s, and simulator=%s runs the first.", members, members / "0"
    )
    log.info("Wrote %s and %s", job.out / "summary.json", job.out / "report.html")
