"""Figure 2: the simulated crowds beside the recorded one."""

import logging
import textwrap
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from scipy.ndimage import distance_transform_edt, zoom

from necs.errors import UnsupportedError
from necs.evaluation.evaluation import RECORDED, Evaluation
from necs.geometry.site import Site
from necs.recording import Recording
from necs.report.charts import Sketch, title
from necs.report.field_charts import draw_ellipses, draw_neighbours
from necs.report.legends import INK, Keys, say, say_if_empty
from necs.report.maps import draw_site
from necs.report.page import GREEN, in_a_row
from necs.report.paper.sheet import (
    TITLE_LINE,
    Drawn,
    Layout,
    finished,
    lettered,
    sheet,
    side_by_side,
)
from necs.stats.fields import (
    LEAST_IN_CELL,
    cell_counts,
    histogram,
    in_cells,
    long_axis,
    slices,
    velocity_field,
)
from necs.stats.paths import compute_tortuosity

log = logging.getLogger(__name__)

STATISTICS = "positions", "paths", "neighbours"
_TABLES = {
    "a": "velocity_field",
    "b": "position_slices",
    "c": "tortuosity",
    "c_inset": "autocorrelation",
    "d": "neighbour_map",
}
_WRAP = 30  # letters in a line of a title
_LONG = 0.4  # a site's height over its width, below which its maps are stacked
_FINE = 5  # parts of a cell, for the flow lines
_MARKS = "①②③"
# The edges of bins, which are narrow near 1, where all ways across an open floor lie.
_TORTUOSITIES = 1 + np.r_[-25, -0.2, 0.2:2:0.3, 2:6, 6:21:3, 24, 30, 40, 50:501:25] / 1000
_FEW_IN_CELL = 20  # rows, where the paper's number would leave much of a crowd out


def draw_validation(evaluation: Evaluation, layout: Layout) -> Drawn:
    sizes = in_cells(evaluation.recordings[RECORDED]).groupby("cell")["cell"].transform("size")
    least = LEAST_IN_CELL if (sizes >= LEAST_IN_CELL).mean() >= 0.9 else _FEW_IN_CELL
    evaluation = _with_table(evaluation, "velocity_field", partial(velocity_field, least=least))
    evaluation = _with_table(evaluation, "tortuosity", _tortuosity)
    sketch, keys, site = Sketch(evaluation), Keys(), evaluation.recordings[RECORDED].site
    mapped = [name for name in evaluation.recordings if name != RECORDED][: layout.maps]
    left, bottom, right, top = site.walkable.bounds
    aspect, count = (top - bottom + 2) / (right - left + 2), max(len(mapped), 1)
    stacked = aspect < _LONG
    height = min(count * (0.93 * aspect + 0.05) if stacked else 0.87 * aspect / count + 0.06, 0.54)
    heights = [height + 0.025, 0.27, min(0.8 / (len(mapped) + 1), 0.22) + 0.08]
    heights[2] += TITLE_LINE * max(title(name, _WRAP).count("\n") for name in [RECORDED, *mapped])
    figure, (first, second, third) = sheet(layout, heights)
    shape = (count, 1) if stacked else (1, count)
    maps = lettered(first, "A").subplots(*shape, squeeze=False).flat
    for axes, name in zip(maps, mapped or [RECORDED], strict=True):
        _velocity_field(axes, sketch, name, keys)
    across, paths = side_by_side(second, [1.3, 1])
    _positions(lettered(across, "B"), sketch)
    _paths(lettered(paths, "C").subplots(), sketch)
    _neighbours(lettered(third, "D"), sketch, [RECORDED, *mapped], keys)
    for name in evaluation.recordings:  # also those for which no panel has enough data
        figure.axes[0].plot([], [], **sketch.look(name))
    tables = {end: evaluation.tables[x] for end, x in _TABLES.items() if x in evaluation.tables}
    if empty := [end[0].upper() for end in _TABLES if end not in tables]:
        log.warning(
            "Warning: Figure 2 has too little data for %s. Evaluate more of the recording.",
            in_a_row(dict.fromkeys(empty)),
        )
    return Drawn(finished(figure, keys), tables, _caption(evaluation, mapped, least))


