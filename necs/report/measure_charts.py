"""The charts of a simulated scenario, with each case always in its own colour."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from shapely.geometry.base import BaseGeometry
from shapely.plotting import patch_from_polygon

from necs.evaluation.measures import SCENE, Outcome, count_between
from necs.report.charts import panels
from necs.report.legends import with_legend
from necs.report.maps import map_panels
from necs.report.page import BLUE, GREY, ORANGE, PALETTE, plain

_POINTS = 500  # of a curve, however long the run
_SHORT_WAIT = 3.0  # s, as for somebody to step out of the way
_LABEL = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
_MOST_NAMED = 20  # places; of more, only those on the busiest routes have their names shown
_MOST_SCENES = 200  # behind a curve

Outcomes = Mapping[str, Outcome]


def people_over_time(outcomes: Outcomes, duration: float) -> Figure:
    queues = any(_queues(outcome.people) for outcome in outcomes.values())
    curves = {"People on the floor": ("enters", "leaves"), "Arrived so far": ("leaves", None)}
    curves |= {"Queueing outside": ("due", "enters")} if queues else {}
    figure, grid = panels(len(curves))
    for axes, (title, ends) in zip(grid, curves.items(), strict=True):
        for number, (name, outcome) in enumerate(outcomes.items()):
            _draw_counts(axes, outcome, outcome.people, ends, duration, name, number)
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
    bars.set_yticks(range(len(routes)), [plain(_short(route)) for route in routes])
    bars.set(xlabel="mean journey time (s)", ylim=(len(routes) - 1 + margin, -margin))
    keys = [Patch(color=GREY, alpha=0.35), Patch(color=GREY)]
    bars.legend(keys, ["free walking and stops", "delay"], loc=(0, 1), ncols=2)
    spread.set(xlabel="journey time (s)", ylabel="share of journeys no longer (%)", ylim=(0, 102))
    spread.set_xlim(0, 1.02 * spread.get_xlim()[1])
    bars.set_xlim(0, 1.02 * bars.get_xlim()[1])
    return _with_cases(figure, outcomes)


def layout(outcomes: Outcomes, stuck: Mapping[str, pd.DataFrame], routes: list[str]) -> Figure:
    """Each case's site with its lines and places, and crosses for those who are stuck."""
    ends = {end for route in routes for end in route.split(" → ")}
    figure, grid = map_panels([x.result.recording.site for x in outcomes.values()], list(outcomes))
    for axes, (name, outcome) in zip(grid, outcomes.items(), strict=True):
        for shape in _shapes(outcome):
            _draw_place(axes, shape)
        for label, line in outcome.lines.items():
            points = shapely.get_coordinates(line)
            axes.plot(*points.T, color="black", linewidth=1.2, linestyle="--")
            axes.plot(*points[0], "o", color="black", markersize=3)
            top = tuple(points[points[:, 1].argmax()])
            axes.annotate(plain(_short(label)), top, (3, 3), textcoords="offset points")
        for label, point in _places(outcome, ends).items():
            # An entrance often lies on an exit, so its name moves towards the middle.
            way = np.subtract(outcome.result.recording.site.walkable.centroid.coords[0], point)
            shift = np.sign(way) * (12, 10) * (label in outcome.people["party"].unique())
            axes.annotate(
                plain(_short(label)),
                point,
                tuple(shift),
                textcoords="offset points",
                ha="center",
                size=7,
                rotation=90 * _is_upright(outcome, label),
                rotation_mode="anchor",
                bbox=_LABEL,
            )
        axes.plot(*stuck[name][["x", "y"]].to_numpy().T, "x", color=ORANGE, rasterized=True)
    return figure


def layout_key(outcomes: Outcomes) -> str:
    """Explain those marks of `layout` that it has for these cases."""
    marks = {
        "Green marks the exits. ": lambda x: x.result.recording.site.exits,
        "Blue marks the places at which people start, stop or arrive. ": _shapes,
        "Named lines are dashed, with a dot at their first point. ": lambda x: x.lines,
    }
    return "".join(text for text, of in marks.items() if any(map(of, outcomes.values())))


