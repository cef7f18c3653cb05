import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import wasserstein_distance

import necs
from necs.core.errors import UnsupportedError
from necs.evaluation import scores, uncertainty
from necs.evaluation.statistics import STATISTICS
from necs.stats.nearest import compute_neighbour_map


def only(*names):
    return {name: name in names for name in STATISTICS}


def changed(recording, **columns):
    return necs.Recording(recording.table.assign(**columns), recording.site, "changed")


def test_the_weighted_distance_matches_scipy():
    random = np.random.default_rng(0)
    made, real = (
        pd.DataFrame({"segment": random.integers(5, 8, n), "v": random.gamma(2, size=n)})
        for n in (90, 70)
    )
    subject = SimpleNamespace(made=made, real=real, numbers=pd.Index([5, 6, 7]))
    a, b = np.array([2, 0, 1]), np.array([1, 1, 3])
    expected = wasserstein_distance(
        made["v"], real["v"], a[made["segment"] - 5], b[real["segment"] - 5]
    )
    assert scores.wasserstein(subject, lambda table: table, "v")(a, b) == pytest.approx(expected)


def test_interval_and_floor_of_a_mean():
    values = np.random.default_rng(0).normal(size=400)
    table = pd.DataFrame({"segment": range(400), "v": values})
    score = scores.mean(SimpleNamespace(numbers=pd.RangeIndex(400)), table, "v")
    error = values.std() / 20
    expected = values.mean() + np.array([-1.96, 1.96]) * error
    assert uncertainty.interval(score, 400, 0) == pytest.approx(tuple(expected), abs=0.4 * error)
    floors = [uncertainty.noise_floor(score, None, 400, seed) for seed in range(60)]
    assert np.mean(floors) == pytest.approx(0.7 * 2 * error, rel=0.2)
    with pytest.raises(UnsupportedError, match="one segment"):
        uncertainty.interval(score, 1, 0)


def test_the_recording_scores_as_itself_and_a_shift_by_its_size(data):
    segments = data.split("all")
    real = necs.replay(segments)
    foreign = necs.Recording(real.table[["id", "t", "x", "y"]], real.site, "another tool")
    shifted = changed(real, y=real.table["y"] + 0.3)
    result = necs.evaluate({"copy": foreign, "shifted": shifted}, segments)
    metrics = result.metrics()
    assert metrics["copy"] == pytest.approx(metrics["recorded"])
    assert metrics["copy"]["classifier_auc"] == 0.5
    found = [
        metrics["shifted"][name] for name in ("ade_m", "fde_m", "w1_position", "w1_speed", "w1_gap")
    ]
    assert found == pytest.approx([0.3, 0.3, 0.3, 0, 0], abs=1e-9)
    board = result.scoreboard
    incomplete = board[["value", "ci_low", "ci_high", "noise_floor"]].isna().any(axis=1)
    assert 0 < incomplete.mean() < 0.5
    assert (board.loc[incomplete, "note"] != "").all()


def test_curves_and_maps_move_apart_by_a_known_amount(platform):
    segments = platform.split("all")
    real = necs.replay(segments)
    mirrored = changed(real, y=-5.5 - real.table["y"])
    metrics = necs.evaluate(
        {"mirrored": mirrored}, segments, statistics=only("paths", "neighbours", "collisions")
    ).metrics()
    assert metrics["mirrored"]["rms_autocorrelation"] == pytest.approx(0, abs=1e-6)
    density = compute_neighbour_map(real)["density"].to_numpy().reshape(50, 50)
    expected = np.abs(density - density[:, ::-1]).sum() / density.sum() / 2
    assert metrics["mirrored"]["tv_neighbour_map"] == pytest.approx(expected)


def test_mistakes_are_explained(data):
    segments = data.split("test")
    with pytest.raises(necs.NecsError, match="shares no row"):
        necs.evaluate({"other": necs.replay(data.split("val"))}, segments, statistics=only())
    with pytest.raises(necs.NecsError, match="no statistic 'entropie'"):
        necs.evaluate({}, segments, statistics={"entropie": True})


def test_figures_agree_with_the_independent_scorer(recordings, tmp_path):
    scorer, folder = (
        recordings.parent / "tools/score_grand_central.py",
        recordings / "grand-central/Annotation",
    )
    if not scorer.is_file():
        pytest.skip("the independent scorer is not beside the recordings")
    segments = necs.load_data("grand_central", path=folder, until=600).split("test")
    model = necs.load_simulator("power_law", noise=0.3, relaxation=2)
    statistics = only("classifier", "errors", "velocities", "neighbours", "collisions")
    result = necs.evaluate({"model": model}, segments, statistics=statistics)
    result.recordings["model"].table.to_csv(tmp_path / "tracks.csv")
    command = [sys.executable, "-B", scorer, folder, tmp_path / "tracks.csv", "--json"]
    theirs, ours = json.loads(subprocess.check_output(command)), result.metrics()["model"]
    for name in ("ade_m", "w1_speed", "w1_acceleration", "w1_gap", "contact_ratio"):
        assert ours[name] == pytest.approx(theirs[name], abs=2e-4)
    assert ours["classifier_auc"] == pytest.approx(theirs["classifier_auc"], abs=0.02)