def _with_table(
    evaluation: Evaluation, name: str, compute: Callable[[Recording], pd.DataFrame]
) -> Evaluation:
    """Return it with a table in bins that suit a picture, where its own suit a metric."""
    parts, tables = {}, {key: x for key, x in evaluation.tables.items() if key != name}
    for crowd, recording in evaluation.recordings.items():
        with suppress(UnsupportedError):
            parts[crowd] = compute(recording)
    if parts:
        tables[name] = pd.concat(parts, names=["simulator", None]).reset_index("simulator")
    return replace(evaluation, tables=tables)


def _tortuosity(crowd: Recording) -> pd.DataFrame:
    return histogram(compute_tortuosity(crowd)["tortuosity"], _TORTUOSITIES)


def _reason(sketch: Sketch, table: str, name: str = RECORDED) -> str:
    reason = sketch.evaluation.unsupported.get((table, name), "this was not evaluated")
    return textwrap.fill(reason, 24)


def _velocity_field(axes: Axes, sketch: Sketch, name: str, keys: Keys) -> None:
    site, fields = sketch.evaluation.recordings[RECORDED].site, dict(sketch.each("velocity_field"))
    draw_site(axes, site, name)
    keys.area("no floor", facecolor=axes.get_facecolor(), edgecolor=INK, linewidth=0.8)
    if site.exits:
        keys.line("exit", color=GREEN, linewidth=3)
    _mark_slices(axes, site, keys)
    if name not in fields:
        say(axes, "too few people walk in any cell")
    if not fields:
        return
    # The same scale in every map, at which the ellipses hardly overlap.
    spread = np.sqrt(next(iter(fields.values()))[["var_x", "var_y"]].max(axis=1).quantile(0.9))
    cell = min(np.ptp(np.reshape(site.walkable.bounds, (2, 2)), axis=0) / cell_counts(site))
    scale = float(f"{0.38 * cell / max(spread, 0.05):.2g}")
    keys.line("flow line of the mean velocity", marker=">", markersize=3, linewidth=0.7)
    circle = {"marker": "o", "markersize": 6, "markerfacecolor": "none", "linestyle": ""}
    keys.line(f"its standard deviation, as {scale:g} m for 1 m/s", **circle, markeredgewidth=0.6)
    for who in dict.fromkeys([RECORDED, name]).keys() & fields.keys():
        look = sketch.colour(who), 1.0 + (who != RECORDED)
        _flow_lines(axes, site, fields[who], *look)
        draw_ellipses(axes, fields[who], scale, color=look[0], zorder=look[1] + 1, linewidth=0.5)


def _flow_lines(axes: Axes, site: Site, cells: pd.DataFrame, colour: str, order: float) -> None:
    """Draw them through the cells that have a mean, and nowhere else."""
    (low, high), counts = np.reshape(site.walkable.bounds, (2, 2)), cell_counts(site)
    column, row = ((cells[["x", "y"]].to_numpy() - low) / (high - low) * counts).astype(int).T
    field = np.full((2, *counts[::-1]), np.nan)
    field[:, row, column] = cells[["vx", "vy"]].to_numpy().T
    empty = np.isnan(field[0])
    nearest = distance_transform_edt(empty, return_distances=False, return_indices=True)
    smooth: dict[str, Any] = {"order": 1, "mode": "nearest", "grid_mode": True}
    vx, vy = (zoom(part[tuple(nearest)], _FINE, **smooth) for part in field)
    x, y = (
        np.linspace(start, end, 2 * _FINE * count + 1)[1::2]
        for start, end, count in zip(low, high, counts, strict=True)
    )
    hidden = np.kron(empty, np.ones((_FINE, _FINE))) > 0
    hidden |= ~shapely.contains_xy(site.walkable, *np.meshgrid(x, y))
    look: dict[str, Any] = {"color": colour, "linewidth": 0.6, "arrowsize": 0.5, "zorder": order}
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    vx, vy = np.ma.array(vx, mask=hidden), np.ma.array(vy, mask=hidden)
    axes.streamplot(x, y, vx, vy, density=tuple((counts / 20).clip(min=0.5)), **look)
    axes.set(**limits)


