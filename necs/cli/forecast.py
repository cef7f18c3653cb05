"""`necs forecast`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from necs.cli.inheriting import as_read_for, data_for
from necs.cli.job import DataJob
from necs.cli.simulating import open_simulator
from necs.data.sites import as_recordings
from necs.demand.estimation import estimate_demand
from necs.errors import NecsError
from necs.files.disk import user_path
from necs.files.settings import flatten
from necs.forecasting.forecast import Forecast, forecast
from necs.forecasting.origins import Options
from necs.report.folds import write_folds
from necs.report.forecast import write_forecast
from necs.report.forecast_text import as_lines
from necs.store.storage import load_simulator
from necs.store.sweeps import is_sweep, trained_jobs

log = logging.getLogger(__name__)

_FOLD = "data.fold"
_DEMAND_FROM_THE_FUTURE = (
    "The newcomers are estimated from the training split, which goes on after some origins. Their "
    "forecasts therefore know of the future; give data.split=test or a later at=."
)


class _Forecast(DataJob):
    simulator: str | None
    model: dict[str, Any]
    intentions: str | None
    observed: Any  # `Options` checks these
    horizon: Any
    samples: Any
    pick: Any
    at: Any
    every: Any
    newcomers: bool
    device: str

    @property
    def options(self) -> dict[str, Any]:
        own = self.model_dump(include=set(Options.model_fields))
        smoothing = flatten(self.data).get("cleaning.smoothing", 0.0)
        return Options.parse(
            own | {"step": self.data.get("step"), "smoothing": smoothing}
        ).model_dump()


def run(config: dict[str, Any]) -> None:
    job = _Forecast.parse(config)
    job.check_out(others=("forecasts.csv",))
    if not job.simulator:
        raise NecsError("simulator= is missing; name pretrained, a run folder or an analytic model")
    _ = job.options  # so that a bad one is refused before the work
    if not is_sweep(sweep := user_path(job.simulator)):
        found = _forecast(job, job.simulator)
        job.store(config)
        write_forecast(found, job.out)
        log.info(
            "%s\nWrote forecasts.csv, metrics.json and %s", as_lines(found), job.out / "report.html"
        )
        return
    runs, metrics = _folds(sweep, job), {}
    job.store(config)
    for fold, folder in runs.items():
        log.info("Fold %s", fold)
        found = _forecast(job.model_copy(update={"data": job.data | {"fold": fold}}), str(folder))
        write_forecast(found, job.out / fold)
        metrics[fold] = found.metrics
    log.info("%s\nWrote %s", write_folds(metrics, job.out), job.out / "report.html")


def _folds(sweep: Path, job: _Forecast) -> dict[str, Path]:
    """Return the run of each fold."""
    jobs = trained_jobs(sweep)
    runs = {x.options[_FOLD]: x.folder for x in jobs if _FOLD in x.options and x.runs == [x.folder]}
    if len(runs) < len(jobs):
        raise NecsError(
            f"{sweep} is a sweep, but not of one model for each {_FOLD}; name one of its "
            f"runs, such as {jobs[0].runs[0]}"
        )
    if "fold" not in job.data:
        raise NecsError(f"{sweep} holds the folds of a benchmark; give data=eth_ucy too")
    return runs


def _forecast(job: _Forecast, name: str) -> Forecast:
    simulator, split = open_simulator(name, job.device, job.model), job.data["split"]
    told: dict[str, Any] = {"intentions": job.intentions and load_simulator(job.intentions)}
    if job.newcomers or split != "all":
        data, _ = data_for(job, [simulator])
        told["within"] = None if split == "all" else data.split(split)
        told["demand"] = estimate_demand(data, steady=True).scenario if job.newcomers else None
    job = as_read_for(job, [simulator], site := job.load_site(), ("since", "until", "destination"))
    recordings = as_recordings(job.source()[0].read_split(split, site), site)
    found = forecast(simulator, recordings, progress=True, **job.options, **told)
    if job.newcomers and found.table["origin"].min() < data.split("train")[-1].end:
        log.warning("Warning: %s", _DEMAND_FROM_THE_FUTURE)
        return replace(found, warnings=(*found.warnings, _DEMAND_FROM_THE_FUTURE))
    return found
