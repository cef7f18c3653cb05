import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch

import necs
from necs.files.disk import StoredFormat
from necs.training.module import Learner
from tests.builders import QUICK, QUICK_ENERGY, SHALLOW, SMALL


def run(data, out, name="necs", seed=0, changes=None, **trainer):
    size = SMALL | SHALLOW if name == "paper" else SMALL
    recipe = (QUICK if name == "necs" else QUICK_ENERGY) | (changes or {})
    model = necs.build_model(name, data, seed=seed, **size, training=recipe)
    options = {"max_steps": 24, "validations": 2, "progress_bar": False} | trainer
    return model, necs.train(model, data, out=out, seed=seed, **options)


def at_step(monkeypatch, step, action):
    original = Learner.training_step

    def training_step(self, draw, index):
        if self.global_step == step:
            action(self)
        return original(self, draw, index)

    monkeypatch.setattr(Learner, "training_step", training_step)


def same_weights(a, b):
    return all(map(torch.equal, a.state_dict().values(), b.state_dict().values()))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["necs", "necs_energy", "paper"])
def test_training_lowers_the_validation_loss_and_logs_each_term(name, platform, tmp_path):
    model, history = run(platform, tmp_path, name, changes={"learning_rate": 3e-3})
    losses = history["val/loss"].dropna()
    assert losses.iloc[-1] < losses.iloc[0]
    terms = ("loss", "reconstruction", "kl", "active_latents")
    terms += ("relative_position",) * (name != "necs")
    logged = pd.read_csv(tmp_path / "logs/metrics.csv")
    assert {f"{split}/{term}" for split in ("train", "val") for term in terms} < set(logged)
    # With an energy, it is validated once more after that is fitted.
    assert logged["val/rollout_error"].count() == 3 + (name == "necs_energy")
    assert same_weights(necs.load_simulator(tmp_path), model)


@pytest.mark.parametrize("name", ["necs", "necs_energy", "paper"])
def test_a_resumed_run_equals_an_unbroken_one(name, brief, tmp_path, monkeypatch):
    class Killed(Exception):
        pass

    def kill(learner):
        raise Killed

    whole, _ = run(brief, tmp_path / "whole", name, max_steps=12)
    with monkeypatch.context() as patch:
        at_step(patch, 8, kill)
        with pytest.raises(Killed):
            run(brief, tmp_path / "broken", name, max_steps=12, checkpoint_interval=1e-9)
    at_step(monkeypatch, 7, kill)  # would strike if the run started over
    resumed, _ = run(brief, tmp_path / "broken", name, max_steps=12)
    assert same_weights(resumed, whole)
    logs = [pd.read_csv(tmp_path / out / "logs/metrics.csv") for out in ("whole", "broken")]
    pd.testing.assert_frame_equal(*(log.drop(columns="seconds") for log in logs))


def test_a_finished_run_is_kept(brief, tmp_path):
    first, _ = run(brief, tmp_path / "a", max_steps=3)
    assert not same_weights(first, run(brief, tmp_path / "b", seed=1, max_steps=3)[0])
    with pytest.raises(necs.NecsError, match="differs in seed"):
        run(brief, tmp_path / "a", seed=1, max_steps=3)
    assert same_weights(first, run(brief, tmp_path / "a", max_steps=3)[0])
    assert same_weights(first, necs.load_simulator(tmp_path / "a"))


def test_the_schedules_fit_a_time_limit(brief, tmp_path, monkeypatch):
    def slow_tick(self):
        self.seconds = 10.0 * self.global_step
        self.progress = self.budget.progress(self.global_step, self.seconds)

    monkeypatch.setattr(Learner, "tick", slow_tick)
    changes = {"rollout_steps": 1}
    _, history = run(brief, tmp_path, "paper", changes=changes, max_steps=None, max_time=310)
    last = history.iloc[-1]
    assert last[["step", "train/rollout_steps", "train/beta"]].tolist() == pytest.approx(
        [31, 9, 0.01]
    )


def test_a_non_finite_loss_leaves_the_last_good_checkpoint(brief, tmp_path, monkeypatch):
    at_step(monkeypatch, 14, lambda x: x.simulator.drive.inputs.bias.data.fill_(torch.nan))
    with pytest.raises(necs.NecsError, match=r"after step 14.*not finite.*last\.ckpt"):
        run(brief, tmp_path)
    checkpoint = torch.load(tmp_path / "checkpoints/last.ckpt", weights_only=True)
    assert (checkpoint["global_step"], checkpoint["format_version"]) == (12, 8)
    assert all(weights.isfinite().all() for weights in checkpoint["state_dict"].values())
    assert len(
        necs.simulate(
            necs.load_simulator(tmp_path / "checkpoints/last.ckpt"), brief.split("val")
        ).table
    )
    assert not (tmp_path / "model.pt").exists()


def test_gradients_are_clipped(brief, tmp_path, monkeypatch):
    norms, original = [], Learner.on_before_optimizer_step

    def measure(self, optimizer):
        original(self, optimizer)
        norms.append(float(torch.cat([x.grad.flatten() for x in self.parameters()]).norm()))

    monkeypatch.setattr(Learner, "on_before_optimizer_step", measure)
    run(brief, tmp_path, "necs_energy", changes={"clip_norm": 0.01}, max_steps=2)
    assert norms == pytest.approx([0.01, 0.01], rel=1e-3)


def test_a_resuming_run_reads_its_checkpoint_once(brief, tmp_path, monkeypatch):
    run(brief, tmp_path, max_steps=1)
    reads, load = [], StoredFormat.load
    monkeypatch.setattr(StoredFormat, "load", lambda *given: reads.append(1) or load(*given))
    run(brief, tmp_path, max_steps=1)
    assert reads == [1]


def test_a_run_of_the_first_release_on_other_data_is_told_of_jitter(brief, tmp_path):
    (tmp_path / "checkpoints").mkdir()
    shutil.copy(
        Path(__file__).parents[1] / "stored/v1/necs.ckpt", tmp_path / "checkpoints/last.ckpt"
    )
    with pytest.raises(necs.NecsError, match=r"differs in .*data.* data\.cleaning\.jump_window=0"):
        run(brief, tmp_path)
