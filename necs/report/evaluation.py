"""The files of an evaluation: metrics, figures with their numbers, and the page."""

from os import PathLike
from pathlib import Path

import pandas as pd

from necs.core.files import user_path, write_json, write_table
from necs.evaluation.evaluation import RECORDED, Evaluation
from necs.evaluation.statistics import METRICS, STATISTICS
from necs.report import charts, field_charts
from necs.report.page import Cell, Grid, Section, save_figure, write_page
from necs.report.replay import busiest_segments, replay_data
from necs.report.style import house_style, plain

_CHARTS: dict[str, tuple[str, str, charts.Chart]] = {
    "velocities": ("Velocities", "Taken over each past step.", charts.velocities),
    "fundamental_diagram": (
        "Fundamental diagram",
        "Density is the inverse area of a person's Voronoi cell, clipped to the site.",
        charts.fundamental_diagram,
    ),
    "velocity_field": (
        "Velocity field",
        "The mean and one standard deviation in each well-filled cell, the recording's in grey.",
        field_charts.velocity_field,
    ),
    "positions": ("Positions", "Across the site, in three slices along it.", charts.positions),
    "paths": (
        "Paths",
        "Tortuosity is the length walked over the shortest way around obstacles.",
        charts.paths,
    ),
    "neighbours": (
        "Nearest neighbour",
        "In the walker's frame. The black line bounds the densest fifth of the recording's map.",
        field_charts.neighbours,
    ),
    "collisions": (
        "Collisions",
        "A collision begins when centres come within 0.4 m.",
        charts.collisions,
    ),
    "encounters": (
        "Passes and companions",
        "A pass is the closest approach of two people whose velocities differ by at least 0.6 m/s. "
        "People who ignore each other pass at every distance equally often. Companions are pairs "
        "whom the recording shows within 1.5 m for 90 % of at least 6 s; a simulator knows of them "
        "only from their entries and destinations, or from a group column in the data.",
        charts.encounters,
    ),
    "pair_distribution": (
        "Pair distribution and interaction energy",
        "Pairs observed over pairs expected when times are scrambled (Karamouzas and others 2014). "
        "The lines below are robust power-law fits.",
        charts.pair_distribution,
    ),
    "flow": ("Flow", "By Edie's definitions, in cells of space and time.", charts.flow),
    "journeys": (
        "Journeys",
        "Of those who both enter and leave, between the site's exits in their order. An end that "
        "is over 3 m from any exit is on the floor. The dark end of a bar is the delay against the "
        "shortest way at 1.34 m/s.",
        charts.journeys,
    ),
    "lines": (
        "Flows across lines",
        "In both directions together, on the rows that all crowds have.",
        charts.lines,
    ),
    "crowding": (
        "Density and levels of service",
        "The first map is the mean density over time. The second grades the space that people had "
        "while they were in a cell, by Fruin's levels for a walkway.",
        field_charts.density_map,
    ),
    "groups": (
        "Groups",
        "Detected from the tracks, as people who keep company. Bars are standard errors.",
        charts.groups,
    ),
    "entropy": (
        "Entropy metric",
        "How much noise a model needs in order to follow each recorded person. Lower is better.",
        charts.entropy,
    ),
    "modes": ("Displacement modes", "After Bottinelli and others (2016).", field_charts.modes),
    "pressure": (
        "Pressure",
        "What soft discs would feel at these positions.",
        field_charts.pressure,
    ),
}
_SECOND_CHARTS = {"crowding": ("service_map", field_charts.service_map)}
_HOW_TO_READ = (
    "Brackets are 95 % bootstrap intervals over segments, and bold marks the simulator nearest to "
    "the recording. The noise floor is how far one half of the recording lies from the other. It "
    "is a generous bar, since the halves hold different people and a simulator gets the same ones. "
    "Each simulator is compared with the recording on the rows that both have: in “a for b”, b is "
    "the recording's value there. The figures below use the rows that all have, of one sample."
)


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
    sections = [
        _section(name, evaluation, out) for name in evaluation.statistics if name in _CHARTS
    ]
    replay = replay_data(evaluation.recordings, busiest_segments(recorded, 3))
    sections = [scoreboard_section(evaluation), *sections, Section("Replay", replay=replay)]
    write_page(out / "report.html", f"Evaluation: {recorded.source}", sections)


def _section(name: str, evaluation: Evaluation, out: Path) -> Section:
    title, text, draw = _CHARTS[name]
    tables, reasons = STATISTICS[name].tables, dict[str, dict[str, None]]()
    for (table, simulator), reason in evaluation.unsupported.items():
        if table in tables:
            reasons.setdefault(reason, {})[simulator] = None
    notes = [f"Left out for {', '.join(who)}: {reason}." for reason, who in reasons.items()]
    if not tables.keys() & evaluation.tables.keys():
        return Section(title, notes=notes)
    drawn = {name: draw}
    if name in _SECOND_CHARTS and _SECOND_CHARTS[name][0] in evaluation.tables:
        drawn.update([_SECOND_CHARTS[name]])
    figures = [chart(charts.Sketch(evaluation)) for chart in drawn.values()]
    for stem, figure in zip(drawn, figures, strict=True):
        figure.suptitle(f"{title}: {plain(evaluation.recordings[RECORDED].source)}")
        save_figure(figure, out / "figures" / stem)
    return Section(title, text, figures=figures, notes=notes)


def scoreboard_section(evaluation: Evaluation) -> Section:
    board, recorded = evaluation.scoreboard, evaluation.recordings[RECORDED].table
    notes = [note for note in board["note"].unique() if note]
    rows = [
        _row(name, rows.set_index("simulator"), notes)
        for name, rows in board.groupby("figure", sort=False)
    ]
    start, end = recorded["t"].agg(["min", "max"])
    extent = f"{recorded['segment'].nunique()} segment(s), from {start:,.0f} to {end:,.0f} s."
    return Section(
        "Scoreboard",
        f"{extent} {evaluation.protocol} {_HOW_TO_READ}",
        grid=Grid(["", "noise floor", *evaluation.recordings], rows),
        notes=[f"({number}) {note[0].upper()}{note[1:]}." for number, note in enumerate(notes, 1)],
    )


def _row(name: str, rows: pd.DataFrame, notes: list[str]) -> list[Cell]:
    away = (rows["value"] - rows["reference"]).abs().drop(RECORDED).dropna()
    best = away.index[away == away.min()] if len(away) > 1 else []
    floors = rows["noise_floor"].dropna()
    cells = [Cell(METRICS[name].label), Cell(f"± {floors.max():.2g}" if len(floors) else "–")]
    for simulator, row in rows.iterrows():
        mark = f"({notes.index(row['note']) + 1})" if row["note"] else ""
        span = (
            f"[{row['ci_low']:.3g}, {row['ci_high']:.3g}]" if row["ci_high"] > row["ci_low"] else ""
        )
        value = "–" if pd.isna(row["value"]) else f"{row['value']:.3g}"
        if METRICS[name].ideal is None and simulator != RECORDED and pd.notna(row["reference"]):
            value += f" for {row['reference']:.3g}"
        cells.append(Cell(value, f"{span} {mark}".strip(), simulator in best))
    return cells
