"""Whether a probe's result can be trusted."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from necs.core.simulator import Simulator

LEAST_COVERAGE = 50  # similar steps in the training data, for a point to be supported
_LEAST_SUPPORTED = 0.5  # share of the points, for a verdict
_CURVES_APART = 0.35  # the members' spread over the size of their mean curve
_FIGURES_APART = 0.25  # a member's figure from the ensemble's

UNKNOWN_COVERAGE = "coverage is unknown, as nothing says how often the model met such situations"

Summary = dict[str, float | str | None]


def judge(
    summarise: Callable[[pd.DataFrame], Summary] | None,
    members: Sequence[Simulator],
    table: pd.DataFrame,
    own: Sequence[pd.DataFrame],
) -> dict[str, Any]:
    """Summarise the supported points of `table`, and hold each member's `own` table against it."""
    supported = table["supported"]
    whole, *each = (
        summarise(rows[supported]) if summarise and supported.any() else {}
        for rows in (table, *own)
    )
    curves = np.array([rows["value"][supported] for rows in own])
    if doubt := _lack_of_data(members, table):
        verdict, reason = "too little data", doubt
    elif len(members) == 1:
        verdict, reason = "supported", "this is what the model's formula gives"
    elif doubt := _disagreement(curves, whole, each):
        verdict, reason = "models disagree", doubt
    else:
        verdict, reason = "supported", f"{len(members)} models agree on {_count(supported)}"
    by_member = {"by_member": [_first(one) for one in each]} if len(members) > 1 and whole else {}
    return {**whole, **by_member, "models": len(members), "verdict": verdict, "reason": reason}


def _lack_of_data(members: Sequence[Simulator], table: pd.DataFrame) -> str | None:
    if table["supported"].mean() < _LEAST_SUPPORTED:
        count = _count(table["supported"])
        return f"{count} have {LEAST_COVERAGE} similar situations and room on the site"
    if not any(member.has_weights for member in members):
        return None
    if table["coverage"].isna().all():
        return UNKNOWN_COVERAGE
    if len(members) == 1:
        return "one model is no finding; train several seeds with --multirun"
    return None


def _disagreement(curves: np.ndarray, whole: Summary, each: Sequence[Summary]) -> str | None:
    spread, size = (np.sqrt(np.mean(x**2)) for x in (curves.std(0, ddof=1), curves.mean(0)))
    if spread > _CURVES_APART * size:
        return f"their curves spread by {spread:.2g} about a mean of size {size:.2g}"
    if len(findings := {str(one.get("finding")) for one in (whole, *each)}) > 1:
        return f"their findings are: {'; '.join(sorted(findings))}"
    if not all(_agree(_first(whole), _first(one)) for one in each):
        return f"their curves are alike, but their figures differ by over {_FIGURES_APART:.0%}"
    return None


def _first(summary: Summary) -> Any:
    return next(iter(summary.values()), None)


def _agree(figure: Any, other: Any) -> bool:
    if isinstance(figure, str) or figure is None or other is None:
        return figure == other
    return abs(other - figure) <= _FIGURES_APART * abs(figure)


def _count(supported: pd.Series) -> str:
    return f"{supported.sum()} of {len(supported)} points"
