import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import yaml

from necs.cli import main
from tests.builders import only_statistics

ROOT = Path(__file__).parents[2]
DATA = ["data.trains=2", "data.segment_length=30", "data.selection.min_advance=5"]
# For commands in another process, which would have to simulate the platform anew.
EXAMPLE = ["data=file", f"data.path={ROOT / 'data/example/tracks.csv'}", "data.frame_rate=5"]
EXAMPLE += ["data.until=40"]
TINY = ["model.width=8", "model.training.rollout_steps=2", "trainer.validations=1"]
TRAIN = ["train", *DATA, *TINY, "trainer.max_steps=2"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / "Zoë's run (1)"
    assert main([*TRAIN, f"out={out}"]) == 0
    return out


def test_train_writes_its_outputs(trained):
    files = {path.relative_to(trained).as_posix() for path in trained.rglob("*")}
    assert {"model.pt", "checkpoints/last.ckpt", "logs/metrics.csv"} < files
    assert yaml.safe_load((trained / "config.yaml").read_bytes())["model"]["width"] == 8
    page = (trained / "report.html").read_text()
    assert "synthetic" in page
    assert page.count("data:image/png") >= 2


def test_simulate_writes_the_contracts_table(trained):
    command = ["simulate", f"simulator={trained}", *DATA, "samples=2", "model.temperature=0.5"]
    assert main([*command, "out=a"]) == main([*command, "out=b", "animation=true"]) == 0
    table = pd.read_csv("a/trajectories.csv")
    assert list(table) == ["segment", "sample", "id", "t", "x", "y", "simulated"]
    assert set(table["sample"]) == set(table["simulated"]) == {0, 1}
    assert Path("a/trajectories.csv").read_bytes() == Path("b/trajectories.csv").read_bytes()
    assert Path("b/animation.gif").read_bytes().startswith(b"GIF")


def test_a_planners_own_scenario_runs_and_reports_the_stuck(capsys):
    Path("café.yaml").write_text(
        "site:\n  walkable: POLYGON ((0 0, 6 0, 6 4, 0 4, 0 0))\nduration: 99\n"
        "crowds:\n  lost: {people: 3, direction: [1, 0]}\n"
    )
    command = ["simulate", "simulator=straight", "scenario=café.yaml", "scenario.duration=20"]
    assert main([*command, "scenario.crowds.lost.people=2", "report=false", "out=a"]) == 0
    assert "2 people are stuck" in capsys.readouterr().out
    assert pd.read_csv("a/people.csv")["status"].tolist() == ["stuck"] * 2
    assert pd.read_csv("a/trajectories.csv")["t"].max() == 20


def test_evaluate_scores_runs_analytic_models_and_tables(trained):
    calibration = ["model=straight", "model.calibration.windows=2", "trainer.max_steps=2"]
    assert main(["train", *DATA, *calibration, "out=fitted"]) == 0
    assert main(["simulate", "simulator=fitted", *DATA, "out=made"]) == 0
    names = [str(trained), "fitted", "orca", "made/trajectories.csv"]
    few = only_statistics("errors", "likelihood")
    assert main(["evaluate", f"simulators=[{','.join(names)}]", *DATA, *few, "out=scores"]) == 0
    metrics = json.loads(Path("scores/metrics.json").read_text())
    assert list(metrics) == ["recorded", *names]
    assert metrics[names[3]]["ade_m"] == pytest.approx(metrics["fitted"]["ade_m"], abs=1e-4)
    assert "nll" in metrics[names[0]]


def test_evaluate_without_a_simulator_describes_the_recording():
    assert main(["evaluate", *DATA, *only_statistics("velocities"), "out=scores"]) == 0
    ((name, figures),) = json.loads(Path("scores/metrics.json").read_text()).items()
    assert name == "recorded"
    assert 1 < figures["mean_speed"] < 1.5


@pytest.mark.slow
def test_a_sweep_gives_each_job_a_folder_and_an_offline_wandb_run():
    command = [
        sys.executable,
        ROOT / "train.py",
        "-m",
        *EXAMPLE,
        *TINY,
        "trainer.max_steps=2",
        "seed=0,1",
        "logger=wandb",
        "out=s",
    ]
    subprocess.run(command, check=True, stdin=subprocess.DEVNULL)
    for job in ("s/0", "s/1"):
        assert Path(job, "model.pt").is_file()
        assert len(list(Path(job).glob("wandb/offline-run-*"))) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train", "modle=paper"], "'modle' is not an option"),
        (["train", "model.proposal=4"], "'model.proposal' is not an option"),
        (["train", "model=papr"], "no model called 'papr'; choose from"),
        (["train", "paper"], "write key=value"),
        (["train", "seed=x"], "seed=x is not valid"),
        (["train", "data.step=-1"], "data.step=-1 is not valid"),
        (["train", "data=grand_central"], "data.path= is missing"),
        (["train", "data=grand_central", "data.path=nowhere"], "nowhere does not exist"),
        (["train", "data=grand_central", "data.path=."], "inside data.path"),
        (["train", *DATA, "model.width=0"], "model.width=0 is not valid"),
        (["evaluate", "simulators=[orca,orca]"], "name each simulator once"),
        (["evaluate", "statistics.entropie=true"], "no statistic 'entropie'; choose from"),
        (["simulate", "simulator=orca", "scenario=nope"], "no scenario 'nope'"),
        (["simulate", "simulator=orca", "scenario=stage", "data=platform"], "give only one"),
        (["train", "logger=null"], "choose from csv, wandb"),
        (["train", "out=~nobody-at-all/x"], "no home folder"),
        (["probe"], "simulators= is empty"),
        (["simulate"], "simulator= is missing"),
        (["simulate", "simulator=nope"], "no simulator 'nope'"),
        (["simulate", "simulator=power_law", "device=toaster"], "device=toaster"),
        (["simulate", "simulator=power_law", *DATA, "data.split=dev"], "data.split=dev"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(arguments, message, capsys):
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert list(Path().iterdir()) == []


def test_earlier_results_are_never_overwritten(trained, capsys):
    before = {path: path.read_bytes() for path in trained.rglob("*.*")}
    assert main([*TRAIN, "seed=1", f"out={trained}"]) == 1
    assert main(["simulate", "simulator=power_law", f"out={trained}"]) == 1
    assert capsys.readouterr().err.count("choose another out=") == 2
    assert {path: path.read_bytes() for path in trained.rglob("*.*")} == before


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(monkeypatch, capsys):
    monkeypatch.setattr(os, "access", lambda *_: False)  # as the superuser may write anywhere
    assert main(["evaluate", "out=new/scores"]) == 1
    printed = capsys.readouterr()
    assert (printed.out, printed.err) == ("", "error: . is read-only; choose another out=\n")


def test_a_sweep_finds_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    command = ["simulate", "-m", "simulator=straight", "scenario=crossing", "scenario.duration=1"]
    assert main([*command, "report=false", "out=~/sweep"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert (tmp_path / "home/sweep/0/trajectories.csv").is_file()


def test_online_wandb_without_a_key_does_not_prompt(monkeypatch, tmp_path, capsys):
    for name in [name for name in os.environ if name.startswith("WANDB_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("WANDB_MODE", "offline")  # so that it is put back
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("NETRC", str(tmp_path / "none"))
    monkeypatch.setattr("wandb.init", lambda **_: pytest.fail("wandb was started"))
    assert main([*TRAIN, "logger=wandb", "logger.wandb.mode=online"]) == 1
    assert "wandb login" in capsys.readouterr().err


@pytest.mark.slow
def test_ctrl_c_ends_quietly_and_the_run_resumes(capsys):
    arguments = [*EXAMPLE, *TINY, "trainer.max_steps=40", "out=run"]
    process = subprocess.Popen(
        [sys.executable, ROOT / "train.py", *arguments],
        stderr=subprocess.PIPE,
        # A test run started in the background would hand on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not Path("run/checkpoints/last.ckpt").exists():
        time.sleep(0.02)
    process.send_signal(signal.SIGINT)
    errors = process.communicate()[1].decode()
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert "out=run" in errors
    assert main(["train", *arguments]) == 0
    assert "Resuming" in capsys.readouterr().out
