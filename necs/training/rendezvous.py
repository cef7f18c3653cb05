"""How the processes of a run find each other, without waiting for one that has died.

torch's own rendezvous waits half an hour, deaf to signals. Once the processes are connected, the
death of one closes its connections, and the others fail at their next exchange.
"""

import itertools
import os
import socket
import time
from collections.abc import Callable
from datetime import timedelta
from functools import cache

from torch import distributed

from necs.errors import NecsError
from necs.training.launchers import Rank

Watch = Callable[[str], None]  # is told what is being waited for, and raises to give up

_POLL = 0.05  # s
_meetings = itertools.count()


def open_store(address: str, port: int) -> distributed.TCPStore:
    """Host the table in which processes sign in; port 0 takes a free one."""
    return distributed.TCPStore(address, port, is_master=True, wait_for_workers=False)


def deadline(seconds: float) -> Watch:
    end = time.monotonic() + seconds

    def watch(awaited: str) -> None:
        if time.monotonic() > end:
            raise NecsError(
                f"{awaited} did not join the run within {seconds:g} s; see its own message, or "
                "raise trainer.join_timeout if it is only slow to start"
            )

    return watch


def join_launched(rank: Rank, device_type: str, timeout: float) -> None:
    """Connect to the other processes of a launcher. Each run of a sweep may do so anew."""
    watch = deadline(timeout)
    store = _hosted(rank.address, rank.port) if rank.hosts else reach_store(rank, watch)
    attempt = os.environ.get("TORCHELASTIC_RESTART_COUNT", "0")
    meeting = distributed.PrefixStore(f"necs/{attempt}/{next(_meetings)}", store)
    join(meeting, rank, device_type, watch)


@cache
def _hosted(address: str, port: int) -> distributed.TCPStore:
    try:
        return open_store(address, port)
    except RuntimeError:
        raise NecsError(f"port {port} is in use; set MASTER_PORT to a free one") from None


def reach_store(rank: Rank, watch: Watch) -> distributed.TCPStore:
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


def is_joined() -> bool:
    return distributed.is_available() and distributed.is_initialized()


def leave() -> None:
    if is_joined():
        distributed.destroy_process_group()
