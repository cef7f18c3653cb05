"""The page of a study: its answers, then what each step has drawn, then what the steps took."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from necs.evaluation.evaluation import RECORDED, Evaluation
from necs.recording import Recording
from necs.report.discovery_text import headline
from necs.report.maps import busiest_segments, tracks_figure
from necs.report.page import Cell, Grid, Section, house_style, save_figure, write_page
from necs.scenarios.crush import CRUSH

_STEPS = (
    "Each step has a folder of its name beside this page. A link leads to the step's own report, "
    "with all of its numbers and figures."
)


def stored_section(section: Section, pictures: Sequence[str]) -> dict[str, Any]:
    """Return a section for JSON, with `pictures` from its step's folder in place of figures."""
    stored = asdict(replace(section, figures=())) | {"figures": list(pictures)}
    del stored["alarms"]  # which open the whole page
    return stored


@house_style()
def write_tracks_figure(evaluation: Evaluation, simulator: str, stem: Path) -> None:
    """Draw the busiest segment as it was recorded, and as one simulator walks it."""
    (busiest,) = busiest_segments(evaluation.recordings[RECORDED], 1)
    crowds = {name: evaluation.recordings[name] for name in (RECORDED, simulator)}
    panels = {
        name: Recording(x.table[x.table["segment"] == busiest], x.site, x.source)
        for name, x in crowds.items()
    }
    save_figure(tracks_figure(panels, "The busiest segment; a dot marks the end of a track"), stem)


def write_study_report(
    summary: Mapping[str, Any], sections: Mapping[str, Mapping[str, Any]], out: Path
) -> None:
    """Write `report.html` from a study's summary, and the stored section of each step with one."""
    answers = {one["question"]: answer_text(one) for one in summary["answers"]}
    alarms = [text for text in summary["caveats"] if CRUSH in text]
    warnings = [text for text in summary["caveats"] if text not in alarms]
    page = [
        Section("Answers", alarms=alarms, answers=answers, warnings=warnings),
        *(_restored(section, out / step) for step, section in sections.items()),
        _steps(summary, out),
        Section("Data", facts=summary["data"], figures=list(out.glob("inspection/tracks.png"))),
    ]
    write_page(out / "report.html", f"Study: {summary['source']}", page)


def answer_text(answer: Mapping[str, str]) -> str:
    known = (
        f" For the true law, the same probe says this. {x}" if (x := answer.get("true_law")) else ""
    )
    return headline(answer["verdict"], answer["text"]) + known


def _restored(stored: Mapping[str, Any], folder: Path) -> Section:
    pictures = [folder / name for name in stored["figures"] if (folder / name).exists()]
    if grid := stored["grid"]:
        grid = Grid(grid["headings"], [[Cell(**cell) for cell in row] for row in grid["rows"]])
    return replace(Section(**stored), figures=pictures, grid=grid)


def _steps(summary: Mapping[str, Any], out: Path) -> Section:
    rows = []
    for name, step in summary["steps"].items():
        link = f"{name}/report.html" if (out / name / "report.html").exists() else ""
        cells = step["status"], f"{step['seconds']:,.0f}", step["note"]
        rows.append([Cell(name, link=link), *map(Cell, cells)])
    spent = (
        f"The last call took {summary['seconds']:,.0f} s of its budget of "
        f"{summary['budget']:,.0f} s, on {summary['cores']} core{'s' * (summary['cores'] > 1)}."
    )
    return Section("Steps", f"{spent} {_STEPS}", grid=Grid(["", "outcome", "seconds", ""], rows))
