"""A probe of two variables, as a map for each simulator."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import maximum_filter

from necs.probes.fitting import NOTHING
from necs.probes.probe import ProbeResult
from necs.report.charts import draw_contours, title
from necs.report.legends import Keys, say
from necs.report.page import plain
from necs.report.probe_text import label, lacks_coverage, wording_of

_READABLE = 5.0  # ratio of the strongest field to the weakest, up to which they share a scale
_FAINT = 0.03  # of a field's scale; where all is weaker, its sign is chance
_EMPTY = "#B8C2A8"
_FINE = 8  # parts of a cell, so that a hatching follows its edges


def draw_fields(
    grid: Sequence[Axes], result: ProbeResult, names: Mapping[str, str], keys: Keys, wrap: int = 34
) -> None:
    """Draw the simulators in `names`, one in each panel, with titles of `wrap` letters a line."""
    wording, variables = wording_of(result.probe), list(result.probe.points)
    xlabel, ylabel = (plain(x) for x in wording.variables or map(label, variables))
    tables = {name: result.table[result.table["simulator"] == name] for name in names}
    tops = _scales({name: _top(rows["value"]) for name, rows in tables.items()})
    shared = len(set(tops.values())) == 1
    bar: dict[str, Any] = {"label": plain(wording.value), "shrink": 0.62, "aspect": 25}
    bar["anchor"] = 0, 0.35  # clear of a long title
    for axes, (name, rows) in zip(grid, tables.items(), strict=True):
        image = _draw_field(axes, rows, variables, top := tops[name], keys)
        axes.set(title=title(names[name], wrap), xlabel=xlabel, ylabel=ylabel)
        if variables == ["dx", "dy"]:
            _draw_fit(axes, {} if lacks_coverage(result, name) else result.summary[name], keys)
        if not shared or axes is grid[-1]:
            beyond = bool((result.table["value"] if shared else rows["value"]).abs().max() > top)
            figure, extend = axes.figure, "both" if beyond else "neither"
            figure.colorbar(
                image, ax=list(grid) if shared else axes, extend=extend, ticks=_ticks(top), **bar
            )


def _scales(tops: Mapping[str, float]) -> dict[str, float]:
    """Give each field the scale of a stronger one, as long as it can be read on that."""
    scale, scales = max(*tops.values(), 0) or 10 * NOTHING, {}
    for name, top in sorted(tops.items(), key=lambda item: -item[1]):
        scales[name] = scale = top if NOTHING < top < scale / _READABLE else scale
    return scales


def _top(values: pd.Series) -> float:
    """A few points next to the walker would wash out all others."""
    return float(np.nan_to_num(values[values.abs() > NOTHING].abs().quantile(0.99)))


def _draw_field(
    axes: Axes, rows: pd.DataFrame, variables: list[str], top: float, keys: Keys
) -> QuadMesh:
    x, y = variables
    value, supported = (rows.pivot(index=y, columns=x, values=c) for c in ("value", "supported"))
    look: dict[str, Any] = {"vmin": -top, "vmax": top, "cmap": "RdBu_r", "rasterized": True}
    image = axes.pcolormesh(value.columns, value.index, value, **look)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    if rows["value"].isna().any():
        axes.set_facecolor(keys.area("no room on the site", facecolor=_EMPTY)["facecolor"])
    _hatch(axes, image, (supported.eq(False) & value.notna()).to_numpy(), keys)
    if rows["value"].abs().max() <= NOTHING:
        say(axes, "zero\neverywhere\n\n\n")
    elif min(value.shape) > 2 and all(pd.api.types.is_numeric_dtype(rows[z]) for z in variables):
        _contours(axes, value, top, keys)
        if (rows["differs"] & (rows["value"] < 0)).any() and rows["value"].max() > 0:
            _zero_line(axes, value.drop(index=0, errors="ignore") if y == "dy" else value, keys)
    return image


def _hatch(axes: Axes, image: QuadMesh, doubtful: np.ndarray, keys: Keys) -> None:
    if not doubtful.any():
        return
    corners = np.asarray(image.get_coordinates())
    x, y = (
        np.interp((np.arange(_FINE * (len(e) - 1)) + 0.5) / _FINE, np.arange(len(e)), e)
        for e in (corners[0, :, 0], corners[:, 0, 1])
    )
    look = keys.area(
        "too few training steps there", facecolor="none", edgecolor="#888888", hatch="////"
    )
    fine = np.kron(doubtful, np.ones((_FINE, _FINE)))
    axes.contourf(x, y, fine, [0.5, 1.5], colors="none", hatches=[look["hatch"]]).set(
        edgecolor=look["edgecolor"], linewidth=0
    )


def _ticks(top: float) -> list[float]:
    return list(MaxNLocator(8, steps=[1, 2, 2.5, 5]).tick_values(-top, top))


def _contours(axes: Axes, value: pd.DataFrame, top: float, keys: Keys) -> None:
    low, high = np.nanmin(value), np.nanmax(value)
    levels = [
        x for x in _ticks(top) if abs(x) > _FAINT * top and max(low, -top) < x < min(high, top)
    ]
    if levels:
        look = keys.line(
            "contour, at a tick of the colour bar", color="#222222", linewidth=0.4, linestyle="-"
        )
        draw_contours(axes, value, levels, look)


def _zero_line(axes: Axes, value: pd.DataFrame, keys: Keys) -> None:
    size = value.abs().fillna(0).to_numpy()
    clear = value.where(maximum_filter(size, 5) > _FAINT * size.max())
    if np.nanmin(clear) < 0 < np.nanmax(clear):
        look = keys.line("zero of a field", color="black", linewidth=0.8, linestyle=(0, (3, 1.5)))
        draw_contours(axes, clear, [0], look)


def _draw_fit(axes: Axes, summary: Mapping[str, Any], keys: Keys) -> None:
    axes.set(aspect="equal")
    walker = {"marker": "<", "markersize": 5, "color": "black", "linestyle": ""}
    axes.plot(0, 0, **keys.line("the walker, heading left", **walker), clip_on=False)
    fitted = {"color": "black", "linewidth": 1.4}
    if angle := summary.get("half_angle_deg"):
        edge = 9 * np.exp(1j * np.radians(180 - angle))
        look = keys.line("fitted cone or ellipse", **fitted)
        axes.plot([edge.real, 0, edge.real], [edge.imag, 0, -edge.imag], **look)
    if width := summary.get("half_width_m"):
        look = keys.line("fitted cone or ellipse", **fitted)
        axes.add_patch(Ellipse((0, 0), 2 * summary["half_length_m"], 2 * width, fill=False, **look))
