"""Several processes that train one model with Lightning's DDP.

Lightning would start them by running the command line again, which restarts a whole sweep in each
and cannot serve a call from Python. So the first process hands its run to the others itself.
Under `torchrun`, which spans machines, all are started from outside.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, cast

import torch
from lightning.fabric.plugins.environments.lightning import find_free_network_port
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    TorchElasticEnvironment,
)
from torch import Tensor, distributed

from necs.core.errors import DivergedError, NecsError

Terms = dict[str, Tensor]  # each [rows, ...]
Work = Callable[[ClusterEnvironment], object]


class _Loopback(LightningEnvironment):
    def __init__(self, rank: int, port: int) -> None:
        super().__init__()
        self._rank, self._port = rank, port

    @property
    def creates_processes_externally(self) -> bool:
        return True

    @property
    def main_address(self) -> str:
        return "127.0.0.1"

    @property
    def main_port(self) -> int:
        return self._port

    def local_rank(self) -> int:
        return self._rank

    def node_rank(self) -> int:
        return 0


def started_by_torchrun() -> tuple[int, int] | None:
    """Return the number of machines and of processes on each, if `torchrun` started this one."""
    if not TorchElasticEnvironment.detect():
        return None
    each = int(os.environ["LOCAL_WORLD_SIZE"])
    return int(os.environ["WORLD_SIZE"]) // each, each


def writes_outputs() -> bool:
    return not started_by_torchrun() or os.environ["RANK"] == "0"


@contextmanager
def with_others(count: int, work: Work) -> Iterator[ClusterEnvironment]:
    """Yield the environment of this process, while `count` - 1 others do the same `work`."""
    port, others = find_free_network_port() if count > 1 else 0, []
    command = [sys.executable, "-c", "from necs.training.ranks import _serve; _serve()"]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        if started_by_torchrun():
            yield TorchElasticEnvironment()
            return
        for _ in range(1, count):
            # In a session of its own, Ctrl-C reaches it only through this process.
            options: dict[str, Any] = {"env": variables, "start_new_session": True}
            others.append(subprocess.Popen(command, stdin=subprocess.PIPE, **options))
        for rank, other in enumerate(others, start=1):
            with cast(BinaryIO, other.stdin) as pipe:
                pickle.dump((work, _Loopback(rank, port)), pipe)
        yield _Loopback(0, port)
    except (RuntimeError, BrokenPipeError) as error:
        with suppress(subprocess.TimeoutExpired):
            if any(other.wait(1) for other in others):
                raise NecsError(
                    "another training process ended, perhaps for lack of memory; repeat the "
                    "command to resume"
                ) from error
        raise
    finally:
        for other in others:
            other.kill()
            other.wait()
        if distributed.is_available() and distributed.is_initialized():
            distributed.destroy_process_group()


def _serve() -> None:
    work, environment = pickle.load(sys.stdin.buffer)
    with suppress(DivergedError):  # the first process reports it
        work(environment)


def pooled(compute: Callable[[], Terms]) -> Terms:
    """Return the terms of all processes, with gradients in this one's.

    A loss such as free bits is no sum over rows, so each process needs all of them. If any process
    diverges, all do.
    """
    try:
        own = compute()
        sent: Terms | str = {name: values.detach().cpu() for name, values in own.items()}
    except DivergedError as error:
        sent = str(error)
    parts: list[Any] = [None] * distributed.get_world_size()
    distributed.all_gather_object(parts, sent)
    if errors := [part for part in parts if isinstance(part, str)]:
        raise DivergedError(errors[0])
    parts[distributed.get_rank()] = own
    return {name: torch.cat([part[name].to(x.device) for part in parts]) for name, x in own.items()}
