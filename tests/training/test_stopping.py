"""Runs that are told to stop, or lose a process, end soon and lose nothing."""

import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import torch

import necs
from necs.cli import main
from tests.training.test_run import at_step, run, same_weights

ROOT = Path(__file__).parents[2]
TINY = [
    "data=file",
    f"data.path={ROOT / 'data/example/tracks.csv'}",
    "data.frame_rate=5",
    "data.until=40",
    "model.width=8",
    "model.training.rollout_steps=2",
    "model.training.batch_size=2",
    "trainer.validations=1",
    "trainer.checkpoint_interval=1h",
]


def saved_step(out):
    return torch.load(out / "checkpoints/last.ckpt", weights_only=True)["global_step"]


def terminate(_):
    os.kill(os.getpid(), signal.SIGTERM)


def test_sigterm_saves_the_step_and_the_run_ends_as_an_unbroken_one(brief, tmp_path, monkeypatch):
    whole, expected = run(brief, tmp_path / "whole", max_steps=6)
    handler = signal.getsignal(signal.SIGTERM)
    with monkeypatch.context() as patch:
        at_step(patch, 3, terminate)
        with pytest.raises(KeyboardInterrupt):
            run(brief, tmp_path / "stopped", max_steps=6)
    assert saved_step(tmp_path / "stopped") == 4
    assert signal.getsignal(signal.SIGTERM) == handler
    resumed, history = run(brief, tmp_path / "stopped", max_steps=6)
    assert same_weights(resumed, whole)
    assert history.drop(columns="seconds").equals(expected.drop(columns="seconds"))


def listening(*processes):
    """Return the addresses on which these processes accept connections."""
    sockets = (one for process in processes for one in process.net_connections())
    return {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN}


@pytest.mark.slow
@pytest.mark.parametrize("whom", ["all", "second"])
def test_sigterm_stops_two_processes_at_one_step(whom, tmp_path, monkeypatch, capfd):
    known, addresses = psutil.Process().children(), set()
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "ib7")  # as a cluster's modules set it

    def send(learner):
        (second,) = (child for child in psutil.Process().children() if child not in known)
        addresses.update(listening(psutil.Process(), second))
        second.terminate()
        if whom == "all":  # as Slurm does
            terminate(learner)

    at_step(monkeypatch, 2, send)
    assert main(["train", *TINY, "trainer=ddp", "trainer.max_steps=50", f"out={tmp_path}"]) == 143
    errors = capfd.readouterr().err
    assert errors.endswith(f"SIGTERM. To resume, repeat the command with out={tmp_path}\n")
    assert "Traceback" not in errors
    assert "find_unused_parameters" not in errors
    assert addresses == {"127.0.0.1"}
    assert os.environ["GLOO_SOCKET_IFNAME"] == "ib7"
    assert saved_step(tmp_path) == 3
    assert psutil.Process().children() == known


@pytest.mark.parametrize(
    ("end", "message"),
    [("exit 3", "process 1 ended with status 3; repeat"), ("kill -9 $$", "signal 9, .* memory")],
)
def test_a_process_that_dies_before_the_rendezvous_ends_the_run(
    end, message, brief, tmp_path, monkeypatch
):
    python = tmp_path / "python"
    python.write_text(f"#!/bin/sh\ncat > /dev/null\n{end}\n")
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    with pytest.raises(necs.NecsError, match=message):
        run(brief, tmp_path / "out", devices=2)


def task_of_srun(number, port):
    """The variables that srun gives to one of two tasks on this machine."""
    numbers = {"JOB_ID": 7, "STEP_ID": 0, "NTASKS": 2, "STEP_NUM_TASKS": 2, "NODEID": 0}
    numbers |= {"PROCID": number, "LOCALID": number, "STEP_NODELIST": "127.0.0.[1-2]"}
    return {f"SLURM_{name}": str(x) for name, x in numbers.items()} | {"MASTER_PORT": str(port)}


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.mark.parametrize("number", [0, 1])
def test_a_task_of_srun_does_not_wait_for_one_that_never_comes(
    number, port, tmp_path, monkeypatch, capfd
):
    for name, value in task_of_srun(number, port).items():
        monkeypatch.setenv(name, value)
    options = ["trainer=ddp", "trainer.join_timeout=0.2", f"out={tmp_path / 'out'}"]
    assert main(["train", *TINY, *options]) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert line.startswith(f"error: process {1 - number}")
    assert "did not join the run within 0.2 s" in line
    assert list(tmp_path.iterdir()) == []
    assert listening(psutil.Process()) <= {"127.0.0.1"}


