"""Sharing the time that is left among steps, and running them on all cores."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from necs.machine.workers import Worker, Workers

Status = Literal["done", "cut short", "left out", "failed"]

_GRACE = 0.01  # share of a stage's limit, for a step that is stopped to save its work


@dataclass(frozen=True)
class Outcome:
    """What became of a step. The `note` says what is missing, and `findings` go into JSON."""

    status: Status
    note: str = ""
    findings: dict[str, Any] = field(default_factory=dict)

    @property
    def usable(self) -> bool:
        return self.status in ("done", "cut short")


@dataclass(frozen=True)
class Step:
    """Work for one core, which is told the `time.monotonic()` by which it should end."""

    name: str
    work: Callable[[float], Outcome]
    weight: float = 1.0  # of its claim on the stage's time
    most: float = 1.0  # share of the stage's time


@dataclass(frozen=True)
class Stage:
    """Steps that do not depend on each other. Both shares are of the time that the study has left.

    Each step is allotted its part of the `aim` as it starts, so it gains what earlier ones have
    spared, and pays for what they have overrun. At the `limit`, any that still run are stopped.
    """

    aim: float
    limit: float

    def run(
        self, steps: Sequence[Step], cores: int, end: float, tick: Callable[[list[str]], object]
    ) -> Iterator[tuple[Step, Outcome, float]]:
        """Yield each step as it ends, with its seconds. `tick` is told which ones are running."""
        began, waiting = time.monotonic(), list(steps)
        span, limit = self.aim * (end - began), began + self.limit * (end - began)
        started: dict[Worker, tuple[Step, float, float]] = {}  # with its start, and when it is due
        with Workers(logging.WARNING) as workers:
            while (waiting or workers.running) and (now := time.monotonic()) < limit:
                while waiting and len(workers.running) < cores:
                    promised = sum(max(0, started[x][2] - now) for x in workers.running)
                    seconds = _allot(waiting, cores, began + span - now, promised)
                    step = waiting.pop(0)
                    due = now + min(seconds, step.most * span)
                    started[workers.start(step.name, partial(step.work, due))] = step, now, due
                tick([worker.name for worker in workers.running])
                for worker in workers.wait(min(1.0, limit - now)):
                    step, start, _ = started[worker]
                    yield step, _outcome(worker), time.monotonic() - start
            late = list(workers.running)
            workers.stop(*late, grace=_GRACE * (limit - began))
        for worker in late:
            step, start, _ = started[worker]
            stopped = Outcome("left out", "It was stopped when its time ran out.")
            yield step, worker.result or stopped, time.monotonic() - start
        for step in waiting:
            yield step, Outcome("left out", "No time was left to begin it."), 0.0


def _allot(waiting: Sequence[Step], cores: int, left: float, promised: float) -> float:
    """Return the seconds of the first `waiting` step, if `promised` ones go to running steps."""
    share = waiting[0].weight / sum(step.weight for step in waiting)
    return max(0.0, min(left, share * (cores * left - promised)))


def _outcome(worker: Worker) -> Outcome:
    return Outcome("failed", worker.error) if worker.error else worker.result
