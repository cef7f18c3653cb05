"""From what is counted in each scene of a scenario to a value for each run, and its interval."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

SCENE = ["segment", "sample"]
_KEY = ["part", "name", "measure"]

# The part and name of what is measured, the measure, and its total and count in each scene.
Measure = tuple[tuple[str, str, str], Any, Any]


def by_run(measures: list[Measure], scenes: pd.MultiIndex, by_segment: bool) -> pd.DataFrame:
    """The samples of a run share its people, so they count as one, unless there is one run."""
    total, count = (
        pd.DataFrame({measure[0]: _in_each(measure[side], scenes) for measure in measures})
        for side in (1, 2)
    )
    if by_segment:
        missing = total.isna().groupby("segment").any()
        total, count = total.groupby("segment").sum().mask(missing), count.groupby("segment").sum()
    return shares_of_ratio(total, count).rename_axis(columns=_KEY)


def _in_each(values: pd.Series | int, scenes: pd.MultiIndex) -> pd.Series:
    if isinstance(values, int):
        return pd.Series(float(values), scenes)
    return values.astype(float).reindex(scenes, fill_value=0.0)


def sum_by_scene(values: pd.Series, table: pd.DataFrame) -> pd.Series:
    return values.groupby([table[name] for name in SCENE]).sum()


def mean_by_scene(values: pd.Series, table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    return sum_by_scene(values, table), sum_by_scene(values.notna(), table)


def count_between(start: pd.Series, end: pd.Series, clock: Any) -> np.ndarray:
    """Return how many have started and not ended at each time. NaN is never."""
    started, ended = (np.searchsorted(np.sort(x.dropna()), clock, "right") for x in (start, end))
    return started - ended


def most_at_once(rows: pd.DataFrame, start: str, end: str, since: float) -> pd.Series:
    """Return each scene's peak of `count_between` two columns, from the time `since` on."""
    scenes = rows.groupby(SCENE)
    peaks = [
        count_between(x[start], x[end], x[start].dropna().clip(lower=since)).max(initial=0)
        for _, x in scenes
    ]
    return pd.Series(peaks, scenes.size().index, dtype=float)


def shares_of_ratio(total: pd.DataFrame, count: pd.DataFrame) -> pd.DataFrame:
    """Return a value for each run and measure, whose mean over the runs is Σ total / Σ count.

    Runs are independent, but the people in one run are not, so intervals must come from the
    spread between runs. These values are the ratio's linearisation: their spread gives its standard
    error. A measure that is missing in one run is missing in all. One that only a single run
    counts has no spread to go by, so it has a value in that run alone.
    """
    size = count.mean().where(count.sum() > 0)
    ratio = total.mean(skipna=False) / size
    runs = ratio + (total - ratio * count) / size
    return runs.mask((count == 0) & ((count > 0).sum() == 1))


def with_intervals(runs: pd.DataFrame) -> pd.DataFrame:
    """Return `value, ci_low, ci_high` for each column of `runs`, by Student's t."""
    value, reach = runs.mean(), runs.sem() * stats.t.ppf(0.975, runs.count() - 1)
    # Rounded, so that a difference of nothing is not 1e-16 with an interval that excludes zero.
    table = pd.DataFrame({"value": value, "ci_low": value - reach, "ci_high": value + reach})
    return table.round(9) + 0.0
