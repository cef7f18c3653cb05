"""What the commands that run simulators share. Unlike `job`, this loads torch."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import PositiveFloat

from necs.cli.job import DataJob, write_trajectories
from necs.crowd import Simulator
from necs.data.writers import Format
from necs.errors import NecsError
from necs.evaluation.measures import Measures
from necs.geometry.storeys import storeys_of
from necs.limits import Repeats
from necs.machine.workers import find_device
from necs.recording import Recording, on_the_plan
from necs.report.findings import alarms, findings, headline
from necs.report.measures import write_measures, write_numbers
from necs.scenarios.recorded import Leave
from necs.scenarios.scenario import Scenario
from necs.scenarios.simulation import ScenarioResult
from necs.store.storage import load_simulator, short_names

log = logging.getLogger(__name__)
_COLUMNS = ["segment", "sample", "id", "t", "x", "y", "simulated"]
_CAVEAT = "These numbers come from a model. Evaluate it on a recording before you rely on them."


class RolloutJob(DataJob):
    """The keys of the commands that roll simulators out."""

    samples: Repeats
    leave: Leave
    arrival_radius: PositiveFloat
    device: str


def open_simulator(name: str, device: str, changes: Mapping[str, Any]) -> Simulator:
    model = load_simulator(name, **changes).to(find_device(device, "device"))
    if model.trained_on:
        log.info("Simulator: %s, trained on %s", name, model.trained_on)
    return model


def people_of(result: ScenarioResult) -> pd.DataFrame:
    """Return the result's people, with their goals in the coordinates of the plan."""
    return on_the_plan(result.people, result.recording.site, "goal_x", "goal_y")


def check_format(kind: Format, scenario: Scenario) -> None:
    if kind == "juelich" and storeys_of(scenario.site):
        raise NecsError("format=juelich has no column for the storey; choose csv or parquet")


def write_tracks_of(recording: Recording, out: Path, kind: Format) -> None:
    """Write a simulation's tracks in the coordinates of the plan."""
    table = on_the_plan(recording.table[_COLUMNS], recording.site)
    table = table.assign(x=table["x"].round(5), y=table["y"].round(5))
    write_trajectories(table, out, kind)


def last_published(page: bool) -> str:
    return "report.html" if page else "measures.csv"


def publish(
    measures: Measures,
    out: Path,
    page: bool,
    simulators: Sequence[str],
    seed: int,
    notes: list[str],
) -> None:
    for sentence in (*alarms(measures), *headline(measures), *findings(measures)):
        log.info("%s", sentence)
    if page:
        names = ", ".join(short_names(simulators).values())
        how = f"Simulated with {names} and seed {seed}. {_CAVEAT}"
        write_measures(measures, out, notes=[*notes, how])
    else:
        write_numbers(measures, out, notes)
    log.info("Wrote %s%s", out / "metrics.json", f" and {out / 'report.html'}" * page)
