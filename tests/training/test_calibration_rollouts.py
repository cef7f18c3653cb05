from types import SimpleNamespace

import numpy as np
import pytest

import necs
from necs.crowd import Noise
from necs.stats import compute_passes
from necs.training.calibration.free_rollouts import RolloutCalibrator, misfits
from necs.training.calibration.misfit import Misfit, rollout_windows
from necs.training.calibration.run import CalibrationBudget
from necs.training.settings import TrainerSettings

TRUTH = {"body_radius": 0.3, "relaxation": 0.4, "noise": 0.2}


@pytest.fixture(scope="module")
def counterflow():
    """Two streams that walk through each other by ORCA."""
    inflows = {
        name: {
            "area": f"LINESTRING ({x} -5, {x} 5)",
            "goal": f"LINESTRING ({-x} -5, {-x} 5)",
            "rate": 2.5,
        }
        for name, x in (("east", -5), ("west", 5))
    }
    site = necs.load_scenario("crossing").site
    scenario = necs.Scenario(name="streams", site=site, duration=50, step=0.2, inflows=inflows)
    made = necs.run_scenario(necs.load_simulator("orca", **TRUTH), scenario).recording
    recording = necs.Recording(made.table[["id", "t", "x", "y"]], site, "streams")
    return necs.Dataset.from_recording(recording, step=0.4, segment_length=5)


def close_share(crowd):
    return (compute_passes(crowd)["distance"] < 0.3).mean()


@pytest.mark.slow
def test_rollouts_teach_a_nearly_blind_crowd_to_avoid(counterflow, tmp_path):
    rollouts = {"evaluations": 8, "parameters": ["body_radius"], "guess": {"body_radius": 0.1}}
    calibration = {"evaluations": 1, "windows": 2, "free_rollouts": rollouts}
    model = necs.build_model(
        "orca", counterflow, **TRUTH | {"body_radius": 0.08}, calibration=calibration
    )
    unseen = [*counterflow.split("val"), *counterflow.split("test")]
    assert close_share(necs.simulate(model, unseen)) > 0.08
    history = necs.train(model, counterflow, out=tmp_path, progress_bar=False)
    assert close_share(necs.simulate(model, unseen)) < 0.02
    assert model.parameter("body_radius") == pytest.approx(TRUTH["body_radius"], rel=0.25)
    first, *_, last = history["misfit/passing_distance"].dropna()
    assert last < first / 2


def test_only_a_crowd_that_ignores_others_has_a_misfit_in_its_passes(counterflow):
    misfit = Misfit(counterflow.split("train"), 5, 1e4, Noise(0))
    true, blind = (
        misfits(misfit(model))
        for model in (necs.load_simulator("orca", **TRUTH), necs.load_simulator("straight"))
    )
    assert max(true["close_share"], true["passing_distance"]) < 1.5
    assert min(blind["close_share"], blind["passing_distance"]) > 3


def test_windows_hold_about_the_walking_time_that_is_asked_for(counterflow):
    windows = rollout_windows(counterflow.split("train"), 2.5, 400, Noise(0))
    assert len(windows) == 7
    assert 0.4 * int(windows.present.sum()) == pytest.approx(400, rel=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_minimum_of_a_noisy_misfit(seed, data, monkeypatch):
    goal = {"body_radius": 0.3, "horizon": 0.8, "mean_speed": 1.0, "noise": 0.4}
    recording = SimpleNamespace(mean_speed=1.3)
    random = np.random.default_rng(seed)

    def evaluate(self, values):
        off = np.array([values[name] / goal[name] - 1 for name in goal])
        mixed = 10 * (off + 0.3 * np.roll(off, 1)) + random.normal(0, 0.3, len(off))
        residuals = {name: [float(x)] for name, x in zip(goal, mixed, strict=True)}
        return {"values": values, "position_error": 1.0, "residuals": residuals}

    monkeypatch.setattr(RolloutCalibrator, "_evaluate", evaluate)
    model = necs.build_model("orca", data, calibration={"free_rollouts": {"parameters": [*goal]}})
    search = RolloutCalibrator(model, model.recipe, recording)
    search.fit(lambda: len(search.trials) == 25, lambda: None)
    assert {name: model.parameter(name) for name in goal} == pytest.approx(goal, rel=0.08)


@pytest.mark.parametrize(("pace_weight", "start"), [(1.0, 1.25), (0.5, 2.4)])
def test_a_mean_speed_that_had_no_weight_starts_from_the_recorded(pace_weight, start, data):
    model = necs.build_model("orca", data, pace_weight=pace_weight, mean_speed=2.4, substep=0.5)
    search = RolloutCalibrator(model, model.recipe, Misfit(data.split("train"), 2, 50, Noise(0)))
    search.fit(lambda: len(search.trials) == 2, lambda: None)
    assert search.trials[1]["values"]["mean_speed"] == pytest.approx(start, abs=0.1)


def test_a_run_that_is_interrupted_among_its_rollouts_ends_alike(data, tmp_path, monkeypatch):
    def calibrate(out):
        rollouts = {"evaluations": 5, "duration": 2, "walking_time": 50}
        calibration = {"evaluations": 2, "windows": 2, "free_rollouts": rollouts}
        model = necs.build_model("orca", data, substep=0.5, calibration=calibration)
        history = necs.train(model, data, out=tmp_path / out, progress_bar=False)
        return model.settings, history.drop(columns=["seconds", "progress"]).to_csv()

    whole, calls, evaluate = calibrate("whole"), [], RolloutCalibrator._evaluate

    def interrupted_once(self, values):
        calls.append(values)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return evaluate(self, values)

    monkeypatch.setattr(RolloutCalibrator, "_evaluate", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        calibrate("broken")
    assert calibrate("broken") == whole
    assert len(calls) == 6
    assert calls[3] == calls[4]


def test_a_run_without_time_still_gives_a_model_and_says_what_it_lacks(data, tmp_path, caplog):
    model = necs.build_model("social_force", data)
    with caplog.at_level("INFO", "necs"):
        history = necs.train(model, data, out=tmp_path, max_time=1e-3, progress_bar=False)
    assert history.iloc[-1][["step", "planned_steps"]].tolist() == [2, 200]
    assert necs.load_simulator(tmp_path).parameter("strength") == pytest.approx(2.1)
    assert "Too few people pass each other" in caplog.text


def test_the_stages_share_the_trainers_limits(data):
    def plan(**trainer):
        recipe = necs.build_model("orca", data).recipe
        return CalibrationBudget.plan(recipe, TrainerSettings.with_defaults(trainer))

    assert (plan(max_steps=40).single_steps.steps, plan(max_steps=40).rollouts) == (30, 10)
    assert (plan(max_steps=6).single_steps.steps, plan(max_steps=6).rollouts) == (6, 0)
    assert plan(max_time="1h").size == plan().size == 1 > plan(max_time=60).size


def test_discs_of_unequal_radii_pass_both_closer_and_wider(counterflow):
    equal, unequal = (
        compute_passes(necs.simulate(model, counterflow.split("train")))["distance"]
        for model in (necs.load_simulator("orca", **TRUTH, radius_spread=x) for x in (0, 0.9))
    )
    assert (unequal < 0.45).mean() > (equal < 0.45).mean() + 0.03
    assert unequal.between(0.55, 0.7).mean() < equal.between(0.55, 0.7).mean() / 1.5
