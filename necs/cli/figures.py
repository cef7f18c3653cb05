"""`necs figures`."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from necs.cli.entries import each_ensemble
from necs.cli.inheriting import data_for
from necs.cli.presets import typed_keys
from necs.cli.probing import ProbingJob, log_findings
from necs.cli.simulating import RolloutJob
from necs.crowd import Simulator
from necs.evaluation.evaluation import evaluate
from necs.evaluation.statistics import STATISTICS
from necs.files.disk import write_json
from necs.models.base import provenance_of
from necs.probes.running import every_probe, load_probe
from necs.report.paper import validation
from necs.report.paper.experiments import probes_of
from necs.report.paper.sheet import Layout
from necs.report.paper.writing import write_figures

log = logging.getLogger(__name__)


class _Figures(ProbingJob, RolloutJob):
    probe: dict[str, Any]
    figure: dict[str, Any]
    walls: bool


def run(config: dict[str, Any]) -> None:
    job = _Figures.parse(config | {"samples": 1})  # a chart shows only the first
    layout = Layout.parse(job.figure, "figure")
    job.check_out(others=("figure_*",))
    every = every_probe(**{key: value for key, value in job.probe.items() if value is not None})
    wanted = [own for own in every if load_probe(**own).name in probes_of(layout).values()]
    finished = job.finished_probes(each_ensemble(job.simulators, job.device))
    first = {name: members[0] for name, members in finished.ensembles.items()}
    data, used = data_for(job, list(first.values()))
    _point_out_other_data(first.values(), data.source)
    evaluation = evaluate(
        first,
        data.split(job.data["split"]),
        statistics={name: name in validation.STATISTICS for name in STATISTICS},
        progress=True,
        **job.model_dump(include={"seed", "leave", "arrival_radius", "walls"}),
    )
    if any(len(members) > 1 for members in finished.ensembles.values()):
        alone = "Of an ensemble, only the first member is simulated."
        evaluation = replace(evaluation, protocol=f"{alone} {evaluation.protocol}")
    job.store(config | used)
    with job.resumable():
        results = job.run_probes(wanted, finished)
        write_json({x.probe.name: x.summary for x in results}, job.out / "summary.json")
        write_figures(evaluation, results, job.out, **layout.model_dump())
    finished.remove()
    log_findings(results)
    log.info("Wrote figure_2 and figure_3, as PDF, PNG and CSV, and %s", job.out / "report.html")


def _point_out_other_data(simulators: Iterable[Simulator], source: str) -> None:
    """Whoever forgets `data=` would publish a figure of the synthetic platform."""
    others = {provenance_of(simulator).data for simulator in simulators} - {None, source}
    if others and not any(key.partition(".")[0] == "data" for key in typed_keys()):
        log.warning(
            "Warning: Figure 2 shows the %s, which is not what these models were trained on. For "
            "their own tracks, give the data= of the training.",
            source,
        )
