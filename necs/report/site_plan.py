"""The plan of a scenario, with its places, lines, gates and stairs, and those who are stuck."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from shapely.geometry.base import BaseGeometry
from shapely.plotting import patch_from_polygon

from necs.evaluation.measures import Outcome
from necs.geometry.storeys import locate
from necs.report.maps import map_panels
from necs.report.measure_charts import Outcomes
from necs.report.page import BLUE, GREY, ORANGE, PALETTE, plain, short
from necs.scenarios.facilities import Counter, Flight, Gate
from necs.scenarios.footprints import Footprint
from necs.scenarios.scenario import Scenario

_LABEL = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
_MOST_NAMED = 20  # places; of more, only those on the busiest routes have their names shown
_SERVICE = PALETTE[6]
_TREAD = 0.7  # m between the lines that mark a flight
_ARROWS = {"rightwards": "->", "leftwards": "<-", "both": "<->"}


def layout(outcomes: Outcomes, stuck: Mapping[str, pd.DataFrame], routes: list[str]) -> Figure:
    """Each case's site with its lines and places, and crosses for those who are stuck."""
    ends = {end for route in routes for end in route.split(" → ")}
    sites = [x.result.recording.site for x in outcomes.values()]
    # The names of gates need the whole width of the page.
    figure, grid = map_panels(
        sites, list(outcomes), 1 if any(map(_having("gates"), outcomes.values())) else 3
    )
    for axes, (name, outcome) in zip(grid, outcomes.items(), strict=True):
        for shape in _shapes(outcome):
            _draw_place(axes, shape)
        if scenario := outcome.result.scenario:
            _draw_facilities(axes, scenario)
            _draw_areas(axes, scenario)
        for label, line in outcome.lines.items():
            points = shapely.get_coordinates(line)
            axes.plot(*points.T, color="black", linewidth=1.2, linestyle="--")
            axes.plot(*points[0], "o", color="black", markersize=3)
            top = tuple(points[points[:, 1].argmax()])
            axes.annotate(plain(short(label)), top, (3, 3), textcoords="offset points")
        for label, point in _places(outcome, ends).items():
            # An entrance often lies on an exit, so its name moves towards the middle.
            way = np.subtract(outcome.result.recording.site.walkable.centroid.coords[0], point)
            shift = np.sign(way) * (12, 10) * (label in outcome.everybody["party"].unique())
            axes.annotate(
                plain(short(label)),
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
    marks: dict[str, Callable[[Outcome], Any]] = {
        "Green marks the exits. ": lambda x: x.result.recording.site.exits,
        "Blue marks the places at which people start, stop or arrive. ": _shapes,
        "Named lines are dashed, with a dot at their first point. ": lambda x: x.lines,
        "Gates and counters are purple, with arrows for the ways through a gate. ": _having(
            "gates", "counters"
        ),
        "Stairs, ramps and escalators are hatched, and a triangle points to their head. ": _having(
            "stairs", "ramps", "escalators"
        ),
        "Areas with a level of service of their own are dotted in orange. ": _having("areas"),
    }
    return "".join(text for text, of in marks.items() if any(map(of, outcomes.values())))


def _having(*kinds: str) -> Callable[[Outcome], bool]:
    return lambda outcome: any(getattr(outcome.result.scenario, kind, None) for kind in kinds)


def _shapes(outcome: Outcome) -> list[BaseGeometry]:
    """Return the scenario's places, whether they have a name or are written where they are used."""
    if not (scenario := outcome.result.scenario):
        return []
    used = (
        place
        for _, party in scenario.parties()
        for place in (*party.origins, *party.destinations, *(stop.at for stop in party.stops))
    )
    unnamed = (scenario.shape(x) for x in used if not isinstance(x, str | None))
    return list(dict.fromkeys([*map(scenario.shape, scenario.places), *unnamed]))


def _is_upright(outcome: Outcome, name: str) -> bool:
    """A name runs along a tall, narrow place, or it would cover that of the next one."""
    scenario = outcome.result.scenario
    if not scenario or name not in scenario.places:
        return False
    left, bottom, right, top = scenario.shape(name).bounds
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
        places |= {name: scenario.shape(name) for name in scenario.places}
        ends = ends.union(scenario.places if len(scenario.places) <= _MOST_NAMED else ())
    return {name: _middle(places[name]) for name in sorted(ends & places.keys())}


def _middle(shape: BaseGeometry) -> tuple[float, float]:
    """Return the centre of the part that is nearest to the centre of the whole."""
    parts = shapely.get_parts(shape)
    return parts[shapely.distance(parts, shape.centroid).argmin()].centroid.coords[0]


def _draw_facilities(axes: Axes, scenario: Scenario) -> None:
    layout = scenario.layout()
    for number, (key, facility) in enumerate(layout.facilities.items() if layout else ()):
        name = plain(short(key.split(".", 1)[1]))
        if isinstance(facility, Counter):
            points = shapely.get_coordinates(locate(scenario.site, facility.at, facility.storey))
            axes.plot(*points.T, "s", color=_SERVICE, markersize=4)
            _name_along(axes, name, points.mean(0), np.array([1, 0]), 10)
        elif isinstance(facility, Gate) and layout:
            _draw_gate(axes, name, facility, layout.footprints[key], number % 2)
        elif isinstance(facility, Flight) and layout:
            _draw_flight(axes, f"{key.split('.')[0][:-1]} {name}", facility, layout.footprints[key])


def _draw_gate(axes: Axes, name: str, gate: Gate, footprint: Footprint, side: int) -> None:
    """Gates stand close together, so their names take turns on the two sides."""
    line = footprint.first + footprint.line * (footprint.last - footprint.first)
    axes.plot(*line.T, color=_SERVICE, linewidth=1.5, solid_capstyle="butt")
    first, last = footprint.landings()
    if gate.passes != "closed":
        _draw_arrow(axes, first, last, gate.passes)
    ends = sorted([first, last], key=lambda point: point.sum())
    name += " (closed)" * (gate.passes == "closed")
    _name_along(axes, name, ends[side], ends[1] - ends[0], 2 if side else -2)


def _draw_flight(axes: Axes, name: str, flight: Flight, footprint: Footprint) -> None:
    for lift in np.unique([0 * footprint.lift, footprint.lift], axis=0):
        first, last = footprint.first + lift, footprint.last + lift
        for share in np.linspace(0, 1, int(footprint.run / _TREAD) + 2):
            axes.plot(*(first + share * (last - first)).T, color=GREY, linewidth=0.4)
        axes.plot(*np.array([*first, *last[::-1], first[0]]).T, color="black", linewidth=0.8)
        way = last.mean(0) - first.mean(0)
        angle = (np.degrees(np.arctan2(way[1], way[0])) + 89) % 180 - 89
        # The arrow is part of the name, which a narrow escalator has no room beside.
        reads_up = way @ [np.cos(np.radians(angle)), np.sin(np.radians(angle))] > 0
        text = name if flight.runs == "both" else f"{name}: {flight.runs}"
        look: dict[str, Any] = {
            "size": 6,
            "ha": "center",
            "va": "center",
            "bbox": _LABEL | {"pad": 0},
        }
        x, y = (first + last).mean(0) / 2
        axes.text(
            x,
            y,
            f"{text} ▸" if reads_up else f"◂ {text}",
            rotation=angle,
            **look,
        )


def _draw_arrow(axes: Axes, start: np.ndarray, end: np.ndarray, way: str) -> None:
    look = {"arrowstyle": _ARROWS[way], "color": _SERVICE, "linewidth": 0.5, "mutation_scale": 4}
    axes.annotate("", tuple(end), tuple(start), arrowprops=look | {"shrinkA": 0, "shrinkB": 0})


def _name_along(axes: Axes, name: str, point: np.ndarray, way: np.ndarray, gap: float) -> None:
    """Write a name from `gap` points beyond a `point` in the direction `way`."""
    angle = np.arctan2(way[1], way[0])
    offset = gap * np.cos(angle), gap * np.sin(angle)
    look: dict[str, Any] = {"size": 6, "va": "center", "color": _SERVICE, "rotation_mode": "anchor"}
    look["ha"] = "left" if gap > 0 else "right"
    axes.annotate(
        name, tuple(point), offset, textcoords="offset points", rotation=np.degrees(angle), **look
    )


def _draw_areas(axes: Axes, scenario: Scenario) -> None:
    for name in scenario.areas:
        shape = scenario.area(name)
        for ring in shapely.get_rings(shapely.get_parts(shape)):
            axes.plot(*ring.xy, color=ORANGE, linewidth=0.8, linestyle=":")
        look: dict[str, Any] = {
            "size": 6,
            "color": ORANGE,
            "ha": "right",
            "textcoords": "offset points",
        }
        axes.annotate(plain(short(name)), (shape.bounds[2], shape.bounds[1]), (-2, 2), **look)
