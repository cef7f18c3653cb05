"""The answer of a simulated scenario, or of a comparison, in sentences."""

from collections.abc import Callable

import pandas as pd

from necs.evaluation.locks import QUIET_TIME
from necs.evaluation.measures import Measures, Outcome
from necs.geometry.storeys import describe
from necs.report.page import in_a_row
from necs.scenarios.crush import CRUSH, REMEDY
from necs.stats.density import BOUNDS, Scale, letter_of

_COMPARED = {
    "clearance_time_s": "the clearance time",
    "journey_time_s": "the mean journey time",
    "share_at_e_or_f": "the share of time at level E or F",
}


def alarms(measures: Measures) -> list[str]:
    """Return what a reader must know before any number: locked runs and impossible densities."""
    told = []
    for name, outcome in measures._outcomes.items():
        crushes = [x for x in outcome.result.recording.warnings if x.startswith(CRUSH)]
        which = f" for “{name}”" * (len(measures._outcomes) > 1)
        told += [f"Warning{which}: {text}" for text in (_lock(outcome), *crushes) if text]
    return told


def _lock(outcome: Outcome) -> str:
    locked, scenes = outcome.locked, len(outcome.scenes)
    if locked.empty:
        return ""
    runs = f"{len(locked)} of {scenes} runs" if scenes > 1 else "The run"
    people = " to ".join(dict.fromkeys(f"{x:,}" for x in (locked.min(), locked.max())))
    if len(outcome.left_out):
        consequence = (
            "The journey times, flows and levels of service are those of the other runs, so they "
            "show this case at its best."
        )
    else:
        consequence = "Journey times are those of the people who got through, and say little."
    return (
        f"{runs} locked up, with {people} people held up{' in each' * (len(locked) > 1)} and "
        f"hardly an arrival on their routes in the last {QUIET_TIME:g} s. {consequence} A model "
        "may lock up where real people would make way, so try another before you blame the site."
    ) + f" {REMEDY}" * (outcome.result.jam_rules_share is None)


def headline(measures: Measures) -> list[str]:
    """Return what a comparison comes to in one sentence, if its runs can tell."""
    first, *others = measures._outcomes
    if others and any(len(outcome.locked) for outcome in measures._outcomes.values()):
        locks = _in_each(measures, lambda x: f"{len(x.locked) or 'none'} of {len(x.scenes)}")
        return [
            f"The runs that lock up are {locks}. That matters more than any difference in the mean "
            "journey."
        ]
    rows = measures.table.query("part == '' and measure == 'journey_time_s'").set_index("case")
    if not others or rows.loc[others, "change_low"].isna().any():
        return []
    changes = in_a_row(f"{_longer(rows.loc[name])} in “{name}”" for name in others)
    sentence = f"Compared with “{first}”, the mean journey is {changes}."
    if any(outcome.uncleared for outcome in measures._outcomes.values()):
        arrivals = _in_each(measures, lambda x: "{:,} of {:,}".format(*_arrivals(x)))
        sentence += f" That counts only those who arrive before the time is up: {arrivals}."
    return [sentence]


def _in_each(measures: Measures, describe: Callable[[Outcome], str]) -> str:
    return in_a_row(f"{describe(x)} in “{name}”" for name, x in measures._outcomes.items())


def _arrivals(outcome: Outcome) -> tuple[int, int]:
    """Return how many arrive, and how many should. A mean of 119.7 would round to everybody."""
    return int(outcome.people["leaves"].count()), int(outcome.people["leaving"].sum())


def _longer(row: pd.Series) -> str:
    if not is_clear(row) or abs(row["change"]) < 0.05:
        return "not clearly different"
    return f"{abs(row['change']):,.1f} s {'longer' if row['change'] > 0 else 'shorter'}"


def findings(measures: Measures) -> list[str]:
    whole = measures.table[measures.table["part"] == ""]
    rows = {case: table.set_index("measure") for case, table in whole.groupby("case", sort=False)}
    (first, baseline), *others = measures._outcomes.items()
    told = [_clearance(baseline, rows[first]), _journeys(baseline, rows[first])]
    told += [_crowding(rows[first], measures._scale), _worst_place(baseline), _trouble(baseline)]
    told += [_longest_wait(measures, first), _worst_area(measures, first)]
    told = [sentence for sentence in told if sentence]
    if others:
        told = [f"{first} (the baseline): {' '.join(told)}"]
        told += [
            f"{name}: {_changes(x, baseline, rows[name])} {_longest_wait(measures, name)}".strip()
            for name, x in others
        ]
    if baseline.warm_up:
        told.append(
            f"The first {baseline.warm_up:g} s are a warm-up, and neither they nor the journeys "
            "that begin in them count."
        )
    told += _jam_rules(measures)
    if len(baseline.runs) == 1:
        key = "runs" if others else "scenario.runs"
        told.append(f"This is one run, so part of it is chance; {key}=10 gives intervals.")
    else:
        told.append("The ranges in brackets are 95 % intervals.")
    return told


