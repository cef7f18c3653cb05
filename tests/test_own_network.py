"""The manual's page on a network of your own, run from top to bottom."""

import json
import os
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from hatchling.build import build_wheel
from hydra.core.config_store import ConfigStore

import necs
from necs.cli import main
from necs.models.trainable import DEFINED
from necs.training.module import Learner
from tests.builders import only_statistics, walkers

PAGE = (Path(__file__).parents[1] / "docs/own-network.md").read_text("utf-8")
FILES = dict(re.findall(r"```\w+\n# (\S+)\n(.*?)```", PAGE, re.DOTALL))
COMMANDS = [shlex.split(line)[1:] for line in re.findall("^necs .*", PAGE, re.MULTILINE)]
DATA = ["data=file", "data.path=tracks.csv", "data.step=1", "data.segment_length=8"]
BRIEF = {
    "train": [*DATA, "trainer.max_steps=6", "trainer.validations=2"],
    "evaluate": [*DATA, *only_statistics("errors")],
    "probe": ["probe.samples=30"],
}
TINY = ["model.width=8", "model.training.rollout_steps=2"]


def forget():
    """Leave this process knowing as little of the network as a new one."""
    sys.modules.pop("pair_net", None)
    DEFINED.pop("pair_net.PairNet", None)


@pytest.fixture(params=["--config-dir", "entry point"])
def installed(request, tmp_path, monkeypatch):
    """Write the page's files into the current folder, and install the package if that is asked."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ConfigStore.instance(), "repo", dict(ConfigStore.instance().repo))
    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    walkers(30, duration=60).to_csv("tracks.csv", index=False)
    if request.param == "entry point":
        zipfile.ZipFile(f"dist/{build_wheel('dist')}").extractall("site")
        monkeypatch.syspath_prepend(tmp_path / "site")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
        Path("pair_net.py").unlink()
        Path("run.py").write_text(re.sub("import pair_net.*", "", FILES["run.py"]))
    yield request.param == "entry point"
    forget()


def test_the_network_is_short():
    assert len(FILES["pair_net.py"].splitlines()) < 50


@pytest.mark.slow
def test_the_page_runs(installed, monkeypatch, capsys):
    def run(command):
        forget()
        words = [x for x in command if not installed or x not in ("--config-dir", "presets")]
        default = TINY * (command[0] == "train" and "model=pair_net" not in command)
        return main([*words, *BRIEF[command[0]], *default])

    def interrupted(learner, *batch):
        if learner.global_step == 4:
            raise KeyboardInterrupt
        return training_step(learner, *batch)

    training_step, (first, second, default, evaluate, probe) = Learner.training_step, COMMANDS
    with monkeypatch.context() as patch:
        patch.setattr(Learner, "training_step", interrupted)
        assert run(first) == 130
    assert run(second) == 0
    assert "Resuming from step 3" in capsys.readouterr().out
    log = pd.read_csv("runs/mine/logs/metrics.csv")
    assert {"train/nll", "train/penalty", "val/nll", "val/rollout_error"} < set(log)
    assert log["val/loss"].iloc[-1] < log["val/loss"].iloc[0]
    assert necs.load_simulator("runs/mine").push[0].out_features == 64

    monkeypatch.setattr("necs.cli.train.write_training_report", lambda *_, **__: None)
    assert run(default) == run(evaluate) == run(probe) == 0
    scores = json.loads(Path("runs/scores/metrics.json").read_text())
    assert all(0 < scores[name]["ade_m"] < 5 for name in ("runs/mine", "runs/default"))
    probed = pd.read_csv("runs/probe/results.csv").dropna(subset="coverage")
    assert set(probed["simulator"]) == {"runs/mine", "runs/default"}
    assert "walking" in subprocess.check_output([sys.executable, "run.py"], text=True)

    forget()
    simulate = ["simulate", "simulator=runs/mine", "scenario=crossing", "scenario.duration=1"]
    assert main([*simulate, "report=false"]) == (0 if installed else 1)
    assert ("pair_net" in sys.modules) == installed
    assert installed or "--config-dir that it was trained with" in capsys.readouterr().err


# The page's own test class, so that pytest collects it here.
_page = {"__name__": "own_network"}
exec(FILES["pair_net.py"] + re.sub("from pair_net .*", "", FILES["test_pair_net.py"]), _page)
TestPairNet = _page["TestPairNet"]
