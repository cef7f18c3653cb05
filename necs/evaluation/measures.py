"""The measures that planners use, for one simulated scenario or for several side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from necs.errors import NecsError
from necs.evaluation.outcome import Outcome, outcome_of, with_intervals
from necs.scenarios.simulation import ScenarioResult
from necs.stats.crowding import Scale, suitable_cell

_CHANGES = {"value": "change", "ci_low": "change_low", "ci_high": "change_high"}


@dataclass(frozen=True, eq=False)
class Measures:
    """The planning measures of one or more scenarios, which `docs/planning.md` defines.

    Attributes:
        table: A row for each `case` and `measure`. `part` and `name` are empty for the whole crowd,
            or else such as `routes` and a route's name. `value` has the 95 % interval
            `ci_low, ci_high`, and its `change` from the first case has `change_low, change_high`.
    """

    table: pd.DataFrame
    _outcomes: Mapping[str, Outcome]
    _scale: Scale
    _cell: float  # m
    _duration: float  # s, until the last row of any case

    def metrics(self) -> dict[str, Any]:
        """Return the content of `metrics.json`.

        Returns:
            The measures as nested dictionaries, with `None` for one that does not exist. Several
            cases stand under `cases`, and their changes under `differences`.
        """
        cases = {
            case: _nested(rows, "value", "ci") | {"runs": len(self._outcomes[case].runs)}
            for case, rows in self.table.groupby("case", sort=False)
        }
        first, *others = cases
        if not others:
            return cases[first]
        changes = {
            x: _nested(self.table[self.table["case"] == x], "change", "change") for x in others
        }
        return {"baseline": first, "cases": cases, "differences": changes}


def measure_scenarios(
    results: ScenarioResult | Mapping[str, ScenarioResult], *, levels: Scale = "walkway"
) -> Measures:
    """Measure journeys, clearance, flows and crowding, with intervals from the runs.

    Args:
        results: One result, or several by name, of which the first is the baseline. Differences are
            taken run by run, so run all with the same `seed`, `runs` and `samples`.
        levels: Fruin's scale for the levels of service, which is `walkway`, or `queue` for waiting
            areas.

    Returns:
        The measures, for `write_measures`.
    """
    if isinstance(results, ScenarioResult):
        results = {results.scenario.name if results.scenario else "scenario": results}
    if not results:
        raise NecsError("there is no result to measure")
    if empty := [name for name, result in results.items() if result.recording.table.empty]:
        raise NecsError(f"nobody enters in '{empty[0]}'; raise its demand or its duration")
    cell = max(suitable_cell(result.recording.site) for result in results.values())
    duration = max(_end(result) for result in results.values())
    outcomes = {name: outcome_of(one, levels, cell, duration) for name, one in results.items()}
    first, *_ = outcomes.values()
    tables = {}
    for name, outcome in outcomes.items():
        if not outcome.scenes.equals(first.scenes):
            raise NecsError(f"'{name}' must have as many runs and samples as the first result")
        tables[name] = with_intervals(outcome.runs)
        if outcome is not first:
            before = first.runs.reindex(columns=outcome.runs.columns)
            change = with_intervals(outcome.runs - before)
            change["value"] = (outcome.runs.mean() - before.mean()).round(9) + 0.0
            tables[name] = tables[name].join(change.rename(columns=_CHANGES))
    return Measures(
        pd.concat(tables, names=["case"]).reset_index(), outcomes, levels, cell, duration
    )


def _end(result: ScenarioResult) -> float:
    """Return the time in s for which rows were written, of which the last stands for one step."""
    times = result.recording.table["t"].drop_duplicates().nlargest(2)
    return float(2 * times.iloc[0] - times.iloc[-1])


def _nested(rows: pd.DataFrame, value: str, interval: str) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    intervals: dict[str, Any] = {}
    columns = ["part", "name", "measure", value, f"{interval}_low", f"{interval}_high"]
    for part, name, measure, number, low, high in rows[columns].itertuples(index=False):
        for tree, leaf in ((nested, number), (intervals, [low, high])):
            place = tree.setdefault(part, {}).setdefault(name, {}) if part else tree
            place[measure] = None if pd.isna(number if tree is nested else low) else leaf
    whole = {key: x for key, x in nested.items() if not isinstance(x, dict)}
    return whole | {"routes": {}, "lines": {}} | nested | {"intervals": intervals}
