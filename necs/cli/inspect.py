"""`necs inspect`."""

import logging
from typing import Any

from necs.cli.job import DataJob, log_lines
from necs.data.cleaning import Cleaning
from necs.data.dataset import on_demand
from necs.data.sites import as_recordings, fit, write_site
from necs.data.sources import splits_of
from necs.errors import NecsError, collecting_warnings
from necs.files.disk import write_json
from necs.files.settings import read_preset
from necs.plans.files import plan_from
from necs.plans.plan import Plan, describe_plan, summarise_plan
from necs.report.inspection import (
    WOULD_STOP,
    describe,
    overview,
    summarise,
    write_inspection,
    write_plan,
)

log = logging.getLogger(__name__)


class _Inspect(DataJob):
    @property
    def is_of_plan(self) -> bool:
        return bool(self.site) and self.data == read_preset("data", "file")

    @property
    def last_file(self) -> str:
        return "site.png" if self.is_of_plan else "report.html"


def run(config: dict[str, Any]) -> None:
    job = _Inspect.parse(config)
    job.check_out()
    plan = plan_from(job.site) if job.site else None
    if plan and job.is_of_plan:
        _inspect_plan(job, plan, config)
    else:
        _inspect_tracks(job, plan, config)


def _inspect_plan(job: DataJob, plan: Plan, config: dict[str, Any]) -> None:
    summary = summarise_plan(plan)
    log_lines(describe_plan(plan))
    for doubt in summary["warnings"][len(plan.notes.warnings) :]:
        log.warning("Warning: %s.", doubt)
    job.store({key: value for key, value in config.items() if key != "data"})
    write_json(summary, job.out / "summary.json")
    if not (job.out / "site.yaml").exists():
        write_site(plan.site, job.out / "site.yaml")
    write_plan(plan, job.out / "site.png")
    log.info("Wrote summary.json, site.png and site.yaml in %s", job.out)


def _inspect_tracks(job: DataJob, plan: Plan | None, config: dict[str, Any]) -> None:
    (source, given), site = job.source(), plan.site if plan else None
    readings, options = source.read(site), source.completed(given)
    summary = summarise(readings, Cleaning.parse(options["cleaning"]))
    log_lines(understood := describe(summary))
    with collecting_warnings() as of_site:
        recordings = as_recordings(readings, site)
    site = recordings[0].site
    try:
        lines = on_demand(recordings, splits_of(readings), options).summary()
        training = {k: line for k, line in lines.items() if k.startswith(("Segments", "Split"))}
    except NecsError as error:  # what was read is still worth showing
        training = {WOULD_STOP: str(error)}
    off_floor, doubts = fit(site, [recording.table for recording in recordings])
    floor = f"{site.walkable.area:,.1f} m², with {100 * off_floor:.1f} % of the rows off the floor"
    log_lines((place := {"Site": f"{site.name}; {floor}"}) | training)
    doubts += [line.removeprefix("Warning: ").removesuffix(".") for line in of_site]
    summary["warnings"] += list(dict.fromkeys(doubts)) + (plan.notes.warnings if plan else [])
    summary |= {"site": site.name, "floor_area_m2": site.walkable.area, "off_floor": off_floor}
    summary["training"] = training
    job.store(config, site)
    write_json(summary, job.out / "summary.json")
    write_inspection(recordings, summary, understood | place, job.out)
    log.info("%s", overview(summary))
    log.info("Wrote report.html, summary.json and tracks.png in %s", job.out)
