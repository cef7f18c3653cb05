"""The demand of a recording: its scenario file, and a picture to check it by."""

import math
from collections import Counter, defaultdict
from os import PathLike
from pathlib import Path

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.patheffects import withStroke
from shapely.plotting import patch_from_polygon

from necs.demand.estimation import Demand
from necs.demand.places import whole_of
from necs.files.disk import user_path
from necs.report.maps import draw_site
from necs.report.page import BLUE, GREEN, GREY, ORANGE, house_style, plain, save_png
from necs.scenarios.draws import Timetable
from necs.scenarios.scenario import Scenario, write_scenario

FILES = ("scenario.yaml", "demand.png")
_MOST_ROUTES = 15
_MOST_DOTS = 5000
_BARS = 60
_KEYS = {
    "entrance": BLUE,
    "exit": GREEN,
    "stop": ORANGE,
    "end of a broken track": "black",
}


def write_demand(demand: Demand, folder: str | PathLike[str]) -> list[Path]:
    """Write an estimated demand as `scenario.yaml`, and draw it in `demand.png`.

    Args:
        demand: What `estimate_demand` returned.
        folder: Where the files go.

    Returns:
        The paths of the files.
    """
    text, picture = (user_path(folder) / name for name in FILES)
    comments = [f"{name}: {line}." for name, line in demand.notes.items()]
    comments.append("Rates are people per s, each from its time in s on. Geometry is in metres.")
    with house_style():
        save_png(_figure(demand), picture, dpi=130)
    # Last, so that a folder with a scenario, which its user may have edited, is a finished one.
    write_scenario(demand.scenario, text, comments)
    return [text, picture]


def _figure(demand: Demand) -> Figure:
    scenario = demand.scenario
    left, bottom, right, top = scenario.site.walkable.buffer(1).bounds
    aspect = (top - bottom) / (right - left)
    wide = aspect < 0.45
    heights = [10 * aspect + 0.5] * 2 if wide else [min(5 * aspect, 7) + 0.5]
    figure = Figure(figsize=(11, sum(heights) + 3), layout=ConstrainedLayoutEngine(h_pad=0.1))
    axes = figure.subplot_mosaic("p;r;t" if wide else "pr;tt", height_ratios=[*heights, 2])
    title = (
        f"{scenario.name[0].upper()}{scenario.name[1:]}\nPassengers: {demand.notes['Passengers']}."
    )
    figure.suptitle(plain(title), fontsize="medium", linespacing=1.6)
    _draw_places(axes["p"], demand)
    _draw_routes(axes["r"], scenario)
    _draw_rates(axes["t"], demand)
    handles = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in _KEYS.values()]
    figure.legend(handles, list(_KEYS), loc="outside lower center", ncols=len(_KEYS))
    return figure


def _places(scenario: Scenario) -> dict[str, str]:
    """Return the colour of each named place that an inflow uses."""
    flows = scenario.inflows.values()
    colours = {stop.at: ORANGE for flow in flows for stop in flow.stops}
    colours |= {name: BLUE for flow in flows for name in flow.origins}
    colours |= {name: GREEN for flow in flows for name in flow.destinations}
    return {name: colour for name, colour in colours.items() if isinstance(name, str)}


def _middles(scenario: Scenario) -> dict[str, tuple[float, float]]:
    """Return the middle of each whole place, which may come in parts."""
    parts = defaultdict(list)
    for name in _places(scenario):
        parts[whole_of(name)].append(scenario.shape(name).centroid)
    return {name: shapely.MultiPoint(x).centroid.coords[0] for name, x in parts.items()}


def _draw_places(axes: Axes, demand: Demand) -> None:
    scenario = demand.scenario
    draw_site(
        axes, scenario.site, "Dots are the ends of tracks, and outlines the scenario's places"
    )
    for ends, colour in ((demand.starts, BLUE), (demand.ends, GREEN)):
        dots = ends[~ends["censored"]][:: len(ends) // _MOST_DOTS + 1]
        colours, size = np.where(dots["place"].notna(), colour, "black"), 2 + 8 * (len(dots) < 1000)
        axes.scatter(dots["x"], dots["y"], s=size, c=colours, alpha=0.35, linewidths=0)
    for name, colour in _places(scenario).items():
        shape = scenario.shape(name)
        if shape.area:
            shape = shape.intersection(scenario.site.walkable.convex_hull) or shape
            axes.add_patch(patch_from_polygon(shape, facecolor="none", edgecolor=colour))
        else:
            axes.plot(*shapely.get_coordinates(shape).T, color=colour, linewidth=2)
    _name_places(axes, scenario)


def _name_places(axes: Axes, scenario: Scenario) -> None:
    colours = {whole_of(name): colour for name, colour in _places(scenario).items()}
    middles = _middles(scenario)
    for name, middle in middles.items():
        # Entrances and exits often coincide, so a name moves up or down, away from the nearest.
        others = (other for other in middles if other != name)
        nearest = min(others, key=lambda other: math.dist(middles[other], middle), default=name)
        is_above = (middle[1], name) > (middles[nearest][1], nearest)
        axes.annotate(
            plain(name),
            middle,
            (0, 6 if is_above else -6),
            textcoords="offset points",
            color=colours[name],
            fontsize=7,
            ha="center",
            va="center",
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        )


def _draw_routes(axes: Axes, scenario: Scenario) -> None:
    routes: Counter[tuple[str, str]] = Counter()
    for flow in scenario.inflows.values():
        people = Timetable.of(flow, scenario.duration).people_by(scenario.duration)
        people /= sum(flow.origins.values()) * sum(flow.destinations.values())
        for origin, first in flow.origins.items():
            for goal, second in flow.destinations.items():
                routes[whole_of(str(origin)), whole_of(str(goal))] += round(people * first * second)
    busiest = routes.most_common(_MOST_ROUTES)
    share, most = sum(count for _, count in busiest) / routes.total(), busiest[0][1]
    title = f"The {len(busiest)} busiest routes, {share:.0%} of all; the widest has {most:,} people"
    draw_site(axes, scenario.site, title)
    middles = _middles(scenario)
    for route, count in busiest:
        start, end = (middles[name] for name in route)
        width = 6 * count / most
        style = f"simple,tail_width={width},head_width={width + 5},head_length={width + 6}"
        bend = "arc3,rad=0.08"
        arrow = FancyArrowPatch(start, end, arrowstyle=style, connectionstyle=bend, linewidth=0)
        axes.add_patch(arrow).set(color=BLUE, alpha=0.6)


def _draw_rates(axes: Axes, demand: Demand) -> None:
    scenario, entries = demand.scenario, demand.starts.dropna(subset="place")["t"]
    edges = np.linspace(0, scenario.duration, min(_BARS, len(entries) // 15 + 1) + 1)
    counted = np.histogram(entries, edges)[0] / np.diff(edges)
    axes.stairs(counted, edges, fill=True, color=GREY, alpha=0.5, label="counted")
    timetables = [Timetable.of(flow, scenario.duration) for flow in scenario.inflows.values()]
    times = np.unique(np.concatenate([timetable.times for timetable in timetables]))
    people = [sum(timetable.people_by(time) for timetable in timetables) for time in times]
    axes.stairs(
        np.diff(people) / np.diff(times), times, baseline=None, color=BLUE, label="in the scenario"
    )
    title = "People who enter, at all entrances together"
    axes.set(title=title, xlabel="time (s)", ylabel="people per s", xlim=(0, times[-1]))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0)
