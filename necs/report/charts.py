"""The charts of an evaluation that overlay the crowds, with the recording in black."""

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from necs.crowd.encounters import NEAR
from necs.evaluation.declaration import Panel
from necs.evaluation.evaluation import RECORDED, Evaluation
from necs.report.legends import Keys, say_if_empty, with_legend
from necs.report.page import GREY, colours_of, plain
from necs.stats.encounters import CLOSE
from necs.stats.flow import compute_weidmann_speed

_DENSITY, _SPEED, _PDF = "density (1/m²)", "speed (m/s)", "probability density"
_TAU = "time to collision τ (s)"
_MOST_ROUTES = 12
_LEAST_EXPECTED = 5  # pairs in a bin, for its g to be drawn
_TOO_FEW_PAIRS = f"too few pairs approach at this rate:\nno bin expects {_LEAST_EXPECTED} by chance"
_LEAST_GROUPS = 5  # for a mean to be drawn


@dataclass(frozen=True)
class Sketch:
    """Draws the tables of an evaluation, each simulator always in its own colour."""

    evaluation: Evaluation

    def colour(self, name: str) -> str:
        return colours_of(x for x in self.evaluation.recordings if x != RECORDED).get(name, "black")

    def each(self, table: str, **where: Any) -> Iterator[tuple[str, pd.DataFrame]]:
        if (rows := self.evaluation.tables.get(table)) is not None:
            for column, value in where.items():
                rows = rows[rows[column] == value]
            yield from rows.groupby("simulator", sort=False)

    def look(self, name: str) -> dict[str, Any]:
        wide, usual = name == RECORDED, matplotlib.rcParams["lines.linewidth"]
        return {
            "color": self.colour(name),
            "label": plain(name),
            "linewidth": usual * (4 / 3 if wide else 0.8),
            "zorder": 2 + wide,
        }

    def lines(self, axes: Axes, table: str, x: str, y: str, marker: str = "", **where: Any) -> None:
        size = 2 * matplotlib.rcParams["lines.linewidth"]
        for name, rows in self.each(table, **where):
            values = rows[y].where(rows[y] > 0) if axes.get_yscale() == "log" else rows[y]
            axes.plot(rows[x], values, marker=marker, markersize=size, **self.look(name))


def panels(
    count: int, columns: int = 3, height: float = 2.9, **shared: Any
) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(10 if count > 1 else 8, height * rows + 0.6), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def title(name: str, width: int) -> str:
    """Return a simulator's name in lines of about that `width`, without cutting an option."""
    return plain(textwrap.fill(name, width, break_long_words=", " not in name))


def draw_contours(
    axes: Axes, field: pd.DataFrame, levels: Sequence[float], look: Mapping[str, Any]
) -> None:
    """Draw those of a `field` whose index is y and whose columns are x, with a line's `look`."""
    styles: dict[str, Any] = {f"{name}s": [value] for name, value in look.items()}
    axes.contour(field.columns, field.index, field, levels, **styles)


def curves(declared: Sequence[Panel], sketch: Sketch) -> Figure:
    """Draw the panels that a statistic declares."""
    count = len(declared)
    figure, grid = panels(count, columns=2, height=2.5) if count > 3 else panels(count)
    for axes, panel in zip(grid, declared, strict=True):
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set_yscale("log" if panel.log_y else "linear")
        sketch.lines(axes, panel.table, panel.x, panel.y, "o" * panel.points, **panel.where)
        if panel.from_zero:
            axes.set_ylim(bottom=0)
    return with_legend(figure)


def positions(sketch: Sketch) -> Figure:
    slices = sketch.evaluation.tables["position_slices"]["slice"].unique()
    figure, grid = panels(len(slices))
    for axes, name in zip(grid, slices, strict=True):
        sketch.lines(axes, "position_slices", "value", "density", slice=name)
        axes.set(title=name, xlabel="y (m)" if name[0] == "x" else "x (m)", ylabel=_PDF)
    return with_legend(figure)


