"""Figure 3: the virtual experiments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from necs.errors import NecsError
from necs.probes.probe import ProbeResult
from necs.report.charts import title
from necs.report.legends import INK, Keys, say
from necs.report.page import in_a_row, plain
from necs.report.paper.sheet import (
    TITLE_LINE,
    Drawn,
    Layout,
    finished,
    lettered,
    sheet,
    side_by_side,
)
from necs.report.probe_charts import Pens, coverage_table, draw_coverage, finish_coverage
from necs.report.probe_fields import draw_fields
from necs.report.probe_text import describe_steps, wording_of

_ABREAST = 2  # maps of each field, up to which C and D share a row
_WRAP = 17  # letters in a line of a map's title
_SET_UPS = "① opposite", "② alongside", "③ a standing crowd"


def probes_of(layout: Layout) -> dict[str, str]:
    """Return the name of each probe that the figure shows, by the ending of its table's file."""
    alongside = "parallel_field" if layout.alongside == "strangers" else "companion_field"
    return {
        "b": "counterflow",
        "c": "avoidance_field",
        "d": alongside,
        "e_lattice": "nbody",
        "e_gaussian": "nbody_gaussian",
        "f": "crowd_gap",
    }


def draw_experiments(
    results: Sequence[ProbeResult], names: Mapping[str, str], layout: Layout
) -> Drawn:
    given = {result.probe.name: result for result in results}
    if missing := [name for name in probes_of(layout).values() if name not in given]:
        raise NecsError(f"Figure 3 needs the results of {in_a_row(missing)} too")
    shown = {end: given[name] for end, name in probes_of(layout).items()}
    probed = [name for name in names if all(name in x.summary for x in shown.values())]
    mapped, pens = {name: names[name] for name in probed[: layout.maps]}, Pens(names, size=2.6)
    one_row = len(mapped) <= _ABREAST
    titles = TITLE_LINE * max((title(x, _WRAP).count("\n") for x in mapped.values()), default=0)
    heights = [0.33, *([0.3 + titles] if one_row else [0.27 + titles] * 2), 0.27]
    figure, (first, *middle, last) = sheet(layout, heights)
    set_ups, passing = side_by_side(first, [1.75, 1])
    coverage = _set_ups(lettered(set_ups, "A"), shown["b"], pens.keys)
    _counterflow(lettered(passing, "B").subplots(), shown["b"], pens)
    parts = side_by_side(middle[0], [1, 1.45]) if one_row else middle
    for part, letter in zip(parts, "CD", strict=True):
        grid = list(lettered(part, letter).subplots(1, len(mapped), squeeze=False).flat)
        draw_fields(grid, shown[letter.lower()], mapped, pens.keys, wrap=_WRAP)
        for axes in grid:
            axes.set(xlabel="Δx (m)", ylabel="Δy (m)" * (axes is grid[0]))
            axes.set_title(axes.get_title("left"), size=6 if titles else None)
    sizes, gaps = side_by_side(last, [2, 1.05])
    grid = [*lettered(sizes, "E").subplots(1, 2), lettered(gaps, "F").subplots()]
    for axes, end, crowd in zip(grid, list(shown)[3:], ("lattice", "Gaussian", "gap"), strict=True):
        _curves(axes, shown[end], pens).set(title=crowd)
    tables = {end: x.table.replace({"simulator": names}) for end, x in shown.items()}
    caption = _caption(shown, list(mapped.values()), names)
    return Drawn(finished(figure, pens.keys), {"a": coverage} | tables, caption)


def _curves(axes: Axes, result: ProbeResult, pens: Pens) -> Axes:
    wording = wording_of(result.probe)
    pens.curves(axes, result, result.probe.points.columns[0])
    axes.set(xlabel=wording.variables[0], ylabel=wording.value)
    return axes


def _counterflow(axes: Axes, result: ProbeResult, pens: Pens) -> None:
    _curves(axes, result, pens).set(xlim=(0, 2), ylim=(0, None))
    bar = {"marker": "|", "markersize": 7, "markeredgewidth": 0.5, "linestyle": ""}
    pens.keys.line("standard deviation of the trials", **bar)
    for name, rows in result.table.groupby("simulator", sort=False):
        ends = (rows["value"] - rows["std"]).clip(lower=0), rows["value"] + rows["std"]
        axes.vlines(rows["initial_offset"], *ends, color=pens.colour(name), linewidth=0.5, zorder=1)
    axes.set_ylim(0, 1.03 * axes.dataLim.ymax)


