import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import necs
from necs.cli import main
from necs.forecasting.scores import Window, pooled, share_colliding


def test_the_scores_agree_with_the_independent_scorer(recordings, tmp_path):
    rows = pd.read_csv(recordings / "forecasting/students003.txt", sep=r"\s+", header=None)
    rows[rows[0] < 240].to_csv(file := tmp_path / "part.txt", sep="\t", header=False, index=False)
    data = ["data=file", f"data.path={file}", "data.frame_rate=25", f"out={tmp_path / 'out'}"]
    assert main(["forecast", "simulator=straight", "pick=representative", "samples=5", *data]) == 0
    ours = json.loads((tmp_path / "out/metrics.json").read_text())
    scorer = [sys.executable, recordings.parent / "tools/score_forecasts.py", "--json", file]
    for name, more in {
        "representative": [tmp_path / "out/forecasts.csv"],
        "constant_velocity": [],
    }.items():
        theirs = json.loads(
            subprocess.run([*scorer, *more], capture_output=True, check=True).stdout
        )
        assert {key: ours[name][key] for key in theirs} == pytest.approx(theirs, abs=1e-3)
    assert ours["constant_velocity"]["collision_rate"] > 0.1
    assert "energy_score_m" in ours["fair"].keys() - ours["representative"].keys()


@pytest.mark.parametrize(("width", "held"), [(1, (0.5, 0.9)), (0.5, (0.17, 0.47))])
def test_regions_and_the_energy_score_of_gaussian_draws(width, held):
    random, stretch = np.random.default_rng(0), np.array([[1, 0.0], [2, 0.5]])
    apart = 100 * np.arange(4000)[:, None, None]
    draws, truth = random.normal(size=(20, 4000, 1, 2)), random.normal(size=(4000, 1, 2))
    found, _ = pooled([Window.of(apart + width * draws @ stretch, apart + truth @ stretch, True)])
    assert (found["held_by_50"], found["held_by_90"]) == pytest.approx(held, abs=0.03)
    found, _ = pooled([Window.of(apart + width * draws, apart + truth, True)])
    mean_length = np.sqrt(np.pi / 2)  # of a standard normal vector
    expected = mean_length * (np.hypot(1, width) - width / np.sqrt(2))
    assert found["energy_score_m"] == pytest.approx(expected, rel=0.03)


@given(miss=st.floats(0, 0.5).filter(lambda x: abs(x - 0.2) > 1e-3), speed=st.floats(0.5, 3))
def test_two_who_pass_between_rows_collide_if_they_come_near(miss, speed):
    x = speed * np.array([-1.5, -0.5, 0.5])
    paths = np.stack([np.c_[x, 0 * x], np.c_[-x, 0 * x + miss], np.c_[x, 0 * x + 9]])
    assert share_colliding(paths[None]) == pytest.approx(2 / 3 * (miss < 0.2))


@pytest.mark.slow
def test_the_benchmarks_folds_leave_their_scene_out(recordings):
    data = necs.load_data("eth_ucy", path=recordings / "forecasting", fold="univ")
    sources = {x: {segment.source for segment in data.split(x)} for x in ("train", "val", "test")}
    assert sources["test"] == {"students001", "students003"}
    assert sources["train"] == sources["val"]
    assert len(sources["train"] - sources["test"]) == 6
    (train,), (val,) = (
        [x for x in data.split(y) if x.source == "biwi_eth"] for y in ("train", "val")
    )
    assert train.end < 10240 / 25 <= val.start
