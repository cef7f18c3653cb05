"""Several processes that train one model with Lightning's DDP.

Lightning would start them by running the command line again, which restarts a whole sweep in each
and cannot serve a call from Python. So the first process hands its run to the others itself.
Under `torchrun` and `srun`, which span machines, all are started from outside.

torch's own rendezvous waits half an hour, deaf to signals, so the processes find each other here.
Once they are connected, the death of one closes its connections, and the others fail at their next
exchange.
"""

import atexit
import itertools
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from datetime import timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, TypeVar, cast

import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor, distributed

from necs.errors import DivergedError, NecsError
from necs.machine.signals import Terminated
from necs.training.launchers import LOOPBACK, Rank
from necs.training.settings import TrainerSettings

Terms = dict[str, Tensor]  # each [rows, ...]
Work = Callable[[Rank], object]
Sent = TypeVar("Sent")

_RESUME = "repeat the command to resume"
Watch = Callable[[str], None]  # is told what is being waited for, and raises to give up

_POLL = 0.05  # s
_LOOPBACK_INTERFACE = {"linux": "lo", "darwin": "lo0"}.get(sys.platform)
_meetings = itertools.count()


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
        with _on_loopback() if rank.machines == 1 else nullcontext():
            if not _is_joined():
                _join_launched(rank, settings.device().type, settings.join_timeout)
                atexit.register(leave)
            yield
    except BaseException as error:
        leave()
        if _is_lost_connection(error):
            raise NecsError(
                f"another process of the run has ended; see its own message, and {_RESUME}"
            ) from error
        raise


def require_one_run(run: Mapping[str, Any]) -> None:
    """Refuse launched processes that were given different runs, whose gradients would be mixed."""
    if not _is_joined():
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
    with _on_loopback(), TemporaryDirectory(prefix="necs-") as folder:
        yield from _with_others(settings, work, str(Path(folder, "store")))


def _with_others(settings: TrainerSettings, work: Work, file: str) -> Iterator[Rank]:
    """Start the other processes, and meet them in a `file`, which needs no port."""
    count, device_type = settings.devices, settings.device().type
    ranks = [Rank(number, count, number) for number in range(count)]
    others: list[subprocess.Popen[bytes]] = []
    try:
        others.extend(_start() for _ in ranks[1:])
        for rank, other in zip(ranks[1:], others, strict=True):
            with cast(BinaryIO, other.stdin) as pipe:
                pickle.dump((work, rank, device_type, file, os.getpid()), pipe)
        join(distributed.FileStore(file), ranks[0], device_type, lambda _: _require_alive(others))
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
        leave()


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
        work, rank, device_type, file, first = pickle.load(sys.stdin.buffer)
        join(distributed.FileStore(file), rank, device_type, lambda _: _require_parent(first))
        work(rank)
    except (NecsError, Terminated, EOFError, pickle.UnpicklingError):
        pass
    except RuntimeError as error:
        if not _is_lost_connection(error):
            raise


def _require_parent(pid: int) -> None:
    if os.getppid() != pid:  # a file, unlike a connection, does not tell of its death
        raise NecsError("the first process of the run has ended")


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
    if _is_joined():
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


@contextmanager
def _on_loopback() -> Iterator[None]:
    """Keep Gloo and NCCL from listening on the network, as both would even on one machine."""
    names = ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME")
    before = {name: os.environ[name] for name in names if name in os.environ}
    if _LOOPBACK_INTERFACE:
        os.environ.update(dict.fromkeys(names, _LOOPBACK_INTERFACE))
    try:
        yield
    finally:
        for name in names:
            os.environ.pop(name, None)
        os.environ.update(before)


def _deadline(seconds: float) -> Watch:
    end = time.monotonic() + seconds

    def watch(awaited: str) -> None:
        if time.monotonic() > end:
            raise NecsError(
                f"{awaited} did not join the run within {seconds:g} s; see its own message, or "
                "raise trainer.join_timeout if it is only slow to start"
            )

    return watch


def _join_launched(rank: Rank, device_type: str, timeout: float) -> None:
    """Connect to the other processes of a launcher. Each run of a sweep may do so anew."""
    watch = _deadline(timeout)
    store = _hosted(rank.address, rank.port) if rank.hosts else _reach_store(rank, watch)
    attempt = os.environ.get("TORCHELASTIC_RESTART_COUNT", "0")
    meeting = distributed.PrefixStore(f"necs/{attempt}/{next(_meetings)}", store)
    join(meeting, rank, device_type, watch)


@cache
def _hosted(address: str, port: int) -> distributed.TCPStore:
    """Host the table in which launched processes sign in."""
    try:
        # torch listens on all interfaces, whatever the address, unless it is handed a socket.
        own = socket.create_server((address, port)).detach() if address == LOOPBACK else None
        return distributed.TCPStore(
            address, port, is_master=True, wait_for_workers=False, master_listen_fd=own
        )
    except (OSError, RuntimeError):
        raise NecsError(f"port {port} is in use; set MASTER_PORT to a free one") from None


def _reach_store(rank: Rank, watch: Watch) -> distributed.TCPStore:
    while True:
        try:
            socket.create_connection((rank.address, rank.port), timeout=2).close()
        except OSError:
            watch(f"process 0, at {rank.address}:{rank.port},")
            time.sleep(_POLL)
        else:
            return distributed.TCPStore(rank.address, rank.port, timeout=timedelta(seconds=10))


def join(store: distributed.Store, rank: Rank, device_type: str, watch: Watch) -> None:
    """Sign in, wait until all have, and make the process group that Lightning then uses."""
    store.set(f"here/{rank.number}", "")
    for number in range(rank.count):
        while not store.check([f"here/{number}"]):
            watch(f"process {number}")
            time.sleep(_POLL)
    store.set_timeout(timedelta(seconds=30))  # all are here, so connecting takes moments
    backend = "cpu:gloo,cuda:nccl" if device_type == "cuda" else "gloo"
    distributed.init_process_group(backend, store=store, rank=rank.number, world_size=rank.count)


def _is_joined() -> bool:
    return distributed.is_available() and distributed.is_initialized()


def leave() -> None:
    if _is_joined():
        distributed.destroy_process_group()
