"""The files of one or more probes: results, summary, figures and the page."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from necs.core.files import user_path, write_json, write_table
from necs.probes.probe import ProbeResult
from necs.probes.verdict import LEAST_COVERAGE, UNKNOWN_COVERAGE
from necs.report.page import Cell, Grid, Section, save_figure, write_page
from necs.report.probe_charts import coverage_figure, probe_figure
from necs.report.style import house_style, plain

_ABOUT = {
    "counterflow": "Two people walk at each other from 8 m.",
    "avoidance_field": "The sideways force of someone oncoming. The walker heads left.",
    "parallel_field": "The sideways force of someone alongside. The walker heads left.",
    "nbody": "Braking in front of people who stand on a lattice.",
    "nbody_gaussian": "Braking in front of people who stand in a Gaussian cloud.",
    "crowd_gap": "Braking in front of 18 standing people with a gap in their middle.",
}
_HOW_TO_READ = (
    f"A point with under {LEAST_COVERAGE} similar situations in a model's training data is faded, "
    "and left out of fits and verdicts. Bands are 95 % intervals. For an ensemble they cover the "
    "spread between its members, which are the thin lines. Dotted lines are what comes out with "
    "no interaction: people who sway pass at some distance by chance."
)


@house_style()
def write_probe_results(results: Sequence[ProbeResult], out: str | PathLike[str]) -> None:
    """Write `results.csv`, `summary.json`, `report.html` and the folder `figures` into `out`."""
    out = user_path(out)
    table = pd.concat([result.table.assign(probe=result.probe.name) for result in results])
    variables = dict.fromkeys(name for result in results for name in result.probe.points)
    last = [name for name in table if name != "simulator" and name not in variables]
    write_table(table[["simulator", *variables, *last]], out / "results.csv")
    write_json({result.probe.name: result.summary for result in results}, out / "summary.json")
    sections = [
        Section("Verdicts", _HOW_TO_READ + _unknown_coverage(results), grid=_verdicts(results))
    ]
    for result in results:
        name = result.probe.name
        figures = [probe_figure(result)] if result.probe.points.shape[1] <= 2 else []
        for figure in figures:
            figure.suptitle(plain(name))
            save_figure(figure, out / "figures" / name)
        write_table(result.members, out / "figures" / f"{name}_members.csv")
        facts = {simulator: _figures(summary) for simulator, summary in result.summary.items()}
        sections.append(Section(name, _ABOUT.get(name, ""), facts, figures))
    if results[0].experience:
        figure = coverage_figure(results[0])
        save_figure(figure, out / "figures" / "coverage")
        facts = {name: f"trained on {source}" for name, source in results[0].sources.items()}
        sections.append(Section("Coverage", "What the learned models met.", facts, [figure]))
    write_page(out / "report.html", "Virtual experiments", sections)


def _unknown_coverage(results: Sequence[ProbeResult]) -> str:
    names = dict.fromkeys(
        name
        for result in results
        for name, summary in result.summary.items()
        if summary["reason"] == UNKNOWN_COVERAGE
    )
    if not names:
        return ""
    return (
        f" Coverage is unknown for {', '.join(names)}, so no point is faded, and nothing shows "
        "which of them lie outside the training data."
    )


def _verdicts(results: Sequence[ProbeResult]) -> Grid:
    rows = []
    for result in results:
        rows.append([Cell(result.probe.name)])
        for summary in result.summary.values():
            name, finding = next(iter(summary.items()))
            found = (
                f"{name} {_text(finding)}" if finding is not None else summary.get("finding", "")
            )
            found = "" if name == "models" else found
            rows[-1].append(Cell(summary["verdict"], found, summary["verdict"] == "supported"))
    return Grid(["", *results[0].summary], rows)


def _figures(summary: Mapping[str, Any]) -> str:
    figures = [
        f"{name} {_text(value)}"
        for name, value in summary.items()
        if name not in ("verdict", "reason", "models")
    ]
    return f"{summary['verdict'].capitalize()}: {summary['reason']}. " + "; ".join(figures)


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return "none" if value is None else f"{round(value, 3):.3g}"
