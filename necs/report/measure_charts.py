"""The charts of a simulated scenario, with each case always in its own colour."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from necs.evaluation.facilities import by_minute
from necs.evaluation.measures import Outcome
from necs.evaluation.tallies import SCENE, count_between
from necs.report.charts import panels
from necs.report.legends import with_legend
from necs.report.page import GREY, PALETTE, plain, short
from necs.stats.density import BOUNDS, LEVELS

_POINTS = 500  # of a curve, however long the run
_SHORT_WAIT = 3.0  # s, as for somebody to step out of the way
_MOST_SCENES = 200  # behind a curve

Outcomes = Mapping[str, Outcome]


def people_over_time(outcomes: Outcomes, duration: float) -> Figure:
    queues = any(_queues(outcome.everybody) for outcome in outcomes.values())
    curves = {"People on the floor": ("enters", "leaves"), "Arrived so far": ("leaves", None)}
    curves |= {"Queueing outside": ("due", "enters")} if queues else {}
    figure, grid = panels(len(curves))
    for axes, (title, ends) in zip(grid, curves.items(), strict=True):
        for number, (name, outcome) in enumerate(outcomes.items()):
            _draw_counts(axes, outcome, outcome.everybody, ends, duration, name, number)
        axes.set(title=title, ylabel="people", ylim=(0, None))
    return _with_cases(figure, outcomes)


def crossings(outcomes: Outcomes, lines: list[str], duration: float) -> Figure:
    figure, grid = panels(len(lines))
    for axes, line in zip(grid, lines, strict=True):
        for number, (name, outcome) in enumerate(outcomes.items()):
            if line in outcome.lines and (rows := outcome.tables.get("crossings")) is not None:
                rows = rows[rows["line"] == line]
                _draw_counts(axes, outcome, rows, ("t", None), duration, name, number)
        axes.set(title=plain(line), ylabel="people who have crossed", ylim=(0, None))
    return _with_cases(figure, outcomes)


def queues(outcomes: Outcomes, groups: Mapping[str, list[str]], duration: float) -> Figure:
    """A panel for each of the `groups` of facilities, with all who queue for them."""
    figure, grid = panels(len(groups))
    for axes, (title, keys) in zip(grid, groups.items(), strict=True):
        for number, (name, outcome) in enumerate(outcomes.items()):
            if (rows := outcome.result.passages) is not None:
                rows = rows[(rows["kind"] + "." + rows["name"]).isin(keys)]
                _draw_counts(axes, outcome, rows, ("reaches", "begins"), duration, name, number)
        axes.set(title=plain(short(title)), ylabel="people in the queue", ylim=(0, None))
        axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return _with_cases(figure, outcomes)


def areas(outcomes: Outcomes, titles: Mapping[tuple[str, str], str], smooth: bool) -> Figure:
    """A panel for each area, with its density against its own scale; by the minute if `smooth`."""
    figure, grid = panels(len(titles))
    tables = {name: x.tables["areas"] for name, x in outcomes.items() if x.areas}
    tables = {name: by_minute(table) if smooth else table for name, table in tables.items()}
    for axes, (key, title) in zip(grid, titles.items(), strict=True):
        for number, (name, outcome) in enumerate(outcomes.items()):
            if key in outcome.areas:
                table, scale = tables[name][key].unstack("t"), outcome.areas[key].scale
                _draw_band(axes, outcome, table.columns.to_numpy(), table.to_numpy(), name, number)
        edges = [0, *(1 / space for space in BOUNDS[scale])]
        top = max(axes.get_ylim()[1], 1.1 * edges[1])
        axes.set(title=plain(short(title)), ylabel="people per m²", ylim=(0, top))
        for letter, low, high in zip(LEVELS, edges, [*edges[1:], np.inf], strict=True):
            if low < top:
                axes.axhline(low, color=GREY, linewidth=0.5, linestyle=":")
                middle = (low + min(high, top)) / 2
                axes.text(1.01, middle, letter, transform=axes.get_yaxis_transform(), va="center")
    return _with_cases(figure, outcomes)


def journeys(outcomes: Outcomes, routes: list[str]) -> Figure:
    """A bar for each route and case, and the spread of all journey times."""
    height = min(max(2.9, 0.22 * len(routes) * (len(outcomes) + 0.5) + 0.8), 12)
    figure, (bars, spread) = panels(2, height=height)
    thickness = 0.8 / len(outcomes)
    for number, (name, outcome) in enumerate(outcomes.items()):
        people = outcome.people[~outcome.people.set_index(SCENE).index.isin(outcome.left_out)]
        arrived, colour = people.dropna(subset="time"), PALETTE[number % len(PALETTE)]
        means = arrived.groupby("route")[["time", "delay"]].mean().reindex(routes)
        place = np.arange(len(routes)) - 0.4 + thickness * (number + 0.5)
        unhindered = (means["time"] - means["delay"]).clip(upper=means["time"])
        bars.barh(place, unhindered, 0.9 * thickness, color=colour, alpha=0.35)
        bars.barh(place, means["time"] - unhindered, 0.9 * thickness, unhindered, color=colour)
        if len(arrived):
            shares = np.linspace(0, 1, _POINTS)
            times = np.quantile(arrived["time"], shares, method="inverted_cdf")
            spread.plot(times, 100 * shares, color=colour, label=plain(name))
    margin = max(0.7, 2 - len(routes) / 2)
    bars.set_yticks(range(len(routes)), [plain(short(route)) for route in routes])
    bars.set(xlabel="mean journey time (s)", ylim=(len(routes) - 1 + margin, -margin))
    keys = [Patch(color=GREY, alpha=0.35), Patch(color=GREY)]
    bars.legend(keys, ["free walking and stops", "delay"], loc=(0, 1), ncols=2)
    spread.set(xlabel="journey time (s)", ylabel="share of journeys no longer (%)", ylim=(0, 102))
    spread.set_xlim(0, 1.02 * spread.get_xlim()[1])
    bars.set_xlim(0, 1.02 * bars.get_xlim()[1])
    return _with_cases(figure, outcomes)


def _draw_counts(
    axes: Axes,
    outcome: Outcome,
    rows: pd.DataFrame,
    ends: tuple[str, str | None],
    duration: float,
    name: str,
    number: int,
) -> None:
    """Draw how many of the `rows` are between their two `ends` at each time."""
    clock, at = np.linspace(0, duration, _POINTS), rows.groupby(SCENE).indices
    start, end = rows[ends[0]], rows[ends[1]] if ends[1] else rows[ends[0]] * np.nan
    scenes = (at.get(scene, []) for scene in outcome.scenes[:_MOST_SCENES])
    counts = np.array([count_between(start.iloc[i], end.iloc[i], clock) for i in scenes])
    _draw_band(axes, outcome, clock, counts, name, number)


def _draw_band(
    axes: Axes, outcome: Outcome, clock: np.ndarray, counts: np.ndarray, name: str, number: int
) -> None:
    """Draw the mean of `counts` `[scenes, T]` in a band from the lowest to the highest."""
    unit, seconds = ("s", 1) if clock[-1] < 900 else ("min", 60)
    if outcome.warm_up and not number:
        axes.axvspan(0, outcome.warm_up / seconds, color=GREY, alpha=0.15, linewidth=0)
    colour, clock = PALETTE[number % len(PALETTE)], clock / seconds
    axes.fill_between(clock, counts.min(0), counts.max(0), color=colour, alpha=0.15, linewidth=0)
    axes.plot(clock, counts.mean(0), color=colour, linewidth=1.2, label=plain(name))
    axes.set(xlabel=f"time ({unit})", xlim=(0, clock[-1] or 1))


def _queues(people: pd.DataFrame) -> bool:
    return bool((people["enters"].fillna(np.inf) - people["due"]).max() > _SHORT_WAIT)


def _with_cases(figure: Figure, outcomes: Outcomes) -> Figure:
    return with_legend(figure) if len(outcomes) > 1 else figure
