"""`necs` and `pretrained` mean the earlier model wherever only that one can be meant."""

import json
import shutil
from contextlib import chdir
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import pytest
import torch

import necs
from necs.cli import main
from necs.files.settings import flatten, merge, nested, read_preset
from necs.legacy import routing
from necs.store.catalogue import config_of
from necs.study.study import Study
from tests.builders import make_data, make_energy_model, walkers
from tests.training.test_run import at_step, same_weights

OLD, NEW = (flatten(read_preset("model", name)) for name in ("necs_energy", "necs"))
FILES = {  # with the data for which each is read
    "conf/model/necs": "concourse",
    "conf/tuning/necs_platform": "platform",
    "conf/tuning/necs_busy_platform": "busy_platform",
}
LINES = (Path(__file__).parents[1] / "public_surface.txt").read_text().splitlines()
PINNED = {
    line: (FILES[file], key.removeprefix("model").lstrip("."))
    for line in LINES
    for file, _, key in [line.partition(": ")]
    if file in FILES and key
}
# Both models have these keys, but neither has this value by default.
SHARED = {"width": 8, "message_width": 4, "training": {"rollout_steps": 2}}
TYPED = [f"model.{key}={value}" for key, value in flatten(SHARED).items()]
BRIEF = {"max_steps": 2, "validations": 2, "progress_bar": False}
TRAINER = [f"trainer.{key}={value}" for key, value in BRIEF.items()]


@cache
def few():
    return make_data(walkers(12, duration=30), segment_length=4)


def tuned(name, data):
    if data == "concourse":
        return read_preset("model", name)
    return merge(read_preset("model", name), read_preset("tuning", f"{name}_{data}")["model"])


def below(key, values):
    return {name: x for name, x in flatten(values).items() if f"{name}.".startswith(f"{key}.")}


def typed(options):
    return [f"model.{key}={json.dumps(value)}" for key, value in options.items()]


def built_by(*command):
    """Return the models that a command would train, one for each of its jobs."""
    models = []

    def note(job, *given):
        models.append(given[0])

    def study(model, *_):
        models.append(model)
        return mock.Mock(**{"finish.return_value": {"caveats": [], "answers": []}})

    with (
        mock.patch("necs.cli.job.DataJob.prepared", return_value=few()),
        mock.patch("necs.cli.train._train_one", note),
        mock.patch("necs.cli.study.Study", study),
    ):
        assert main(command) == 0
    return models


def has(model, config):
    own = flatten(config_of(model))
    return all(own[key] == value for key, value in flatten(config).items())


@cache
def builds_the_earlier_model(data, key):
    """Give a key its earlier value, by Python and by the command line."""
    expected = tuned("necs_energy", data)
    options = below(key, expected)
    if options.keys() <= NEW.keys() and key != "kind":  # it takes another key to choose that model
        options |= {"proposals": expected["proposals"]}
    with TemporaryDirectory() as folder, chdir(folder):
        (by_command,) = built_by("train", f"data={data}", *typed(options), "out=run")
    by_python = necs.build_model("necs", few(), **nested(options))
    return has(by_command, expected) and has(by_python, nested(OLD | options))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("necs.cli.train.write_training_report", lambda *_, **__: None)


def test_every_pinned_key_builds_the_earlier_model_with_its_values():
    keys = [(data, key) for data, key in PINNED.values() if below(key, tuned("necs_energy", data))]
    assert len(keys) >= 71 + 13
    assert [key for key in keys if not builds_the_earlier_model(*key)] == []


def test_a_key_that_both_models_have_builds_todays(warnings):
    for key in OLD.keys() & NEW.keys() - {"kind"}:
        assert necs.build_model("necs", few(), **nested({key: OLD[key]})).kind == "necs"
    assert warnings() == ""
    assert [model.kind for model in built_by("train", *TYPED) + built_by("study")] == ["necs"] * 2