def encounters(sketch: Sketch) -> Figure:
    figure, (passing, company) = panels(2)
    for name, rows in sketch.each("passing_distances"):
        edges = [*rows["low"], rows["high"].iloc[-1]]
        passing.stairs(rows["passes"], edges, baseline=None, **sketch.look(name))
    for _, rows in sketch.each("passing_distances", simulator=RECORDED):
        even = rows["passes"].mean()
        passing.axhline(even, color=GREY, linestyle="--", label="recorded, spread evenly")
        passing.axvspan(0, CLOSE, color=GREY, alpha=0.15, linewidth=0, label="close passes")
    passing.set(xlabel="passing distance (m)", xlim=(0, NEAR))
    passing.set(ylabel="passes in each 0.1 m", ylim=(0, None))
    sketch.lines(company, "companion_distances", "distance", "share")
    if company.has_data():
        company.axvline(NEAR, color=GREY, linestyle=":", label="counts as together up to here")
    company.set(xlabel="distance between recorded companions (m)", xlim=(0, 4))
    company.set(ylabel="share of their time within it", ylim=(0, 1.02))
    return with_legend(figure)


def pair_distribution(sketch: Sketch) -> Figure:
    """A column for each rate at which people approach, and E(τ) below."""
    figure = Figure(figsize=(10, 8), layout="constrained")
    rates = [rate for _, rows in sketch.each("g_distance") for rate in rows["approach"].unique()]
    rates = [rate for rate in dict.fromkeys(rates) if not rate.startswith("v ≤")]  # those who part
    grid = figure.add_gridspec(3, max(len(rates), 1), height_ratios=[1, 1, 1.3])
    variables = (("g_distance", "distance r (m)", "g(r)"), ("g_time_to_collision", _TAU, "g(τ)"))
    for row, (table, x, y) in enumerate(variables):
        for column, rate in enumerate(rates):
            axes = figure.add_subplot(grid[row, column], xlabel=x, ylabel=y, xlim=(0, 4))
            axes.set_title(f"approach {rate} m/s")
            for name, rows in sketch.each(table, approach=rate):
                rows = rows[(rows["expected"] >= _LEAST_EXPECTED) & (rows["low"] < 4)]
                axes.plot((rows["low"] + rows["high"]) / 2, rows["g"], **sketch.look(name))
            axes.set_ylim(0, None)
            say_if_empty(axes, _TOO_FEW_PAIRS)
    axes = figure.add_subplot(
        grid[2, :], xlabel=_TAU, ylabel="energy E = ln(1/g)", xscale="log", yscale="log"
    )
    axes.set_xticks([0.2, 0.5, 1, 2, 4], ["0.2", "0.5", "1", "2", "4"])
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    for name, rows in sketch.each("energy"):
        rows = rows[(rows["energy"] > 0) & rows["low"].between(0.1, 4)]
        axes.plot(
            (rows["low"] + rows["high"]) / 2, rows["energy"], "o", markersize=3, **sketch.look(name)
        )
    keys, time = Keys(), np.array([0.4, 2.4])
    for name, fit in sketch.each("power_law_fit"):
        look = keys.line("fitted power law", linestyle="--")
        energy = fit["strength"].item() * time ** -fit["exponent"].item()
        axes.plot(time, energy, color=sketch.colour(name), **look)
    say_if_empty(axes, "too few pairs to measure an energy, or none rarer than by chance")
    return with_legend(figure, keys)


def flow(sketch: Sketch) -> Figure:
    figure, (speed, passing) = panels(2)
    density = np.linspace(0.01, 1.1 * sketch.evaluation.tables["flow"]["density"].max(), 100)
    for axes, column, label, factor in (
        (speed, "speed", _SPEED, 1),
        (passing, "flow", "flow (1/m/s)", density),
    ):
        sketch.lines(axes, "flow", "density", column, "o")
        axes.plot(
            density, factor * compute_weidmann_speed(density), "--", color=GREY, label="Weidmann"
        )
        axes.set(xlabel=f"Edie's {_DENSITY}", ylabel=label, ylim=(0, None))
    return with_legend(figure)


