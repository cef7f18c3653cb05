"""`necs rimea`."""

import logging
from typing import Annotated, Any

from pydantic import BeforeValidator

from necs.cli.job import Job
from necs.cli.simulating import open_simulator
from necs.errors import NecsError
from necs.evaluation.rimea.suite import run_rimea
from necs.report.rimea import as_text, summary, write_rimea
from necs.store.storage import short_names

log = logging.getLogger(__name__)


class _Rimea(Job):
    simulator: str | None
    model: dict[str, Any]
    tests: Annotated[list[int] | None, BeforeValidator(lambda x: [x] if isinstance(x, int) else x)]
    device: str


def run(config: dict[str, Any]) -> None:
    job = _Rimea.parse(config)
    job.check_out()
    if not job.simulator:
        raise NecsError("simulator= is missing; name a run folder, a model.pt or an analytic model")
    simulator = open_simulator(job.simulator, job.device, job.model)
    table = run_rimea(simulator, tests=job.tests, seed=job.seed, progress=True)
    job.store(config)
    name = short_names([job.simulator])[job.simulator]
    rules = "on" if simulator.jam_rules else "off"
    how = f"Simulated with {name} and seed {job.seed}, with the rules for jams {rules}."
    write_rimea(table, job.out, notes=[how])
    shown = as_text(table)
    widths = [max(len(name), shown[name].str.len().max()) for name in shown]
    for row in [shown.columns, *shown.to_numpy()]:
        log.info("%s", "  ".join(map(str.ljust, row, widths)).rstrip())
    log.info("%s A criterion with * is that of necs, not the guideline's.", summary(table))
    log.info("Wrote %s and %s", job.out / "rimea.csv", job.out / "report.html")
