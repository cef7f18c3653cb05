"""What a study has found: how its crowds compare with the recording, and `summary.json`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from necs.crowd import Segment, Simulator
from necs.crowd.segment import evenly, typical_rows
from necs.data.dataset import Dataset
from necs.evaluation.evaluation import RECORDED, Evaluation, evaluate
from necs.evaluation.statistics import STATISTICS
from necs.report.discovery_text import VARIABLE, against_probe
from necs.report.evaluation import write_evaluation
from necs.report.study import stored_section, write_tracks_figure
from necs.report.summary import (
    KEY_METRICS,
    answer,
    clear_leader,
    count_segments,
    describe_simulator,
    few_segments,
    from_reference,
    summary_section,
)
from necs.scenarios.crush import CRUSH
from necs.stats.comparison import match
from necs.study.journal import (
    DISCOVERY,
    EVALUATION,
    LAW,
    LEARNED,
    TRUTH,
    Answer,
    Journal,
    replacing,
)
from necs.study.schedule import Outcome, as_large_as_fits

_QUICK = ("errors", "velocities", "encounters")
_MAIN = (*_QUICK, "classifier")
# What an evaluation costs beside another. The first one's time turns that into seconds.
_COSTS: dict[tuple[str, ...] | None, float] = {_QUICK: 1.0, _MAIN: 2.2, None: 7.0}
_FIXED_ROWS = 10_000  # that cost as much as the steps of a simulation take with nobody in it
_FIRST_ROWS = 5_000
_ENOUGH_SEGMENTS = 3  # for a verdict; the interval of two is only their range, which holds half
_TRACKS = "figures/tracks"
_TITLE = "The simulated crowds beside the recorded one"
_ABOUT = (
    "Each simulator walks the people of {} segments, which none of them was fitted to. The "
    "learned crowd is that of the first member of the ensemble. The mean speeds are those of the "
    "people and times that all crowds have."
)
REALISM = "Does the learned crowd behave like the recorded one?"
BASELINES = "How do the analytic baselines do?"
_UNKNOWN = "too little data"
_MORE_SEGMENTS = (
    "A verdict needs more held-out segments than these, so shorten data.segment_length, or give "
    "the test split more of data.shares."
)
_LAW = f"probes/{LAW}"
_ASKED = {
    DISCOVERY: VARIABLE,
    _LAW: "Which law does the interaction follow?",
    EVALUATION: REALISM,
}
# What it means for the answers if a kind of step was cut short.
_CONSEQUENCES = {
    DISCOVERY: "The answers of the tracks are incomplete, and `necs discover` gives them in full.",
    "ensemble": "The learned models got less than their full training, so their forces may be "
    "weaker than the intervals allow for, and a longer budget may give other findings.",
    "baselines": "The baselines got less than their full calibration, so they can do better.",
    EVALUATION: "The evaluation lacks some statistics, and may cover only part of the test split.",
    "probes": "Probes ran fewer trials than they do by default, which widens their intervals.",
}


@dataclass(frozen=True)
class _Extent:
    segments: Sequence[Segment]
    statistics: tuple[str, ...] | None  # None for those of `necs evaluate`

    def switches(self) -> dict[str, bool] | None:
        return {name: name in self.statistics for name in STATISTICS} if self.statistics else None


def score(
    simulators: Mapping[str, Simulator], data: Dataset, out: Path, seed: int, due: float
) -> Outcome:
    """Evaluate on as much of the test split as the time allows, and then with all statistics."""
    test = data.split("test")
    if pooled := len(test) < _ENOUGH_SEGMENTS:  # a study chooses nothing by validation
        test = [*data.split("val"), *test]
    rows = typical_rows(test)
    extents = _extents(test, max(_ENOUGH_SEGMENTS, round(_FIRST_ROWS / rows)))
    sizes = [(_FIXED_ROWS + rows * len(x.segments)) * _COSTS[x.statistics] for x in extents]

    def measure(place: int) -> Evaluation:
        extent = extents[place]
        found = evaluate(simulators, extent.segments, statistics=extent.switches(), seed=seed)
        return _with_one_recorded_speed(found, extent.segments, seed)

    def write(place: int, evaluation: Evaluation) -> Outcome:
        with replacing(out) as folder:
            write_evaluation(evaluation, folder)
            write_tracks_figure(evaluation, LEARNED, folder / _TRACKS)
        if (extent := extents[place]).statistics is None:
            return Outcome("done", findings=_findings(evaluation, pooled))
        used = f"{len(extent.segments)} of {len(test)} held-out segments"
        note = f"It used {used}, and only these statistics: {', '.join(extent.statistics)}."
        return Outcome("cut short", note, _findings(evaluation, pooled))

    return as_large_as_fits(sizes, measure, write, due)


def _extents(test: Sequence[Segment], fewest: int) -> list[_Extent]:
    """Return a quick look, then ever more segments with the classifier, and last everything."""
    counts = range(min(fewest, len(test)), len(test) + 1)
    growing = list({len(x): x for x in (evenly(test, most) for most in counts)}.values())
    main = (_Extent(segments, _MAIN) for segments in growing)
    return [_Extent(growing[0], _QUICK), *main, _Extent(test, None)]


def _with_one_recorded_speed(
    evaluation: Evaluation, segments: Sequence[Segment], seed: int
) -> Evaluation:
    """Take every mean speed on the people and times that all crowds have.

    Those who arrive early leave rows out, so each simulator would have a recorded speed of its own.
    """
    common = evaluation.recordings[RECORDED]
    for crowd in evaluation.recordings.values():
        _, common = match(crowd, common)
    names = {f"{name}, in common": name for name in evaluation.recordings}
    cut = {alias: match(evaluation.recordings[name], common)[0] for alias, name in names.items()}
    speeds = _Extent(segments, ("velocities",)).switches()
    again = evaluate(cut, segments, statistics=speeds, seed=seed).scoreboard
    again = again[again["simulator"] != RECORDED].replace({"simulator": names})
    board, key = evaluation.scoreboard.copy(), ["simulator", "figure"]
    rows = board["figure"] == "mean_speed"
    board.loc[rows] = board.loc[rows, key].merge(again, on=key).set_index(board.index[rows])
    return replace(evaluation, scoreboard=board)


def _findings(evaluation: Evaluation, pooled: bool) -> dict[str, Any]:
    about = _ABOUT.format("test and validation" if pooled else "test")
    section = replace(summary_section(evaluation), title=_TITLE, text=about, paragraphs=[])
    return {
        "caveats": list(section.alarms),
        "results": evaluation.metrics(),
        "answers": [x for x in (_realism(evaluation), baselines(evaluation)) if x],
        "section": stored_section(section, [f"{_TRACKS}.png"]),
    }


class _Tolerance(NamedTuple):
    """How far a metric may lie from the recording's, to be alike and to be not yet unlike."""

    alike: float
    unlike: float
    relative: bool = False

    def grade(self, row: pd.DataFrame) -> int | None:
        """Return 0 for alike, 1 for partly and 2 for unlike, or None if the interval allows all."""
        value, reference = row["value"].item(), row["reference"].item()
        unit = abs(reference) if self.relative else 1
        alike, unlike = self.alike * unit, self.unlike * unit
        (nearest,), (farthest,) = from_reference(row)
        if pd.isna(farthest) or (nearest <= alike and farthest > unlike):
            return None
        return sum(abs(value - reference) > bound for bound in (alike, unlike))