def _worst(measures: Measures, case: str, measure: str) -> pd.DataFrame:
    rows = measures.table.query("case == @case and measure == @measure").dropna(subset="value")
    return rows.sort_values("value", ascending=False, kind="stable")


def _longest_wait(measures: Measures, case: str) -> str:
    if (rows := _worst(measures, case, "mean_wait_s")).empty:
        return ""
    kind, name, wait = rows.iloc[0][["part", "name", "value"]]
    queues = _worst(measures, case, "longest_queue").set_index(["part", "name"])["value"]
    if wait < 0.05:
        return "Hardly anybody who got through had to queue."
    return (
        f"People wait longest at the {called(kind, name)}, for {wait:.1f} s on average, and its "
        f"queue reaches {queues[kind, name]:,.0f}."
    )


def _worst_area(measures: Measures, case: str) -> str:
    rows = _worst(measures, case, "worst_minute_density_per_m2")
    areas = measures._outcomes[case].areas
    levels = {
        (kind, name): letter_of(value, areas[kind, name].scale)
        for kind, name, value in rows[["part", "name", "value"]].itertuples(index=False)
    }
    if not levels:
        return ""
    key = max(levels, key=levels.__getitem__)
    return (
        f"The most crowded is the {called(*key)}, which in its worst minute is at level "
        f"{levels[key]} on the scale for a {areas[key].scale}, as a mean over its whole floor."
    )


def called(kind: str, name: str) -> str:
    """Write one of a scenario's `gates`, say, as in "gate “north”"."""
    return f"{kind[:-1]} “{name}”"


def _jam_rules(measures: Measures) -> list[str]:
    """Say how much of the motion is the rules' doing, in the cases that have them."""
    shares = [
        f"{100 * share:.{1 if share < 0.1 else 0}f} % of people's steps"
        + f" in “{name}”" * (len(measures._outcomes) > 1)
        for name, outcome in measures._outcomes.items()
        if (share := outcome.result.jam_rules_share) is not None
    ]
    if not shares:
        return []
    return [f"The rules for jams, which are not learned, changed {in_a_row(shares)}."]


def number(value: float, measure: str, signed: bool = False) -> str:
    """Write a measure's value with the digits that it deserves, and without its unit."""
    if pd.isna(value):
        return "–"
    value *= 100 if "share" in measure else 1
    digits = 2 if "flow" in measure or "density" in measure else 1
    if abs(value) >= 1000 or (not measure.endswith("_s") and value == round(value)):
        digits = 0
    value = round(value, digits) + 0.0
    return f"{value:{'+' if signed and value else ''},.{digits}f}".replace("-", "−")


def interval(row: pd.Series, measure: str, of: str = "ci") -> str:
    """Write the interval of the value or, with `of="change"`, of the change; if there is one."""
    low, high = row[f"{of}_low"], row[f"{of}_high"]
    if number(low, measure) == number(high, measure):
        return ""
    # Student's interval knows nothing of bounds.
    if of == "ci" and not measure.startswith(("delay", "net_flow")):
        low, high = max(low, 0), min(high, 1) if "share" in measure else high
    return " to ".join(number(x, measure, of == "change") for x in (low, high))


def is_clear(row: pd.Series) -> bool:
    """Whether the interval of the change leaves out zero."""
    return bool(row["change_low"] > 0 or row["change_high"] < 0)


def _seconds(rows: pd.DataFrame, measure: str) -> str:
    value, span = rows.loc[measure, "value"], interval(rows.loc[measure], measure)
    minutes = f", or {value / 60:.0f} minutes" * bool(value >= 600)
    return f"{number(value, measure)} s{minutes}" + f" ({span} s)" * bool(span)


def _clearance(outcome: Outcome, rows: pd.DataFrame) -> str:
    leaving, scenes = outcome.people["leaving"].sum() / len(outcome.scenes), len(outcome.scenes)
    if not leaving and outcome.everybody["leaving"].any():
        return "Every journey here begins in the warm-up, as those of a crowd do, so none counts."
    if not leaving:
        return "Nobody here leaves at a goal, so there are no journey times and no clearance time."
    if not outcome.uncleared:
        people = f"{'about ' * bool(leaving % 1)}{leaving:,.0f}"
        return f"Everybody with a goal ({people} in a run) has arrived after " + (
            f"{_seconds(rows, 'clearance_time_s')}."
        )
    arrived, total = _arrivals(outcome)
    together = f" in the {scenes} runs together" * (scenes > 1)
    runs = f" in {outcome.uncleared} of those runs" * (outcome.uncleared < scenes)
    others = "One is" if total - arrived == 1 else f"The other {total - arrived:,} are"
    return (
        f"Of {total:,} people with a goal{together}, {arrived:,} arrive{'s' * (arrived == 1)}. "
        f"{others} not there yet when the time is up{runs}, so there is no clearance time."
    )


