"""The origins of one recording, and the forecast and the score of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field, FiniteFloat, PositiveFloat

from necs.crowd import Segment
from necs.files.settings import Settings
from necs.forecasting.density import density_maps
from necs.forecasting.drawing import Pick
from necs.forecasting.forecaster import Forecaster, Futures
from necs.forecasting.observing import SLACK, Rows
from necs.forecasting.scores import Window
from necs.limits import Repeats

STEADY = "constant_velocity"
COLUMNS = ["origin", "sample", "id", "t", "x", "y"]


class Options(Settings):
    """`conf/forecast.yaml` explains each."""

    observed: Annotated[int, Field(ge=2, le=1000)]
    horizon: Annotated[int, Field(ge=1, le=10_000)]
    samples: Repeats
    pick: Pick
    at: FiniteFloat | Literal["last"] | None
    every: PositiveFloat | None
    step: Annotated[float, Field(ge=0.01, le=10)] | None
    smoothing: Annotated[float, Field(ge=0, le=5)]
    seed: int


def choose_origins(
    rows: Rows, options: Options, step: float, within: Sequence[Segment] | None
) -> np.ndarray:
    """Return the times in s that are asked for, and at which somebody is seen."""
    if options.at is not None:
        times = np.array([rows.t[-1] if options.at == "last" else options.at])
    else:
        frames = np.unique(np.ceil((rows.t - rows.t[0] - SLACK) / step))
        times = rows.t[0] + step * frames[frames % max(1, round((options.every or 0) / step)) == 0]
        times = times[times < rows.t[-1] + SLACK].round(6)
    if within is not None:
        first = min((segment.start for segment in within), default=np.inf)
        last = max((segment.end for segment in within), default=-np.inf)
        times = times[(times > first - SLACK) & (times < last + SLACK)]
    first, last = np.searchsorted(rows.t, [times - step + SLACK, times + SLACK])
    return times[last > first]


@dataclass(frozen=True, eq=False)
class Result:
    """All that is kept of one origin."""

    table: dict[str, np.ndarray]
    windows: dict[str, Window]
    density: pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class Task:
    """The origins of one recording. Each is forecast by itself, so none can affect another."""

    source: str
    rows: Rows
    origins: np.ndarray
    forecaster: Forecaster
    options: Options

    def people(self) -> float:
        """Return about how many people are forecast, over all origins."""
        some, step = self.origins[:: -(-len(self.origins) // 20)], self.forecaster.step
        return (
            len(self.origins) * sum(len(self.rows.past(x, 2, step).who) for x in some) / len(some)
        )

    def result(self, origin: float) -> Result:
        options, step, is_long = self.options, self.forecaster.step, self.forecaster.is_long
        who, past = self.rows.past(origin, options.observed, step, options.smoothing)
        times = origin + step * np.arange(1 - options.observed, options.horizon + 1)
        everybody, truth = self.rows.truth(times, step)
        own, ids = truth[np.searchsorted(everybody, who)], self.rows.ids[who]
        scored = np.isfinite(own).all((1, 2))
        # Only fair draws have an energy score, regions and a density.
        picks: list[Pick] = [options.pick]
        if options.pick != "fair" and (is_long or scored.any()):
            picks.append("fair")
        futures = self.forecaster.futures(origin, ids, past, options.samples, picks)
        paths: dict[str, np.ndarray] = {name: x.known for name, x in futures.items()}
        paths[STEADY] = _steady(past, options.horizon)
        windows = {
            name: Window.of(x[:, scored], own[scored, options.observed :], name != "representative")
            for name, x in paths.items()
            if scored.any()
        }
        density = None
        if is_long:
            then = truth[:, -1] if times[-1] <= self.rows.t[-1] + SLACK else None
            density = density_maps(futures["fair"], past[:, -1], then)
            density = density.assign(recording=self.source, origin=origin)
        table = _as_rows(futures[options.pick], ids, origin, times[options.observed :])
        return Result(table, windows, density)


def _steady(past: np.ndarray, horizon: int) -> np.ndarray:
    stride = np.nan_to_num(past[:, -1:] - past[:, -2:-1])  # somebody without a past stands
    return (past[:, -1:] + stride * np.arange(1, horizon + 1)[:, None])[None]


def _as_rows(
    futures: Futures, ids: np.ndarray, origin: float, times: np.ndarray
) -> dict[str, np.ndarray]:
    samples, numbers = len(futures.known), np.arange(1, len(futures.sample) + 1)
    new = np.array([f"new:{x}" for x in numbers], dtype=object)
    if ids.dtype.kind in "iuf":
        new = min(ids.min(), 0) - numbers
    sample = np.concatenate([np.arange(samples).repeat(len(ids)), futures.sample])
    paths = np.concatenate([futures.known.reshape(-1, len(times), 2), futures.newcomers])
    track, frame = np.isfinite(paths[..., 0]).nonzero()
    x, y = paths[track, frame].astype(float).round(4).T
    who, t = np.concatenate([np.tile(ids, samples), new])[track], times.round(6)[frame]
    return dict(zip(COLUMNS, (np.full(len(t), origin), sample[track], who, t, x, y), strict=True))