_TOLERANCES = {
    "mean_speed": _Tolerance(0.05, 0.2, relative=True),
    "avoidance": _Tolerance(0.15, 0.5),
    "classifier_auc": _Tolerance(0.15, 0.35),
}


def _realism(evaluation: Evaluation) -> Answer:
    verdict, text = likeness(evaluation, LEARNED), describe_simulator(evaluation, LEARNED)
    if verdict == _UNKNOWN:
        text += f" {_MORE_SEGMENTS}"
    elif caution := few_segments(evaluation):
        text += f" {caution}"
    return Answer(question=REALISM, verdict=verdict, text=text.strip())


def likeness(evaluation: Evaluation, simulator: str) -> str:
    """Return a verdict. One metric can show that crowds differ, but only all that they do not."""
    board = evaluation.scoreboard.dropna(subset=["value", "reference"])
    rows = board[board["simulator"] == simulator].set_index("figure")
    found = (x.grade(rows.loc[[name]]) for name, x in _TOLERANCES.items() if name in rows.index)
    grades = [grade for grade in found if grade is not None]
    if _too_few(evaluation) or (not any(grades) and len(grades) < len(_TOLERANCES)):
        return _UNKNOWN
    return ("alike", "partly alike", "unlike")[max(grades)]


def _too_few(evaluation: Evaluation) -> bool:
    return count_segments(evaluation) < _ENOUGH_SEGMENTS


