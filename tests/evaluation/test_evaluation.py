import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import wasserstein_distance

import necs
from necs.errors import UnsupportedError
from necs.evaluation import scores
from necs.evaluation.evaluation import interval, noise_floor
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
    subject = SimpleNamespace(simulated=made, recorded=real, numbers=pd.Index([5, 6, 7]))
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
    assert interval(score, 400, 0) == pytest.approx(tuple(expected), abs=0.4 * error)
    floors = [noise_floor(score, None, 400, seed) for seed in range(60)]
    assert np.mean(floors) == pytest.approx(0.7 * 2 * error, rel=0.2)
    with pytest.raises(UnsupportedError, match="one segment"):
        interval(score, 1, 0)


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


@pytest.mark.slow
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


def test_a_part_of_the_recording_is_compared_with_that_part(data):
    segments = data.split("all")
    real = necs.replay(segments)
    speed = (real.table.groupby("id")["x"].diff().abs()).groupby(real.table["id"]).transform("mean")
    fast = necs.Recording(
        real.table[speed > speed.median()].assign(simulated="yes"), real.site, "fast"
    )
    result = necs.evaluate({"fast": fast}, segments, statistics=only("velocities"))
    whole, part = result.scoreboard.query("figure == 'mean_speed'").to_dict("records")
    assert part["reference"] == part["value"] > whole["value"] + 0.05
    curves = [
        rows["density"].tolist() for _, rows in result.tables["velocities"].groupby("simulator")
    ]
    assert curves[0] == curves[1]


def test_repeats_of_one_rollout_change_no_figure(platform):
    def figures(samples):
        chosen = only("fundamental_diagram", "velocity_field", "paths")
        model = {"straight": necs.load_simulator("straight")}
        return necs.evaluate(
            model, platform.split("test"), samples=samples, statistics=chosen
        ).metrics()

    assert figures(3)["straight"] == pytest.approx(figures(1)["straight"], abs=1e-5)


def test_a_model_is_not_quietly_scored_on_its_training_data(data, tmp_path):
    model = necs.build_model("straight", data, calibration={"windows": 2})
    necs.train(model, data, out=tmp_path, max_steps=1, progress_bar=False)
    for split, warns in (("test", False), ("all", True)):
        result = necs.evaluate(
            {"mine": necs.load_simulator(tmp_path)}, data.split(split), statistics=only()
        )
        assert (
            ("covers 8 of these 10" in result.protocol) == ("Warning" in result.protocol) == warns
        )


def test_the_energy_score_of_gaussian_samples_has_its_closed_form(data):
    """An error of σ on each axis has Rayleigh's distribution, whose mean is σ √(π/2)."""
    segments, random, sigma = data.split("all"), np.random.default_rng(0), 0.5
    real = necs.replay(segments)
    table = pd.concat([real.table.assign(sample=number) for number in range(12)], ignore_index=True)
    table[["x", "y"]] += random.normal(0, sigma, (len(table), 2))
    table = table.sample(frac=0.9, random_state=0)  # as people arrive sooner in some samples
    crowds = {"many": necs.Recording(table, real.site, "many"), "one": changed(real)}
    result = necs.evaluate(crowds, segments, statistics=only("errors"))
    found, error = result.metrics()["many"], sigma * np.sqrt(np.pi / 2)
    assert found["spread"] == pytest.approx(np.sqrt(2), rel=0.02)
    assert found["energy_score_m"] == pytest.approx(error * (1 - np.sqrt(2) / 2), rel=0.05)
    notes = result.scoreboard.set_index(["simulator", "figure"])["note"]
    assert "samples=8" in notes["one", "energy_score_m"]
