"""The planners' measures of simulated scenarios: in each run, with intervals, and side by side."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from necs.errors import NecsError, UnsupportedError
from necs.evaluation.locks import count_locked
from necs.scenarios.simulation import ScenarioResult
from necs.stats import density, lines
from necs.stats.density import Scale, suitable_cell

SCENE = ["segment", "sample"]
_KEY = ["part", "name", "measure"]

# The part and name of what is measured, the measure, and its total and count in each scene.
_Measure = tuple[tuple[str, str, str], Any, Any]
# A run that has locked up counts in these. Any other would only tell how long it was left to stand.
_OF_ALL_RUNS = {"people", "arrived", "stuck", "outside", "rightwards", "leftwards"}
_OF_ALL_RUNS |= {"clearance_time_s", "clearance_95_time_s"}
_CHANGES = {"value": "change", "ci_low": "change_low", "ci_high": "change_high"}


@dataclass(eq=False)
class Outcome:
    """`tables` holds `crossings`, `flows`, `density` and `service`, unless `unsupported` does."""

    result: ScenarioResult
    people: pd.DataFrame  # the result's, with `time`, `free`, `delay` and `leaving`
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    unsupported: dict[str, str] = field(default_factory=dict)
    measures: list[_Measure] = field(default_factory=list)

    @property
    def lines(self) -> lines.Lines:
        return self.result.scenario.lines if self.result.scenario else {}

    @property
    def scenes(self) -> pd.MultiIndex:
        """All that were simulated, including any to which nobody came."""
        runs = self.result.scenario.runs if self.result.scenario else 0
        segments = sorted({*range(runs), *self.people["segment"]})
        return pd.MultiIndex.from_product([segments, self.people["sample"].unique()], names=SCENE)

    @property
    def uncleared(self) -> int:
        """The number of scenes that end with somebody who has yet to arrive."""
        late = self.people["leaving"] & self.people["leaves"].isna()
        return len(self.people.loc[late, SCENE].drop_duplicates())

    @cached_property
    def locked(self) -> pd.Series:
        """The number of people who are held up for good, in each scene that has locked up."""
        return count_locked(self.people, self.result.recording.table["t"].max())

    @property
    def left_out(self) -> pd.MultiIndex:
        """The scenes that have locked up, unless there are no others to go by."""
        locked = self.scenes[self.scenes.isin(self.locked.index)]
        return locked[:0] if len(locked) == len(self.scenes) else locked

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run, and a column for each of `_KEY`."""
        return self.runs_without(self.left_out)

    def runs_without(self, scenes: pd.MultiIndex) -> pd.DataFrame:
        """Return `runs` as they are if the `scenes` count only in `_OF_ALL_RUNS`."""
        by_segment = len(self.scenes.unique("segment")) > 1
        runs = _by_run(self.measures, self.scenes, by_segment)
        if len(scenes):
            others = runs.columns[~runs.columns.isin(_OF_ALL_RUNS, "measure")]
            kept = _by_run(self.measures, self.scenes.difference(scenes), by_segment)
            runs[others] = kept[others].reindex(runs.index)
        return runs


def outcome_of(result: ScenarioResult, scale: Scale, cell: float, duration: float) -> Outcome:
    """Measure a result, with maps in cells of `cell` m that are averaged over `duration` s."""
    outcome, recording = Outcome(result, _journeys(result.people)), result.recording
    tables, levels = outcome.tables, None
    try:
        tables["crossings"] = lines.compute_crossings(recording, outcome.lines)
        tables["flows"] = lines.line_flows(tables["crossings"], recording, outcome.lines)
    except UnsupportedError as reason:
        outcome.unsupported["flows"] = str(reason)
    try:
        seen = len(recording.table[SCENE].drop_duplicates()) or 1
        duration *= len(outcome.scenes) / seen  # a run without rows was empty all the time
        tables["density"] = density.compute_density_map(recording, cell=cell, duration=duration)
        levels = density.compute_service_levels(recording, scale=scale)
        tables["service"] = density.service_map(levels, cell, scale)
    except UnsupportedError as reason:
        outcome.unsupported |= {x: str(reason) for x in ("density", "service") if x not in tables}
    outcome.measures = [*_of_people(outcome.people), *_of_routes(outcome.people)]
    outcome.measures += _of_lines(tables["flows"]) if "flows" in tables else []
    outcome.measures += _of_levels(levels) if levels is not None else []
    return outcome


def _journeys(people: pd.DataFrame) -> pd.DataFrame:
    time = people["leaves"] - people["due"]
    free = people["distance"] / people["speed"].where(people["speed"] > 0)
    leaving = people["leaves"].notna() | people["goal_x"].notna() & (people["status"] != "staying")
    return people.assign(
        time=time, free=free, delay=time - people["stopped"] - free, leaving=leaving
    )


def _by_run(measures: list[_Measure], scenes: pd.MultiIndex, by_segment: bool) -> pd.DataFrame:
    """The samples of a run share its people, so they count as one, unless there is one run."""
    total, count = (
        pd.DataFrame({measure[0]: _in_each(measure[side], scenes) for measure in measures})
        for side in (1, 2)
    )
    if by_segment:
        missing = total.isna().groupby("segment").any()
        total, count = total.groupby("segment").sum().mask(missing), count.groupby("segment").sum()
    return shares_of_ratio(total, count).rename_axis(columns=_KEY)


def _in_each(values: pd.Series | int, scenes: pd.MultiIndex) -> pd.Series:
    if isinstance(values, int):
        return pd.Series(float(values), scenes)
    return values.astype(float).reindex(scenes, fill_value=0.0)


def _sum(values: pd.Series, table: pd.DataFrame) -> pd.Series:
    return values.groupby([table[name] for name in SCENE]).sum()