def _mark_slices(axes: Axes, site: Site, keys: Keys) -> None:
    look = keys.area("slice of panel B", facecolor="#E69F00", alpha=0.15, linewidth=0)
    upright = long_axis(site) == 0
    for mark, ends in zip(_MARKS, slices(site).values(), strict=True):
        (axes.axvspan if upright else axes.axhspan)(*ends, **look)
        ground = {"boxstyle": "circle,pad=0", "facecolor": "white", "linewidth": 0}
        write, middle = partial(axes.text, s=mark, fontsize=8, zorder=5, bbox=ground), sum(ends) / 2
        if upright:
            write(middle, 0.99, transform=axes.get_xaxis_transform(), ha="center", va="top")
        else:
            write(0.99, middle, transform=axes.get_yaxis_transform(), ha="right", va="center")


def _positions(part: SubFigure, sketch: Sketch) -> None:
    site = sketch.evaluation.recordings[RECORDED].site
    grid = part.subplots(1, len(_MARKS), sharey=True)
    for axes, mark, name in zip(grid, _MARKS, slices(site), strict=True):
        sketch.lines(axes, "position_slices", "value", "density", slice=name)
        axes.set(title=f"{mark} {name.replace('from ', '')}", xlabel=f"{'yx'[long_axis(site)]} (m)")
        say_if_empty(axes, "too few people\nwalk here")
    grid[0].set(ylabel="probability density (1/m)", ylim=(0, None))


def _paths(axes: Axes, sketch: Sketch) -> None:
    axes.set(xlabel="tortuosity", ylabel="probability density", yscale="log")
    sketch.lines(axes, "tortuosity", "value", "density", "o")
    say_if_empty(axes, _reason(sketch, "tortuosity"))
    axes.locator_params("x", nbins=6)
    (low, high), middle = axes.get_ylim(), np.average(axes.get_xlim(), weights=(3, 2))
    below = [y for line in axes.lines for x, y in np.asarray(line.get_xydata()) if x > middle]
    axes.set_ylim(low, max(high, low * (np.nanmax([low, *below]) / low) ** 2))  # for the inset
    inset = axes.inset_axes((0.53, 0.66, 0.47, 0.36))
    sketch.lines(inset, "autocorrelation", "lag", "correlation")
    say_if_empty(inset, "too little data")
    inset.set_xlabel("lag (s)", size=6, labelpad=0)
    inset.set_ylabel("auto-\ncorrelation", size=6, labelpad=1)


def _neighbours(part: SubFigure, sketch: Sketch, names: list[str], keys: Keys) -> None:
    grid = list(part.subplots(1, len(names), squeeze=False).flat)
    draw_neighbours(dict(zip(names, grid, strict=True)), sketch, keys)
    for axes, name in zip(grid, names, strict=True):
        say_if_empty(axes, _reason(sketch, "neighbour_map", name))


def _caption(evaluation: Evaluation, mapped: list[str], least: int) -> list[str]:
    site, source = evaluation.recordings[RECORDED].site, evaluation.recordings[RECORDED].source
    return [
        f"Validation against {source}. (A) The mean velocity field, as flow lines. An ellipse is "
        f"one standard deviation of the velocity in a cell, which needs {least} observations. The "
        "recording is black in each map. "
        f"(B) The distribution of {'yx'[long_axis(site)]} in the slices ① to ③ of A. (C) The "
        "distribution of the tortuosity. The inset has the autocorrelation of the transverse "
        "velocity. (D) The density of the nearest neighbour's position, in the walker's frame."
        + (f" A and D show {in_a_row(f'“{x}”' for x in mapped)}." if mapped else ""),
        evaluation.protocol,
    ]
