"""What a stand-in for wandb is sent. An offline run is tested with the sweeps."""

import os
from pathlib import Path

import pytest
import wandb
from wandb.sdk.lib.wbauth import write_netrc_auth

import necs
from necs.cli import main
from tests.training.test_run import at_step, run
from tests.training.test_stopping import TINY

KEY, OWN_SERVER = "0" * 40, "http://127.0.0.1:8080"


class FakeRun:
    def __init__(self, id, **options):
        self.id, self.options, self.rows, self.axes = id, options, [], {}
        self.summary = {}

    def define_metric(self, name, step_metric=None, **_):
        self.axes[name] = step_metric

    def log(self, row):
        self.rows.append(row)

    def finish(self):
        pass

    @property
    def steps(self):
        return [row[self.axes["*"]] for row in self.rows if "inversion/round" not in row]


@pytest.fixture
def started(monkeypatch, tmp_path_factory):
    runs = []

    def init(id=None, **options):
        runs.append(FakeRun(id or f"run{len(runs)}", **options))
        for earlier in (x for x in runs[:-1] if x.id == id and x.rows):
            runs[-1].summary = earlier.rows[-1]
        return runs[-1]

    monkeypatch.setattr(wandb, "init", init)
    for name in [name for name in os.environ if name.startswith("WANDB_") or name == "NETRC"]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path_factory.mktemp("home")))
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    monkeypatch.setenv("WANDB_MODE", "offline")  # so that it is put back
    wandb.teardown()  # which makes it read its settings anew
    yield runs
    wandb.teardown()


def logger(project="necs"):
    return {"wandb": {"mode": "online", "project": project, "entity": None}}


def test_a_resumed_run_goes_on_in_its_wandb_run(started, brief, tmp_path, monkeypatch):
    options = {"name": "necs_energy", "max_steps": 6, "validations": 3}
    with monkeypatch.context() as patch:
        at_step(patch, 3, lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(brief, tmp_path, logger=logger(), **options)
    run(brief, tmp_path, logger=logger(), **options)
    run(brief, tmp_path, logger=logger("another project"), **options)
    first, resumed, elsewhere = started
    assert (resumed.id, resumed.options["resume"]) == (first.id, "allow")
    assert (first.steps, resumed.steps) == ([0, 2], [4, 6])
    assert [row["inversion/round"] for row in resumed.rows[2:]] == [1]
    assert elsewhere.id != first.id
    assert elsewhere.steps == [0, 2, 4, 6]


def test_the_death_of_wandbs_process_loses_neither_the_run_nor_a_row(
    started, brief, tmp_path, monkeypatch, warnings
):
    def lost(*_):
        raise ConnectionResetError

    def kill(_):
        started[0].log = started[0].finish = lost

    options = {"max_steps": 6, "validations": 3, "logger": logger()}
    with monkeypatch.context() as patch:
        at_step(patch, 3, kill)
        run(brief, tmp_path, **options)
    assert warnings().count("wandb has stopped") == 1
    run(brief, tmp_path, **options)
    assert started[1].id == started[0].id
    assert started[1].steps == [2, 4, 6]  # from the last step that reached the server


def test_a_calibration_sends_its_last_validation(started, brief, tmp_path):
    model = necs.build_model("straight", brief, calibration={"windows": 2})
    history = necs.train(model, brief, out=tmp_path, logger=logger(), max_steps=2)
    assert started[0].steps == history["step"].tolist()
    assert started[0].rows[-1]["val/loss"] == history["val/loss"].iloc[-1]


@pytest.mark.parametrize("named_in", [None, "variable", "settings"])
def test_a_fresh_login_is_found(named_in, started, brief, tmp_path, monkeypatch):
    def calibrate():
        model = necs.build_model("straight", brief, calibration={"windows": 1})
        necs.train(model, brief, out=tmp_path, logger=logger(), max_steps=1)

    monkeypatch.delenv("WANDB_API_KEY")
    write_netrc_auth(host="http://127.0.0.1:9090", api_key=KEY)
    with pytest.raises(necs.NecsError, match=r"needs a key.* run `wandb login`"):
        calibrate()
    write_netrc_auth(host=OWN_SERVER if named_in else wandb.Settings().base_url, api_key=KEY)
    if named_in == "variable":
        monkeypatch.setenv("WANDB_BASE_URL", OWN_SERVER)
    if named_in == "settings":  # as `wandb login --host` leaves them
        (folder := Path.home() / ".config/wandb").mkdir(parents=True, exist_ok=True)
        (folder / "settings").write_text(f"[default]\nbase_url = {OWN_SERVER}\n")
    calibrate()
    assert len(started) == 1


def test_a_server_that_is_no_address_is_refused(started, brief, tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_BASE_URL", "localhost:8080")
    with pytest.raises(necs.NecsError, match="check WANDB_BASE_URL"):
        run(brief, tmp_path, logger=logger())


def test_the_runs_of_a_sweep_are_one_group_and_named_by_what_differs(started, tmp_path):
    swept = ["model.edge_correction=true,false", "trainer.max_steps=1", "logger=wandb"]
    assert main(["train", "-m", *TINY, *swept, f"out={tmp_path / 'ablation'}"]) == 0
    assert [(x.options["group"], x.options["name"]) for x in started] == [
        ("ablation", "edge_correction=true"),
        ("ablation", "edge_correction=false"),
    ]
    config = started[1].options["config"]
    assert config["model"]["edge_correction"] is False
    assert "POLYGON" not in str(config)
