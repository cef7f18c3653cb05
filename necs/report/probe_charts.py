"""A probe's curves or fields, and the histograms of its coverage."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from necs.models.situations import CELL, CELLS
from necs.probes.probe import ProbeResult
from necs.probes.verdict import LEAST_COVERAGE
from necs.report.charts import panels, with_legend
from necs.report.page import GREY, PALETTE, plain
from necs.report.probe_text import label, wording_of

_FADED = 0.22


def probe_figure(result: ProbeResult, names: Mapping[str, str]) -> Figure:
    """Draw a result, with the simulators under their `names`."""
    wording, variables = wording_of(result.probe), list(result.probe.points)
    labels = [plain(x) for x in wording.variables or map(label, variables)]
    if column := result.probe.panels_by:
        figure, grid = panels(len(labels), columns=2)
        curves = result.probe.points[column].unique()
        for axes, variable, xlabel in zip(grid, curves, labels, strict=True):
            _draw_curves(axes, _only(result, column, variable), "at", names)
            axes.set(xlabel=xlabel, ylabel=plain(wording.value))
        with_legend(figure)
    elif len(variables) == 2:
        figure = _fields(result, names, labels)
    else:
        figure, (axes,) = panels(1, height=3.8)
        _draw_curves(axes, result, variables[0], names)
        axes.set(xlabel=labels[0], ylabel=plain(wording.value))
        with_legend(figure)
    figure.suptitle(plain(wording.title))
    return figure


def _only(result: ProbeResult, column: str, variable: str) -> ProbeResult:
    table, members = (rows[rows[column] == variable] for rows in (result.table, result.members))
    return replace(result, table=table, members=members)


def _colour(result: ProbeResult, name: str) -> str:
    return PALETTE[list(result.summary).index(name) % len(PALETTE)]


def _draw_curves(axes: Axes, result: ProbeResult, x: str, names: Mapping[str, str]) -> None:
    """Thin lines are an ensemble's members. Unsupported points are faded, without an interval."""
    for name, rows in result.table.groupby("simulator", sort=False):
        colour, solid = _colour(result, name), rows.where(rows["supported"])
        line = partial(axes.plot, color=colour)
        band = partial(axes.fill_between, rows[x], color=colour, linewidth=0)
        members = result.members[result.members["simulator"] == name].groupby("member")
        for _, member in members if len(members) > 1 else []:
            line(member[x], member["value"], alpha=_FADED, linewidth=0.5)
        line(rows[x], rows["value"], "o-", alpha=_FADED, markersize=3)
        line(rows[x], solid["value"], "o-", markersize=3, label=plain(names[name]))
        band(solid["ci_low"], solid["ci_high"], alpha=0.15)
        line(rows[x], rows["control"], ":", linewidth=1, alpha=_FADED)
        line(rows[x], solid["control"], ":", linewidth=1)
        if result.probe.control:
            band(solid["control_low"], solid["control_high"], alpha=0.07)
        if "law" in rows:
            line(rows[x], rows["law"], "--", linewidth=1)


def _fields(result: ProbeResult, names: Mapping[str, str], labels: list[str]) -> Figure:
    x, y = result.probe.points
    figure, grid = panels(len(result.summary), height=3.3, sharex=True, sharey=True)
    figure.set_figwidth(min(figure.get_figwidth(), 4.5 * len(grid)))
    for axes, (name, rows) in zip(grid, result.table.groupby("simulator", sort=False), strict=True):
        value, solid = (rows.pivot(index=y, columns=x, values=c) for c in ("value", "supported"))
        # Models differ tenfold in strength, so each has a scale of its own.
        top = max(np.nan_to_num(rows["value"][rows["value"] != 0].abs().quantile(0.99)), 1e-3)
        look: dict[str, Any] = {"vmin": -top, "vmax": top, "cmap": "RdBu_r", "rasterized": True}
        axes.pcolormesh(value.columns, value.index, value, alpha=_FADED, **look)
        image = axes.pcolormesh(value.columns, value.index, value.where(solid.eq(True)), **look)
        figure.colorbar(image, ax=axes, label=plain(wording_of(result.probe).value), shrink=0.85)
        axes.set(title=plain(names[name]), xlabel=labels[0], ylabel=labels[1])
        if (x, y) == ("dx", "dy"):
            axes.set(aspect="equal")
            _draw_fit(axes, result.summary[name])
            across, up = ((rows[z].min() - 0.125, rows[z].max() + 0.125) for z in (x, y))
            axes.set(xlim=across, ylim=up)
    return figure


def _draw_fit(axes: Axes, summary: dict[str, Any]) -> None:
    axes.plot(0, 0, "<", color="black", markersize=5)
    if angle := summary.get("half_angle_deg"):
        reach = 4 * np.tan(np.radians(angle))
        axes.plot([-4, 0, -4], [reach, 0, -reach], "--", color="black", linewidth=1)
    if width := summary.get("half_width_m"):
        axes.add_patch(Ellipse((0, 0), 2 * summary["half_length_m"], 2 * width, fill=False))


def coverage_figure(result: ProbeResult, names: Mapping[str, str]) -> Figure:
    """The histograms of the paper's Figure 3A, and the count behind `coverage` for crowd sizes."""
    figure, (against, along, sizes) = panels(3)
    against.set(title="lone pairs, in opposite directions", xlabel="offset to the left (m)")
    along.set(title="lone pairs, in one direction", xlabel="offset to the left (m)")
    sizes.set(title="people in front (dotted: standing)", xlabel="number within 5 m", xlim=(0, 30))
    for name, seen in result.experience.items():
        look: dict[str, Any] = {"color": _colour(result, name), "drawstyle": "steps-mid"}
        for axes, counts in zip((against, along), seen.lone, strict=True):
            axes.plot(CELL * np.arange(-CELLS, CELLS + 1), counts, label=plain(names[name]), **look)
        sizes.plot(seen.in_front, **look)
        sizes.plot(seen.cluster, linestyle=":", **look)
    sizes.set_yscale("symlog", linthresh=1)
    for axes in (against, along, sizes):
        axes.axhline(LEAST_COVERAGE, color=GREY, linewidth=0.8)
        axes.set(ylabel="steps in the training data", ylim=(0, None))
    return with_legend(figure)
