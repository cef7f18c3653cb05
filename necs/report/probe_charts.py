"""A probe's curves, and the histograms of its coverage."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from necs.models.experience import Experience
from necs.models.situations import CELL, CELLS
from necs.probes.probe import ProbeResult
from necs.probes.verdict import LEAST_COVERAGE, SUPPORTED
from necs.report.charts import panels
from necs.report.legends import Keys, with_legend
from necs.report.page import GREY, colours_of, plain
from necs.report.probe_fields import draw_fields
from necs.report.probe_text import label, wording_of

_COINCIDE = 0.02  # of the standard deviation of all values in a chart
_FURTHER = {"law": "the best formula", "sum": "sum over a crowd's members, each alone"}


@dataclass(frozen=True)
class Pens:
    """Draws the simulators of some results, each under its short name and in its own colour."""

    names: Mapping[str, str]
    size: float = 3.0  # of a point, in pt
    keys: Keys = field(default_factory=Keys)

    def colour(self, name: str) -> str:
        return colours_of(self.names)[name]

    def curves(self, axes: Axes, result: ProbeResult, x: str) -> None:
        """Draw each simulator's value against the variable `x`, with all that belongs to it."""
        if result.probe.control is None:
            axes.axhline(0, zorder=0, **self.keys.line("no force", color=GREY, linewidth=0.6))
        if pd.api.types.is_numeric_dtype(at := result.table[x]):  # also where no point has room
            axes.update_datalim(np.c_[at, at], updatey=False)
        turns = _turns(result.table)
        for name, rows in result.table.groupby("simulator", sort=False):
            self._values(axes, name, rows, x, turns[name])
            self._beside(axes, result, name, rows, x)
            size = result.summary[name].get("saturation_size")
            if size and x == "crowd_size" and result.summary[name]["verdict"] == SUPPORTED:
                look = self.keys.line("saturation size", linestyle="-.", linewidth=0.8)
                axes.axvline(size, color=self.colour(name), **look)

    def _values(
        self, axes: Axes, name: str, rows: pd.DataFrame, x: str, turn: tuple[int, int]
    ) -> None:
        colour, solid = self.colour(name), rows.where(rows["supported"])
        line = partial(
            axes.plot, rows[x], color=colour, marker="o", markersize=self.size, markevery=turn
        )
        if (rows["value"].notna() & ~rows["supported"]).any():
            hollow = {"marker": "o", "markersize": self.size, "markerfacecolor": "white"}
            look = self.keys.line("too few training steps", **hollow, linewidth=0.7)
            line(rows["value"], markeredgewidth=0.7, **look)
        line(solid["value"], markeredgewidth=0, label=plain(self.names[name]))
        self._band(axes, rows[x], solid[["ci_low", "ci_high"]], colour, "95 % interval", 0.2)

    def _beside(
        self, axes: Axes, result: ProbeResult, name: str, rows: pd.DataFrame, x: str
    ) -> None:
        line = partial(axes.plot, color=self.colour(name))
        members = result.members[result.members["simulator"] == name].groupby("member")
        for _, member in members if len(members) > 1 else []:
            look = self.keys.line("a member of an ensemble", alpha=0.35, linewidth=0.5)
            line(member[x], member["value"], **look)
        if result.probe.control:
            look = self.keys.line("control, without interaction", linestyle=":", linewidth=1)
            line(rows[x], rows["control"], **look)
            ends = rows[["control_low", "control_high"]]
            self._band(axes, rows[x], ends, self.colour(name), "95 % interval of a control", 0.07)
        for column, text in _FURTHER.items():
            if column in rows and column not in result.probe.points and rows[column].notna().any():
                line(rows[x], rows[column], **self.keys.line(text, linestyle="--", linewidth=1))

    def _band(
        self, axes: Axes, x: pd.Series, ends: pd.DataFrame, colour: str, text: str, alpha: float
    ) -> None:
        if ends.notna().all(axis=1).any():
            # Many bands on top of each other would hide all that lies in them.
            look = self.keys.area(text, alpha=alpha * min(1, 4 / len(self.names)), linewidth=0)
            axes.fill_between(x, *ends.to_numpy(float).T, color=colour, **look)