def _journeys(outcome: Outcome, rows: pd.DataFrame) -> str:
    delay, queueing = rows.loc[["delay_s", "queueing_outside_s"], "value"]
    if pd.isna(delay):
        return ""
    outside = f", including {queueing:.1f} s of queueing outside" * bool(queueing >= 0.05)
    return (
        f"The mean journey takes {_seconds(rows, 'journey_time_s')}, which is "
        f"{abs(delay):.1f} s {'more' if delay > -0.05 else 'less'} than in free walking{outside}."
    ) + " That leaves out those who have not arrived, and so the slowest." * bool(outcome.uncleared)


def _crowding(rows: pd.DataFrame, scale: Scale) -> str:
    most = rows.loc["most_at_once", "value"]
    peak = f"At the busiest moment the floor holds {most:,.0f} "
    peak += "person" if round(most) == 1 else "people"
    if "share_at_e_or_f" not in rows.index:
        return f"{peak}."
    share = number(rows.loc["share_at_e_or_f", "value"], "share")
    return (
        f"{peak}. People spend {share} % of their time at the levels of service E or F, with "
        f"under {BOUNDS[scale][-2]} m² each, on the scale for a {scale}."
    )


def _worst_place(outcome: Outcome) -> str:
    """Name the busiest cell of those that are at level E or F on average."""
    if "service" not in outcome.tables:
        return ""
    crowded = outcome.tables["service"].query("level >= 'E'")[["x", "y"]].round(6)
    cells = crowded.merge(outcome.tables["density"].round({"x": 6, "y": 6}))
    if cells.empty:
        return ""
    worst = cells.loc[cells["density"].idxmax(), ["x", "y"]].astype(float).round() + 0.0
    place = describe(outcome.result.recording.site, worst, "x = {:,.0f} m, y = {:,.0f} m")
    return f"Crowding is worst around {place.replace('= -', '= −')}."


def _trouble(outcome: Outcome) -> str:
    scenes = len(outcome.scenes)
    together = f", in the {scenes} runs together" * (scenes > 1)
    problems = {"stuck": "stuck at the end", "outside": "never let in, for lack of room"}
    problems["queueing"] = "still in a queue at the end, and so in no mean wait"
    counts = outcome.everybody["status"].value_counts()
    return " ".join(
        f"{count:,} {'person is' if count == 1 else 'people are'} {problem}{together}."
        for status, problem in problems.items()
        if (count := counts.get(status, 0))
    )


def _changes(outcome: Outcome, baseline: Outcome, rows: pd.DataFrame) -> str:
    changes = rows[["change", "change_low", "change_high"]].fillna(0)
    same_ends = outcome.uncleared == baseline.uncleared and outcome.locked.equals(baseline.locked)
    if not changes.any(axis=None) and same_ends:
        return "No difference from the baseline in journeys, clearance or crowding."
    known = rows["change"].dropna().index
    told = [_change(rows.loc[x], x, label) for x, label in _COMPARED.items() if x in known]
    if told and (len(outcome.left_out) or len(baseline.left_out)):
        told.insert(0, "These changes are those of the runs that did not lock up.")
    if bool(outcome.uncleared) != bool(baseline.uncleared):
        told.insert(0, _clearance(outcome, rows))
    if (outcome.uncleared or baseline.uncleared) and rows.loc["arrived", "change"]:
        arrived = number(rows.loc["arrived", "change"], "", signed=True)
        told.append(f"Times count only those who arrive, and their number changes by {arrived}.")
    return " ".join([*told, _trouble(outcome)]).strip() or "The tables show what differs."


def _change(row: pd.Series, measure: str, label: str) -> str:
    unit, step = (" %", " points") if "share" in measure else (" s", " s")
    span, size = interval(row, measure, "change"), number(abs(row["change"]), measure)
    if abs(row["change"]) < (5e-4 if "share" in measure else 0.05) and not span:
        return f"{label[0].upper()}{label[1:]} stays the same."
    span = f" ({span}{step})" * bool(span)
    if pd.notna(row["change_low"]) and not is_clear(row):
        change = number(row["change"], measure, signed=True)
        return f"The runs show no clear change in {label}: {change}{step}{span}."
    way = "rises" if row["change"] > 0 else "falls"
    if span:  # of the size, like the number before it
        low, high = (number(x, measure) for x in sorted(row[["change_low", "change_high"]].abs()))
        span = f" ({low} to {high}{step})"
    value = number(row["value"], measure)
    return f"{label[0].upper()}{label[1:]} {way} by {size}{step}{span}, to {value}{unit}."