def baselines(evaluation: Evaluation) -> Answer | None:
    """Rank the learned model and the baselines. The true law, if there is one, does not compete."""
    crowds = {name: crowd for name, crowd in evaluation.recordings.items() if name != TRUTH}
    if not (names := [name for name in crowds if name not in (RECORDED, LEARNED)]):
        return None
    board = evaluation.scoreboard[evaluation.scoreboard["simulator"] != TRUTH]
    known = board[board["simulator"] != RECORDED].dropna(subset=["value", "reference"])
    leaders = {clear_leader(known[known["figure"] == name]) for name in KEY_METRICS} - {None}
    if _too_few(evaluation) or known["ci_low"].isna().all():
        return Answer(question=BASELINES, verdict=_UNKNOWN, text=_MORE_SEGMENTS)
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


def summarise(
    journal: Journal, steps: Sequence[str], data: Dataset, warnings: Sequence[str]
) -> dict[str, Any]:
    found = {step: findings for step in steps if (findings := journal.findings(step))}
    outcomes = {step: journal.outcomes[step] for step in steps}
    warnings = [*warnings, *(x for findings in found.values() for x in findings.get("caveats", []))]
    caveats = dict.fromkeys([*_caveats(journal, steps), *warnings])
    return {
        "source": data.source,
        "answers": _all_answers(journal, steps),
        "caveats": sorted(caveats, key=lambda text: CRUSH not in text),
        "discovery": found.get(DISCOVERY, {}).get("results", {}),
        "metrics": found.get(EVALUATION, {}).get("results", {}),
        "probes": {
            step.removeprefix("probes/"): findings["results"]
            for step, findings in found.items()
            if step.startswith("probes/")
        },
        "steps": {
            step: {"status": x.status, "note": x.note, "seconds": journal.seconds[step]}
            for step, x in outcomes.items()
        },
        "data": data.summary() | {"Site": data.site.name},
    }


def _all_answers(journal: Journal, steps: Sequence[str]) -> list[Answer]:
    """Those of the tracks lead, the learned model's stand beside them, and the truth comes last."""
    told = {step: _answers(journal, step) for step in _ASKED if step in steps}
    tracks, probed = (journal.findings(step) or {} for step in (DISCOVERY, _LAW))
    if "results" in tracks and _LAW in told and probed:
        compared = against_probe(tracks["results"], probed["results"][LEARNED])
        told[_LAW] = [Answer(**compared._asdict()), *told[_LAW]]  # type: ignore[typeddict-item]
    return [*(answer for own in told.values() for answer in own), *tracks.get("truth", [])]


def _answers(journal: Journal, step: str) -> list[Answer]:
    if findings := journal.findings(step):
        return findings["answers"]
    text = f"The step {step} has no result. {journal.outcomes[step].note}"
    return [Answer(question=_ASKED[step], verdict="not measured", text=text)]


def _caveats(journal: Journal, steps: Sequence[str]) -> list[str]:
    cut = {step.split("/")[0] for step in steps if journal.outcomes[step].status == "cut short"}
    caveats = []
    if consequences := [text for kind, text in _CONSEQUENCES.items() if kind in cut]:
        caveats.append(" ".join(["The budget cut some steps short.", *consequences]))
    if missing := [step for step in steps if not journal.outcomes[step].usable]:
        caveats.append(f"There is no result of {', '.join(missing)}; repeat the command to go on.")
    return caveats
