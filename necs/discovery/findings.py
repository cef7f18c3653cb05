"""The content of `findings.json`, and the ladder as a table."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from necs.discovery import answers
from necs.discovery.inquiry import HORIZON, Inquiry
from necs.discovery.ladder import RUNGS, Gain
from necs.discovery.matching import SUBSTEP
from necs.discovery.summary import can_summarise
from necs.discovery.tracker import Tracker
from necs.models.analytic.families import FAMILIES
from necs.models.analytic.pair_law import law_options

_VERSION = 1
# s. A replay takes the wandering of real people's aims for a longer relaxation, with which those of
# a model would be slow to find a door.
_SLOWEST = 1.0


def findings_of(inquiry: Inquiry) -> dict[str, Any]:
    evidence, free, laws = inquiry.evidence, inquiry.gains["free"], _formulas(inquiry)
    steps, best = evidence.steps, laws[0] if laws else None
    return {
        "format_version": _VERSION,
        "variable": inquiry.variable,
        "half_angle_deg": best and best["half_angle_deg"],
        "neighbours": best and best["neighbours"],
        "law": best,
        "formulas": laws,
        "ladder": {
            name: _rung(inquiry, gain, inquiry.gains["walking_free"] if "walking" in name else free)
            for name, gain in inquiry.gains.items()
        },
        "step": steps.step,
        "steps": int(evidence.met.sum()),
        "encounters": inquiry.encounters,
        "radius": evidence.radius,
        "companions_per_person": float(evidence.edges.companions.sum() / len(steps)),
        "recordings": [_recording(inquiry, number) for number in range(len(steps.sources))],
        "caveats": _caveats(inquiry),
        "model": _model(inquiry),
    }


def ladder_of(inquiry: Inquiry) -> pd.DataFrame:
    words = {
        "none": ("variable", "no force"),
        "control": ("variable", "control: strangers of another time"),
        **{name: (rung.question, rung.words) for name, rung in RUNGS.items()},
        "free": ("free", "the free force"),
    }
    free = inquiry.gains["free"]
    gains = {"none": 0 * free, **inquiry.gains}
    rows = [(name, *words[name], gains[name]) for name in words if name in gains]
    rows += [(law.family, "formula", law.family, law.gain) for law in inquiry.laws]
    names = pd.DataFrame([row[:3] for row in rows], columns=["hypothesis", "question", "words"])
    return names.join(pd.DataFrame([_rung(inquiry, row[3], free) for row in rows], dtype=float))


def _formulas(inquiry: Inquiry) -> list[dict[str, Any]]:
    laws = [answers.describe(law, inquiry.gains) for law in inquiry.laws]
    for law in laws:
        if law["family"] == "power_law" and inquiry.profile:
            (at_3_s,) = (x["exponent"] for x in inquiry.profile if x["horizon"] == HORIZON)
            law |= {"exponent_at_3_s": at_3_s, "profile": list(inquiry.profile)}
            if len(inquiry.profile) > 1:
                law["parameters"] = answers.along_the_profile(law["parameters"], inquiry.profile)
    return laws


def _rung(inquiry: Inquiry, gain: Gain, free: Gain) -> dict[str, Any]:
    is_there = free.mean >= answers.FLOOR and inquiry.variable["answer"] != "none"
    error = gain.error if gain.error < float("inf") else None
    return {"gain": gain.mean, "error": error, "share": gain.mean / free.mean if is_there else None}


def _recording(inquiry: Inquiry, number: int) -> dict[str, Any]:
    steps = inquiry.evidence.steps
    names = "free", "control", "distance", "position", "closest_approach"
    gains = {name: inquiry.gains[name].within(number) for name in names}
    return {
        "name": steps.sources[number].name,
        "steps": int(gains["free"].steps.sum()),
        "tracker": asdict(Tracker.of(steps[steps.source == number])),
        "ladder": {name: _rung(inquiry, gain, gains["free"]) for name, gain in gains.items()},
    }


def _caveats(inquiry: Inquiry) -> list[str]:
    lines = Tracker.of(inquiry.evidence.steps).caveats()
    if inquiry.variable["answer"] != "none" and not can_summarise(inquiry.evidence.steps):
        lines.append("The tracks are too short to be replayed, so no formula was fitted.")
    if inquiry.variable["answer"] != "none" and _model(inquiry)["name"] == "straight":
        lines.append(
            "No shipped formula was fitted, so the people of the discovery's model.pt ignore each "
            "other."
        )
    elif inquiry.laws and inquiry.laws[0].family not in FAMILIES:
        lines.append("Your own formula cannot be stored, so model.pt holds the best shipped one.")
    return lines


def _model(inquiry: Inquiry) -> dict[str, Any]:
    """Return the preset and the options of the best formula that can be stored."""
    if not (shipped := [law for law in inquiry.laws if law.family in FAMILIES]):
        return {"name": "straight", "options": {}}
    law = shipped[0] if shipped[0] is inquiry.laws[0] else answers.best_of(shipped)
    walking = law.match.guess.walking
    options = law_options(law.family, law.formula.values, law.formula.k) | {
        "relaxation": min(walking["relaxation"], _SLOWEST),
        "noise": walking["noise"],
        "radius": inquiry.evidence.radius,
        "substep": SUBSTEP,
    }
    return {"name": "pair_law", "options": options}