def journeys(sketch: Sketch) -> Figure:
    routes = sketch.evaluation.tables["journeys"].drop_duplicates("route").head(_MOST_ROUTES)
    figure, (axes,) = panels(1, height=1 + 0.25 * len(routes))
    labels = [f"{route} ({people:,})" for route, people in routes[["route", "people"]].to_numpy()]
    free = routes["journey_time"] - routes["delay"].clip(lower=0)
    axes.barh(labels, routes["journey_time"], color="black", label="delay")
    axes.barh(labels, free, color="#BBB", label="without delay")
    axes.set(xlabel="mean recorded journey time (s)", ylabel="route (people)")
    axes.invert_yaxis()
    return with_legend(figure)


def lines(sketch: Sketch) -> Figure:
    figure, grid = panels(3)
    crowds = list(sketch.each("lines"))
    labels = {
        "flow": "mean flow (1/s)",
        "net_flow": "net flow, left to right (1/s)",
        "peak_flow": "flow in the busiest 10 s (1/s)",
    }
    for axes, (column, label) in zip(grid, labels.items(), strict=True):
        for number, (name, rows) in enumerate(crowds):
            place = np.arange(len(rows)) + 0.8 * ((number + 0.5) / len(crowds) - 0.5)
            axes.bar(place, rows[column], 0.75 / len(crowds), **sketch.look(name))
        axes.set_xticks(range(len(rows)), [plain(line) for line in rows["line"]])
        axes.set(ylabel=label)
    return with_legend(figure)


def groups(sketch: Sketch) -> Figure:
    figure, (sizes, speeds, angles, distances) = panels(4, columns=2, height=2.5)
    keys = Keys()
    sizes.set(xlabel="group size", ylabel="groups", yscale="log")
    sketch.lines(sizes, "group_sizes", "size", "observed", "o")
    for name, rows in sketch.each("group_sizes"):
        rows = rows[rows["expected"] > 0.3]
        look = keys.line("Poisson fit", linestyle=":")
        sizes.plot(rows["size"], rows["expected"], color=sketch.colour(name), **look)
    speeds.set(xlabel="group size", ylabel=_SPEED)
    for name, rows in sketch.each("group_speeds"):
        rows = rows[rows["groups"] >= _LEAST_GROUPS]
        speeds.errorbar(
            rows["size"],
            rows["speed"],
            rows["speed_error"],
            marker="o",
            markersize=3,
            **sketch.look(name),
        )
    for axes in (sizes, speeds):
        axes.locator_params(axis="x", integer=True)
    pairs = [(size, pair) for size in (2, 3, 4) for pair in range(1, size)]
    for axes, column, label in (
        (angles, "angle", "angle (°; 90 is abreast)"),
        (distances, "distance", "distance (m)"),
    ):
        for shift, (name, rows) in enumerate(sketch.each("group_formations")):
            rows = rows[rows["groups"] >= _LEAST_GROUPS].set_index(["size", "pair"]).reindex(pairs)
            x = np.arange(len(pairs)) + 0.08 * shift
            axes.errorbar(
                x, rows[column], rows[f"{column}_error"], fmt="o", markersize=3, **sketch.look(name)
            )
        axes.set_xticks(range(len(pairs)), [f"{pair}–{pair + 1} of {size}" for size, pair in pairs])
        axes.set(xlabel="neighbours, from the left", ylabel=label)
    return with_legend(figure, keys)


def entropy(sketch: Sketch) -> Figure:
    figure, (over_time, by_person) = panels(2)
    for name, rows in sketch.each("entropy"):
        over_time.plot(rows.groupby("t")["entropy"].mean(), **sketch.look(name))
        by_person.ecdf(rows.groupby(["segment", "id"])["entropy"].mean(), **sketch.look(name))
    over_time.set(xlabel="time (s)", ylabel="mean entropy (nats)")
    by_person.set(xlabel="a person's mean entropy (nats)", ylabel="share of people below")
    return with_legend(figure)


Chart = Callable[[Sketch], Figure]
