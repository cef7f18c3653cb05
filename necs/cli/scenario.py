"""`necs scenario`."""

import logging
from typing import Any

from necs.cli.job import DataJob, log_lines
from necs.demand.estimation import estimate_demand
from necs.report.demand import FILES, write_demand

log = logging.getLogger(__name__)


class _Scenario(DataJob):
    steady: bool

    @property
    def last_file(self) -> str:
        return FILES[0]


def run(config: dict[str, Any]) -> None:
    job = _Scenario.parse(config)
    job.check_out(others=FILES)
    data = job.prepare_data()
    demand = estimate_demand(data, site=data.site if job.site else None, steady=job.steady)
    log_lines(demand.notes)
    job.store(config)
    text, picture = write_demand(demand, job.out)
    log.info("Wrote %s and %s", text, picture)
    log.info("Check the picture, then run: necs simulate simulator=MODEL scenario=%s", text)
