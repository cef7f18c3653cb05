"""An evaluation's answer in a few sentences, and its metrics as tables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from necs.evaluation.evaluation import RECORDED, Evaluation
from necs.evaluation.statistics import find_metric
from necs.report.page import Cell, Grid, Section, in_a_row
from necs.scenarios.crush import CRUSH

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


class _Headline(NamedTuple):
    topic: str
    hint: str  # how to read the number
    sentence: str = ""  # about one simulator, with {value} and {reference}


_HEADLINES = {
    "mean_speed": _Headline(
        "mean speed",
        "Compare it with the recorded speed under it, which is that of the same people and times.",
        "People walk at {value:.2f} m/s on average, against {reference:.2f} m/s in the recording "
        "at the same times.",
    ),
    "w1_speed": _Headline(
        "the distribution of speed", "It is 0 if slow and fast walkers are as common as recorded."
    ),
    "ade_m": _Headline(
        "position error",
        "How far people are from where they were recorded at that time.",
        "A simulated person is on average {value:.2f} m from their recorded position.",
    ),
    "avoidance": _Headline(
        "avoidance",
        "How rare close passes are. Above 1, people are more wary than recorded.",
        "The avoidance of close passes is {value:.2f}, where people who ignore each other score 0 "
        "and the recording scores 1.",
    ),
    "density_map_correlation": _Headline(
        "the density map", "It is 1 if the same places are crowded as in the recording."
    ),
    "classifier_auc": _Headline(
        "the classifier's test",
        "At 0.5 it cannot tell simulated tracks from recorded ones, and at 1 it always can.",
        "A classifier tells these tracks from the recorded ones with an AUC of {value:.2f}, where "
        "0.5 is chance.",
    ),
}
KEY_METRICS = tuple(_HEADLINES)
# A comparison says nothing where there is no simulator.
_OF_A_RECORDING = (
    "mean_speed",
    "delay_s",
    "close_share_simulated",
    "share_at_e_or_f",
    "share_in_groups",
)
_ENOUGH_SEGMENTS = 6  # for a ranking that needs no word of caution
_STAND_INS = 5  # metrics that are shown if all of those above are switched off


def summary_section(evaluation: Evaluation) -> Section:
    """Return what was compared and how it came out, with any warning, and a short table."""
    computed = list(evaluation.scoreboard["figure"].unique())
    if len(evaluation.recordings) > 1:
        hints = {name: one.hint for name, one in _HEADLINES.items() if name in computed}
    else:
        hints = {name: "" for name in _OF_A_RECORDING if name in computed}
    grid, notes = metric_table(evaluation, hints or dict.fromkeys(computed[:_STAND_INS], ""))
    protocol, *warnings = _protocol_and_warnings(evaluation)
    legend = [BRACKETS, *[BOLD] * (len(evaluation.recordings) > 2), protocol]
    return Section(
        "Summary",
        _extent(evaluation),
        paragraphs=answer(evaluation),
        alarms=alarms(evaluation),
        warnings=[warning for warning in warnings if CRUSH not in warning],
        grid=grid if computed else None,
        notes=[" ".join(legend), *notes],
    )


def alarms(evaluation: Evaluation) -> list[str]:
    """Return the warnings of impossible densities, which a reader must know before any number."""
    return [text for text in _protocol_and_warnings(evaluation) if CRUSH in text]


def _protocol_and_warnings(evaluation: Evaluation) -> list[str]:
    """An evaluation appends its warnings to the protocol, where a reader would overlook them."""
    return re.split(r" (?=Warning(?::| for ))", evaluation.protocol)


def answer(evaluation: Evaluation) -> list[str]:
    """Return paragraphs on which simulator is nearest to the recording, and on how near it is."""
    simulators = [name for name in evaluation.recordings if name != RECORDED]
    if len(simulators) < 2:
        return [text for name in simulators if (text := describe_simulator(evaluation, name))]
    found = dict(list(_known(evaluation).groupby("figure")))
    leaders = {name: clear_leader(found[name]) for name in _HEADLINES if name in found}
    won = {who: [name for name in leaders if leaders[name] == who] for who in simulators}
    ranked = sorted((who for who in won if won[who]), key=lambda who: -len(won[who]))
    ranking = [f"{who} is nearest to the recording in {_topics(won[who])}." for who in ranked]
    if undecided := [name for name, who in leaders.items() if who is None]:
        ranking.append(f"These segments single out no simulator in {_topics(undecided)}.")
    if ranked and (caution := few_segments(evaluation)):
        ranking.append(caution)
    texts = [" ".join(ranking)]
    if ranked and (text := describe_simulator(evaluation, ranked[0])):
        texts.append(f"With {ranked[0]}, {text[0].lower()}{text[1:]}")
    return [text for text in texts if text]


def few_segments(evaluation: Evaluation) -> str:
    """Return a word of caution on a verdict, if it needs one."""
    if (count := count_segments(evaluation)) >= _ENOUGH_SEGMENTS:
        return ""
    return f"That rests on only {count} segments, whose intervals are rough."


def clear_leader(rows: pd.DataFrame) -> str | None:
    """Return the simulator whose whole interval is nearer to its reference than any other's."""
    nearest, farthest = from_reference(rows)
    if len(rows) < 2 or np.isnan(farthest).any():
        return None
    best = int(farthest.argmin())
    return rows["simulator"].iloc[best] if farthest[best] < np.delete(nearest, best).min() else None


def from_reference(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return how near to its reference each row's interval comes, and how far it reaches, or NaN.

    Resampling inflates a small distance, so each interval is widened to hold its own value.
    """
    offsets = rows[["ci_low", "value", "ci_high"]].to_numpy(float) - rows[["reference"]].to_numpy()
    low, high = offsets.min(axis=1), offsets.max(axis=1)
    return np.maximum(np.maximum(low, -high), 0), np.maximum(high, -low)


def describe_simulator(evaluation: Evaluation, simulator: str) -> str:
    """Return a sentence for each key metric that the simulator has a number for."""
    rows = _known(evaluation)
    known = rows[rows["simulator"] == simulator].set_index("figure")
    return " ".join(
        one.sentence.format(**known.loc[name])
        for name, one in _HEADLINES.items()
        if one.sentence and name in known.index
    )


def _known(evaluation: Evaluation) -> pd.DataFrame:
    board = evaluation.scoreboard.dropna(subset=["value", "reference"])
    return board[board["simulator"] != RECORDED]


def _extent(evaluation: Evaluation) -> str:
    recorded, simulators = evaluation.recordings[RECORDED], len(evaluation.recordings) - 1
    table = recorded.table
    segments, (start, end) = count_segments(evaluation), table["t"].agg(["min", "max"])
    what = {0: "describes", 1: "compares a simulation with"}.get(
        simulators, f"compares {simulators} simulators with"
    )
    return (
        f"This page {what} {table['id'].nunique():,} people of {recorded.source}, in "
        f"{segments:,} segment{'s' * (segments > 1)} between {start:,.0f} and {end:,.0f} s."
    )


def count_segments(evaluation: Evaluation) -> int:
    return evaluation.recordings[RECORDED].table["segment"].nunique()


def _topics(names: Sequence[str]) -> str:
    return in_a_row(_HEADLINES[name].topic for name in names)
