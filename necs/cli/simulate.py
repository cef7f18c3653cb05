"""`necs simulate`."""

import logging
from typing import Any

import pandas as pd

from necs.cli.inheriting import data_for
from necs.cli.job import last_of_tracks
from necs.cli.simulating import (
    RolloutJob,
    check_format,
    last_published,
    open_simulator,
    people_of,
    publish,
    write_tracks_of,
)
from necs.crowd import Simulator
from necs.data.writers import Format
from necs.errors import NecsError, collecting_warnings
from necs.evaluation.measures import measure_scenarios
from necs.files.disk import atomic, write_table
from necs.recording import Recording
from necs.scenarios.recorded import replay, simulate
from necs.scenarios.scenario import load_scenario
from necs.scenarios.simulation import STUCK_SPEED, STUCK_TIME, run_scenario
from necs.stats.density import Scale

log = logging.getLogger(__name__)


class _Simulate(RolloutJob):
    simulator: str | None
    model: dict[str, Any]
    scenario: dict[str, Any]
    animation: bool
    format: Format
    levels: Scale
    report: bool

    @property
    def last_file(self) -> str:
        if self.animation:
            return "animation.gif"
        return last_published(self.report) if self.scenario else last_of_tracks(self.format)

    @property
    def options(self) -> dict[str, Any]:
        return self.model_dump(include={"samples", "seed", "arrival_radius"}) | {"progress": True}


def run(config: dict[str, Any]) -> None:
    job = _Simulate.parse(config)
    if not job.simulator:
        raise NecsError("simulator= is missing; name a run folder, a model.pt or an analytic model")
    job.check_out()
    simulator = open_simulator(job.simulator, job.device, job.model)
    panels = (_on_scenario if job.scenario else _on_data)(job, simulator, config)
    if job.animation:
        from necs.report.maps import write_animation

        write_animation(panels, job.out / "animation.gif")
        log.info("Wrote %s", job.out / "animation.gif")


def _on_data(job: _Simulate, simulator: Simulator, config: dict[str, Any]) -> dict[str, Recording]:
    data, used = data_for(job, [simulator])
    segments = data.split(job.data["split"])
    with collecting_warnings() as notes:
        simulator.check(data.site, data.step)
        job.store(config | used)
        simulated = simulate(simulator, segments, leave=job.leave, **job.options)
    if notes:  # there is no report to hold them
        with atomic(job.out / "warnings.txt") as partial:
            partial.write_text("\n".join(notes) + "\n", encoding="utf-8")
    write_tracks_of(simulated, job.out, job.format)
    return {"Recorded": replay(segments), "Simulated": simulated}


def _on_scenario(
    job: _Simulate, simulator: Simulator, config: dict[str, Any]
) -> dict[str, Recording]:
    changes = dict(job.scenario)
    if "source" not in changes:
        raise NecsError("scenario= is missing; name a scenario or a YAML file")
    with collecting_warnings() as notes:
        scenario = load_scenario(str(changes.pop("source")), **changes)
        check_format(job.format, scenario)
        result = run_scenario(simulator, scenario, **job.options)
    used = {key: value for key, value in config.items() if key not in ("data", "site", "leave")}
    job.store(used | {"scenario": scenario.model_dump(mode="json")})
    write_table(people_of(result), job.out / "people.csv")
    log.info("Wrote %s", job.out / "people.csv")
    if result.passages is not None:
        write_table(result.passages, job.out / "passages.csv")
        log.info("Wrote %s", job.out / "passages.csv")
    write_tracks_of(result.recording, job.out, job.format)
    _log_statuses(result.people)
    measures = measure_scenarios(result, levels=job.levels)
    publish(measures, job.out, job.report, [str(job.simulator)], job.seed, notes)
    return {"Simulated": result.recording}


def _log_statuses(people: pd.DataFrame) -> None:
    counts = people["status"].value_counts()
    log.info("At the end: %s", ", ".join(f"{count} {status}" for status, count in counts.items()))
    if "stuck" in counts:
        log.warning(
            "Warning: %d people are stuck, having moved under %g m in the last %g s; people.csv "
            "names them",
            counts["stuck"],
            STUCK_SPEED * STUCK_TIME,
            STUCK_TIME,
        )
    if "outside" in counts:
        log.warning(
            "Warning: %d people never entered, for lack of room; widen their area, or lengthen "
            "scenario.duration",
            counts["outside"],
        )
