"""A probe's curves or fields, and the histograms of its coverage."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from necs.core.experience import CELL, CELLS
from necs.probes.probe import ProbeResult
from necs.probes.verdict import LEAST_COVERAGE
from necs.report.charts import panels, with_legend
from necs.report.style import GREY, PALETTE, plain

_FADED = 0.22
_BRAKING = "braking (m/s²)"
_LABELS = {
    "initial_offset": ("initial offset (m)", "passing distance (m)"),
    "crowd_size": ("people in the crowd", _BRAKING),
    "gap": ("gap in the crowd (m)", _BRAKING),
}


def probe_figure(result: ProbeResult) -> Figure:
    return _fields(result) if result.probe.points.shape[1] == 2 else _curves(result)


def _colour(result: ProbeResult, name: str) -> str:
    return PALETTE[list(result.summary).index(name) % len(PALETTE)]


def _curves(result: ProbeResult) -> Figure:
    """Thin lines are an ensemble's members. Unsupported points are faded, without an interval."""
    figure, (axes,) = panels(1, height=3.8)
    x = result.probe.points.columns[0]
    xlabel, ylabel = _LABELS.get(x, (plain(x), "value"))
    for name, rows in result.table.groupby("simulator", sort=False):
        colour, solid = (
            _colour(result, name),
            rows[["value", "ci_low", "ci_high"]].where(rows["supported"]),
        )
        members = result.members[result.members["simulator"] == name].groupby("member")
        for _, member in members if len(members) > 1 else []:
            axes.plot(member[x], member["value"], color=colour, alpha=_FADED, linewidth=0.5)
        axes.plot(rows[x], rows["value"], "o-", color=colour, alpha=_FADED, markersize=3)
        axes.plot(rows[x], solid["value"], "o-", color=colour, markersize=3, label=plain(name))
        axes.plot(rows[x], rows["control"], ":", color=colour, linewidth=1)
        axes.fill_between(
            rows[x], solid["ci_low"], solid["ci_high"], color=colour, alpha=0.15, linewidth=0
        )
    axes.set(xlabel=xlabel, ylabel=ylabel)
    return with_legend(figure)


def _fields(result: ProbeResult) -> Figure:
    x, y = result.probe.points
    figure, grid = panels(len(result.summary), height=3.3, sharex=True, sharey=True)
    for axes, (name, rows) in zip(grid, result.table.groupby("simulator", sort=False), strict=True):
        value, solid = (rows.pivot(index=y, columns=x, values=c) for c in ("value", "supported"))
        # Models differ tenfold in strength, so each has a scale of its own.
        top = max(np.nan_to_num(rows["value"][rows["value"] != 0].abs().quantile(0.99)), 1e-3)
        look: dict[str, Any] = {"vmin": -top, "vmax": top, "cmap": "RdBu_r", "rasterized": True}
        axes.pcolormesh(value.columns, value.index, value, alpha=_FADED, **look)
        image = axes.pcolormesh(value.columns, value.index, value.where(solid.eq(True)), **look)
        figure.colorbar(
            image, ax=axes, label="repulsion (m/s²)" if x == "dx" else "value", shrink=0.85
        )
        axes.set(title=plain(name), xlabel=plain(x), ylabel=plain(y))
        if (x, y) == ("dx", "dy"):
            axes.set(xlabel="dx (m)", ylabel="dy (m)", aspect="equal")
            _draw_fit(axes, result.summary[name])
            axes.set(xlim=(rows[x].min() - 0.125, rows[x].max() + 0.125), ylim=(-3.125, 3.125))
    return figure


def _draw_fit(axes: Axes, summary: dict[str, Any]) -> None:
    axes.plot(0, 0, "<", color="black", markersize=5)
    if angle := summary.get("half_angle_deg"):
        reach = 4 * np.tan(np.radians(angle))
        axes.plot([-4, 0, -4], [reach, 0, -reach], "--", color="black", linewidth=1)
    if width := summary.get("half_width_m"):
        axes.add_patch(Ellipse((0, 0), 2 * summary["half_length_m"], 2 * width, fill=False))


def coverage_figure(result: ProbeResult) -> Figure:
    """The histograms of the paper's Figure 3A, and the count behind `coverage` for crowd sizes."""
    figure, (against, along, sizes) = panels(3)
    against.set(title="lone pairs, in opposite directions", xlabel="offset to the left (m)")
    along.set(title="lone pairs, in one direction", xlabel="offset to the left (m)")
    sizes.set(title="people in front (dotted: standing)", xlabel="number within 5 m", xlim=(0, 30))
    for name, seen in result.experience.items():
        look: dict[str, Any] = {"color": _colour(result, name), "drawstyle": "steps-mid"}
        for axes, counts in zip((against, along), seen.lone, strict=True):
            axes.plot(CELL * np.arange(-CELLS, CELLS + 1), counts, label=plain(name), **look)
        sizes.plot(seen.in_front, **look)
        sizes.plot(seen.cluster, linestyle=":", **look)
    sizes.axhline(LEAST_COVERAGE, color=GREY, linewidth=0.8)
    sizes.set_yscale("symlog", linthresh=1)
    for axes in (against, along, sizes):
        axes.set(ylabel="steps in the training data", ylim=(0, None))
    return with_legend(figure)
