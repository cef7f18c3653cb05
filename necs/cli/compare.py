"""`necs compare`."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import Annotated, Any

import pandas as pd
from pydantic import BeforeValidator, PositiveFloat

from necs.cli.entries import Entries, by_name, each_run
from necs.cli.job import Job
from necs.cli.simulating import check_format, last_published, people_of, publish, write_tracks_of
from necs.crowd import Simulator
from necs.data.writers import Format
from necs.errors import NecsError, about, collecting_warnings
from necs.evaluation.measures import measure_scenarios
from necs.files.disk import write_table
from necs.files.settings import flatten
from necs.limits import Repeats
from necs.report.page import PALETTE
from necs.scenarios.scenario import Scenario, load_scenario, with_changes
from necs.scenarios.simulation import ScenarioResult, check_scenario, run_scenario
from necs.stats.density import Scale
from necs.store.storage import short_names

log = logging.getLogger(__name__)

_FEWEST_RUNS = 5  # by default; with fewer, intervals are too wide to tell much
_LONG = 60  # characters of a value, beyond which a sentence does not quote it

# Unlike elsewhere, a name may come twice: that shows that chance alone makes no difference.
_Names = Annotated[list[str], BeforeValidator(lambda names: [str(name) for name in names])]


class _Compare(Job):
    scenarios: _Names
    simulators: Entries
    variants: dict[str, dict[str, Any]]
    scenario: dict[str, Any]
    runs: Repeats | None
    arrival_radius: PositiveFloat
    levels: Scale
    report: bool
    tracks: bool
    format: Format
    device: str

    @property
    def last_file(self) -> str:
        return last_published(self.report)


def run(config: dict[str, Any]) -> None:
    job = _Compare.parse(config)
    job.check_out()
    with collecting_warnings() as notes:
        runs = [(run.called, run.open(job.device)) for run in each_run(job.simulators)]
        _check_count(job, len(runs))
        simulators = _by_name(runs, job)
        cases = _named(_scenarios(job), [name for name, _ in runs])
        for name, (simulator, scenario) in cases.items():  # so that none fails after an hour
            with about(f"in the case {name}"):
                check_scenario(simulators[simulator], scenario, job.seed)
            check_format(job.format if job.tracks else "csv", scenario)
        results: dict[str, ScenarioResult] = {}
        how = job.model_dump(include={"seed", "arrival_radius"})
        for name, (simulator, scenario) in cases.items():
            log.info("Case %d of %d: %s", len(results) + 1, len(cases), name)
            results[name] = run_scenario(simulators[simulator], scenario, progress=True, **how)
    measures = measure_scenarios(results, levels=job.levels)
    used = {name: {"simulator": x, **y.model_dump(mode="json")} for name, (x, y) in cases.items()}
    job.store(config | {"cases": used})
    _write_cases(results, job)
    publish(measures, job.out, job.report, list(simulators), job.seed, notes + _variants(job))


def _write_cases(results: dict[str, ScenarioResult], job: _Compare) -> None:
    people = {name: people_of(result) for name, result in results.items()}
    passages = {name: x.passages for name, x in results.items() if x.passages is not None}
    for name, tables in (("people", people), ("passages", passages)):
        if tables:
            write_table(pd.concat(tables, names=["case"]).reset_index(0), job.out / f"{name}.csv")
    for number, (name, result) in enumerate(results.items() if job.tracks else (), 1):
        folder = f"{number}_{re.sub(r'[^A-Za-z0-9]+', '_', name).strip('_')[:_LONG]}"
        write_tracks_of(result.recording, job.out / "tracks" / folder, job.format)


def _variants(job: _Compare) -> list[str]:
    """Say what each variant changes, which a reader of the report cannot tell from its name."""
    return [
        f"The variant “{name}” has {', '.join(_typed(changes))}."
        for name, changes in job.variants.items()
        if changes
    ]


def _typed(changes: dict[str, Any]) -> Iterator[str]:
    for key, value in flatten(changes).items():
        yield f"{key}={value}" if len(str(value)) <= _LONG else f"another {key}"


def _by_name(runs: list[tuple[str, Simulator]], job: _Compare) -> dict[str, Simulator]:
    """One entry may come twice, but two different ones may not share a label."""
    distinct = [x for number, x in enumerate(job.simulators) if x not in job.simulators[:number]]
    by_name((entry.called(job.simulators), entry) for entry in distinct)
    return dict(runs)


def _check_count(job: _Compare, simulators: int) -> None:
    if not job.scenarios:
        raise NecsError("scenarios= is missing; name scenarios or YAML files")
    if not job.simulators:
        raise NecsError(
            "simulators= is missing; name run folders, model.pt files or analytic models"
        )
    count = len(job.scenarios) * (1 + len(job.variants)) * simulators
    if count < 2:
        raise NecsError(
            "there is only one case; name a second scenario or simulator, or add a variant such as "
            "variants.busier.demand=1.3"
        )
    if count > len(PALETTE):
        raise NecsError(f"this makes {count} cases, and a report holds {len(PALETTE)}; name fewer")


def _scenarios(job: _Compare) -> list[tuple[str, Scenario]]:
    """Return each scenario and its variants with their names, all with as many runs."""
    if any("runs" in changes for changes in job.variants.values()):
        raise NecsError("all cases need the same number of runs; give it as runs=")
    found = []
    for source in job.scenarios:
        found.append(((base := load_scenario(source, **job.scenario)).name, base))
        for name, changes in job.variants.items():
            with about(f"in variants.{name}"):
                variant = load_scenario(source, **with_changes(job.scenario, changes))
            found.append((f"{base.name}, {name}" if job.scenarios[1:] else name, variant))
    runs = job.runs or job.scenario.get("runs") or max(_FEWEST_RUNS, *(x.runs for _, x in found))
    return [(name, scenario.model_copy(update={"runs": runs})) for name, scenario in found]


def _named(
    scenarios: list[tuple[str, Scenario]], simulators: list[str]
) -> dict[str, tuple[str, Scenario]]:
    """Name each case by what sets it apart, and number any names that come again."""
    cases, seen, short = {}, Counter[str](), short_names(simulators)
    for (label, scenario), simulator in product(scenarios, simulators):
        name = ", ".join([label] * bool(scenarios[1:]) + [short[simulator]] * bool(simulators[1:]))
        seen[name] += 1
        cases[f"{name} ({seen[name]})" if seen[name] > 1 else name] = simulator, scenario
    return cases
