"""Where work runs: on which device, on how many threads, and in processes of its own."""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Self, cast

import torch
from threadpoolctl import threadpool_limits

from necs.errors import NecsError, explain
from necs.machine.progress import ProgressBar
from necs.machine.signals import ending_on_sigterm

log = logging.getLogger(__name__)

Task = Callable[[], Any]

_GRACE = 20.0  # s in which a worker that is told to end may save a checkpoint
_to_parent: Connection | None = None  # in a worker


def find_device(name: str, key: str) -> torch.device:
    """Return a device that works; `key` is the option that named it."""
    try:
        probe = torch.zeros(1, device="cuda" if name == "gpu" else name)
        probe.cpu()  # which fails on a device that holds no values, such as meta
        return probe.device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0][:120]
        raise NecsError(f"{key}={name} cannot be used ({reason}); try {key}=cpu") from None


@contextmanager
def use_threads(count: int | None) -> Iterator[None]:
    """Use `count` threads inside the block; `None` leaves torch's choice.

    Small tensors gain nothing from a second thread, and threads that wait for each other run up to
    ten times slower once another process wants a core.
    """
    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def usable_cores() -> int:
    """Return the number of cores that this process may use, which taskset and Slurm limit."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def report_progress(share: float) -> None:
    """Say which share of its task a worker has done. Outside a worker this does nothing."""
    _send("progress", share)


def report_result(result: Any) -> None:
    """Hand over a result that stands if the worker is stopped before it has a better one."""
    _send("result", result)


@dataclass(eq=False)
class Worker:
    """A task's process, and what it has told of its work."""

    name: str
    process: BaseProcess
    pipe: Connection
    progress: float = 0.0
    result: Any = None
    error: str | None = None  # why its task did not finish, once it has ended
    finished: bool = False


class Workers:
    """Starts tasks and waits for them. No worker outlives the `with` block, or this process."""

    def __init__(self, least_level: int = logging.NOTSET) -> None:
        """Workers pass on what they log, from the `least_level` up."""
        self.running: list[Worker] = []
        self._log_level = max(least_level, log.getEffectiveLevel())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(*self.running)

    def start(self, name: str, task: Task) -> Worker:
        # A fork spares each task the seconds of importing torch. It is unsafe on macOS and with
        # CUDA. torch's own pickler would put every tensor into shared memory.
        forks = sys.platform == "linux" and not torch.cuda.is_available()
        context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        ours, theirs = context.Pipe(duplex=False)
        sent = task if forks else pickle.dumps(task)
        process = context.Process(target=_work, args=(sent, theirs, self._log_level))
        process.start()
        self.running.append(worker := Worker(name, process, ours))
        theirs.close()
        return worker

    def wait(self, seconds: float) -> list[Worker]:
        """Listen until a worker has news, for at most `seconds`; return those that have ended."""
        ready = wait([worker.pipe for worker in self.running], seconds)
        ended = [worker for worker in self.running if worker.pipe in ready and not _listen(worker)]
        for worker in ended:
            self._bury(worker)
        return ended

    def stop(self, *workers: Worker, grace: float = _GRACE) -> None:
        """Send SIGTERM, and kill those that have not ended after `grace` seconds."""
        end = time.monotonic() + grace
        try:
            for worker in workers:
                worker.process.terminate()
            for worker in workers:
                while worker.pipe.poll(max(0, end - time.monotonic())) and _listen(worker):
                    pass
        finally:  # also on a second Ctrl-C
            for worker in workers:
                worker.process.kill()
                self._bury(worker)

    def _bury(self, worker: Worker) -> None:
        worker.process.join()
        worker.pipe.close()
        self.running.remove(worker)
        if not (worker.finished or worker.error):
            worker.error = _cause_of_death(worker.process.exitcode or 0)


def run_all(tasks: Mapping[str, Task], at_once: int, label: str | None) -> list[Worker]:
    """Run all named `tasks`, even if some fail, under one progress bar if it has a `label`."""
    waiting, started = list(tasks.items()), []
    look = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"
    bar = ProgressBar(
        desc=label, total=len(tasks), bar_format=look, mininterval=1, disable=not label
    )
    with bar, Workers() as workers:
        while waiting or workers.running:
            while waiting and len(workers.running) < at_once:
                started.append(workers.start(*waiting.pop(0)))
            workers.wait(1.0)
            ended = len(started) - len(workers.running)
            bar.set_postfix_str(f"{ended} of {len(tasks)} ended", refresh=False)
            bar.update(max(0, ended + sum(x.progress for x in workers.running) - bar.n))
    return started


def results_of(tasks: Mapping[str, Task], label: str | None) -> dict[str, Any]:
    """Run named `tasks` on all usable cores, and return their results. A failure is raised."""
    if (cores := usable_cores()) == 1:
        return {name: task() for name, task in ProgressBar(tasks.items(), label, disable=not label)}
    workers = run_all(tasks, cores, label)
    if failed := [worker for worker in workers if worker.error]:
        raise NecsError(f"{failed[0].name} failed: {failed[0].error}")
    return {worker.name: worker.result for worker in workers}


def _listen(worker: Worker) -> bool:
    """Take in one message, and return whether more may come."""
    try:
        kind, content = pickle.loads(worker.pipe.recv_bytes())
    except (EOFError, OSError):
        return False
    if kind == "log":
        with ProgressBar.external_write_mode():
            log.log(content[0], "[%s] %s", worker.name, content[1])
    else:
        setattr(worker, kind, content)
    return True


def _cause_of_death(status: int) -> str:
    if status == -signal.SIGKILL:
        return "its process was killed, as happens when memory runs out"
    if status < 0:
        return f"its process was ended by signal {-status}"
    return f"its process ended with status {status}"


def _send(kind: str, content: Any) -> None:
    if _to_parent is not None:
        with suppress(BrokenPipeError):  # the parent has gone, and this worker is about to follow
            _to_parent.send_bytes(pickle.dumps((kind, content)))


class _ToParent(logging.Handler):
    """Only the parent prints, so that lines and its progress bar do not run into each other."""

    def emit(self, record: logging.LogRecord) -> None:
        _send("log", (record.levelno, record.getMessage()))


def _work(task: Task | bytes, pipe: Connection, log_level: int) -> None:
    global _to_parent
    _to_parent = pipe
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches a worker as the parent's SIGTERM
    own = logging.getLogger("necs")
    own.handlers, own.propagate = [_ToParent()], False
    own.setLevel(log_level)
    torch.set_num_threads(1)
    try:
        with ending_on_sigterm():
            threading.Thread(target=_end_with_parent, daemon=True).start()
            run = pickle.loads(task) if isinstance(task, bytes) else task
            with threadpool_limits(1):
                report_result(run())
            _send("finished", True)
    except KeyboardInterrupt:
        _send("error", "it was stopped by SIGTERM")
    except Exception as error:
        expected = isinstance(error, NecsError | OSError)
        if not expected or os.environ.get("NECS_DEBUG"):
            traceback.print_exc()
        _send("error", explain(error) if expected else repr(error))


def _end_with_parent() -> None:
    cast(BaseProcess, multiprocessing.parent_process()).join()
    os.kill(os.getpid(), signal.SIGTERM)
