"""What a model was trained with travels with it."""

import json
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
import torch
import yaml

import necs
from necs.cli import main
from necs.plans.files import site_from
from tests.builders import ROOM, SMALL, make_data, only_statistics, walkers

CLEANING = {"smoothing": 0.5, "max_gap": 1.0}
OPTIONS = {"destination": "none", "cleaning": CLEANING, "segment_length": 6}
OPTIONS |= {"shares": [0.5, 0.2, 0.3]}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("aimless")
    walkers(16, duration=30).to_csv(folder / "walkers.csv", index=False)
    (folder / "room.wkt").write_text(ROOM.walkable.wkt)
    site = necs.load_site(folder / "room.wkt")
    data = necs.load_data("file", path=folder / "walkers.csv", site=site, **OPTIONS)
    model = necs.build_model("necs_direct", data, **SMALL, training={"rollout_steps": 3})
    necs.train(model, data, out=folder / "run", max_steps=3, validations=1, progress_bar=False)
    return folder, data


def command(name, folder, out, *more):
    tracks = ["data=file", f"data.path={folder / 'walkers.csv'}", f"site={folder / 'room.wkt'}"]
    assert main([name, *tracks, *more, f"out={out}"]) == 0
    return yaml.safe_load((out / "config.yaml").read_bytes())["data"]


def test_evaluate_prepares_the_tracks_as_in_training(trained, tmp_path):
    (folder, data), run = trained, trained[0] / "run"
    statistics = only_statistics("errors", "likelihood")
    command("evaluate", folder, tmp_path, f"simulators=[{run}]", *statistics)
    found = json.loads((tmp_path / "metrics.json").read_bytes())[str(run)]
    switches = dict.fromkeys((x[11:-6] for x in statistics), False)
    wanted = necs.evaluate({"a": necs.load_simulator(run)}, data.split("test"), statistics=switches)
    assert {"ade_m", "nll"} <= found.keys()
    assert found == pytest.approx(wanted.metrics()["a"])
    assert "a simulator is told nothing" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(("shift", "name"), [(0, "room"), (6, "proposed from the tracks")])
def test_the_site_comes_along_for_the_same_recording_only(trained, shift, name, tmp_path, capsys):
    table = pd.read_csv(trained[0] / "walkers.csv")
    table.assign(y=table["y"] + shift).to_csv(tmp_path / "walkers.csv", index=False)
    model = necs.load_simulator("straight")
    model.provenance = necs.load_simulator(trained[0] / "run").provenance
    model.provenance.knows_places = False
    necs.save_simulator(model, tmp_path / "model.pt")
    given = [f"data.path={tmp_path / 'walkers.csv'}", f"simulator={tmp_path / 'model.pt'}"]
    assert main(["simulate", "data=file", *given, f"out={tmp_path / 'out'}"]) == 0
    assert f"Site: {name}" in capsys.readouterr().out


def test_the_same_file_is_read_as_in_training(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = walkers(16, duration=40)
    table.assign(team=table["id"] % 2).to_csv("a.csv", index=False)
    options = {"origin": [0.5, 0.3], "keep": "team=1", "until": 30, "segment_length": 5}
    data = necs.load_data("file", path="a.csv", **options)
    model = necs.build_model("necs_direct", data, **SMALL, training={"rollout_steps": 3})
    necs.train(model, data, out="run", max_steps=1, validations=1, progress_bar=False)
    simulate = ["simulate", "data=file", "data.path=a.csv", "simulator=run"]
    assert main([*simulate, "out=same"]) == 0
    wanted = necs.simulate(model, data.split("test")).table[["id", "t", "x", "y"]]
    found = pd.read_csv("same/trajectories.csv")[list(wanted)]
    assert found.to_numpy() == pytest.approx(wanted.to_numpy(), abs=1e-4)
    assert main([*simulate, "data.since=5", "out=later"]) == 0
    assert yaml.safe_load(Path("later/config.yaml").read_bytes())["data"]["until"] is None


def test_a_run_that_began_without_the_options_resumes_without_them(trained, tmp_path, monkeypatch):
    folder, _ = trained
    more = [f"init={folder / 'run'}", "trainer.max_steps=1", "trainer.validations=1"]
    with monkeypatch.context() as patch:  # as in earlier releases
        patch.setattr("necs.cli.inheriting._agreed", lambda _: {})
        before = command("train", folder, tmp_path, *more)
    assert before["destination"] == "track_end"
    assert command("train", folder, tmp_path, *more) == before


def test_the_plan_is_read_once_however_often_the_tracks_are(trained, tmp_path, monkeypatch):
    read = Mock(wraps=site_from)
    monkeypatch.setattr("necs.cli.job.site_from", read)
    command("simulate", trained[0], tmp_path, f"simulator={trained[0] / 'run'}")
    assert read.call_count == 1


def test_a_typed_option_holds_and_is_warned_of(trained, tmp_path):
    folder, _ = trained
    typed = [f"simulator={folder / 'run'}", "data.cleaning.smoothing=0"]
    used = command("simulate", folder, tmp_path, *typed)
    assert (used["cleaning"]["smoothing"], used["cleaning"]["max_gap"]) == (0, 1)
    assert "trained with data.cleaning.smoothing=0.5" in (tmp_path / "warnings.txt").read_text()


def test_fine_tuning_keeps_the_options(trained, tmp_path):
    folder, _ = trained
    more = [f"init={folder / 'run'}", "trainer.max_steps=1", "trainer.validations=1"]
    assert command("train", folder, tmp_path, *more)["destination"] == "none"
    assert command("train", folder, tmp_path, *more)["destination"] == "none"  # which resumes
    assert torch.load(tmp_path / "model.pt")["preparation"]["destination"] == "none"


@pytest.mark.parametrize("version", [7, 6])
def test_python_tells_such_a_model_no_destination(trained, version, tmp_path, warnings):
    content = torch.load(trained[0] / "run/model.pt")
    if version < 7:
        del content["preparation"]
    torch.save(content | {"format_version": version}, tmp_path / "model.pt")
    model, table = necs.load_simulator(tmp_path), walkers(8, seed=3, duration=20)
    site = trained[1].site
    told, untold = (
        necs.simulate(model, make_data(table, site, destination=x).split("all")).table
        for x in ("track_end", "none")
    )
    pd.testing.assert_frame_equal(told, untold)
    assert "so it is told no destination" in warnings()


def test_a_scenario_tells_it_no_goal_and_says_so(trained):
    model = necs.load_simulator(trained[0] / "run")
    ends = []
    for goal in ("POINT (11 1)", "POINT (1 7)"):
        crowd = {"area": "POINT (6 4)", "people": 1, "goal": goal, "at_rest": True}
        scenario = necs.Scenario(name="a", site=trained[1].site, duration=2, crowds={"a": crowd})
        made = necs.run_scenario(model, scenario).recording
        ends.append(made.table[["x", "y"]].to_numpy())
    assert ends[0] == pytest.approx(ends[1])
    assert "arrive only by chance" in " ".join(made.warnings)