def _set_ups(part: SubFigure, result: ProbeResult, keys: Keys) -> pd.DataFrame:
    """Sketch the three kinds of experiment, above how often the training data holds each."""
    sketches, grid = (list(x) for x in part.subplots(2, 3, height_ratios=[1, 1.3]))
    for number, (axes, set_up) in enumerate(zip(sketches, _SET_UPS, strict=True)):
        _sketch(axes, number)
        axes.set(title=set_up)
    for axes, xlabel in zip(grid, ("Δy (m)", "Δy (m)", "people in front"), strict=True):
        axes.set(xlabel=xlabel)
    grid[0].set(ylabel="training steps")
    # Models that have learned from the same tracks have the same histograms.
    known = {result.sources.get(name, name): seen for name, seen in result.experience.items()}
    if not known:
        for axes in grid:
            axes.set(xticks=[], yticks=[])
            say(axes, "no simulator has\ntraining data")
        return pd.DataFrame(columns=["data", "histogram", "at", "steps"])
    tables = {name: coverage_table(seen) for name, seen in known.items()}
    for (name, table), grey in zip(tables.items(), np.linspace(0, 0.6, len(tables)), strict=True):
        look = keys.line(plain(f"training data: {name}"[:60]), color=str(grey), linewidth=0.8)
        draw_coverage(grid, table, keys, **look)
    finish_coverage(grid, keys)
    return pd.concat(tables, names=["data", None]).reset_index("data")


def _sketch(axes: Axes, number: int) -> None:
    """Draw the walker, who heads left, with somebody oncoming, alongside, or a crowd."""

    def arrow(start: tuple[float, float], end: tuple[float, float], style: str = "->") -> None:
        look = {"arrowstyle": style, "linewidth": 0.6, "color": INK, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", end, start, arrowprops=look | {"mutation_scale": 6})

    axes.set(xlim=(-4.6, 0.9), ylim=(-1.5, 1.9), aspect="equal")
    axes.set_axis_off()
    axes.plot(0, 0, "<", color="black", markersize=5)
    arrow((-0.2, 0), (-1.3, 0))
    other: dict[str, Any] = {"marker": "o", "linestyle": "", "color": INK}
    if number == 2:
        sites = np.mgrid[:5, -2:3].reshape(2, -1)[:, [0, 2, 3, 6, 7, 9, 10, 13, 15, 16, 19, 22]] / 2
        axes.plot(-2.2 - sites[0], sites[1], markersize=3, **other)
        return
    x, heading = ((-3.8, 1), (-1.8, -1))[number]
    axes.plot(x, 1.1, markersize=4, **other)
    arrow((x, 1.1), (x + 1.3 * heading, 1.1))
    arrow((0.45, 0), (0.45, 1.1), "<->")
    arrow((x, -0.55), (0, -0.55), "<->")
    axes.text(0.3, 0.65, "Δy", size=6, ha="right", va="center")
    axes.text(x / 2, -0.7, "Δx", size=6, ha="center", va="top")


def _caption(
    shown: Mapping[str, ProbeResult], mapped: list[str], names: Mapping[str, str]
) -> list[str]:
    who = "stranger" if shown["d"].probe.name == "parallel_field" else "companion"
    speed = next(iter(shown["c"].summary.values())).get("speed_from_training_mps", 0)
    cut_short = any(shown[end].table["value"].isna().any() for end in shown if end not in "cd")
    return [
        "Virtual experiments. (A) Their set-ups, and how often the training data holds a similar "
        "one at any speed: a lone pair who walk in opposite directions or in the same, and a "
        "number of people in front within 5 m. (B) The sideways distance at which two people pass, "
        "against that at the start. Bars are one standard deviation. (C) The sideways force of a "
        "stranger who walks in the opposite direction, by their position. Negative Δx is "
        "ahead, and red is repulsion. "
        f"(D) The same for a {who} who walks in the same direction. (E) The braking in front of a "
        "standing crowd, on a lattice or in a Gaussian cloud, against its size. (F) The braking in "
        "front of 18 people, against the gap in their middle."
        + (f" C and D show {in_a_row(f'“{x}”' for x in mapped)}." if mapped else "")
        + " A curve ends where its site has no room for the set-up." * cut_short,
        "C and D give the force between the two, which is twice that on the walker."
        + f" People walk at about {speed:g} m/s, as in the training data." * bool(speed),
        describe_steps([shown["c"]], names),
    ]
