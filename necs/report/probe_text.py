"""What a probe has found, in sentences."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from necs.models.analytic.pair_law import FORMS
from necs.models.situations import SPEEDS
from necs.probes.lab import FORCE_STEP
from necs.probes.probe import Probe, ProbeResult, Wording
from necs.probes.verdict import LEAST_SUPPORTED, NO_EFFECT, NO_FORCE, OF_A_FORMULA, UNRESOLVED
from necs.report.page import in_a_row

_UNITS = {"deg": "°", "m": "m", "mps": "m/s", "s": "s"}
_BOOKKEEPING = ("finding", "by_member", "intervals", "models", "verdict", "reason", "caveat")
_PARAMETERS = {
    "strength": "strength (SI units)",
    "reach": "reach (m)",
    "stride_time": "stride time (s)",
    "horizon": "horizon (s)",
    "body_radius": "body radius (m)",
    "blur": "blur of the edges (m)",
    "max_force": "largest force (m/s²)",
    "half_angle": "half angle of view (°)",
    "behind": "weight outside the view",
    "top_k": "neighbours at full weight",
    "beyond": "weight of the others",
}


@dataclass(frozen=True)
class Answer:
    question: str
    sentence: str
    verdict: str
    reason: str
    in_brief: str = ""  # the answer in a few words

    def __str__(self) -> str:
        return f"{self.sentence} The verdict is “{self.verdict}”: {self.reason}.".strip()


def wording_of(probe: Probe) -> Wording:
    return probe.wording or Wording(label(probe.name).capitalize())


def answers(result: ProbeResult, simulator: str) -> list[Answer]:
    """Return a probe's one answer for a simulator, or the three of the probe `law`."""
    summary, wording = result.summary[simulator], wording_of(result.probe)
    if result.probe.questions:
        questions = {
            "form": ("Does the interaction go with distance or with time to collision?", _form),
            "view": ("Is there a field of view?", _view),
            "saturation": ("Does the interaction saturate?", _saturation),
        }
        found = {
            name: _over_its_step(own, summary) | {"finding": _brief(summary, name)}
            for name, own in summary["answers"].items()
        }
        return [
            _answer(question, _without_law(summary, name) or say(summary), found[name])
            for name, (question, say) in questions.items()
        ]
    sentence = ""
    if lacks_coverage(result, simulator):
        sentence = _too_few(result, simulator)
    elif summary["verdict"] == NO_EFFECT:
        sentence = f"The probe “{wording.title}” finds nothing that differs from its control."
    elif summary["verdict"] == UNRESOLVED and summary.get("finding") == NO_FORCE:
        sentence = "No force is seen, but one cannot be ruled out."
    elif "finding" in summary:
        sentence = (wording.sentence or _finding)(summary)
    else:
        sentence = _in_numbers(result, simulator)
    is_blurred = result.probe.control is None and "share_of_sum" not in summary
    return [
        _answer(wording.title, sentence, _over_its_step(summary, summary if is_blurred else {}))
    ]


def _over_its_step(found: Mapping[str, Any], summary: Mapping[str, Any]) -> dict[str, Any]:
    """A formula's finding over a long step need not be true of the formula as it is written."""
    if found["reason"] != OF_A_FORMULA or (step := summary.get("step_s", 0)) <= FORCE_STEP:
        return dict(found)
    return {**found, "reason": f"{OF_A_FORMULA} over a step of {step:g} s, which blurs its shape"}


def _in_numbers(result: ProbeResult, simulator: str) -> str:
    """Describe the curve of a probe that draws no conclusion of its own."""
    rows = result.table[(result.table["simulator"] == simulator) & result.table["supported"]]
    return (
        f"Its values run from {rows['value'].min():.3g} to {rows['value'].max():.3g}, and differ "
        f"from the control at {rows['differs'].sum()} of {len(rows)} points."
    )


def _answer(question: str, sentence: str, found: Mapping[str, Any]) -> Answer:
    brief = str(found.get("finding") or "")
    return Answer(question, sentence, found["verdict"], in_words(found["reason"]), brief)


def _brief(summary: Mapping[str, Any], question: str) -> str | None:
    if not summary.get("form"):
        return None
    if question == "form":
        return "time to collision" if summary["form"] == "collision" else "distance"
    return "yes" if summary["family"]["view" if question == "view" else "top_k"] else "none found"


def _steps(results: Sequence[ProbeResult], names: Mapping[str, str]) -> dict[float, list[str]]:
    """Return the simulators by the time in s over which their forces were measured."""
    steps: dict[float, dict[str, None]] = {}
    for result in (x for x in results if x.probe.control is None):
        for name, summary in result.summary.items():
            if "step_s" in summary:
                steps.setdefault(round(summary["step_s"], 6), {})[names.get(name, name)] = None
    return {step: list(who) for step, who in steps.items()}


def _listed(names: Sequence[str]) -> str:
    """The names of a sweep's runs are many, and hold commas themselves."""
    quoted = [f"“{name}”" if "," in name else name for name in names]
    return in_a_row(quoted if len(names) <= 4 else [*quoted[:2], f"{len(names) - 2} others"])


def describe_steps(results: Sequence[ProbeResult], names: Mapping[str, str]) -> str:
    steps = _steps(results, names)
    parts = [
        (f"over a step of {step:g} s" if step else "at one instant")
        + f" for {_listed(who)}" * (len(steps) > 1)
        for step, who in steps.items()
    ]
    if not parts:
        return ""
    return f"Forces are measured {'; '.join(parts)}."


