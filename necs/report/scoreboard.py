"""An evaluation's metrics as a table, with the reason for each number that is missing."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from necs.evaluation.evaluation import RECORDED, Evaluation
from necs.evaluation.statistics import find_metric
from necs.report.page import Cell, Grid, Section

BRACKETS = "Brackets are 95 % bootstrap intervals over the segments."
BOLD = "Bold marks the simulator nearest to the recording."
_NOISE_FLOOR = (
    "The noise floor is how far one half of the recording lies from the other. It is a generous "
    "bar, since the halves hold different people and a simulator gets the same ones."
)
_SAME_ROWS = (
    "Each simulator is compared with the recording on the people and times that both have, so the "
    "recorded value under its number can differ from that of the whole recording. A Wasserstein "
    "distance is the mean shift that turns one distribution into the other, and RMS is the root "
    "mean square. Both are 0 for a perfect match."
)


def scoreboard_section(evaluation: Evaluation) -> Section:
    """Return the table of all metrics."""
    hints = dict.fromkeys(evaluation.scoreboard["figure"], "")
    grid, notes = metric_table(evaluation, hints, floors=True)
    text = " ".join([BRACKETS, *[BOLD] * (len(evaluation.recordings) > 2), _NOISE_FLOOR])
    return Section("Scoreboard", text, paragraphs=[_SAME_ROWS], grid=grid, notes=notes)


def metric_table(
    evaluation: Evaluation, hints: Mapping[str, str], *, floors: bool = False
) -> tuple[Grid, list[str]]:
    """Return a row for each metric in `hints`, with its hint under its label, and the footnotes."""
    board = evaluation.scoreboard.set_index(["figure", "simulator"]).loc[list(hints)]
    notes = [note for note in board["note"].unique() if note]
    rows = []
    for name, hint in hints.items():
        own = board.loc[name].loc[list(evaluation.recordings)]
        floor = own["noise_floor"].max()
        cells = [Cell("–" if pd.isna(floor) else f"± {floor:.2g}")] if floors else []
        rows.append([Cell(find_metric(name).label, hint), *cells, *_cells(name, own, notes)])
    return (
        Grid(["", *["noise floor"] * floors, *evaluation.recordings], rows),
        [f"({number}) {note[0].upper()}{note[1:]}." for number, note in enumerate(notes, 1)],
    )


def _cells(name: str, rows: pd.DataFrame, notes: list[str]) -> list[Cell]:
    away = (rows["value"] - rows["reference"]).abs().drop(RECORDED).dropna()
    best = away.index[away == away.min()] if len(away) > 1 else []
    cells = []
    for simulator, row in rows.iterrows():
        cell = _cell(row, notes, simulator in best)
        if find_metric(name).ideal is None and simulator != RECORDED and pd.notna(row["reference"]):
            cell = replace(cell, small=f"{cell.small}\nrecorded: {row['reference']:.3g}".strip())
        cells.append(cell)
    return cells


def _cell(row: pd.Series, notes: list[str], bold: bool) -> Cell:
    low, high = row["ci_low"], row["ci_high"]
    interval = f"[{low:.3g}, {high:.3g}]" if high > low else ""
    mark = f"({notes.index(row['note']) + 1})" if row["note"] else ""
    value = "–" if pd.isna(row["value"]) else f"{row['value']:.3g}"
    return Cell(value, f"{interval} {mark}".strip(), bold)
