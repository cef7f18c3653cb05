"""Sharing the time that is left among steps, sizing them to it, and running them on all cores."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, TypeVar

from necs.machine.workers import Worker, Workers, report_result

Status = Literal["done", "cut short", "left out", "failed"]

_GRACE = 0.01  # share of a stage's limit, for a step that is stopped to save its work
Result = TypeVar("Result")

_MARGIN = 0.9  # share of the time left that a forecast may fill
_WORTHWHILE = 1.5  # times the last size, below which a measurement is not repeated
_LEAST_VARIABLE = 0.4  # share of the last one's time that is taken to grow with the size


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


def as_large_as_fits(
    sizes: Sequence[float],
    measure: Callable[[int], Result],
    write: Callable[[int, Result], Outcome],
    due: float,
) -> Outcome:
    """Measure at the first of the ascending `sizes`, then at the largest that ends before `due`.

    `measure` and `write` get the place of a size in the list. Only the clock decides which size is
    taken, never what was measured. The first result is written at once, which shows how long
    writing takes, and stands if the step is stopped.
    """
    place, timings = 0, list[tuple[float, float]]()

    def timed() -> Result:
        began, result = time.monotonic(), measure(place)
        timings.append((sizes[place], time.monotonic() - began))
        return result

    result = timed()
    began = time.monotonic()
    report_result(outcome := write(0, result))
    due -= time.monotonic() - began
    while (larger := _next(sizes, timings, _MARGIN * (due - time.monotonic()))) is not None:
        place = larger
        result = timed()
    return write(place, result) if place else outcome


def _next(
    sizes: Sequence[float], timings: Sequence[tuple[float, float]], seconds: float
) -> int | None:
    """Return the place of the largest size that should take at most `seconds`, if it is a gain."""
    # From one timing alone, all of it is taken to grow with the size, which errs on the safe side.
    (before, earlier), (size, taken) = [(0.0, 0.0), *timings][-2:]
    slope = max((taken - earlier) / (size - before), _LEAST_VARIABLE * taken / size)
    least = min(_WORTHWHILE * size, sizes[-1])
    fitting = [
        place
        for place, larger in enumerate(sizes)
        if size < larger >= least and taken + slope * (larger - size) <= seconds
    ]
    return max(fitting, default=None)
