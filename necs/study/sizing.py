"""Making a measurement as large as its time allows, on a machine of unknown speed."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from necs.machine.workers import report_result
from necs.study.schedule import Outcome

Result = TypeVar("Result")

_MARGIN = 0.9  # share of the time left that a forecast may fill
_WORTHWHILE = 1.5  # times the last size, below which a measurement is not repeated
_LEAST_VARIABLE = 0.4  # share of the last one's time that is taken to grow with the size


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
