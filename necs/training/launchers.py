"""The place of this process among those that `torchrun` or Slurm's `srun` has started."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

from necs.errors import NecsError

LOOPBACK = "127.0.0.1"
_FIRST_PORT, _PORTS = 15_000, 15_000  # below those that Linux hands out by itself
_STEPS = range(0xFFFFFFF0)  # Slurm's other numbers are for a batch script or the shell of salloc


@dataclass(frozen=True)
class Rank:
    """One of the `count` processes of a run, which meet at `address` and `port`."""

    number: int
    count: int
    local: int  # its number among those of its machine
    machine: int = 0
    machines: int = 1
    address: str = LOOPBACK
    port: int = 0
    hosts: bool = False  # whether it opens the port itself

    @property
    def on_machine(self) -> int:
        """The number of processes on its machine; an estimate if machines differ in it."""
        return max(self.count // self.machines, self.local + 1)


def launched_rank(devices: int) -> Rank | None:
    """Return this process's rank, if a launcher started it as one of a run's several.

    `srun` also serves to start runs that have nothing to do with each other. So its tasks make one
    run only if that asks for several `devices`.
    """
    try:
        if "TORCHELASTIC_RUN_ID" in os.environ:
            return _from_torchrun()
        return _from_srun() if devices > 1 and srun_tasks() > 1 else None
    except (KeyError, ValueError) as error:
        raise NecsError(
            f"a variable that torchrun or srun should set is missing or no number: {error}"
        ) from None


def srun_tasks() -> int:
    """Return the number of tasks that run this command.

    A batch script and an interactive shell have `SLURM_NTASKS` too, though they run only once.
    """
    get = os.environ.get
    step = int(get("SLURM_STEP_ID", get("SLURM_STEPID", -1)))
    if step not in _STEPS or _is_typed_in_shell():
        return 1
    return int(get("SLURM_STEP_NUM_TASKS", get("SLURM_NTASKS", 1)))


def _is_typed_in_shell() -> bool:
    """Tell a command in the shell of `srun --pty` from a task that a further `srun` has started.

    Both inherit `SLURM_PTY_PORT`. But only the shell, which is the first task of its step, reads
    from a terminal.
    """
    get = os.environ.get
    task = get("SLURM_TASK_PID")
    if not get("SLURM_PTY_PORT") or get("SLURM_PROCID", "0") != "0" or task == str(os.getpid()):
        return False
    try:
        return Path(f"/proc/{task}/fd/0").readlink().is_relative_to("/dev/pts")
    except OSError:  # a container may hide that task; srun gives pipes to any but a shell
        return any(map(os.isatty, range(3)))


def _from_torchrun() -> Rank:
    number, count, local, each, machine, port = (
        int(os.environ[name])
        for name in (
            "RANK",
            "WORLD_SIZE",
            "LOCAL_RANK",
            "LOCAL_WORLD_SIZE",
            "GROUP_RANK",
            "MASTER_PORT",
        )
    )
    machines = math.ceil(count / each)
    is_ours = os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"  # or torchrun's own port
    address = LOOPBACK if is_ours and machines == 1 else os.environ["MASTER_ADDR"]
    return Rank(number, count, local, machine, machines, address, port, is_ours and number == 0)


def _from_srun() -> Rank:
    get = os.environ.get
    number = int(os.environ["SLURM_PROCID"])
    nodes = get("SLURM_STEP_NODELIST") or get("SLURM_NODELIST") or LOOPBACK
    machines = int(get("SLURM_STEP_NUM_NODES", get("SLURM_NNODES", 1)))
    # Jobs and steps that share a machine must not share a port.
    job, step = int(get("SLURM_JOB_ID", 0)), int(get("SLURM_STEP_ID", 0))
    return Rank(
        number,
        srun_tasks(),
        local=int(get("SLURM_LOCALID", number)),
        machine=int(get("SLURM_NODEID", 0)),
        machines=machines,
        address=LOOPBACK if machines == 1 else get("MASTER_ADDR") or _first_node(nodes),
        port=int(get("MASTER_PORT", _FIRST_PORT + (job + 997 * step) % _PORTS)),
        hosts=number == 0,
    )


def _first_node(nodes: str) -> str:
    """Return `gpu07` for a list such as `gpu[07-09,12],fat1`."""
    return re.sub(r"\[(\d+)[^\]]*\]", r"\1", nodes).split(",")[0]