def _turns(table: pd.DataFrame) -> dict[str, tuple[int, int]]:
    """Return which points of each curve are marked, so that curves which coincide all show."""
    curves = {name: x["value"].to_numpy() for name, x in table.groupby("simulator", sort=False)}
    close = partial(
        np.allclose, atol=_COINCIDE * np.nan_to_num(table["value"].std()), equal_nan=True
    )
    alike = {name: [x for x in curves if close(curves[x], own)] for name, own in curves.items()}
    return {name: (same.index(name), len(same)) for name, same in alike.items()}


def probe_figure(result: ProbeResult, names: Mapping[str, str]) -> Figure:
    """Draw a result, with the simulators under their `names`."""
    wording, variables, pens = wording_of(result.probe), list(result.probe.points), Pens(names)
    labels = [plain(x) for x in wording.variables or map(label, variables)]
    if column := result.probe.panels_by:
        figure, grid = panels(len(labels), columns=2, height=3.1)
        curves = result.probe.points[column].unique()
        for axes, variable, xlabel in zip(grid, curves, labels, strict=True):
            pens.curves(axes, _only(result, column, variable), "at")
            axes.set(xlabel=xlabel, ylabel=plain(wording.value))
    elif len(variables) == 2:
        figure, grid = panels(len(result.summary), height=3.3)
        figure.set_figwidth(max(6, min(figure.get_figwidth(), 4.5 * len(grid))))
        draw_fields(grid, result, {name: names[name] for name in result.summary}, pens.keys)
    else:
        figure, (axes,) = panels(1, height=4 + 0.06 * len(result.summary))
        pens.curves(axes, result, variables[0])
        axes.set(xlabel=labels[0], ylabel=plain(wording.value))
    figure.suptitle(plain(wording.title))
    return with_legend(figure, pens.keys)


def _only(result: ProbeResult, column: str, variable: str) -> ProbeResult:
    table, members = (rows[rows[column] == variable] for rows in (result.table, result.members))
    return replace(result, table=table, members=members)


def coverage_table(seen: Experience) -> pd.DataFrame:
    """Return the `steps` `at` each value of each `histogram` of the paper's Figure 3A, and more."""
    offsets, sizes = CELL * np.arange(-CELLS, CELLS + 1), np.arange(len(seen.in_front))
    histograms = {
        "opposite": (offsets, seen.lone[0]),
        "alongside": (offsets, seen.lone[1]),
        "in_front": (sizes, seen.in_front),
        "standing": (sizes, seen.cluster),
    }
    return pd.concat(
        pd.DataFrame({"histogram": name, "at": at, "steps": steps.numpy()})
        for name, (at, steps) in histograms.items()
    )


def draw_coverage(grid: list[Axes], table: pd.DataFrame, keys: Keys, **look: Any) -> None:
    """Draw a `coverage_table` into three panels, of which the last counts people."""
    for number, (name, rows) in enumerate(table.groupby("histogram", sort=False)):
        own = look if name == "opposite" else look | {"label": None}
        if name == "standing":
            own |= keys.line("only those who stand in the way", linestyle=(0, (4, 1, 1, 1, 1, 1)))
        grid[min(number, 2)].plot(rows["at"], rows["steps"], drawstyle="steps-mid", **own)


def finish_coverage(grid: list[Axes], keys: Keys) -> None:
    grid[2].set_yscale("symlog", linthresh=1)
    grid[2].set(xlim=(0, 30))
    look = keys.area(f"under the {LEAST_COVERAGE} steps that a point needs", facecolor="#FBEFD5")
    for axes in grid:
        if axes is not grid[1]:  # no probe needs the pairs who walk one way to be alone
            axes.axhspan(0, LEAST_COVERAGE, zorder=0, **look)
        axes.set(ylim=(0, 1.1 * max(axes.dataLim.ymax, LEAST_COVERAGE)))


def coverage_figure(result: ProbeResult, names: Mapping[str, str]) -> Figure:
    (figure, grid), pens = panels(3), Pens(names)
    titles = "lone pairs, in opposite directions", "lone pairs, in one direction", "people in front"
    labels = "offset to the left (m)", "offset to the left (m)", "number within 5 m"
    for axes, title, xlabel in zip(grid, titles, labels, strict=True):
        axes.set(title=title, xlabel=xlabel, ylabel="steps in the training data")
    for name, seen in result.experience.items():
        look = {"color": pens.colour(name), "label": plain(names[name])}
        draw_coverage(grid, coverage_table(seen), pens.keys, **look)
    finish_coverage(grid, pens.keys)
    return with_legend(figure, pens.keys)
