import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from necs.data.cleaning import Cleaning, CleaningCounts, clean
from necs.data.readers.checks import walking_speeds
from necs.data.resampling import resample

SETTINGS = Cleaning(max_gap=3, max_speed=5)
WINDOWED = Cleaning(max_gap=3, max_speed=5, jump_window=0.5)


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


def jittery(seed):
    """Ten seconds at 1.25 m/s and 30 rows a second, each misplaced by 8 cm."""
    t, noise = np.arange(300) / 30, np.random.default_rng(seed).normal(0, 0.08, (2, 300))
    return track(t, 1.25 * t + noise[0]).assign(y=noise[1])


@pytest.mark.parametrize("seed", range(3))
def test_jitter_is_neither_speed_nor_a_jump(seed):
    assert clean(jittery(seed), SETTINGS)[1].jumps > 20
    assert clean(jittery(seed), WINDOWED)[1].jumps == 0
    assert np.median(walking_speeds(jittery(seed))) == pytest.approx(1.25, abs=0.06)


@pytest.mark.parametrize("metres", [1.6, -2, 30])
def test_swapped_ids_split_a_jittery_track_once_and_at_the_swap(metres):
    table = jittery(0)
    table.loc[100:, "y"] += metres
    assert clean(table, WINDOWED)[0]["track"].tolist() == [0] * 100 + [1] * 200


def test_a_jump_that_a_tracker_spreads_over_several_rows_splits_the_track():
    table = jittery(0)
    table["y"] += np.clip(np.arange(300) - 100, 0, 10) * 0.5
    tracks = clean(table, WINDOWED)[0]["track"]
    assert tracks[100] < tracks[110]


@given(seed=st.integers(0, 999), interval=st.sampled_from([0.5, 0.8, 1]))
def test_rows_half_a_second_apart_are_judged_singly(seed, interval):
    table = track(interval * np.arange(50), np.random.default_rng(seed).normal(0, 3, 50))
    assert clean(table, WINDOWED)[0].equals(clean(table, SETTINGS)[0])


def test_smoothing_is_numpys_line_through_the_past_half_second():
    table = pd.concat([jittery(0).drop(range(50, 55)), jittery(1).assign(id=2)], ignore_index=True)
    smoothed, _ = clean(table, WINDOWED.model_copy(update={"smoothing": 0.5}))
    for row in (1, 7, 52, 200, 297, 400):
        person, now = table.loc[row, ["id", "t"]]
        past = table[(table["id"] == person) & table["t"].between(now - 0.5001, now)]
        line = np.polyfit(past["t"] - now, past[["x", "y"]], 1)
        assert smoothed.loc[row, ["x", "y"]].tolist() == pytest.approx(line[1])
    assert smoothed["y"].std() < 0.6 * table["y"].std()
