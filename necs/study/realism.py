"""Verdicts on an evaluation: is the learned crowd like the recorded one, and are the baselines?"""

from dataclasses import replace
from typing import NamedTuple

from necs.evaluation.evaluation import RECORDED, Evaluation
from necs.report.summary import KEY_METRICS, answer, clear_leader, describe_simulator
from necs.study.names import LEARNED, TRUTH, Answer

REALISM = "Does the learned crowd behave like the recorded one?"
BASELINES = "How do the analytic baselines do?"


class _Tolerance(NamedTuple):
    """How far a metric may lie from the recording's, to be alike and to be not yet unlike."""

    alike: float
    unlike: float
    relative: bool = False


_TOLERANCES = {
    "mean_speed": _Tolerance(0.05, 0.2, relative=True),
    "avoidance": _Tolerance(0.15, 0.5),
    "classifier_auc": _Tolerance(0.15, 0.35),
}


def realism(evaluation: Evaluation) -> Answer:
    text = describe_simulator(evaluation, LEARNED)
    return Answer(question=REALISM, verdict=likeness(evaluation, LEARNED), text=text)


def likeness(evaluation: Evaluation, simulator: str) -> str:
    """Return a verdict. One metric can show that crowds differ, but only all that they do not."""
    board = evaluation.scoreboard.dropna(subset=["value", "reference"])
    rows = board[board["simulator"] == simulator].set_index("figure")
    grades = []
    for name, tolerance in _TOLERANCES.items():
        if name in rows.index:
            value, reference = rows.loc[name, ["value", "reference"]]
            gap, unit = abs(value - reference), abs(reference) if tolerance.relative else 1
            grades.append(sum(gap > most * unit for most in (tolerance.alike, tolerance.unlike)))
    if not any(grades) and len(grades) < len(_TOLERANCES):
        return "too little data"
    return ("alike", "partly alike", "unlike")[max(grades)]


def baselines(evaluation: Evaluation) -> Answer | None:
    """Rank the learned model and the baselines. The true law, if there is one, does not compete."""
    crowds = {name: crowd for name, crowd in evaluation.recordings.items() if name != TRUTH}
    if not (names := [name for name in crowds if name not in (RECORDED, LEARNED)]):
        return None
    board = evaluation.scoreboard[evaluation.scoreboard["simulator"] != TRUTH]
    known = board[board["simulator"] != RECORDED].dropna(subset=["value", "reference"])
    leaders = {clear_leader(known[known["figure"] == name]) for name in KEY_METRICS} - {None}
    if not leaders:
        verdict = "no clear winner"
    elif LEARNED in leaders:
        verdict = "learned is nearer" if len(leaders) == 1 else "mixed"
    else:
        verdict = "a baseline is nearer"
    each = " and ".join(f"“{likeness(evaluation, name)}” of the {name} model" for name in names)
    subjects = {name: f"The {name} model" for name in (LEARNED, *names)}  # of the sentences
    named = replace(
        evaluation,
        recordings={subjects.get(name, name): crowd for name, crowd in crowds.items()},
        scoreboard=board.replace({"simulator": subjects}),
    )
    text = " ".join([f"The same test says {each}.", *answer(named)[:1]])
    return Answer(question=BASELINES, verdict=verdict, text=text)
