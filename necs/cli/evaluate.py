"""`necs evaluate`."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd

from necs.cli.job import Names, RolloutJob, open_simulator
from necs.core.errors import NecsError
from necs.core.files import user_path
from necs.core.recording import Recording
from necs.core.simulator import Simulator
from necs.core.site import Site
from necs.evaluation.evaluation import evaluate
from necs.report.evaluation import write_evaluation

log = logging.getLogger(__name__)


class _Evaluate(RolloutJob):
    simulators: Names
    statistics: dict[str, bool]
    options: dict[str, Any]


def run(config: dict[str, Any]) -> None:
    job = _Evaluate.parse(config)
    job.check_out()
    tables = [name for name in job.simulators if name.lower().endswith(".csv")]
    sources: dict[str, Simulator | Recording] = {
        name: open_simulator(name, job.device, {}) for name in job.simulators if name not in tables
    }
    data = job.load_data()
    sources |= {name: _read_tracks(user_path(name), data.site) for name in tables}
    evaluation = evaluate(
        {name: sources[name] for name in job.simulators},
        data.split(job.data["split"]),
        progress=True,
        **job.model_dump(include={"statistics", "samples", "seed", "leave", "arrival_radius"}),
        **job.options,
    )
    job.store(config)
    write_evaluation(evaluation, job.out)
    log.info(
        "%s", pd.DataFrame(evaluation.metrics()).to_string(float_format="{:.3g}".format, na_rep="–")
    )
    log.info("Wrote %s and %s", job.out / "metrics.json", job.out / "report.html")


def _read_tracks(path: Path, site: Site) -> Recording:
    try:
        table = pd.read_csv(path)
    except ValueError as error:
        raise NecsError(f"{path} is not a comma-separated table of id, t, x, y: {error}") from None
    return Recording(table, site, str(path))