@pytest.mark.slow
def test_the_tasks_of_srun_share_one_folder_but_never_mix_two_runs(port, tmp_path):
    script = (
        "import os, sys; from necs.cli import main\n"
        "from tests.builders import make_data; from tests.training.test_run import run\n"
        "launched = {'max_steps': 1, 'devices': 2, 'join_timeout': 300}\n"
        "model, _ = run(make_data(), 'script', 'necs_energy', **launched)\n"
        "print('energy', float(model.energy['gait'].energy.abs().sum()))\n"
        "from tests.training.test_stopping import listening, psutil\n"
        "print('listening', listening(psutil.Process()))\n"
        "same = main([*sys.argv[1:], 'out=same'])\n"
        "mixed = main([*sys.argv[1:], 'out=mixed', 'seed=' + os.environ['SLURM_PROCID']])\n"
        "print('statuses', same, mixed)"
    )
    options = ["trainer=ddp", "trainer.max_steps=2", "trainer.join_timeout=5m"]
    from_a_shell = {"SLURM_PTY_PORT": "1", "PYTHONPATH": str(ROOT)}
    tasks = [
        subprocess.Popen(
            [sys.executable, "-c", script, "train", *TINY, *options],
            cwd=tmp_path,
            env=os.environ | task_of_srun(number, port) | from_a_shell,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        for number in (0, 1)
    ]
    try:
        first, second = (task.communicate(timeout=400)[0] for task in tasks)
    finally:
        for task in tasks:
            task.kill()
    for printed in (first, second):
        assert "statuses 0 1" in printed
        assert "listening {'127.0.0.1'}" in printed
        assert "the processes of this run differ in seed" in printed
    energies = {float(re.search("energy (.*)", printed)[1]) for printed in (first, second)}
    assert len(energies) == 1
    assert energies != {0}
    assert "Wrote" in first
    assert "Wrote" not in second
    assert saved_step(tmp_path / "same") == 2
    assert not (tmp_path / "mixed/checkpoints").exists()


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_NTASKS": "2", "SLURM_PROCID": "0", "SLURM_JOB_ID": "7"},  # a batch script
        task_of_srun(0, 0) | {"SLURM_PTY_PORT": "1"},  # the shell of srun --pty
        task_of_srun(0, 0) | {"SLURM_STEP_ID": "4294967290"},  # the shell of salloc
        task_of_srun(0, 0) | {"SLURM_STEP_NUM_TASKS": "1"},  # srun -n 1 in a larger job
    ],
)
def test_one_process_in_a_slurm_job_awaits_no_others(variables, monkeypatch):
    from necs.training.launchers import launched_rank

    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "isatty", lambda _: True)
    assert launched_rank(devices=2) is None


@pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")
@pytest.mark.parametrize("step", ["0", "3"])
@pytest.mark.parametrize("task", ["shell", "wrapper script", "this process"])
def test_srun_from_an_interactive_shell_is_told_from_that_shell(task, step, monkeypatch):
    from necs.training.launchers import launched_rank

    ours, theirs = os.openpty() if task == "shell" else reversed(os.pipe())
    with subprocess.Popen(["cat"], stdin=theirs, stderr=subprocess.DEVNULL) as other:
        pid = os.getpid() if task == "this process" else other.pid
        own = {"SLURM_PTY_PORT": "1", "SLURM_STEP_ID": step, "SLURM_TASK_PID": str(pid)}
        monkeypatch.setattr(os, "environ", task_of_srun(0, 0) | own)
        rank = launched_rank(devices=2)
        os.close(ours)
        os.close(theirs)
    assert (rank and rank.count) == (None if task == "shell" else 2)


@pytest.mark.parametrize(("machines", "address"), [(1, "127.0.0.1"), (2, "gpu07")])
def test_only_a_run_on_several_machines_meets_beyond_loopback(machines, address, monkeypatch):
    from necs.training.launchers import launched_rank

    srun = task_of_srun(0, 0) | {"SLURM_STEP_NUM_NODES": str(machines)}
    torchrun = dict.fromkeys(("TORCHELASTIC_RUN_ID", "RANK", "LOCAL_RANK", "GROUP_RANK"), "0")
    torchrun |= {"LOCAL_WORLD_SIZE": "3", "WORLD_SIZE": str(2 + machines), "MASTER_PORT": "0"}
    for variables in (srun, torchrun):
        monkeypatch.setattr(os, "environ", variables | {"MASTER_ADDR": "gpu07"})
        rank = launched_rank(devices=2)
        assert (rank.machines, rank.address) == (machines, address)


def test_tasks_of_srun_without_ddp_are_runs_of_their_own(brief, tmp_path, monkeypatch):
    for name, value in task_of_srun(1, 0).items():
        monkeypatch.setenv(name, value)
    run(brief, tmp_path, max_steps=1)
    assert (tmp_path / "model.pt").is_file()
    assert (tmp_path / "logs/metrics.csv").is_file()
