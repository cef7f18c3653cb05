"""Forecasting a recording from each of its frames, or from one instant."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Literal

import numpy as np
import pandas as pd
import shapely

from necs.crowd import Segment, Simulator
from necs.data.settings import STEP, whole_step
from necs.data.sites import PROPOSED
from necs.errors import NecsError
from necs.forecasting.density import density_errors
from necs.forecasting.drawing import Pick
from necs.forecasting.forecaster import Forecaster
from necs.forecasting.observing import SLACK, Rows
from necs.forecasting.origins import COLUMNS, STEADY, Options, Result, Task, choose_origins
from necs.forecasting.scores import pooled
from necs.geometry.site import FARTHEST, Site
from necs.limits import MOST_FORECAST_ROWS
from necs.machine.progress import ProgressBar
from necs.machine.workers import report_progress, results_of, usable_cores, use_threads
from necs.models.base import provenance_of
from necs.models.intentions import AHEAD, TICK, Intentions
from necs.models.preparation import misreads_aims
from necs.recording import Recording, require_one_scene
from necs.scenarios.scenario import Scenario
from necs.store.storage import PRETRAINED, load_simulator

log = logging.getLogger(__name__)

OPEN_FIELD = Site(
    "open field, as no site= is given",
    shapely.box(-FARTHEST, -FARTHEST, FARTHEST, FARTHEST),
    walled=False,
)
_SHARED = 40  # origins, from which on they are shared among the cores


@dataclass(frozen=True, eq=False)
class Forecast:
    """Samples of the future from some origins, and how well they did where the future is known.

    Attributes:
        table: `origin, sample, id, t, x, y` in s and m, after `recording` if there are several.
            Newcomers have negative ids, or ids such as `new:7`.
        metrics: Those of the `fair` draws, of the `representative` samples if they were picked, and
            of `constant_velocity`. They are absent if nobody is seen in all rows of a window. A
            forecast of over 12 steps and 4.8 s also has those of its `density`.
        errors: The same by the time ahead: `forecast, lead`, and a column for each error.
        warnings: Sentences that say why the forecasts or their scores may mislead.
    """

    table: pd.DataFrame
    metrics: dict[str, dict[str, float]]
    errors: pd.DataFrame
    warnings: tuple[str, ...]
    _options: Options = field(repr=False)
    _recordings: Sequence[Recording] = field(repr=False)
    # Of a long forecast: `recording, origin`, and the columns of `density_maps`.
    _density: pd.DataFrame = field(repr=False)


def forecast(
    simulator: Simulator,
    recording: Recording | Sequence[Recording],
    *,
    observed: int = 8,
    horizon: int = 12,
    samples: int = 20,
    pick: Pick = "fair",
    at: float | Literal["last"] | None = None,
    every: float | None = None,
    within: Sequence[Segment] | None = None,
    step: float | None = None,
    smoothing: float = 0.0,
    intentions: Simulator | None = None,
    demand: Scenario | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Forecast:
    """Forecast where people will be, from nothing but the rows up to each origin.

    Args:
        simulator: Any simulator. It takes its own steps, and is interpolated to the data's.
        recording: Tracks as `load_recordings` gives them. A proposed site is not used, since it is
            drawn around the future too.
        observed: The number of past steps that are read, with the origin.
        horizon: The number of steps to forecast.
        samples: The number of futures of each scene.
        pick: `fair` draws futures as often as they are likely. `representative` spreads them so
            that one is near whatever happens, as the best of K rewards.
        at: The one origin in s, or `last` for the last row's time. By default every frame is one.
        every: The time in s between two origins, which is rounded to whole steps.
        within: Segments, such as `data.split("test")`, in whose time the origins must lie.
        step: The time step in s. By default it is the whole number of rows nearest to 0.5 s.
        smoothing: The time in s of the past over which the observed positions are smoothed.
        intentions: The model whose intentions people get. By default they are the simulator's own,
            or else those of `pretrained`.
        demand: A scenario whose inflows bring newcomers, such as that of `estimate_demand`.
        seed: The seed of all random draws.
        progress: Whether to show a progress bar.

    Returns:
        The forecasts and their scores, for `write_forecast`.
    """
    sizes = {"observed": observed, "horizon": horizon, "samples": samples, "pick": pick}
    times = {"at": at, "every": every, "step": step, "smoothing": smoothing}
    options = Options.parse(sizes | times | {"seed": seed})
    recordings = _checked(recording)
    step = options.step or _step_of(recordings, options.at)
    options = options.model_copy(update={"step": step})
    lent, warnings = _intentions(simulator, intentions)
    tasks = []
    for one in recordings:
        rows, site = Rows.of(one.table), _site_for(simulator, one)
        own = None if within is None else [x for x in within if x.source == one.source]
        if len(origins := choose_origins(rows, options, step, own)):
            forecaster = Forecaster(simulator, lent, site, step, options.horizon, seed, demand)
            tasks.append(Task(one.source, rows, origins, forecaster, options))
            warnings += _doubts(tasks[-1], [simulator, intentions or simulator], demand)
    _require_origins(tasks, options, recordings)
    for warning in (warnings := list(dict.fromkeys(warnings))):
        log.warning("Warning: %s", warning)
    results = _run(tasks, progress)
    metrics, errors = _scores(results, options.samples, step)
    density = pd.concat([pd.DataFrame(), *(one.density for one in results)], ignore_index=True)
    if "recorded" in density:
        known, each = density.dropna(subset="recorded"), {x.source: x.rows for x in tasks}
        metrics["density"] = density_errors(known, each, step, options.horizon)
    table = _table(results, tasks, named=len(recordings) > 1)
    return Forecast(table, metrics, errors, tuple(warnings), options, recordings, density)


def _checked(recording: Recording | Sequence[Recording]) -> list[Recording]:
    recordings = list(recording) if isinstance(recording, Sequence) else [recording]
    if not recordings or not all(isinstance(one, Recording) for one in recordings):
        raise NecsError(
            "a forecast needs recordings, as necs.load_recordings gives them; a data set has been "
            "cleaned with the future in view"
        )
    if len({one.source for one in recordings}) < len(recordings):
        raise NecsError("give each recording a source of its own")
    for one in recordings:
        require_one_scene(one)
        if one.site.periodic != "none":
            raise NecsError("tracks on a periodic site cannot be forecast; unwrap them first")
    return recordings


def _step_of(recordings: Sequence[Recording], at: float | str | None) -> float:
    until = at + SLACK if isinstance(at, float) else np.inf
    tables = (one.table[one.table["t"] <= until] for one in recordings)
    moving = [table for table in tables if table["id"].duplicated().any()]
    return whole_step(moving) if moving else STEP


@cache
def _shipped_intentions() -> Intentions | None:
    return load_simulator(PRETRAINED).provenance.intentions


def _intentions(simulator: Simulator, lender: Simulator | None) -> tuple[Intentions, list[str]]:
    if own := provenance_of(lender or simulator).intentions:
        return own, []
    if lender or not (shipped := _shipped_intentions()):
        raise NecsError("intentions= has learned none; name a model=necs that trained for longer")
    return shipped, ["This simulator has no intentions of its own, so it gets those of pretrained."]


def _site_for(simulator: Simulator, recording: Recording) -> Site:
    """Return the site, unless it was drawn around tracks of which some are yet to come."""
    if recording.site.name != PROPOSED or recording.site.walled:
        return recording.site
    own = provenance_of(simulator)
    if own.site and own.knows_places and recording.source in own.spans:
        return own.site
    return OPEN_FIELD


def _doubts(task: Task, models: Sequence[Simulator], demand: Scenario | None) -> Iterator[str]:
    for model in models:
        first, last = provenance_of(model).spans.get(task.source, (np.inf, -np.inf))
        if seen := ((task.origins >= first) & (task.origins < last)).sum():
            yield (
                f"The model was trained on {first:,.0f} to {last:,.0f} s of {task.source}, which "
                f"holds {seen:,} of these {len(task.origins):,} origins. It has seen their future."
            )
    if misreads_aims(models[0]):
        yield "The model was trained with data.destination=none, so no intention can steer it."
    if task.forecaster.responsiveness is None:
        yield (
            "This simulator takes no notice of a declared pace, so its people keep to their "
            "intentions in direction at most."
        )
    if task.forecaster.is_long and not task.forecaster.destinations:
        yield (
            f"The model does not know this site, and the site has no exits. After {AHEAD * TICK:g} "
            "s those who were seen therefore walk straight on, and never leave."
        )
    if task.forecaster.is_long and demand is None:
        yield "There are no newcomers, so the density is too low wherever somebody would come in."


def _require_origins(
    tasks: Sequence[Task], options: Options, recordings: Sequence[Recording]
) -> None:
    """Refuse none, and too many."""
    if not tasks:
        asked = f"{options.at:.12g} s" if isinstance(options.at, float) else "any origin"
        first, last = (f(f(one.table["t"]) for one in recordings) for f in (min, max))
        raise NecsError(
            f"nobody is seen at {asked} in this part of the data; the tracks last from "
            f"{first:.12g} to {last:.12g} s, and at=last takes their end"
        )
    rows = sum(task.people() for task in tasks) * options.samples * options.horizon
    if rows > MOST_FORECAST_ROWS:
        raise NecsError(
            f"these forecasts would have about {rows:,.0f} rows, and the limit is "
            f"{MOST_FORECAST_ROWS:,}; give every= or at=, or lower samples or horizon"
        )


def _run(tasks: Sequence[Task], progress: bool) -> list[Result]:
    """Return the results in the order of the tasks and their origins."""
    work = [(task, float(origin)) for task in tasks for origin in task.origins]
    on_cpu = tasks[0].forecaster.simulator.anchor.is_cpu
    cores = usable_cores() if on_cpu and len(work) >= _SHARED else 1
    if cores == 1:
        return _results(ProgressBar(work, "Forecasting", disable=not progress), len(work))
    shares = [work[core::cores] for core in range(cores)]
    jobs = {
        f"part {n + 1} of the forecast": partial(_results, x, len(x)) for n, x in enumerate(shares)
    }
    found = list(results_of(jobs, "Forecasting" if progress else None).values())
    return [found[place % cores][place // cores] for place in range(len(work))]


def _results(work: Iterable[tuple[Task, float]], count: int) -> list[Result]:
    results = []
    with use_threads(1):  # so that rounding does not depend on the machine's cores
        for task, origin in work:
            results.append(task.result(origin))
            report_progress(len(results) / count)
    return results


def _table(results: Sequence[Result], tasks: Sequence[Task], named: bool) -> pd.DataFrame:
    table = pd.DataFrame({x: np.concatenate([one.table[x] for one in results]) for x in COLUMNS})
    if named:
        task = np.repeat(range(len(tasks)), [len(x.origins) for x in tasks])
        codes = task.repeat([len(one.table["t"]) for one in results])
        table.insert(0, "recording", pd.Categorical.from_codes(codes, [x.source for x in tasks]))
    return table


def _scores(
    results: Sequence[Result], samples: int, step: float
) -> tuple[dict[str, dict[str, float]], pd.DataFrame]:
    """Return the `metrics` and the `errors` of a `Forecast`."""
    if not (scored := [one.windows for one in results if one.windows]):
        return {}, pd.DataFrame(columns=["forecast", "lead"])
    metrics, errors = {}, {}
    for name in scored[0]:
        found, leads = pooled([windows[name] for windows in scored])
        metrics[name] = {"samples": 1 if name == STEADY else samples} | found
        errors[name] = leads.set_axis((step * (leads.index + 1)).round(6))
    return metrics, pd.concat(errors, names=["forecast", "lead"]).reset_index()
