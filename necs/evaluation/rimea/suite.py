"""Running the RiMEA tests, and their table."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import pandas as pd

from necs.crowd import Simulator
from necs.errors import DivergedError, NecsError
from necs.evaluation.rimea import egress, walking
from necs.evaluation.rimea.bench import Bench, Check
from necs.machine.workers import results_of

TESTS: dict[int, tuple[str, Callable[[Bench], Iterator[Check]]]] = {
    1: ("Speed in a corridor", walking.corridor),
    2: ("Speed upstairs", walking.upstairs),
    3: ("Speed downstairs", walking.downstairs),
    4: ("Fundamental diagram", walking.fundamental_diagram),
    5: ("Delays before starting", walking.delays),
    6: ("Rounding a corner", walking.corner),
    7: ("Speeds by age", walking.speeds_by_age),
    8: ("A building of three storeys", egress.building),
    9: ("Four doors or two", egress.closed_doors),
    10: ("Assigned exits", egress.assigned_exits),
    11: ("Choice of an exit", egress.choice_of_exit),
    12: ("Bottlenecks", egress.bottleneck),
    13: ("Fundamental diagram on stairs", walking.stair_diagram),
    14: ("Choice of a route", egress.choice_of_route),
    15: ("A large crowd round a corner", egress.large_corner),
    16: ("Single file", walking.single_file),
}
_LONGEST = (12, 9, 11, 8, 4, 15)  # which begin first, so that all cores end together


def run_rimea(
    simulator: Simulator,
    *,
    tests: Sequence[int] | None = None,
    seed: int = 0,
    progress: bool = False,
) -> pd.DataFrame:
    """Run the verification tests of the RiMEA guideline 4.1.1, on all cores.

    Args:
        simulator: The simulator to test.
        tests: The numbers of the tests, from 1 to 16. By default all are run.
        seed: The seed from which the people and the simulator's noise are drawn.
        progress: Whether to show a progress bar.

    Returns:
        A row for each value, with the `test` and its `title`, the `measure` with its unit, the
        `value`, the `criterion`, whether that is `ours` and not the guideline's, and whether the
        value `passes`. A test passes if all of its rows do. A value is NaN, and fails, if people
        who should have arrived did not.
    """
    numbers = sorted(set(TESTS if tests is None else tests))
    if not numbers or not set(numbers) <= TESTS.keys():
        raise NecsError(f"tests must name some of the numbers from 1 to {len(TESTS)}")
    bench, order = Bench(simulator, seed), dict.fromkeys([*_LONGEST, *TESTS])
    tasks = {f"Test {x}": partial(_run, bench, x) for x in order if x in numbers}
    results = results_of(tasks, "RiMEA tests" if progress else None)
    return pd.concat([results[f"Test {number}"] for number in numbers], ignore_index=True)


def _run(bench: Bench, number: int) -> pd.DataFrame:
    title, test = TESTS[number]
    try:
        with _without_warnings():
            checks = list(test(bench))
    except DivergedError:
        checks = [Check("runs in which the simulator diverged", 1, 0, 0, ours=True)]
    rows = [(x.measure, float(x.value), x.criterion, x.ours, x.passes) for x in checks]
    columns = ["test", "title", "measure", "value", "criterion", "ours", "passes"]
    return pd.DataFrame([(number, title, *row) for row in rows], columns=columns)


@contextmanager
def _without_warnings() -> Iterator[None]:
    """The tests go beyond any model's training on purpose, and the table says how it fares."""
    log = logging.getLogger("necs")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
