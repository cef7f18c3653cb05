"""Whether a probe's result can be trusted."""

import re
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from necs.crowd import Simulator
from necs.models.base import Biased, is_learned, provenance_of
from necs.probes.fitting import NOTHING, between_members

SUPPORTED, DISAGREE, TOO_LITTLE = "supported", "models disagree", "too little data"
NO_EFFECT, UNRESOLVED = "no effect", "unresolved"
# Findings that say that there is nothing, and those that say that the probe cannot tell.
NO_FORCE, NO_AVOIDANCE = "no force", "no avoidance"
UNCLEAR, NO_LAW, ADDITIVE = "unclear", "no law fits", "no saturation below"
SUM_COMES_FIRST = "a network learns the sum of forces first, and a limit only from much data"
_BOUND = re.compile(rf"(at least|{ADDITIVE}) \d+")

LEAST_COVERAGE = 50  # similar steps in the training data, for a point to be supported
UNKNOWN_COVERAGE = "coverage is unknown, as nothing says how often the model met such situations"
OF_A_FORMULA = "this is what the model's formula gives"
FEWEST_TRIALS = 20  # at a point, before it can be said that nothing happens there
LEAST_SUPPORTED = 0.5  # share of the points, for a verdict
_CURVES_APART = 0.35  # the members' spread over the size of their mean effect
_METRICS_APART = 0.25  # a member's metric from the ensemble's, as a share of it
_SHARES_APART = 0.15  # likewise but absolute, for a misfit or another share
_MOSTLY = 0.5  # of the effect's sum of squares, which must lie at points that differ

Summary = dict[str, float | str | None]


def at_least(angle: float) -> Summary:
    """Return the finding that a field of view reaches `angle` degrees, and may have no edge."""
    least = float(np.floor(angle))
    return {"finding": f"at least {least:.0f}°", "least_half_angle_deg": least}


def judge(
    summarise: Callable[[pd.DataFrame], Summary] | None,
    members: Sequence[Simulator],
    table: pd.DataFrame,
    own: Sequence[pd.DataFrame],
) -> dict[str, Any]:
    """Summarise the supported points of `table`, and hold each member's `own` table against it."""
    supported, needs = table["supported"], _needs(table)
    table, *own = (rows[supported] for rows in (table, *own))
    whole, *each = (
        _without_nan(summarise(rows)) if summarise and len(rows) else {} for rows in (table, *own)
    )
    count = f"{supported.sum()} of {len(supported)} points"
    if supported.mean() < LEAST_SUPPORTED:
        found = TOO_LITTLE, f"{count} {needs}"
    elif doubt := lack_of_data(members, table["coverage"].notna().any()):
        found = TOO_LITTLE, doubt
    elif all(_within(rows).all() for rows in own):
        found = NO_EFFECT, "every point lies within the interval of the control"
    elif doubt := _curves_apart(own) or summaries_apart(whole, each):
        found = DISAGREE, doubt
    elif whole.get("finding") in (NO_FORCE, NO_AVOIDANCE) or not _mostly(table, ~_within(table)):
        found = NO_EFFECT, "the intervals of the result and of its control overlap"
    elif not _mostly(table, table["differs"]):
        more = "members" if len(members) > 1 else "trials"
        found = UNRESOLVED, f"the intervals reach those of the control; more {more} may narrow them"
    elif whole.get("finding") == UNCLEAR:
        found = UNRESOLVED, "the probe cannot decide between its possible findings"
    elif whole.get("finding") == NO_LAW:
        found = UNRESOLVED, "none of the laws between which the probe decides fits"
    elif str(whole.get("finding")).startswith(ADDITIVE) and any(map(is_learned, members)):
        found = UNRESOLVED, SUM_COMES_FIRST
    else:
        found = SUPPORTED, agreement(members, count)
    if found[0] == NO_EFFECT and (doubt := _too_few_trials(table)):
        found = UNRESOLVED, doubt
    return conclusion(whole, each, *found)


def _too_few_trials(table: pd.DataFrame) -> str | None:
    """Trials that all come out alike need no repeating."""
    if (trials := table["samples"].median()) >= FEWEST_TRIALS or not (table["std"] > NOTHING).any():
        return None
    return f"{trials:.0f} trials a point are too few to rule an effect out; raise probe.samples"


