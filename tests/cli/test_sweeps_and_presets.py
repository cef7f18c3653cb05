import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml

from necs.cli import main
from necs.files.settings import conf_folder
from tests.cli.test_out_folder import SIMULATE, beside, during_simulation
from tests.training.test_stopping import TINY

SWEEP = ["simulate", "-m", "scenario=crossing", "scenario.duration=1", "report=false", "out=s"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_sweep_names_every_job_that_failed_and_runs_the_others(capsys):
    assert main([*SWEEP, "simulator=nope,straight,neither"]) == 1
    head, first, second = capsys.readouterr().err.splitlines()[-3:]
    assert head == "error: 2 of the sweep's 3 jobs failed"
    assert first.startswith("  job 0 (simulator=nope): there is no simulator 'nope'")
    assert second.startswith("  job 2 (simulator=neither): there is no simulator 'neither'")
    assert Path("s/1/trajectories.csv").is_file()
    assert list(Path("s").glob(".*")) == []


def test_a_sweep_names_a_job_that_met_a_bug(monkeypatch, capsys):
    during_simulation(monkeypatch, lambda: 1 / 0)
    assert main([*SWEEP, "simulator=straight", "seed=3,4"]) == 1
    errors = capsys.readouterr().err
    assert "Traceback" in errors
    assert "1 of the sweep's 2 jobs failed\n  job 0 (seed=3): ZeroDivisionError" in errors


def test_a_second_sweep_changes_nothing_of_the_first(monkeypatch, capsys):
    second, statuses = [*SWEEP, "simulator=orca", "seed=7,8"], []
    during_simulation(monkeypatch, lambda: statuses.append(beside(lambda: main(second))))
    assert main([*SWEEP, "simulator=straight", "seed=0,1"]) == 0
    assert (statuses, main(second)) == ([1], 1)
    errors = capsys.readouterr().err
    assert "error: s is in use by another run" in errors
    assert "2 of the sweep's 2 jobs failed" in errors
    assert not any("orca" in file.read_text() for file in Path("s").rglob("*.yaml"))


@pytest.fixture
def own_presets():
    floor = "walkable: POLYGON ((-9 -9, 40 -9, 40 9, -9 9, -9 -9))"
    presets = {
        "site/hall": floor,
        "scenario/drill": f"site:\n  {floor}\nduration: 1\ncrowds: {{a: {{people: 3}}}}",
    }
    for name, text in presets.items():
        (file := Path(f"my conf/{name}.yaml")).parent.mkdir(parents=True)
        file.write_text(text)


@pytest.mark.parametrize(
    "flag", [["--config-dir", "my conf"], ["-cd", "my conf"], ["--config-dir=my conf"]]
)
def test_config_dir_offers_sites(flag, own_presets):
    assert main([*SIMULATE[:2], *TINY[:3], *flag, "site=hall", "+site.name=Hall", "out=a"]) == 0
    site = yaml.safe_load(Path("a/config.yaml").read_bytes())["site"]
    assert (site["name"], site["walkable"][:15]) == ("Hall", "POLYGON ((-9 -9")


def test_config_dir_offers_scenarios(own_presets):
    assert main([*SIMULATE[:2], "scenario=drill", "-cd", "my conf", "out=a"]) == 0
    assert len(pd.read_csv("a/people.csv")) == 3


def test_a_preset_that_one_of_ours_hides_is_named(own_presets, capsys):
    Path("my conf/scenario/drill.yaml").rename("my conf/scenario/crossing.yaml")
    shutil.copy(conf_folder() / "scenario/hallway.yaml", "my conf/scenario")
    assert main([*SWEEP, "simulator=straight", "seed=0,1", "-cd", "my conf"]) == 0
    (warning,) = (x for x in capsys.readouterr().out.splitlines() if "is not read" in x)
    assert str(Path("my conf/scenario/crossing.yaml")) in warning


def test_a_config_dir_that_is_not_there_is_named(capsys):
    assert main(["train", "--config-dir", "nowhere"]) == 1
    assert "'nowhere' is none" in capsys.readouterr().err