def _mean(values: pd.Series, table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    return _sum(values, table), _sum(values.notna(), table)


def _of_journeys(people: pd.DataFrame, part: str, name: str) -> Iterator[_Measure]:
    yield (part, name, "people"), people.groupby(SCENE).size(), 1
    yield (part, name, "arrived"), _sum(people["leaves"].notna(), people), 1
    yield (part, name, "journey_time_s"), *_mean(people["time"], people)
    slow = people.groupby(SCENE)["time"].quantile(0.95)
    yield (part, name, "journey_time_95_s"), slow.fillna(0), slow.notna()
    yield (part, name, "delay_s"), *_mean(people["delay"], people)


def _of_routes(people: pd.DataFrame) -> Iterator[_Measure]:
    for route, rows in people[people["leaving"]].groupby("route"):
        yield from _of_journeys(rows, "routes", str(route))


def _of_people(people: pd.DataFrame) -> Iterator[_Measure]:
    yield from _of_journeys(people, "", "")
    queueing = (people["enters"] - people["due"]).where(people["leaves"].notna())
    yield ("", "", "queueing_outside_s"), *_mean(queueing, people)
    leaving = people[people["leaving"]]
    arrivals = leaving.assign(leaves=leaving["leaves"].fillna(np.inf)).groupby(SCENE)["leaves"]
    for name, share in (("clearance_time_s", 1.0), ("clearance_95_time_s", 0.95)):
        times = arrivals.agg(lambda t, q=share: np.quantile(t, q, method="inverted_cdf"))
        yield ("", "", name), times.replace(np.inf, np.nan), arrivals.size() > 0
    for status in ("stuck", "outside"):
        yield ("", "", status), _sum(people["status"] == status, people), 1
    peak = people.groupby(SCENE)[["enters", "leaves"]].apply(
        lambda rows: count_between(rows["enters"], rows["leaves"], rows["enters"].dropna()).max(
            initial=0
        )
    )
    yield ("", "", "most_at_once"), peak, 1


def _of_lines(flows: pd.DataFrame) -> Iterator[_Measure]:
    for line, rows in flows.set_index(SCENE).groupby("line", sort=False):
        gaps, span = (rows["people"] - 1).clip(lower=0), (rows["last"] - rows["first"]).fillna(0)
        for name in ("people", "rightwards", "leftwards"):
            yield ("lines", line, name), rows[name], 1
        yield ("lines", line, "flow_per_s"), gaps, span
        yield ("lines", line, "flow_per_m_s"), gaps, span * rows["width"]
        net = (gaps * (rows["rightwards"] - rows["leftwards"]) / rows["people"]).fillna(0)
        yield ("lines", line, "net_flow_per_s"), net, span
        yield ("lines", line, "net_flow_per_m_s"), net, span * rows["width"]
        yield ("lines", line, "peak_flow_per_s"), rows["peak_flow"], 1


def _of_levels(levels: pd.DataFrame) -> Iterator[_Measure]:
    for letter in density.LEVELS:
        yield ("levels", letter, "share"), *_mean(levels["level"] == letter, levels)
    yield ("", "", "share_at_e_or_f"), *_mean(levels["level"] >= "E", levels)


def count_between(start: pd.Series, end: pd.Series, clock: Any) -> np.ndarray:
    """Return how many have started and not ended at each time. NaN is never."""
    started, ended = (np.searchsorted(np.sort(x.dropna()), clock, "right") for x in (start, end))
    return started - ended


def shares_of_ratio(total: pd.DataFrame, count: pd.DataFrame) -> pd.DataFrame:
    """Return a value for each run and measure, whose mean over the runs is Σ total / Σ count.

    Runs are independent, but the people in one run are not, so intervals must come from the
    spread between runs. These values are the ratio's linearisation: their spread gives its standard
    error. A measure that is missing in one run is missing in all. One that only a single run
    counts has no spread to go by, so it has a value in that run alone.
    """
    size = count.mean().where(count.sum() > 0)
    ratio = total.mean(skipna=False) / size
    runs = ratio + (total - ratio * count) / size
    return runs.mask((count == 0) & ((count > 0).sum() == 1))


def with_intervals(runs: pd.DataFrame) -> pd.DataFrame:
    """Return `value, ci_low, ci_high` for each column of `runs`, by Student's t."""
    value, reach = runs.mean(), runs.sem() * stats.t.ppf(0.975, runs.count() - 1)
    # Rounded, so that a difference of nothing is not 1e-16 with an interval that excludes zero.
    table = pd.DataFrame({"value": value, "ci_low": value - reach, "ci_high": value + reach})
    return table.round(9) + 0.0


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
            case: _nested(rows, "value", "ci")
            | {"runs": len(self._outcomes[case].runs)}
            | {"locked_runs": len(self._outcomes[case].locked)}
            | {"jam_rules_share": self._outcomes[case].result.jam_rules_share}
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
        The measures, for `write_measures`. A run that has locked up counts in the numbers of people
        and the clearance times, and in no other measure, unless all runs have.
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
            tables[name] = tables[name].join(_change(first, outcome).rename(columns=_CHANGES))
    return Measures(
        pd.concat(tables, names=["case"]).reset_index(), outcomes, levels, cell, duration
    )


def _change(baseline: Outcome, other: Outcome) -> pd.DataFrame:
    """Pair the runs that neither case leaves out. Without any, a change has no interval."""
    before, after = baseline.runs, other.runs
    if 0 < len(left_out := baseline.left_out.union(other.left_out)) < len(baseline.scenes):
        before, after = baseline.runs_without(left_out), other.runs_without(left_out)
    before = before.reindex(columns=after.columns)
    change = with_intervals(after - before)
    return change.assign(value=(after.mean() - before.mean()).round(9) + 0.0)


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
