"""`necs download`."""

import logging
from typing import Any

from necs.cli.job import DataJob, Job
from necs.core.files import user_path
from necs.data.sources import download

log = logging.getLogger(__name__)


def run(config: dict[str, Any]) -> None:
    job = DataJob.parse(config)
    Job.check_out(job)  # the data may go into out=, which other commands refuse
    folder = user_path(str(job.data.get("path") or job.out))
    files = download(job.source()[0], folder, progress=True)
    job.store(config)
    log.info(
        "%s holds the %d file(s); train with data=eindhoven data.path=%s",
        folder,
        len(files),
        folder,
    )