def caveats(results: Sequence[ProbeResult], names: Mapping[str, str]) -> list[str]:
    """Return each warning once, with the `names` of the simulators that it is about."""
    about: dict[str, dict[str, None]] = {}
    for name, summary in (item for result in results for item in result.summary.items()):
        if "caveat" in summary:
            about.setdefault(summary["caveat"], {})[names.get(name, name)] = None
    warnings = [f"Warning for {_listed(list(who))}: {text}" for text, who in about.items()]
    if len(_steps(results, names)) > 1:
        warnings.append(f"Warning: {describe_steps(results, names)} So their sizes do not compare.")
    return warnings


def lacks_coverage(result: ProbeResult, simulator: str) -> bool:
    rows = result.table[result.table["simulator"] == simulator]
    return bool(rows["supported"].mean() < LEAST_SUPPORTED)


def numbers(summary: dict[str, Any]) -> dict[str, tuple[str, str]]:
    """Return each metric's value and interval as text, under its name in words."""
    values = summary
    if "parameters" in summary:  # those of a law that does not fit would only mislead
        values = {"share_explained": summary["share_explained"]}
        values |= summary["parameters"] if summary["form"] else {}
    return {
        _PARAMETERS.get(name, label(name)): (_number(value), _interval(summary, name))
        for name, value in values.items()
        if name not in _BOOKKEEPING and isinstance(value, int | float | str)
    }


def label(key: str) -> str:
    """Return a key such as `half_angle_deg` as words with a unit."""
    *words, last = key.split("_")
    return " ".join([*words, f"({_UNITS[last]})" if words and last in _UNITS else last])


def in_words(reason: str) -> str:
    return re.sub(r"\w+_\w+", lambda key: label(key[0]), reason)


def _too_few(result: ProbeResult, simulator: str) -> str:
    values = result.table.loc[result.table["simulator"] == simulator, "value"]
    if values.notna().mean() < LEAST_SUPPORTED:
        return "The site has no room for these set-ups."
    start = "Too few of these set-ups occur in the training data"
    seen = result.experience.get(simulator)
    if seen is None or seen.by_speed is None or not seen.by_speed["around"].any():
        return f"{start}."
    usual = int(seen.by_speed["around"].sum(1).argmax())
    low, high = SPEEDS[usual : usual + 2].tolist()
    return f"{start}, whose most common speed is {low:g} to {high:g} m/s."


def _finding(summary: dict[str, Any]) -> str:
    return f"The finding is: {summary['finding']}."


def _number(value: float | str) -> str:
    return value if isinstance(value, str) else f"{round(value, 3):.3g}"


def _interval(summary: dict[str, Any], name: str) -> str:
    ends = [
        f"{round(x, 3):.{2 + (abs(x) > 99)}g}" for x in summary.get("intervals", {}).get(name, [])
    ]
    return " to ".join(ends) if len(set(ends)) > 1 else ""


def _with_interval(summary: dict[str, Any], name: str, unit: str = "") -> str:
    value, ends = summary["parameters"][name], _interval(summary, name)
    return f"{value:.{2 + (value > 99)}g}{unit}" + (f" ({ends}{unit})" if ends else "")


def _without_law(summary: dict[str, Any], question: str) -> str | None:
    if summary["finding"] is None:
        return "No law could be fitted."
    if summary["finding"] == NO_FORCE:
        return "No interaction is found."
    if summary["form"] is not None:
        return None
    if question != "form":
        return "Without a law that fits, neither a field of view nor a saturation can be told."
    time, distance = (
        max(x["share_explained"] for x in summary["ranking"] if (x["form"] == "collision") == which)
        for which in (True, False)
    )
    return (
        f"None of the laws fits. The best of those in the time to collision explains {time:.0%} of "
        f"the force, and the best of those in distance {distance:.0%}."
    )


def _form(summary: dict[str, Any]) -> str:
    start = f"The force is {FORMS[summary['form']].words}"
    end = f"That law explains {summary['share_explained']:.0%} of it in held-out set-ups."
    if summary["form"] != "collision":
        return f"{start}, with a reach of {_with_interval(summary, 'reach', ' m')}. {end}"
    if summary["exponent"] is None:
        return f"{start}, whose exponent is not resolved. {end}"
    return f"{start}, with an exponent of {_with_interval(summary, 'exponent')}. {end}"


def _view(summary: dict[str, Any]) -> str:
    if (least := summary["least_half_angle_deg"]) == 180:
        return "No field of view is found: people behind count like those in front."
    if least is not None:
        return f"No field of view is found: the force reaches at least {least:.0f}° to either side."
    text = f"There is a field of view, which ends at {_with_interval(summary, 'half_angle', '°')}"
    if summary["half_angle_deg"] is None:
        ends = _interval(summary, "half_angle")
        text = f"A field of view fits best, but its edge could lie anywhere from {ends}°"
    return f"{text} to either side. People outside it count {summary['parameters']['behind']:.0%}."


def _saturation(summary: dict[str, Any]) -> str:
    if (least := summary["least_saturation_size"]) is not None:
        return f"No saturation is found: at least {least} of the strongest forces add up."
    if summary["saturation_size"] is not None:
        return f"It saturates, as if only the strongest {_with_interval(summary, 'top_k')} counted."
    crowded = summary["share_in_a_crowd"]
    more = (
        "" if crowded is None else f" In a crowd a stranger counts {crowded:.0%} as much as alone."
    )
    return f"It saturates gradually, and no number of neighbours is resolved.{more}"
