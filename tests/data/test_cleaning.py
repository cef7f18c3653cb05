import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from necs.data.cleaning import Cleaning, CleaningCounts, clean
from necs.data.resampling import resample

SETTINGS = Cleaning(max_gap=3, max_speed=5)


def track(t, x, person=1):
    return pd.DataFrame({"id": person, "t": np.array(t, float), "x": np.array(x, float), "y": 0.0})


def test_gaps_and_jumps_are_handled_and_counted():
    first = track([0, 1, 4, 5, 9, 10, 11, 12], [0, 1, 7, 8, 9, 10, 30, 31])
    cleaned, counts = clean(pd.concat([first, track([0, 1], [0, 1], 2)]), SETTINGS)
    assert cleaned["track"].tolist() == [0] * 4 + [1, 1, 2, 2, 3, 3]
    assert cleaned["id"].tolist() == [1] * 8 + [2] * 2
    assert np.flatnonzero(cleaned["gap"]).tolist() == [1]
    frames = resample(cleaned, 0, 1)
    assert frames["x"].tolist() == [1, 3, 5, 7, 8, 10, 31, 1]
    assert frames["goal_x"].tolist() == [8] * 5 + [10, 31, 1]
    assert counts == CleaningCounts(
        people=2, rows=10, gaps_filled=1, rows_added=2, long_gaps=1, jumps=1, tracks=4
    )


@given(seed=st.integers(0, 999), step=st.floats(0.1, 2))
def test_resampling_matches_numpy_and_no_row_is_lost(seed, step):
    random = np.random.default_rng(seed)
    t = np.cumsum(random.choice([0.1, 0.11, 0.2, 0.7], 80))
    table = track(t, np.sin(t))
    cleaned, _ = clean(table, SETTINGS)
    assert cleaned[["t", "x"]].to_numpy().tolist() == np.c_[t, np.sin(t)].tolist()
    frames = resample(cleaned, t[0], step)
    grid = np.arange(t[0], t[-1] + 1e-4 * step, step)
    expected = np.interp(grid, t, np.sin(t))
    assert frames["x"].to_numpy() == pytest.approx(expected[1:], abs=1e-3)
    assert frames["vx"].to_numpy() == pytest.approx(np.diff(expected) / step, abs=1e-3)


def test_velocity_is_the_past_step_and_gaps_are_marked():
    cleaned, _ = clean(track([0, 1, 2, 4, 5], [0, 1, 3, 9, 13]), SETTINGS)
    frames = resample(cleaned, 0, 1)
    assert frames["frame"].tolist() == [1, 2, 3, 4, 5]
    assert frames["vx"].tolist() == [1, 2, 3, 3, 4]
    assert frames["filled"].tolist() == [False, False, True, False, False]