@pytest.mark.parametrize(
    ("key", "value"),
    [("memory", "decoder"), ("kind", "neural"), ("training.keep_best", "loss"), ("reach", 2.0)],
)
def test_one_sentence_names_the_key_and_the_preset(key, value, warnings, capsys):
    assert has(necs.build_model("necs", few(), **nested({key: value})), nested(OLD | {key: value}))
    (sentence,) = warnings().splitlines()
    assert f"model.{key}" in sentence
    assert "model=necs_energy" in sentence
    (model,) = built_by("train", "data=concourse", "+" * (key not in OLD) + f"model.{key}={value}")
    assert has(model, nested(OLD | {key: value}))
    assert capsys.readouterr().out.splitlines().count(sentence) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"proposal": 4}, "model.proposal is not an option"),
        ({"proposals": 4, "widht": 8}, "model.widht is not an option"),
        ({"training": {"inversion": {"round": 1}}}, "inversion.round is not an option"),
        ({"proposals": 0}, "model.proposals=0 is not valid"),
        ({"jam_rules": 7}, "model.jam_rules=7 is not valid"),
        ({"memory": "long"}, "model.memory=long is not valid: it should be 'embedding' or 'none'"),
    ],
)
def test_a_mistake_is_still_named(changes, message):
    with pytest.raises(necs.NecsError, match=message):
        necs.build_model("necs", few(), **changes)


def test_a_users_presets_build_on_the_earlier_model_if_they_need_it(capsys):
    files = {
        "model/old": "defaults: [necs, _self_]\npace_spread: 1.0\nwidth: 48",
        "model/new": "defaults: [necs, _self_]\nwidth: 8",
        "model/energy": "defaults: [necs_energy, _self_]\nwidth: 8",
        "tuning/necs_concourse": "# @package _global_\nmodel: {reach: 2.0}",
    }
    for name, text in files.items():
        (file := Path(f"my conf/{name}.yaml")).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    command = ["train", "-cd", "my conf", "-m", "data=concourse", "model=old,new,energy,necs"]
    old, new, energy, tuning = built_by(*command)
    assert has(old, nested(OLD | {"pace_spread": 1, "width": 48}))
    assert has(new, nested(NEW | {"width": 8}))
    assert has(energy, nested(OLD | {"width": 8}))
    assert has(tuning, nested(OLD | {"reach": 2}))
    assert capsys.readouterr().out.count("so necs takes model=necs_energy") == 2


def test_all_jobs_of_a_sweep_over_an_earlier_value_take_the_same_model():
    models = built_by("train", "-m", "model.memory=none,decoder")
    assert [(x.kind, x.settings.memory) for x in models] == [
        ("neural", "none"),
        ("neural", "decoder"),
    ]


def test_a_study_with_an_earlier_key_takes_the_preset_that_it_took_then():
    (model,) = built_by("study", "model.training.mirror=false")
    assert has(model, merge(read_preset("model", "necs_pairs"), {"training": {"mirror": False}}))
    (model,) = built_by("study", "model=necs", "model.proposals=16")
    assert has(model, tuned("necs_energy", "busy_platform"))


def test_the_papers_preset_with_a_starred_value_builds_the_earlier_network():
    (model,) = built_by("train", "model=paper", "model.memory=embedding", *TYPED)
    assert model.kind == "neural"


def as_of_format_7(out):
    """Leave the checkpoints in `out` as an earlier release wrote them, and no finished model."""
    for file in Path(out).rglob("last.ckpt"):
        torch.save(torch.load(file) | {"format_version": 7, "began_in": 7}, file)
        file.parents[1].joinpath("model.pt").unlink(missing_ok=True)


@pytest.fixture
def no_inversion(monkeypatch):
    """The rounds take most of so short a run, and no key may shorten them here."""
    monkeypatch.setattr("necs.training.inversion.Inversion.fit", lambda *_: [])
    monkeypatch.setattr("necs.cli.job.DataJob.prepared", lambda *_: few())


