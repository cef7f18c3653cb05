"""The files of an evaluation: metrics, figures with their numbers, and the page."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import pandas as pd

from necs.evaluation.evaluation import RECORDED, Evaluation
from necs.evaluation.statistics import STATISTICS
from necs.files.disk import user_path, write_json, write_table
from necs.report import charts, field_charts
from necs.report.charts import Sketch
from necs.report.maps import busiest_segments, replay_data
from necs.report.page import Section, house_style, plain, save_figure, write_page
from necs.report.summary import scoreboard_section, summary_section
from necs.store.storage import short_names

_CHARTS = (
    "In the charts below the recording is black, and each simulator keeps its colour. They show "
    "the first sample, on the people and times that all simulators have."
)
# The charts that are more than the curves that a statistic's `panels` can describe.
_CUSTOM: dict[str, charts.Chart] = {
    "velocity_field": field_charts.velocity_field,
    "positions": charts.positions,
    "neighbours": field_charts.neighbours,
    "encounters": charts.encounters,
    "pair_distribution": charts.pair_distribution,
    "groups": charts.groups,
    "flow": charts.flow,
    "journeys": charts.journeys,
    "lines": charts.lines,
    "crowding": field_charts.density_map,
    "entropy": charts.entropy,
    "modes": field_charts.modes,
    "pressure": field_charts.pressure,
}
_OF_ONE_TABLE: dict[str, charts.Chart] = {"service_map": field_charts.service_map}


@house_style()
def write_evaluation(evaluation: Evaluation, out: str | PathLike[str]) -> None:
    """Write an evaluation's `report.html`, `metrics.json`, `scoreboard.csv` and `figures`.

    Args:
        evaluation: What `evaluate` returned.
        out: The folder for the files.
    """
    out, recorded = user_path(out), evaluation.recordings[RECORDED]
    write_json(evaluation.metrics(), out / "metrics.json")
    write_table(evaluation.scoreboard, out / "scoreboard.csv")
    for name, table in evaluation.tables.items():
        write_table(table, out / "figures" / f"{name}.csv")
    shown = with_short_names(evaluation)
    short = dict(zip(evaluation.recordings, shown.recordings, strict=True))
    summary = summary_section(shown)
    paths = [f"{short[name]} is {name}." for name in short if short[name] != name]
    notes = [*summary.notes, " ".join(paths), _CHARTS * (len(short) > 1)]
    sections = [
        replace(summary, notes=[note for note in notes if note]),
        *(_section(name, shown, out) for name in shown.statistics if STATISTICS[name].tables),
        scoreboard_section(shown),
        Section("Replay", replay=replay_data(shown.recordings, busiest_segments(recorded, 3))),
    ]
    write_page(out / "report.html", f"Evaluation: {recorded.source}", sections)


def with_short_names(evaluation: Evaluation, names: Mapping[str, str] | None = None) -> Evaluation:
    """Return the evaluation as a page shows it. Its files keep the names as they were given."""
    short = {**short_names(evaluation.recordings), **(names or {})}

    def rename(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(simulator=table["simulator"].map(short))

    protocol = evaluation.protocol
    for name, shown in short.items():
        for warning in ("Warning: {} ", "Warning for {}: "):
            protocol = protocol.replace(warning.format(name), warning.format(shown))
    return replace(
        evaluation,
        protocol=protocol,
        recordings={short[name]: crowd for name, crowd in evaluation.recordings.items()},
        scoreboard=rename(evaluation.scoreboard),
        tables={name: rename(table) for name, table in evaluation.tables.items()},
        unsupported={(name, short[who]): x for (name, who), x in evaluation.unsupported.items()},
    )


def _section(name: str, evaluation: Evaluation, out: Path) -> Section:
    statistic, reasons = STATISTICS[name], dict[str, dict[str, None]]()
    for (table, simulator), reason in evaluation.unsupported.items():
        if table in statistic.tables:
            reasons.setdefault(reason, {})[simulator] = None
    notes = [f"Left out for {', '.join(who)}: {reason}." for reason, who in reasons.items()]
    figures = []
    for stem, chart in charts_of(name, set(evaluation.tables)).items():
        figures.append(figure := chart(Sketch(evaluation)))
        figure.suptitle(f"{statistic.title}: {plain(evaluation.recordings[RECORDED].source)}")
        save_figure(figure, out / "figures" / stem)
    text = statistic.caption if figures else ""
    return Section(statistic.title, text, figures=figures, notes=notes)


def charts_of(name: str, known: set[str]) -> dict[str, charts.Chart]:
    """Return a statistic's charts by the stems of their files, as far as its tables are `known`."""
    statistic = STATISTICS[name]
    tables = statistic.tables.keys() & known
    chart = partial(charts.curves, statistic.panels) if statistic.panels else _CUSTOM.get(name)
    if not (tables and chart):
        return {}
    return {name: chart} | {table: own for table, own in _OF_ONE_TABLE.items() if table in tables}
