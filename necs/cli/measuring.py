"""What the commands that run scenarios share: their warnings, and their report."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path

import pandas as pd

from necs.evaluation.measures import Measures
from necs.report.findings import findings, headline
from necs.report.measures import write_measures, write_numbers
from necs.report.names import short_names
from necs.scenarios.simulation import ScenarioResult

log = logging.getLogger(__name__)

_CAVEAT = "These numbers come from a model. Evaluate it on a recording before you rely on them."


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that holds, after the block, each warning that was logged in it."""
    handler, notes = BufferingHandler(capacity=10_000), list[str]()
    handler.setLevel(logging.WARNING)
    logging.getLogger("necs").addHandler(handler)
    try:
        yield notes
    finally:
        logging.getLogger("necs").removeHandler(handler)
        notes += dict.fromkeys(record.getMessage() for record in handler.buffer)


def people_of(result: ScenarioResult) -> pd.DataFrame:
    """Return the result's people, with their goals in the coordinates of the plan."""
    people, (x, y) = result.people, result.recording.site.origin
    return people.assign(goal_x=people["goal_x"] + x, goal_y=people["goal_y"] + y)


def publish(
    measures: Measures,
    out: Path,
    page: bool,
    simulators: Sequence[str],
    seed: int,
    notes: list[str],
) -> None:
    for sentence in (*headline(measures), *findings(measures)):
        log.info("%s", sentence)
    if page:
        names = ", ".join(short_names(simulators).values())
        how = f"Simulated with {names} and seed {seed}. {_CAVEAT}"
        write_measures(measures, out, notes=[*notes, how])
    else:
        write_numbers(measures, out, notes)
    log.info("Wrote %s%s", out / "metrics.json", f" and {out / 'report.html'}" * page)