def _shapes(outcome: Outcome) -> list[BaseGeometry]:
    """Return the scenario's places, whether they have a name or are written where they are used."""
    if not (scenario := outcome.result.scenario):
        return []
    used = (
        place
        for _, party in scenario.parties()
        for place in (*party.origins, *party.destinations, *(stop.at for stop in party.stops))
    )
    unnamed = (scenario.shape(x) for x in used if isinstance(x, BaseGeometry))
    return list(dict.fromkeys([*scenario.places.values(), *unnamed]))


def _is_upright(outcome: Outcome, name: str) -> bool:
    """A name runs along a tall, narrow place, or it would cover that of the next one."""
    scenario = outcome.result.scenario
    if not scenario or name not in scenario.places:
        return False
    left, bottom, right, top = scenario.places[name].bounds
    return bool(top - bottom > 3 * (right - left))


def _draw_place(axes: Axes, shape: BaseGeometry) -> None:
    if hasattr(shape, "geoms"):
        for part in shape.geoms:
            _draw_place(axes, part)
    elif shape.area:
        axes.add_patch(patch_from_polygon(shape, facecolor=(BLUE, 0.12), edgecolor=BLUE))
    else:
        marker = "" if shape.length else "o"
        axes.plot(*shapely.get_coordinates(shape).T, color=BLUE, linewidth=1.5, marker=marker)


def _places(outcome: Outcome, ends: set[str]) -> dict[str, tuple[float, float]]:
    """Return the middle of each place, and of each exit or entrance that is among the `ends`."""
    places = {f"exit_{n}": x for n, x in enumerate(outcome.result.recording.site.exits, start=1)}
    if scenario := outcome.result.scenario:
        for name, inflow in scenario.inflows.items():  # an entrance may be in several parts
            parts = [x for x in inflow.origins if isinstance(x, str) and x.startswith(name)]
            places |= {name: scenario.shape(parts[0])} if parts else {}
        places |= scenario.places
        ends = ends.union(scenario.places if len(scenario.places) <= _MOST_NAMED else ())
    return {name: places[name].centroid.coords[0] for name in sorted(ends & places.keys())}


def _draw_counts(
    axes: Axes,
    outcome: Outcome,
    rows: pd.DataFrame,
    ends: tuple[str, str | None],
    duration: float,
    name: str,
    number: int,
) -> None:
    """Draw the mean over the scenes, in a band from the lowest to the highest."""
    clock, at = np.linspace(0, duration, _POINTS), rows.groupby(SCENE).indices
    start, end = rows[ends[0]], rows[ends[1]] if ends[1] else rows[ends[0]] * np.nan
    scenes = (at.get(scene, []) for scene in outcome.scenes[:_MOST_SCENES])
    counts = np.array([count_between(start.iloc[i], end.iloc[i], clock) for i in scenes])
    unit, seconds = ("s", 1) if duration < 900 else ("min", 60)
    colour, clock = PALETTE[number % len(PALETTE)], clock / seconds
    axes.fill_between(clock, counts.min(0), counts.max(0), color=colour, alpha=0.15, linewidth=0)
    axes.plot(clock, counts.mean(0), color=colour, linewidth=1.2, label=plain(name))
    axes.set(xlabel=f"time ({unit})", xlim=(0, clock[-1] or 1))


def _queues(people: pd.DataFrame) -> bool:
    return bool((people["enters"].fillna(np.inf) - people["due"]).max() > _SHORT_WAIT)


def _with_cases(figure: Figure, outcomes: Outcomes) -> Figure:
    return with_legend(figure) if len(outcomes) > 1 else figure


def _short(name: str) -> str:
    return name if len(name) <= 36 else f"{name[:35]}…"
