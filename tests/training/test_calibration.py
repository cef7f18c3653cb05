import shutil
from pathlib import Path

import pytest
import torch

import necs
from necs.legacy.runs import config_as_it_began
from necs.store.catalogue import config_of
from necs.training.calibration.single_steps import Calibrator
from recover_parameters import recover
from tests.stored import make


def calibrate(data, out, name="social_force", method="gradient", **trainer):
    calibration = {"windows": 3, "method": method}
    model = necs.build_model(name, data, substep=0.25, calibration=calibration)
    return model, necs.train(model, data, out=out, progress_bar=False, **{"max_steps": 6} | trainer)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "evaluations"), [("isotropic_force", 60), ("orca", 30)])
def test_known_parameters_are_recovered(name, evaluations):
    result = recover(name, step=0.2, runs=4, windows=32, evaluations=evaluations)
    assert ((result["start"] / result["true"] - 1).abs() > 0.15).all()
    assert result["error"].abs().max() < 0.1


def test_a_calibrated_model_is_an_ordinary_file(data, tmp_path):
    model, history = calibrate(data, tmp_path)
    first, last = history["val/loss"].dropna()
    assert last < first
    stored = torch.load(tmp_path / "model.pt", weights_only=True)["config"]
    assert stored["noise"] == model.settings.noise > 0
    tables = [
        necs.simulate(m, data.split("test")).table for m in (model, necs.load_simulator(tmp_path))
    ]
    assert tables[0].equals(tables[1])


@pytest.mark.parametrize("method", ["gradient", "search"])
def test_an_interrupted_calibration_ends_like_an_unbroken_one(method, data, tmp_path, monkeypatch):
    whole, _ = calibrate(data, tmp_path / "whole", method=method)
    calls, evaluate = [], Calibrator._evaluate

    def interrupted_once(self, *arguments):
        calls.append(None)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return evaluate(self, *arguments)

    monkeypatch.setattr(Calibrator, "_evaluate", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        calibrate(data, tmp_path / "broken", method=method)
    assert calibrate(data, tmp_path / "broken", method=method)[0].settings == whole.settings
    assert len(calls) == 7


def test_a_range_must_name_a_parameter(data):
    with pytest.raises(necs.NecsError, match=r"ranges\.strenght names no"):
        necs.build_model("power_law", data, calibration={"ranges": {"strenght": [0, 1]}})
    with pytest.raises(necs.NecsError, match="has substep, which needs a range"):
        necs.build_model("orca", data, calibration={"free_rollouts": {"parameters": ["substep"]}})


def test_an_earlier_run_of_orca_keeps_the_recipe_that_it_began_with(data):
    ranges = {"relaxation": [0.0, 5.0]}
    then = {"evaluations": 250, "time_limit": 600.0, "ranges": ranges}
    config = config_of(necs.build_model("orca", data, calibration=then))
    del config["calibration"]["free_rollouts"], config["calibration"]["ranges"]["radius_spread"]
    checkpoint = {"format_version": 3, "model": {"config": config}}
    recipe = config_as_it_began(config_of(necs.build_model("orca", data)), checkpoint)[
        "calibration"
    ]
    assert recipe.pop("free_rollouts")["evaluations"] == 0
    assert recipe["ranges"].pop("radius_spread") is None
    assert recipe == config["calibration"]


def test_a_checkpoint_without_the_newer_keys_resumes_without_them(tmp_path):
    folder = Path(make.__file__).with_name("v1")
    data = make.load(folder, shutil.copytree(folder / "cache", tmp_path / "cache"))
    (tmp_path / "run/checkpoints").mkdir(parents=True)
    shutil.copy(folder / "power_law.ckpt", tmp_path / "run/checkpoints/last.ckpt")
    model, history = make.train("power_law", data, tmp_path / "run")  # with today's preset
    unbroken = necs.load_simulator(folder / "power_law.pt")
    assert model.settings.slow_entry == 0
    assert model.settings.noise == pytest.approx(unbroken.settings.noise, rel=0.01)
    assert model.settings.model_copy(update={"noise": unbroken.settings.noise}) == unbroken.settings
    assert history.filter(like="parameter/").notna().all(axis=None)
