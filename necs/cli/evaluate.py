"""`necs evaluate`."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd

from necs.cli.inheriting import data_for
from necs.cli.job import Names
from necs.cli.simulating import RolloutJob, open_simulator
from necs.crowd import Simulator
from necs.data.readers.discovery import is_track_file, read_checked
from necs.data.sites import line_up
from necs.data.sources import read_options
from necs.evaluation.evaluation import evaluate
from necs.evaluation.statistics import choose_statistics, find_metric
from necs.files.disk import user_path
from necs.geometry.site import Site
from necs.recording import Recording
from necs.report.evaluation import with_short_names, write_evaluation
from necs.report.summary import alarms, answer

log = logging.getLogger(__name__)


class _Evaluate(RolloutJob):
    simulators: Names
    statistics: dict[str, bool]
    options: dict[str, Any]


def run(config: dict[str, Any]) -> None:
    job = _Evaluate.parse(config)
    choose_statistics(job.statistics)  # so that a misspelt one is refused before the work
    job.check_out()
    tables = [name for name in job.simulators if _holds_tracks(user_path(name))]
    models = {x: open_simulator(x, job.device, {}) for x in job.simulators if x not in tables}
    data, used = data_for(job, list(models.values()))
    sources: dict[str, Simulator | Recording] = {
        **models,
        **{name: _read_tracks(user_path(name), data.site) for name in tables},
    }
    evaluation = evaluate(
        {name: sources[name] for name in job.simulators},
        data.split(job.data["split"]),
        progress=True,
        **job.model_dump(include={"statistics", "samples", "seed", "leave", "arrival_radius"}),
        **job.options,
    )
    job.store(config | used)
    write_evaluation(evaluation, job.out)
    shown = with_short_names(evaluation)
    metrics = pd.DataFrame(shown.metrics()).rename(lambda name: find_metric(name).label)
    table = metrics.to_string(float_format="{:.3g}".format, na_rep="–")
    log.info("%s", "\n".join([*alarms(shown), table, *answer(shown)]))
    if absent := shown.scoreboard["figure"].nunique() - len(metrics):
        log.info("These tracks give no value for %d more metric(s); the report says why.", absent)
    log.info("Wrote %s and %s", job.out / "metrics.json", job.out / "report.html")


def _holds_tracks(path: Path) -> bool:
    return is_track_file(path) and not path.is_dir()


def _read_tracks(path: Path, site: Site) -> Recording:
    _, (table,) = line_up(site, [read_checked(path, path.stem, read_options()).table])
    return Recording(table, site, str(path))