def conclusion(
    whole: Summary, each: Sequence[Summary], verdict: str, reason: str
) -> dict[str, Any]:
    """Return an ensemble's summary with its verdict, and with an interval for each metric."""
    more: dict[str, Any] = {}
    if len(each) > 1 and whole:
        more["by_member"] = [next(iter(one.values())) for one in each]
        more["intervals"] = {
            name: [max(value - half, 0.0) if value >= 0 else value - half, value + half]
            for name, value in whole.items()
            if not isinstance(value, str | None)
            and _is_number(value)
            and (half := _half_width([one.get(name) for one in each])) is not None
        }
    return {**whole, **more, "models": len(each), "verdict": verdict, "reason": reason}


def lack_of_data(members: Sequence[Simulator], coverage_known: bool) -> str | None:
    """Say why these models can support no finding. A formula needs no data."""
    if not any(map(is_learned, members)):
        return None
    if not coverage_known:
        return UNKNOWN_COVERAGE
    return "one model is no finding; train several with ensemble=" if len(members) == 1 else None


def caveat(members: Sequence[Simulator]) -> dict[str, str]:
    """Return what a summary must add for models that are known to share an error."""
    biases = (member.known_bias() for member in members if isinstance(member, Biased))
    return {"caveat": bias} if (bias := next(filter(None, biases), None)) else {}


def agreement(members: Sequence[Simulator], what: str) -> str:
    if len(members) == 1:
        return OF_A_FORMULA
    reason = f"{len(members)} models agree on {what}"
    if any(is_learned(member) and not provenance_of(member).resampled for member in members):
        reason += ", but they learned from the same segments and so share the chance in them"
    return reason


def summaries_apart(whole: Summary, each: Sequence[Summary]) -> str | None:
    """Say where members differ from the ensemble, in their finding or in any metric."""
    findings = {str(one.get("finding")) for one in (whole, *each)}
    # A bound within a finding is one of the metrics too, and is compared as such.
    if len({_BOUND.sub(r"\1", finding) for finding in findings}) > 1:
        return f"their findings are: {'; '.join(sorted(findings))}"
    for name, value in whole.items():
        values = [one.get(name) for one in each]
        if name != "finding" and not all(_agree(name, value, other) for other in values):
            listed = ", ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in values)
            return f"their values of {name} are {listed}"
    return None


def _needs(table: pd.DataFrame) -> str:
    """Say what the points without support lack."""
    needs = []
    if (few := table["coverage"] < LEAST_COVERAGE).any():
        best = f", of which the best has {table['coverage'].max():.0f}" * bool(few.all())
        needs.append(f"the {LEAST_COVERAGE} similar situations that each needs{best}")
    if table["value"].isna().any():
        needs.insert(0, "room on the site")
    return f"have {' and '.join(needs)}"


def _within(table: pd.DataFrame) -> pd.Series:
    return table["value"].between(table["control_low"], table["control_high"])


def _mostly(table: pd.DataFrame, differs: pd.Series) -> bool:
    """One point in twenty differs by chance, so most of the effect must lie at such points."""
    effect = (table["value"] - table["control"]) ** 2
    return bool(effect[differs].sum() > _MOSTLY * effect.sum())


def _curves_apart(own: Sequence[pd.DataFrame]) -> str | None:
    if len(own) < 2:
        return None
    effects = np.array([rows["value"] - rows["control"] for rows in own])
    spread, size = (np.sqrt(np.mean(x**2)) for x in (effects.std(0, ddof=1), effects.mean(0)))
    if spread > _CURVES_APART * size:
        return f"their curves spread by {spread:.2g} about a mean effect of {size:.2g}"
    return None


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _without_nan(summary: Summary) -> Summary:
    return {k: None if isinstance(x, float) and np.isnan(x) else x for k, x in summary.items()}


def _agree(name: str, metric: Any, other: Any) -> bool:
    if not (_is_number(metric) and _is_number(other)):
        return bool(np.array_equal(metric, other))
    if re.search("misfit|share", name):
        return abs(other - metric) <= _SHARES_APART
    return abs(other - metric) <= max(_METRICS_APART * abs(metric), isinstance(metric, int))


def _half_width(values: list[Any]) -> float | None:
    known = all(map(_is_number, values))
    return float(between_members(np.array(values, dtype=float))) if known else None
