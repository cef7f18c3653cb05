"""The 95 % intervals of what an ensemble measures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats


def between_members(values: np.ndarray) -> np.ndarray:
    """Return half the interval that the spread of `values` `[members, …]` gives; 0 for one member.

    Members that learn from resampled segments differ as models from new recordings would. So their
    standard deviation is the error of their mean, and more members do not divide it.
    """
    if len(values) < 2:
        return np.zeros(values.shape[1:])
    return stats.t.ppf(0.975, len(values) - 1) * values.std(axis=0, ddof=1)


def pool(values: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return the `value, ci_low, ci_high, samples` of members' values `[points, repeats]`.

    Members share their trials, so the error of sampling does not shrink with their number.
    """
    together = sum(values[1:], values[0]) / len(values)
    mean, samples = together.mean(axis=1), together.count(axis=1)
    sampling = stats.t.ppf(0.975, samples - 1) * together.sem(axis=1)
    half = np.hypot(sampling, between_members(np.array([x.mean(axis=1) for x in values])))
    return pd.DataFrame(
        {"value": mean, "ci_low": mean - half, "ci_high": mean + half, "samples": samples}
    )
