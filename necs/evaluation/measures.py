"""The planners' measures of simulated scenarios: in each run, with intervals, and side by side."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from necs.errors import NecsError, UnsupportedError
from necs.evaluation import facilities
from necs.evaluation.locks import count_locked
from necs.evaluation.tallies import (
    SCENE,
    Measure,
    by_run,
    mean_by_scene,
    most_at_once,
    sum_by_scene,
    with_intervals,
)
from necs.recording import Recording
from necs.scenarios.simulation import ScenarioResult
from necs.stats import density, lines
from necs.stats.density import Scale, suitable_cell

# A run that has locked up counts in these. Any other would only tell how long it was left to stand.
_OF_ALL_RUNS = {"people", "arrived", "stuck", "outside", "rightwards", "leftwards"}
_OF_ALL_RUNS |= {"clearance_time_s", "clearance_95_time_s"}
_CHANGES = {"value": "change", "ci_low": "change_low", "ci_high": "change_high"}


@dataclass(eq=False)
class Outcome:
    """`tables` holds `crossings`, `flows`, `density` and `service`, unless `unsupported` does.

    It also holds the densities in the graded `areas`, if the scenario has any.
    """

    result: ScenarioResult
    everybody: pd.DataFrame  # the result's people, with `time`, `free`, `delay` and `leaving`
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    unsupported: dict[str, str] = field(default_factory=dict)
    measures: list[Measure] = field(default_factory=list)

    @property
    def warm_up(self) -> float:
        return self.result.scenario.warm_up if self.result.scenario else 0.0

    @cached_property
    def people(self) -> pd.DataFrame:
        """Those who count, because they are due after the warm-up."""
        return self.everybody[self.everybody["due"] >= (self.warm_up or -np.inf)]

    @cached_property
    def lines(self) -> lines.Lines:
        scenario = self.result.scenario
        return {name: scenario.shape(x) for name, x in scenario.lines.items()} if scenario else {}

    @cached_property
    def areas(self) -> dict[tuple[str, str], facilities.Graded]:
        return facilities.graded_areas(self.result.scenario) if self.result.scenario else {}

    @property
    def scenes(self) -> pd.MultiIndex:
        """All that were simulated, including any to which nobody came."""
        runs = self.result.scenario.runs if self.result.scenario else 0
        segments = sorted({*range(runs), *self.everybody["segment"]})
        samples = self.everybody["sample"].unique()
        return pd.MultiIndex.from_product([segments, samples], names=SCENE)

    @property
    def uncleared(self) -> int:
        """The number of scenes that end with somebody who has yet to arrive."""
        late = self.people["leaving"] & self.people["leaves"].isna()
        return len(self.people.loc[late, SCENE].drop_duplicates())

    @cached_property
    def locked(self) -> pd.Series:
        """The number of people who are held up for good, in each scene that has locked up."""
        return count_locked(self.everybody, self.result.recording.table["t"].max())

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
        runs = by_run(self.measures, self.scenes, by_segment)
        if len(scenes):
            others = runs.columns[~runs.columns.isin(_OF_ALL_RUNS, "measure")]
            kept = by_run(self.measures, self.scenes.difference(scenes), by_segment)
            runs[others] = kept[others].reindex(runs.index)
        return runs


def outcome_of(result: ScenarioResult, scale: Scale, cell: float, duration: float) -> Outcome:
    """Measure a result up to the time `duration` in s, with maps in cells of `cell` m."""
    outcome = Outcome(result, _journeys(result.people))
    outcome.measures = [*_of_people(outcome), *_of_routes(outcome.people)]
    _add_flows(outcome)
    _add_maps(outcome, scale, cell, duration - outcome.warm_up)
    if result.passages is not None and result.scenario:
        outcome.measures += facilities.of_queueing(result.passages, outcome.people)
        outcome.measures += facilities.of_passages(
            result.passages, result.scenario, result.recording.table["t"].max()
        )
    if outcome.areas:
        step = _duration_of_a_row(result.recording)
        clock = step * np.arange(np.ceil(outcome.warm_up / step - 1e-6), round(duration / step))
        densities = facilities.densities_over_time(result.recording, outcome.areas, clock)
        outcome.tables["areas"] = densities
        outcome.measures += facilities.of_areas(densities)
    return outcome


def _add_flows(outcome: Outcome) -> None:
    recording = outcome.result.recording
    try:
        crossings = lines.compute_crossings(recording, outcome.lines)
    except UnsupportedError as reason:
        outcome.unsupported["flows"] = str(reason)
        return
    crossings = crossings[crossings["t"] >= outcome.warm_up]
    flows = lines.line_flows(crossings, recording, outcome.lines)
    outcome.tables |= {"crossings": crossings, "flows": flows}
    outcome.measures += _of_lines(flows)


def _add_maps(outcome: Outcome, scale: Scale, cell: float, duration: float) -> None:
    recording, tables = outcome.result.recording, outcome.tables
    if outcome.warm_up:
        recording = replace(recording, table=recording.table.query("t >= @outcome.warm_up"))
    try:
        seen = len(recording.table[SCENE].drop_duplicates()) or 1
        duration *= len(outcome.scenes) / seen  # a run without rows was empty all the time
        tables["density"] = density.compute_density_map(recording, cell=cell, duration=duration)
        levels = density.compute_service_levels(recording, scale=scale)
        levels = facilities.on_the_level(levels, outcome.result.scenario)
        tables["service"] = density.service_map(levels, cell, scale)
        outcome.measures += _of_levels(levels)
    except UnsupportedError as reason:
        outcome.unsupported |= {x: str(reason) for x in ("density", "service") if x not in tables}


def _journeys(people: pd.DataFrame) -> pd.DataFrame:
    time = people["leaves"] - people["due"]
    free = people["distance"] / people["speed"].where(people["speed"] > 0) + people.get("slowed", 0)
    leaving = people["leaves"].notna() | people["goal_x"].notna() & (people["status"] != "staying")
    return people.assign(
        time=time, free=free, delay=time - people["stopped"] - free, leaving=leaving
    )


def _of_journeys(people: pd.DataFrame, part: str, name: str) -> Iterator[Measure]:
    yield (part, name, "people"), people.groupby(SCENE).size(), 1
    yield (part, name, "arrived"), sum_by_scene(people["leaves"].notna(), people), 1
    yield (part, name, "journey_time_s"), *mean_by_scene(people["time"], people)
    slow = people.groupby(SCENE)["time"].quantile(0.95)
    yield (part, name, "journey_time_95_s"), slow.fillna(0), slow.notna()
    yield (part, name, "delay_s"), *mean_by_scene(people["delay"], people)


def _of_routes(people: pd.DataFrame) -> Iterator[Measure]:
    for route, rows in people[people["leaving"]].groupby("route"):
        yield from _of_journeys(rows, "routes", str(route))


def _of_people(outcome: Outcome) -> Iterator[Measure]:
    people = outcome.people
    yield from _of_journeys(people, "", "")
    queueing = (people["enters"] - people["due"]).where(people["leaves"].notna())
    yield ("", "", "queueing_outside_s"), *mean_by_scene(queueing, people)
    leaving = people[people["leaving"]]
    arrivals = leaving.assign(leaves=leaving["leaves"].fillna(np.inf)).groupby(SCENE)["leaves"]
    for name, share in (("clearance_time_s", 1.0), ("clearance_95_time_s", 0.95)):
        times = arrivals.agg(lambda t, q=share: np.quantile(t, q, method="inverted_cdf"))
        yield ("", "", name), times.replace(np.inf, np.nan), arrivals.size() > 0
    for status in ("stuck", "outside"):
        yield (
            ("", "", status),
            sum_by_scene(outcome.everybody["status"] == status, outcome.everybody),
            1,
        )
    most = most_at_once(outcome.everybody, "enters", "leaves", outcome.warm_up)
    yield ("", "", "most_at_once"), most, 1


def _of_lines(flows: pd.DataFrame) -> Iterator[Measure]:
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


def _of_levels(levels: pd.DataFrame) -> Iterator[Measure]:
    for letter in density.LEVELS:
        yield ("levels", letter, "share"), *mean_by_scene(levels["level"] == letter, levels)
    yield ("", "", "share_at_e_or_f"), *mean_by_scene(levels["level"] >= "E", levels)


@dataclass(frozen=True, eq=False)
class Measures:
    """The planning measures of one or more scenarios.

    - `journey_time_s` is the mean time from being due to enter until arriving, of those who
      arrived, and `journey_time_95_s` its 95th percentile.
    - `delay_s` is the journey time, less the planned stops, the service at gates, the slower walk
      on an empty flight, and the shortest way at the person's own free speed. A free walker has up
      to one step of it, and a second or two for each storey. `queueing_outside_s` and
      `queueing_inside_s` are parts of it.
    - `clearance_time_s` is the time at which the last person with a goal arrives. It is missing if
      anybody is still on the way at the end of a run. `clearance_95_time_s` is the time by which 95
      % have arrived.
    - `people`, `arrived`, `stuck`, `outside` and `most_at_once` are numbers of people in a run.
    - `share_at_e_or_f` is the share of people's time at those two levels of service, and `levels`
      has the share of each. People in gates and on flights do not count, and periodic sites get no
      levels.
    - Each of the `lines` has the `people` who cross it, `rightwards` and `leftwards` as seen from
      its first point. `flow_per_s` is (N − 1) over the time from the first of N crossings to the
      last, and `flow_per_m_s` divides that by the line's length on the floor. The `net_` flows set
      the two directions against each other, and `peak_flow_per_s` is taken over the busiest 10 s.
    - Each gate, counter and flight has `people`, `mean_wait_s`, `longest_wait_s`, `longest_queue`,
      the `mean_time_s` of a turn, and the `flow_per_s` from the first turn to the last.
    - Each of the `areas` has its `density_per_m2` and `level`, and both for its `worst_minute`.
    - `locked_runs` counts the runs in which a third of those who should be walking are held up on
      routes with hardly any arrivals. Such a run counts only in the numbers of people and
      crossings, the clearance times and the figures.

    Attributes:
        table: A row for each `case` and `measure`. `part` and `name` are empty for the whole crowd,
            or else such as `routes` and a route's name. `value` has the 95 % interval `ci_low,
            ci_high`, and its `change` from the first case has `change_low, change_high`.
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
            case: _with_levels(_nested(rows, "value", "ci"), self._outcomes[case])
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
        levels: Fruin's scale for the levels of service, which is `walkway`, `stair`, or `queue`
            for waiting areas.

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
    for name, result in results.items():
        if result.scenario and result.recording.table["t"].max() <= result.scenario.warm_up > 0:
            raise NecsError(f"nobody is left in '{name}' after its warm-up; shorten that")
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
    return float(result.recording.table["t"].max() + _duration_of_a_row(result.recording))


def _duration_of_a_row(recording: Recording) -> float:
    times = recording.table["t"].drop_duplicates().nlargest(2)
    return float(times.iloc[0] - times.iloc[-1])


def _with_levels(metrics: dict[str, Any], outcome: Outcome) -> dict[str, Any]:
    """Add the letters that grade the mean densities of each graded area."""
    for (kind, name), area in outcome.areas.items():
        own = metrics[kind][name]
        for when in ("", "worst_minute_"):
            own[f"{when}level"] = density.letter_of(own[f"{when}density_per_m2"], area.scale)
    return metrics


def _nested(rows: pd.DataFrame, value: str, interval: str) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    intervals: dict[str, Any] = {}
    columns = ["part", "name", "measure", value, f"{interval}_low", f"{interval}_high"]
    for part, name, measure, number, low, high in rows[columns].itertuples(index=False):
        for tree, leaf in ((nested, number), (intervals, [low, high])):
            place = tree.setdefault(part, {}).setdefault(name, {}) if part else tree
            place[measure] = None if pd.isna(number if tree is nested else low) else leaf
    whole = {key: x for key, x in nested.items() if not isinstance(x, dict)}
    return whole | {"routes": {}, "lines": {}, "gates": {}} | nested | {"intervals": intervals}
