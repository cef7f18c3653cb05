"""`necs download`."""

import logging
from typing import Any

from necs.cli.job import DataJob, Job
from necs.data.sources import download
from necs.files.disk import user_path

log = logging.getLogger(__name__)


class _Download(DataJob):
    mirror: str | None = None


def run(config: dict[str, Any]) -> None:
    job = _Download.parse(config)
    Job.check_out(job)  # the data may go into out=, which other commands refuse
    folder = user_path(str(job.data.get("path") or job.out))
    files = download(job.source()[0], folder, mirror=job.mirror, progress=True)
    job.store(config)
    log.info("%s holds the %d file(s). This preset now needs no data.path.", folder, len(files))