@pytest.mark.parametrize(
    ("make", "then", "now", "changes"),
    [
        (necs.build_model, "necs_energy", "necs", SHARED),
        (necs.adapt_model, "pretrained_energy", "pretrained", {"training": {"batch_size": 2}}),
    ],
    ids=["necs", "pretrained"],
)
def test_a_run_of_an_earlier_release_resumes(
    make, then, now, changes, no_inversion, monkeypatch, warnings
):
    def train(name, out):
        necs.train(model := make(name, few(), **changes), few(), out=out, **BRIEF)
        return model

    whole = train(then, "whole")
    with monkeypatch.context() as patch:
        at_step(patch, 1, lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            train(then, "a")
    with pytest.raises(necs.NecsError, match="holds a run that differs in"):
        train(now, "a")  # this release began it, under another name
    as_of_format_7("a")
    shutil.copytree("a", "b")
    at_step(monkeypatch, 0, lambda _: pytest.fail("it started over"))
    for _ in range(2):  # the second time from a checkpoint in today's format
        resumed = train(now, "a")
        assert (type(resumed), same_weights(resumed, whole)) == (type(whole), True)
    assert warnings().count(then) == 2
    command = ["train", "data=concourse", *typed(flatten(changes)), *TRAINER, "out=b"]
    assert main([*command, *["init=pretrained"] * (now == "pretrained")]) == 0
    assert same_weights(necs.load_simulator("b"), whole)


def test_a_run_of_an_earlier_release_is_refused_with_other_options(no_inversion):
    necs.train(necs.build_model("necs_energy", few(), **SHARED), few(), out="a", **BRIEF)
    as_of_format_7("a")
    with pytest.raises(necs.NecsError, match=r"differs in model\.width;"):
        necs.train(
            necs.build_model("necs", few(), **SHARED | {"width": 9}), few(), out="a", **BRIEF
        )


def test_members_and_jobs_that_had_not_begun_follow_those_that_had(no_inversion, monkeypatch):
    def train(name):
        model = necs.build_model(name, few(), **SHARED)
        return necs.train_ensemble(model, few(), members=2, out="a", **BRIEF)

    monkeypatch.setattr("necs.training.ensemble.usable_cores", lambda: 1)
    whole = train("necs_energy")
    shutil.rmtree("a/1")
    as_of_format_7("a")
    for name in ("b", "sweep"):
        shutil.copytree("a", name)
    assert all(map(same_weights, train("necs"), whole))
    assert main(["train", "data=concourse", *TYPED, *TRAINER, "ensemble=2", "out=b"]) == 0
    assert all(map(same_weights, necs.load_ensemble("b"), whole))
    assert [x.kind for x in built_by("train", "-m", "seed=0,1", "out=sweep")] == ["neural"] * 2


@pytest.mark.parametrize(("name", "given"), [("necs_pairs", None), ("necs_energy", "necs")])
def test_a_study_resumes_with_the_model_that_it_began_with(name, given, monkeypatch):
    def finish(study, *_, **__):
        study.journal.save()
        return {"caveats": [], "answers": [], "model": study.ensemble.model}

    monkeypatch.setattr(Study, "finish", finish)
    necs.run_study(few(), out="a", model=necs.build_model(name, few()))
    summary = necs.run_study(few(), out="a", model=given and necs.build_model(given, few()))
    (by_command,) = built_by("study", "data=concourse", *[f"model={given}"] * bool(given), "out=a")
    assert all(has(x, read_preset("model", name)) for x in (summary["model"], by_command))


def test_pretrained_with_an_earlier_key_is_the_earlier_one(warnings):
    assert necs.load_simulator("pretrained", temperature=0.5).kind == "necs"
    assert warnings() == ""
    earlier = necs.load_simulator(routing.PRETRAINED)
    model = necs.load_simulator("pretrained", pace_spread=1)
    assert (model.settings.pace_spread, same_weights(model, earlier)) == (1, True)
    assert "model.pace_spread, so necs takes pretrained_energy." in warnings()
    command = ["simulate", "simulator=pretrained", "model.pace_spread=1", "scenario=crossing"]
    assert main([*command, "scenario.duration=1", "report=false"]) == 0
    adapted = [
        necs.adapt_model("pretrained", few(), pace_spread=1),
        necs.adapt_model(necs.load_simulator("pretrained"), few(), pace_spread=1),
        necs.adapt_model("pretrained", few(), width=64),
        *built_by("train", "init=pretrained", "model.width=64"),
        *built_by("train", "init=pretrained", "model.pace_spread=1"),
        *built_by("train", "init=pretrained", "model=necs_portable"),
    ]
    assert all(same_weights(x.network, earlier.network) for x in adapted)
    assert [x.kind for x in built_by("train", "init=pretrained")] == ["necs"]


def test_a_network_without_the_key_may_ask_for_the_rules_for_jams():
    assert not necs.load_simulator(routing.PRETRAINED).jam_rules
    assert necs.load_simulator(routing.PRETRAINED, jam_rules=True).jam_rules
    with pytest.raises(necs.NecsError, match=r"model\.jam_rules=7 is not valid"):
        necs.load_simulator(routing.PRETRAINED, jam_rules=7)


def test_the_preset_necs_goes_with_an_initial_model_of_the_earlier_kind(capsys):
    necs.save_simulator(make_energy_model(width=64, message_width=32, latent=4).float(), "old.pt")
    assert [x.kind for x in built_by("train", "init=old.pt", "model=necs")] == ["neural"]
    assert "so necs takes model=necs_energy" in capsys.readouterr().out
