import os
import signal
import time
from collections import Counter

import psutil
import pytest
import torch

import necs
from necs.cli import main
from necs.data.bootstrap import bootstrap
from necs.data.dataset import subsets
from necs.machine.signals import Terminated, ending_on_sigterm
from necs.machine.workers import run_all
from necs.training.module import Learner
from tests.builders import QUICK, SMALL, make_data, walkers

TINY = SMALL | {"training": QUICK | {"free_rollouts": {"weight": 0}}}
BRIEF = {"max_steps": 3, "validations": 1, "progress_bar": False}


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr("necs.training.ensemble.usable_cores", lambda: 2)


def numbers(segments):
    return [segment.number for segment in segments]


def same(a, b):
    return all(torch.equal(value, b[name]) for name, value in a.items() if torch.is_tensor(value))


def test_a_bootstrap_resamples_within_each_source_and_only_for_training(both):
    samples = bootstrap(both, 6, seed=0)
    assert len({tuple(numbers(x.split("train"))) for x in samples}) == 6
    assert numbers(bootstrap(both, 2, seed=0)[1].split("all")) == numbers(samples[1].split("all"))
    for sample in samples:
        for own, whole in zip(subsets(sample, "train"), subsets(both, "train"), strict=True):
            assert (len(own.segments), own.weight) == (len(whole.segments), whole.weight)
            assert set(numbers(own.segments)) <= set(numbers(whole.segments))
        for split in ("val", "test"):
            assert numbers(sample.split(split)) == numbers(both.split(split))


def test_a_bootstrap_leaves_out_the_expected_share_of_segments(data):
    size = len(data.split("train"))
    kept = [len(Counter(numbers(x.split("train")))) for x in bootstrap(data, 60, seed=1)]
    assert 1 - sum(kept) / (60 * size) == pytest.approx((1 - 1 / size) ** size, abs=0.04)


def test_members_differ_share_their_experience_and_resume(data, tmp_path, monkeypatch):
    model, step = necs.build_model("necs", data, **TINY), Learner.training_step

    def train(members=2, seed=0):
        return necs.train_ensemble(model, data, members=members, out=tmp_path, seed=seed, **BRIEF)

    def failing(self, draws, index):
        if self.global_step == 2 and self.trainer.log_dir.endswith("/1/logs/"):
            raise necs.NecsError("the disk is full")
        return step(self, draws, index)

    monkeypatch.setattr(Learner, "validate", lambda *_: {"loss": 0.0})  # most of so short a run
    with monkeypatch.context() as patch:
        patch.setattr(Learner, "training_step", failing)
        with pytest.raises(necs.NecsError, match=r"1 of 2 members.*\n  member 1: the disk is full"):
            train()
    assert [x.parent.name for x in tmp_path.glob("*/model.pt")] == ["0"]
    first = necs.load_simulator(tmp_path / "0")
    members, whole = train(), vars(necs.Experience.of(data.split("train")))
    assert same(first.state_dict(), members[0].state_dict())
    assert not same(*(member.state_dict() for member in members))
    for member in members:
        assert same(whole, vars(member.experience))
        assert member.resampled
    assert necs.load_simulator(tmp_path / "1/checkpoints/last.ckpt").resampled
    assert (model.resampled, model.trained_on) == (False, None)

    adapted = necs.adapt_model(members[0], data)
    (again,) = necs.train_ensemble(adapted, data, members=1, out=tmp_path / "again", **BRIEF)
    assert torch.equal(again.experience.speeds, 2 * whole["speeds"])
    assert not again.resampled
    with pytest.raises(necs.NecsError, match="holds 2 members"):
        train(members=1)
    with pytest.raises(necs.NecsError, match="differs in seed, data"):
        train(seed=1)


def test_members_of_one_segment_do_not_claim_to_be_resampled(tmp_path, warnings):
    data = make_data(walkers(12, duration=30), shares=[0.4, 0.3, 0.3])
    model = necs.build_model("straight", data, calibration={"windows": 2})
    options = BRIEF | {"max_steps": 1}
    members = necs.train_ensemble(model, data, members=2, out=tmp_path, **options)
    assert [member.resampled for member in members] == [False, False]
    assert "differ only in their seeds" in warnings()


def test_the_command_refuses_what_an_ensemble_cannot_do(tmp_path, capsys):
    (tmp_path / "0/checkpoints").mkdir(parents=True)
    (tmp_path / "0/checkpoints/last.ckpt").touch()
    for command, message in [
        (["train", "ensemble=2", "trainer=ddp"], "cannot be combined with trainer=ddp"),
        (["train", "ensemble=0"], "ensemble"),
        (["train"], "holds an ensemble or a sweep"),
        (["simulate", f"simulator={tmp_path}", "scenario=crossing"], "name one of its runs"),
    ]:
        assert main([*command, f"out={tmp_path}"]) == 1
        assert message in capsys.readouterr().err


def test_sigterm_ends_the_workers_in_good_order(tmp_path):
    def endless():
        try:
            os.kill(os.getppid(), signal.SIGTERM)
            time.sleep(60)
        finally:
            (tmp_path / "saved").write_text(str(os.getpid()))

    with pytest.raises(Terminated), ending_on_sigterm():
        run_all({"endless": endless}, 1, None)
    assert not psutil.pid_exists(int((tmp_path / "saved").read_text()))


def test_a_worker_that_is_killed_is_named_and_the_others_go_on():
    tasks = {"a": lambda: os.kill(os.getpid(), signal.SIGKILL), "b": torch.get_num_threads}
    killed, other = run_all(tasks, 1, None)
    assert (killed.name, other.result, other.error) == ("a", 1, None)
    assert "killed" in killed.error
