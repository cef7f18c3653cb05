"""One run at a time in an output folder, and what becomes of an unfinished one."""

import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import yaml
from hydra.core.global_hydra import GlobalHydra

import necs
from necs.cli import _COMMANDS, main
from necs.scenarios import simulation
from tests.builders import only_statistics, walkers
from tests.training.test_run import at_step, run
from tests.training.test_stopping import ROOT, TINY

SIMULATE = ["simulate", "simulator=straight", "scenario=crossing", "scenario.duration=1"]
SIMULATE += ["report=false"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def beside(work):
    """Do `work` as another run would. The lock tells threads apart as it does processes."""
    GlobalHydra.instance().clear()
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def during_simulation(monkeypatch, action):
    """Call `action` once, after `simulate` has checked its folder and before it writes there."""
    actions, populate = [action], simulation.populate

    def interrupted(*given):
        while actions:
            actions.pop()()
        return populate(*given)

    monkeypatch.setattr(simulation, "populate", interrupted)


def test_a_second_command_leaves_the_first_its_folder(monkeypatch, capsys):
    statuses = []
    second = [*SIMULATE, "seed=1", "out=./a/../a"]
    during_simulation(monkeypatch, lambda: statuses.append(beside(lambda: main(second))))
    assert main([*SIMULATE, "out=a"]) == 0
    assert statuses == [1]
    assert "is in use by another run" in capsys.readouterr().err
    assert yaml.safe_load(Path("a/config.yaml").read_bytes())["seed"] == 0
    assert list(Path("a").glob(".*")) == []


def test_every_command_and_python_keep_out_of_a_run_that_trains(data, monkeypatch, capsys):
    options = {
        "train": TINY,
        "simulate": SIMULATE[1:],
        # Should the lock fail, this must not reach for the real files.
        "download": ["data.record=file:///nowhere"],
    }

    def intrude(_):
        for command in _COMMANDS:
            assert beside(lambda x=command: main([x, *options.get(x, []), "out=a"])) == 1
            assert "a is in use by another run" in capsys.readouterr().err, command
        with pytest.raises(necs.NecsError, match="in use by another run"):
            beside(lambda: run(data, "a", max_steps=1))

    at_step(monkeypatch, 0, intrude)
    run(data, "a", max_steps=1)
    assert Path("a/model.pt").is_file()


def test_a_killed_run_leaves_no_lock_in_the_way():
    script = (
        "from pathlib import Path; from necs.files.disk import lock_folder\n"
        "with lock_folder(Path('a')): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    variables = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, "-c", script], env=variables, **pipes) as holder:
        holder.stdout.readline()
        assert main([*SIMULATE, "out=a"]) == 1
        holder.kill()
    assert main([*SIMULATE, "out=a"]) == 0


def test_sigterm_ends_any_command_with_one_line_and_leaves_nothing(monkeypatch, capsys):
    before = signal.signal(signal.SIGTERM, lambda *_: None)  # or a failure would end the tests
    try:
        during_simulation(monkeypatch, lambda: os.kill(os.getpid(), signal.SIGTERM))
        assert main([*SIMULATE, "out=new/a"]) == 143
    finally:
        signal.signal(signal.SIGTERM, before)
    assert capsys.readouterr().err.strip() == "Stopped by SIGTERM."
    assert list(Path().iterdir()) == []


def fill_disk(monkeypatch, at):
    """Let writing fail from the first file whose name matches."""
    rename = Path.replace

    def replace(partial, path):
        if Path(path).match(at):
            raise OSError(errno.ENOSPC, "No space left on device")
        return rename(partial, path)

    monkeypatch.setattr(Path, "replace", replace)


TRACKS = ["data=file", "data.path=walkers.csv"]
COMPARE = ["compare", "scenario=crossing", "scenario.duration=1", "runs=2", "report=false"]
COMPARE += ["simulators=[straight,power_law]"]
NO_STATISTICS = ["simulators=[straight]", *only_statistics("errors")]


@pytest.mark.parametrize(
    ("command", "lost"),
    [
        (COMPARE, "measures.csv"),
        (["train", *TINY, "trainer.max_steps=2"], "last.ckpt"),
        (["evaluate", *TRACKS, *NO_STATISTICS], "report.html"),
        (["inspect", *TRACKS], "report.html"),
        (["inspect", "site=platform"], "site.png"),
        (["simulate", *TRACKS, "simulator=straight", "samples=2", "format=juelich"], "*_1.txt"),
        (["probe", "probe=nbody", "probe.samples=50", "simulators=[topk_force]"], "report.html"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else value,
)
def test_a_command_starts_afresh_in_its_own_unfinished_folder(command, lost, monkeypatch, capsys):
    walkers(8, duration=30).to_csv("walkers.csv", index=False)
    with monkeypatch.context() as patch:
        fill_disk(patch, lost)
        assert main([*command, "out=a"]) == 1
    assert "No space left" in capsys.readouterr().err
    assert not list(Path("a").rglob(lost))
    Path("a/.people.0123abcd.partial.csv").touch()  # as a kill leaves it
    assert main([*command, "out=a"]) == 0
    assert list(Path("a").rglob(lost))
    assert list(Path("a").glob(".*")) == []


def test_no_other_command_takes_an_unfinished_folder_and_none_a_finished_one(capsys):
    assert main([*COMPARE, "out=a"]) == 0
    assert main([*COMPARE, "out=a"]) == 1
    Path("a/measures.csv").unlink()
    before = Path("a/people.csv").read_bytes()
    assert main([*COMPARE, "seed=1", "out=a"]) == 1
    assert main([*SIMULATE, "out=a"]) == 1
    assert capsys.readouterr().err.count("already holds") == 3
    assert Path("a/people.csv").read_bytes() == before


def test_files_that_are_half_written_make_a_folder_unfinished():
    assert main([*SIMULATE, "out=a"]) == 0
    Path("a/.trajectories_7.0123abcd.partial.txt").touch()
    assert main([*SIMULATE, "out=a"]) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="other systems take no such name")
def test_a_name_that_is_not_utf_8_is_no_obstacle():
    walkers(2).to_csv(name := os.fsdecode(b"caf\xe9.csv"), index=False)
    assert main(["convert", "data=file", f"data.path={name}", "out=a"]) == 0


def test_a_sweep_goes_on_past_its_finished_jobs(capsys):
    sweep = [*SIMULATE, "seed=0,1", "out=a", "--multirun"]
    assert main(sweep) == 0
    Path("a/1/measures.csv").unlink()
    first = Path("a/0/people.csv").stat().st_mtime_ns
    assert main(sweep) == 0
    assert Path("a/1/measures.csv").exists()
    assert Path("a/0/people.csv").stat().st_mtime_ns == first
    assert "job(s) 0 are kept from an earlier call" in capsys.readouterr().err
    record = Path("a/multirun.yaml").read_bytes()
    assert main([*SIMULATE, "seed=0,5", "out=a", "--multirun"]) == 1
    assert Path("a/multirun.yaml").read_bytes() == record
