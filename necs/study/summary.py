"""The content of `summary.json`, from what the steps have found."""

from collections.abc import Sequence
from typing import Any

from necs.data.dataset import Dataset
from necs.study.evaluating import REALISM
from necs.study.journal import EVALUATION, LAW, Answer, Journal

_ASKED = {EVALUATION: REALISM, f"probes/{LAW}": "Which law does the interaction follow?"}
# What it means for the answers if a kind of step was cut short.
_CONSEQUENCES = {
    "ensemble": "The learned models got less than their full training, so their forces may be "
    "weaker than the intervals allow for, and a longer budget may give other findings.",
    "baselines": "The baselines got less than their full calibration, so they can do better.",
    EVALUATION: "The evaluation lacks some statistics, and may cover only part of the test split.",
    "probes": "Probes ran fewer trials than they do by default, which widens their intervals.",
}


def summarise(
    journal: Journal, steps: Sequence[str], data: Dataset, warnings: Sequence[str]
) -> dict[str, Any]:
    found = {step: findings for step in steps if (findings := journal.findings(step))}
    outcomes = {step: journal.outcomes[step] for step in steps}
    warnings = [*warnings, *(x for findings in found.values() for x in findings.get("caveats", []))]
    return {
        "source": data.source,
        "answers": [x for step in _ASKED if step in steps for x in _answers(journal, step)],
        "caveats": [*_caveats(journal, steps), *dict.fromkeys(warnings)],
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
        "budget": journal.settings["budget"],
    }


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
