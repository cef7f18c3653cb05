"""Means over the runs of a scenario, their differences, and 95 % intervals for both."""

import numpy as np
import pandas as pd
from scipy import stats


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
    value = runs.mean()
    reach = runs.sem(skipna=False) * stats.t.ppf(0.975, len(runs) - 1) if len(runs) > 1 else np.nan
    # Rounded, so that a difference of nothing is not 1e-16 with an interval that excludes zero.
    table = pd.DataFrame({"value": value, "ci_low": value - reach, "ci_high": value + reach})
    return table.round(9) + 0.0
