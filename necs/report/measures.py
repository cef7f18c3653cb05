"""The files of a simulated scenario, or of a comparison: metrics, figures and the page."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from necs.evaluation.measures import Measures
from necs.files.disk import user_path, write_json, write_table
from necs.report.findings import findings, headline
from necs.report.measure_sections import MeasureSections
from necs.report.page import Section, write_page
from necs.report.replay import scenario_replay
from necs.report.style import house_style

_REPLAY = "This plays the first run. Press Play, or drag the slider to any moment."


@house_style()
def write_measures(
    measures: Measures, out: str | PathLike[str], *, notes: Sequence[str] = ()
) -> None:
    """Write the `report.html`, `metrics.json`, `measures.csv` and `figures` of planning measures.

    Args:
        measures: What `measure_scenarios` returned.
        out: The folder for the files.
        notes: Sentences that follow the report's opening ones, for example to name the simulator.
    """
    out, outcomes = user_path(out), measures._outcomes
    write_numbers(measures, out, notes)
    remarks = [note for note in notes if not note.startswith("Warning")]
    opening = [*headline(measures), *findings(measures), *remarks]
    recordings = {name: outcome.result.recording for name, outcome in outcomes.items()}
    sections = [
        Section("In short", paragraphs=opening, warnings=_warnings(measures, notes)),
        *MeasureSections(measures, out / "figures").sections(),
        Section("Replay", _REPLAY, replay=scenario_replay(recordings)),
    ]
    title = "Comparison" if len(outcomes) > 1 else "Simulation"
    write_page(out / "report.html", f"{title}: {', '.join(outcomes)}", sections)


def write_numbers(measures: Measures, out: Path, notes: Sequence[str]) -> None:
    write_json(measures.metrics() | {"warnings": _warnings(measures, notes)}, out / "metrics.json")
    write_table(measures.table, out / "measures.csv")


def _warnings(measures: Measures, notes: Sequence[str]) -> list[str]:
    """Return the simulators' own warnings with their cases, and any others among the `notes`."""
    cases: dict[str, list[str]] = {}
    for name, outcome in measures._outcomes.items():
        for warning in outcome.result.recording.warnings:
            cases.setdefault(warning, []).append(f"“{name}”")
    own = []
    for warning, names in cases.items():
        which = "" if len(names) == len(measures._outcomes) else f" for {', '.join(names)}"
        own.append(f"Warning{which}: {warning}")
    others = (note for note in dict.fromkeys(notes) if note.startswith("Warning"))
    return own + [note for note in others if note.removeprefix("Warning: ") not in cases]
