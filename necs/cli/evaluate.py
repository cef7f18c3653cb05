"""`necs evaluate`."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd

from necs.cli.entries import Entries, Run, by_name, each_run
from necs.cli.inheriting import data_for
from necs.cli.simulating import RolloutJob
from necs.crowd import Simulator
from necs.data.readers.discovery import is_track_file, read_checked
from necs.data.sites import line_up
from necs.data.sources import read_options
from necs.errors import NecsError
from necs.evaluation.evaluation import evaluate
from necs.evaluation.statistics import choose_statistics, find_metric
from necs.files.disk import user_path
from necs.geometry.site import Site
from necs.recording import Recording
from necs.report.evaluation import with_short_names, write_evaluation
from necs.report.summary import alarms, answer

log = logging.getLogger(__name__)


class _Evaluate(RolloutJob):
    simulators: Entries
    walls: bool
    statistics: dict[str, bool]
    options: dict[str, Any]


def run(config: dict[str, Any]) -> None:
    job = _Evaluate.parse(config)
    choose_statistics(job.statistics)  # so that a misspelt one is refused before the work
    job.check_out()
    sources = by_name((run.called, _source(run, job.device)) for run in each_run(job.simulators))
    data, used = data_for(job, [x for x in sources.values() if isinstance(x, Simulator)])
    evaluation = evaluate(
        {
            name: _read_tracks(source, data.site) if isinstance(source, Path) else source
            for name, source in sources.items()
        },
        data.split(job.data["split"]),
        walls=job.walls,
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


def _source(run: Run, device: str) -> Simulator | Path:
    """Return its simulator, or its file of tracks."""
    if not is_track_file(path := user_path(run.name)) or path.is_dir():
        return run.open(device)
    if run.options:
        raise NecsError(f"{path} holds tracks, which can have a label but no options")
    return path


def _read_tracks(path: Path, site: Site) -> Recording:
    _, (table,) = line_up(site, [read_checked(path, path.stem, read_options()).table])
    return Recording(table, site, str(path))
