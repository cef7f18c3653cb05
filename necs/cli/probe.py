"""`necs probe`."""

import logging
from typing import Any

from necs.cli.job import Job, Names
from necs.machine.workers import find_device
from necs.probes.running import all_probes, load_probe, run_probe
from necs.report.probe_text import answers, caveats
from necs.report.probes import write_probe_results
from necs.store.storage import load_ensemble

log = logging.getLogger(__name__)


class _Probe(Job):
    probe: dict[str, Any]
    simulators: Names
    warm_up: bool | None
    device: str


def run(config: dict[str, Any]) -> None:
    job = _Probe.parse(config)
    job.check_out()
    options = {key: value for key, value in job.probe.items() if value is not None}
    name = options.pop("name")
    probes = all_probes(**options) if name == "all" else [load_probe(name, **options)]
    device = find_device(job.device, "device")
    simulators = {name: [m.to(device) for m in load_ensemble(name)] for name in job.simulators}
    results = [
        run_probe(p, simulators, seed=job.seed, warm_up=job.warm_up, progress=True) for p in probes
    ]
    job.store(config)
    write_probe_results(results, job.out)
    for result in results:
        for simulator in result.summary:
            for answer in dict.fromkeys(map(str, answers(result, simulator))):
                log.info("%s, %s: %s", result.probe.name, simulator, answer)
    for warning in caveats(results, {}):
        log.warning("%s", warning)
    log.info("Wrote %s and %s", job.out / "results.csv", job.out / "report.html")
