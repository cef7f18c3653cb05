"""The findings of a discovery in plain sentences, also beside a true law or a learned one."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from necs.crowd import Simulator
from necs.discovery.answers import GOOD, SUPPORTED, UNRESOLVED
from necs.discovery.ladder import BRISK
from necs.models.base import HasFormula

Findings = Mapping[str, Any]

VARIABLE = "Which variable decides how strangers push each other?"
VIEW = "What is the field of view?"
NEIGHBOURS = "How many neighbours count?"
FORMULA = "Which formula fits the tracks best?"
_MOST = 0.9  # of the free force's gain


class Answer(NamedTuple):
    question: str
    verdict: str
    text: str


def headline(verdict: str, text: str) -> str:
    """Return an answer with its verdict. In first place, `supported` would read as a yes."""
    if verdict == SUPPORTED:
        return f"{text} The verdict is “{verdict}”."
    return f"{verdict.capitalize()}. {text}"


def answers(findings: Findings) -> list[Answer]:
    """Return the three answers, and the best formula."""
    first, law = _variable(findings), findings["law"]
    if law is None:
        no_force = findings["variable"]["answer"] == "none"
        why = "Without a force, this does not arise." if no_force else "No formula was fitted."
        return [first, *(Answer(x, "no answer", why) for x in (VIEW, NEIGHBOURS))]
    return [first, _view(findings), _neighbours(findings), _formula(law)]


def interval(found: Mapping[str, Any]) -> str:
    """Write an estimate with its unit and its interval."""
    unit = found.get("unit", "")
    return f"{number(found['estimate'])}{unit if unit in '°' else f' {unit}'} ({span(found)})"


def span(found: Mapping[str, Any]) -> str:
    return f"{number(found['low'])} to {number(found['high'])}"


def number(value: float) -> str:
    return (
        f"{value:.0f}"
        if abs(value) >= 20
        else f"{value:#.3g}"
        if abs(value) >= 0.01
        else f"{value:.2g}"
    )


def in_words(name: str) -> str:
    return name.replace("_", " ")


def _variable(findings: Findings) -> Answer:
    variable, ladder = findings["variable"], findings["ladder"]
    free, control = ladder["free"], ladder["control"]
    gains = (
        f"A free force gains {free['gain']:.1f} ± {free['error']:.1f} millinats a step, and "
        f"strangers of another time gain {control['gain']:.1f}."
    ).replace("-", "−")
    sure, more = variable["verdict"] == SUPPORTED, variable.get("more_encounters")
    if variable["answer"] == "none":
        lines = [
            "Strangers have no effect on each other." if sure else "No effect is shown.",
            gains,
        ]
    else:
        start = {"distance": "Position suffices", "velocity": "Relative velocity matters"}
        shares = (max(0, ladder[x]["share"]) for x in ("distance", "position", "closest_approach"))
        lines = [
            f"{start[variable['answer']]}{'.' if sure else ', as far as these tracks can tell.'}",
            gains,
            "Distance alone reaches {:.0%} of that, position {:.0%}, and the time and distance of "
            "closest approach {:.0%}.".format(*shares),
        ]
        if (brisk := ladder.get("walking_position", {}).get("share")) is not None:
            lines.append(
                f"The verdict rests on those who walk faster than {BRISK:g} m/s, among whom "
                f"position reaches {max(brisk, 0):.0%}."
            )
    if more:
        lines.append(
            f"About {more:,} more encounters than the {findings['encounters']:,} would settle it."
        )
    return Answer(VARIABLE, variable["verdict"], " ".join(lines))


def _view(findings: Findings) -> Answer:
    view = findings["half_angle_deg"]
    if behind := view.get("behind"):
        text = (
            "the view reaches {estimate:.0f}° to either side ({low:.0f} to {high:.0f}°), ".format(
                **view
            )
            + "and somebody outside it counts for {estimate:.2f} ({low:.2f} to {high:.2f})".format(
                **behind
            )
        )
    else:
        text = "no edge of a view fits clearly better than a view all round"
        text += f", and the view reaches at least {view['low']:.0f}° to either side" * (
            view["low"] >= 30
        )
    return _limit(VIEW, view, text, _carried(findings, "within", "Those within {}° carry"))


def _neighbours(findings: Findings) -> Answer:
    count = findings["neighbours"]
    if (k := count["estimate"]) is None:
        text = "no limit beats the sum of all"
        text += f", and at least {count['low']} neighbours count" * (count["low"] > 1)
    else:
        upper = "or more" if count["high"] is None else f"to {count['high']}"
        acts = "the strongest force acts" if k == 1 else f"the {k} strongest forces act"
        others = "" if count["low"] == count["high"] else f" ({count['low']} {upper})"
        among = ", those of companions included" * findings["law"]["companions_count"]
        text = f"only {acts}{others}{among}, and that limit beats the sum of all"
    carried = _carried(findings, "strongest", "The {} strongest carry")
    return _limit(
        NEIGHBOURS, count, text, carried.replace("1 strongest carry", "strongest carries")
    )


def _limit(question: str, found: Findings, text: str, carried: str) -> Answer:
    if found["verdict"] == SUPPORTED:
        return Answer(question, SUPPORTED, f"{text[0].upper()}{text[1:]}.")
    is_limited = "behind" in found or found["estimate"] not in (None, 180)
    if is_limited:
        text += ". That is not confirmed, as a formula may take a limit for what it lacks"
    verdict = UNRESOLVED if is_limited else "no limit shown"
    return Answer(question, verdict, f"Under the best formula, {text}.{carried}")


def _carried(findings: Findings, kind: str, subject: str) -> str:
    """Return a sentence on the narrowest rung of a `kind` that has most of the gain."""
    for name, rung in findings["ladder"].items():
        if name.startswith(kind) and rung["share"] >= _MOST:
            who = subject.format(name.rpartition("_")[2])
            return f" {who} {min(rung['share'], 1):.0%} of the free force's gain."
    return ""


def _formula(law: Findings) -> Answer:
    parameters = "; ".join(f"{in_words(n)} {interval(x)}" for n, x in law["parameters"].items())
    lines = [
        f"It is {law['family']}: {law['words']}.",
        f"It reaches {law['share']:.0%} of the free force's gain.",
        f"Its parameters, with 95 % intervals, are: {parameters}.",
    ]
    if exponent := law.get("exponent_at_3_s"):
        lines.append(f"With the horizon held at 3 s, the exponent is {interval(exponent)}.")
    if is_rough := law["share"] < GOOD:
        lines.append(
            "With that share, the formula is only an approximation, and the intervals do not "
            "allow for what it lacks."
        )
    return Answer(FORMULA, "approximate" if is_rough else "good fit", " ".join(lines))


def against_truth(findings: Findings, truth: Simulator | None) -> list[Answer]:
    """Return whether the formula is that of the simulator that made the tracks, if it has one."""
    if not isinstance(truth, HasFormula):
        return []
    (family, values), law, question = (
        truth.formula(),
        findings["law"],
        "Are the planted law's family and parameters found?",
    )
    if law is None or law["family"] != family:
        found = f"the best formula is {law['family']}" if law else "no formula was fitted"
        return [Answer(question, "no", f"The tracks were made with {family}, but {found}.")]
    fitted = law["parameters"]
    holds = {name: fitted[name]["low"] <= x <= fitted[name]["high"] for name, x in values.items()}
    each = "; ".join(
        f"{in_words(name)} {x:.3g} {'in' if holds[name] else 'outside'} {span(fitted[name])}"
        for name, x in values.items()
    )
    text = (
        f"The tracks were made with {family}, the best formula. {sum(holds.values())} of "
        f"its {len(holds)} parameters lie inside their intervals: {each}."
    )
    return [Answer(question, "yes" if all(holds.values()) else "in part", text)]


def against_probe(findings: Findings, probe: Findings) -> Answer:
    """Return where the probe `law`'s summary of a learned model contradicts the tracks."""
    question = "Does the learned model agree with the tracks?"
    verdicts = probe.get("answers", {})
    sure = {name for name, x in verdicts.items() if x["verdict"] == SUPPORTED}
    compared, is_good = {}, findings["law"] and findings["law"]["share"] >= GOOD
    if findings["variable"]["verdict"] == SUPPORTED and "form" in sure:
        learned = "distance" if probe["form"] == "distance" else "velocity"
        compared["the variable"] = (
            findings["variable"]["answer"],
            learned,
            findings["variable"]["answer"] == learned,
        )
    if is_good and "view" in sure:
        own = probe["intervals"].get("half_angle") or (probe["least_half_angle_deg"] or 0, 180)
        compared["the half angle of the view"] = _overlap(findings["half_angle_deg"], own, "°")
    if is_good and "saturation" in sure:
        own = probe["intervals"].get("top_k") or (probe["least_saturation_size"] or 1, math.inf)
        compared["the number of neighbours"] = _overlap(findings["neighbours"], own, "")
    if not compared:
        return Answer(
            question, UNRESOLVED, "No question has an answer from both the tracks and the probe."
        )
    lines = [
        f"It agrees on {topic}."
        if alike
        else f"It disagrees on {topic}: the tracks give {theirs}, and the model {ours}."
        for topic, (theirs, ours, alike) in compared.items()
    ]
    if all(alike for *_, alike in compared.values()):
        return Answer(question, "agrees", " ".join(lines))
    lines.append("There the probe describes the model, and not the recorded people.")
    return Answer(question, "disagrees", " ".join(lines))


def _overlap(found: Findings, other: tuple[float, float], unit: str) -> tuple[str, str, bool]:
    ours = found["low"], found["high"] or math.inf
    first, second = (
        f"{low:.0f}{unit} or more" if high == math.inf else f"{low:.0f} to {high:.0f}{unit}"
        for low, high in (ours, other)
    )
    return first, second, ours[0] <= other[1] and other[0] <= ours[1]
