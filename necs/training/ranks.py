"""Several processes that train one model with Lightning's DDP.

Lightning would start them by running the command line again, which restarts a whole sweep in each
and cannot serve a call from Python. So the first process hands its run to the others itself.
Under `torchrun` and `srun`, which span machines, all are started from outside.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, TypeVar, cast

import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor, distributed

from necs.errors import DivergedError, NecsError
from necs.machine.signals import Terminated
from necs.training import rendezvous
from necs.training.launchers import Rank
from necs.training.settings import TrainerSettings

Terms = dict[str, Tensor]  # each [rows, ...]
Work = Callable[[Rank], object]
Sent = TypeVar("Sent")

_RESUME = "repeat the command to resume"


class Environment(LightningEnvironment):
    """Tells Lightning a rank, which keeps it from starting processes or probing for a cluster."""

    def __init__(self, rank: Rank) -> None:
        super().__init__()
        self._rank = rank

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def world_size(self) -> int:
        return self._rank.count

    def global_rank(self) -> int:
        return self._rank.number

    def local_rank(self) -> int:
        return self._rank.local

    def node_rank(self) -> int:
        return self._rank.machine

    def teardown(self) -> None:
        """Keep the launcher's WORLD_SIZE, which Lightning would delete before the next run."""


@contextmanager
def with_launched(settings: TrainerSettings) -> Iterator[None]:
    """Be connected to the launcher's other processes, if there is a launcher.

    They stay connected after a block that succeeds, as the first has more to write and comes late
    to the next run. After one that fails, closing the connections is what tells the others.
    """
    if (rank := settings.launched) is None or rank.count == 1:
        yield
        return
    try:
        if not rendezvous.is_joined():
            rendezvous.join_launched(rank, settings.device().type, settings.join_timeout)
            atexit.register(rendezvous.leave)
        yield
    except BaseException as error:
        rendezvous.leave()
        if _is_lost_connection(error):
            raise NecsError(
                f"another process of the run has ended; see its own message, and {_RESUME}"
            ) from error
        raise


def require_one_run(run: Mapping[str, Any]) -> None:
    """Refuse launched processes that were given different runs, whose gradients would be mixed."""
    if not rendezvous.is_joined():
        return
    runs: list[Any] = [None] * distributed.get_world_size()
    distributed.all_gather_object(runs, dict(run))
    if other := [key for key in run if any(one.get(key) != run[key] for one in runs)]:
        raise NecsError(
            f"the processes of this run differ in {', '.join(other[:4])}; give all the same "
            "command, and an out= that all can read"
        )


@contextmanager
def process_group(settings: TrainerSettings, work: Work) -> Iterator[Rank]:
    """Yield the rank of this process, while the run's other processes do the same `work`."""
    if settings.launched or settings.devices == 1:
        yield settings.launched or Rank(0, 1, 0)
        return
    count, device_type = settings.devices, settings.device().type
    store = rendezvous.open_store("127.0.0.1", 0)
    ranks = [Rank(number, count, number, port=store.port) for number in range(count)]
    others: list[subprocess.Popen[bytes]] = []
    try:
        others.extend(_start() for _ in ranks[1:])
        for rank, other in zip(ranks[1:], others, strict=True):
            with cast(BinaryIO, other.stdin) as pipe:
                pickle.dump((work, rank, device_type), pipe)
        rendezvous.join(store, ranks[0], device_type, lambda _: _require_alive(others))
        yield ranks[0]
    except (RuntimeError, BrokenPipeError):
        with suppress(subprocess.TimeoutExpired):
            others[0].wait(2)  # connections close a moment before the status is there
        _require_alive(others)
        raise
    finally:
        for other in others:
            other.kill()
            other.wait()
        rendezvous.leave()


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-c", "from necs.training.ranks import _serve; _serve()"],
        stdin=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # so that Ctrl-C reaches it only through this process
    )


def _serve() -> None:
    # The first process reports how the run ended, unless it is the one that has gone.
    try:
        work, rank, device_type = pickle.load(sys.stdin.buffer)
        store = rendezvous.reach_store(rank, rendezvous.deadline(0))
        rendezvous.join(store, rank, device_type, lambda _: None)
        work(rank)
    except (NecsError, Terminated, EOFError, pickle.UnpicklingError):
        pass
    except RuntimeError as error:
        if not _is_lost_connection(error):
            raise


def _require_alive(others: Sequence[subprocess.Popen[bytes]]) -> None:
    statuses = {number: other.poll() for number, other in enumerate(others, start=1)}
    ended = {number: status for number, status in statuses.items() if status is not None}
    if not ended:
        return
    # Those that only followed the first to fail have status 0.
    number, status = max(ended.items(), key=lambda item: abs(item[1]))
    if status == -signal.SIGTERM:
        raise Terminated from None
    how = f"ended with status {status}" if status >= 0 else f"was killed by signal {-status}"
    hint = ", as happens when memory runs out" if status == -9 else ""
    raise NecsError(f"training process {number} {how}{hint}; {_RESUME}")


def _is_lost_connection(error: BaseException) -> bool:
    # Gloo raises a bare RuntimeError, which names its source file.
    is_gloo = isinstance(error, RuntimeError) and "gloo" in str(error)
    return is_gloo or isinstance(error, distributed.DistError)


def from_first(value: Sent) -> Sent:
    """Return the first launched process's `value`, having waited for it."""
    values = [value]
    if rendezvous.is_joined():
        distributed.broadcast_object_list(values, src=0, device=torch.device("cpu"))
    return values[0]


def pooled(compute: Callable[[], list[Terms]]) -> list[Terms]:
    """Return the terms of all processes for each rollout, with gradients in this one's.

    A loss such as free bits is no sum over rows, so each process needs all of them. If any process
    diverges, all do.
    """
    try:
        own = compute()
        sent: list[Terms] | str = [{k: x.detach().cpu() for k, x in one.items()} for one in own]
    except DivergedError as error:
        sent = str(error)
    parts: list[Any] = [None] * distributed.get_world_size()
    distributed.all_gather_object(parts, sent)
    if errors := [part for part in parts if isinstance(part, str)]:
        raise DivergedError(errors[0])
    parts[distributed.get_rank()] = own
    return [
        {
            name: torch.cat([part[number][name].to(x.device) for part in parts])
            for name, x in one.items()
        }
        for number, one in enumerate(own)
    ]
