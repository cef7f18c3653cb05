"""`necs inspect`."""

import logging
from typing import Any

from necs.cli.job import DataJob, log_lines
from necs.core.errors import NecsError
from necs.core.files import write_json
from necs.data.cleaning import Cleaning
from necs.data.dataset import on_demand
from necs.data.inspection import describe, summarise
from necs.data.site_fit import fit
from necs.data.sources import as_recordings, splits_of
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
        lines = on_demand(recordings, splits_of(readings), options).summary()
        training = {k: line for k, line in lines.items() if k.startswith(("Segments", "Split"))}
    except NecsError as error:  # what was read is still worth showing
        training = {"Training would stop": str(error)}
    off_floor, doubts = fit(site, [reading.table for reading in readings])
    floor = f"{site.walkable.area:,.1f} m², with {100 * off_floor:.1f} % of the rows off the floor"
    log_lines({"Site": f"{site.name}; {floor}"} | training)
    summary["warnings"] += doubts
    summary |= {"site": site.name, "floor_area_m2": site.walkable.area, "off_floor": off_floor}
    job.store(config, site)
    write_json(summary | {"training": training}, job.out / "summary.json")
    write_overview(recordings, job.out / "tracks.png")
    log.info("Wrote %s and %s", job.out / "summary.json", job.out / "tracks.png")
