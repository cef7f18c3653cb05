"""`necs inspect`."""

import logging
from typing import Any

from necs.cli.job import DataJob, log_lines
from necs.core.errors import NecsError
from necs.core.files import write_json
from necs.data.cleaning import Cleaning
from necs.data.inspection import describe, summarise
from necs.data.sources import as_recordings, prepare_readings
from necs.report.inspection import write_overview

log = logging.getLogger(__name__)


def run(config: dict[str, Any]) -> None:
    job = DataJob.parse(config)
    job.check_out()
    (source, options), site = job.source(), job.load_site()
    readings = source.read(site)
    summary = summarise(readings, Cleaning.parse(options["cleaning"]))
    log_lines(describe(summary))
    recordings = as_recordings(readings, site)
    site = recordings[0].site
    try:
        lines = prepare_readings(readings, site, options).summary()
        training = {k: line for k, line in lines.items() if k.startswith(("Segments", "Split"))}
    except NecsError as error:  # what was read is still worth showing
        training = {"Training would stop": str(error)}
    log_lines({"Site": site.name} | training)
    job.store(config, site)
    write_json(summary | {"site": site.name, "training": training}, job.out / "summary.json")
    write_overview(recordings, job.out / "tracks.png")
    log.info("Wrote %s and %s", job.out / "summary.json", job.out / "tracks.png")
