"""The models that come with necs, here with stand-ins of several sites."""

import pandas as pd
import pytest
import torch

import necs
from necs.cli import main
from necs.store import storage
from necs.training.building import first_look
from tests.builders import SMALL, walkers


@pytest.fixture(scope="module")
def stand_ins(both, tmp_path_factory):
    folder, experience = tmp_path_factory.mktemp("shipped"), necs.Experience.of(first_look(both))
    for seed in range(3):
        model = necs.build_model("necs", both, seed=seed, **SMALL)
        model.experience, model.trained_on = experience, both.source
        necs.save_simulator(model, folder / f"{seed}/model.pt")
    return folder


@pytest.fixture(autouse=True)
def shipped(stand_ins, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "SHIPPED", stand_ins)
    monkeypatch.chdir(tmp_path)


def test_the_name_gives_the_first_model_or_all_three():
    first, members = necs.load_simulator("pretrained"), necs.load_ensemble("pretrained")
    weights = [model.drive.lstm.weight_hh_l0 for model in members]
    assert [torch.equal(x, first.drive.lstm.weight_hh_l0) for x in weights] == [True, False, False]


def test_a_probe_takes_them_as_an_ensemble_with_coverage():
    probe = necs.load_probe("nbody", samples=20)
    result = necs.run_probe(probe, {"pretrained": necs.load_ensemble("pretrained")})
    assert result.members["member"].nunique() == 3
    assert result.table[["value", "coverage"]].notna().all(axis=None)


def test_a_model_of_several_sites_holds_no_recorded_position(stand_ins, both):
    def numbers(content):
        if isinstance(content, torch.Tensor):
            return content.flatten().tolist()
        return (
            [x for part in content.values() for x in numbers(part)]
            if isinstance(content, dict)
            else []
        )

    recorded = {
        x for s in both.split("all") for x in s.tracks.position[s.tracks.present, 0].tolist()
    }
    assert not recorded & set(numbers(torch.load(stand_ins / "0/model.pt")))
    assert recorded & set(numbers(vars(necs.Experience.of(both.split("train")[:1]))))


@pytest.mark.parametrize(("interval", "interpolated"), [(0.4, False), (0.8, True)])
def test_a_recording_is_resampled_to_the_models_step(interval, interpolated, tmp_path, capsys):
    walkers(12, interval=interval, duration=30).to_csv("mine.csv", index=False)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/mine.yaml").write_text(
        "{defaults: [file, _self_], step: 0.8, path: mine.csv}"
    )
    command = ["simulate", "--config-dir=.", "data=mine", "simulator=pretrained"]
    assert main([*command, "out=a"]) == 0
    assert pd.read_csv("a/trajectories.csv").groupby("id")["t"].diff().min() == pytest.approx(0.5)
    assert ("are interpolated to steps of 0.5 s" in capsys.readouterr().out) == interpolated
    assert main([*command, "data.step=0.8", "out=b"]) != 0
    assert "this model takes steps of 0.5 s" in capsys.readouterr().err
