"""`necs probe`."""

import logging
from typing import Any

from necs.cli.entries import each_ensemble
from necs.cli.probing import ProbingJob, log_findings
from necs.probes.running import every_probe, load_probe
from necs.report.probes import ProbeFiles

log = logging.getLogger(__name__)


class _Probe(ProbingJob):
    probe: dict[str, Any]


def run(config: dict[str, Any]) -> None:
    job = _Probe.parse(config)
    job.check_out()
    options = {key: value for key, value in job.probe.items() if value is not None}
    wanted = [options]
    if options["name"] == "all":
        wanted = every_probe(**{key: x for key, x in options.items() if key != "name"})
    for own in wanted:  # so that a bad option is refused before the work
        load_probe(**own)
    finished = job.finished_probes(each_ensemble(job.simulators, job.device))
    job.store(config)
    files = ProbeFiles(job.out, finished.ensembles)
    with job.resumable():
        results = job.run_probes(wanted, finished, files.add)
        files.write_page(results)
    finished.remove()
    log_findings(results)
    log.info("Wrote %s and %s", job.out / "results.csv", job.out / "report.html")
