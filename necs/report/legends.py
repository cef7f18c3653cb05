"""One legend for a whole figure, which explains every line, band and shading in it."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from necs.report.page import GREY

INK = "#444444"  # of a key that holds for every simulator's colour
_LETTER, _HANDLE = 0.56, 4.8  # widths, in font sizes
_MOST_COLUMNS = 6


class Keys(dict[str, Artist]):
    """What a style means, whichever simulator's colour it is drawn in."""

    def line(self, label: str, **look: Any) -> dict[str, Any]:
        """Note the `look` of a line, and return it for drawing."""
        self[label] = Line2D([], [], color=INK)
        self[label].set(**look)
        return look

    def area(self, label: str, **look: Any) -> dict[str, Any]:
        """Note the `look` of a band or a shading, and return it for drawing."""
        self[label] = Patch(facecolor=INK, linewidth=0)
        self[label].set(**look)
        return look


def with_legend(figure: Figure, keys: Mapping[str, Artist] | None = None) -> Figure:
    """Add a legend of all that has a label, followed by the `keys`. An empty panel says so."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(label, handle)
        if axes.axison and not axes.texts:
            say_if_empty(axes, "too little data")
    handles |= keys or {}
    if handles:
        columns = _legend_columns(list(handles), figure.get_figwidth())
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns)
    return figure


def _legend_columns(labels: list[str], width: float) -> int:
    """Return the most columns that fit a `width` in inches."""
    room = 72 * width / FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size()
    lengths = np.array([len(label) for label in labels])

    def fits(count: int) -> bool:
        return sum(_LETTER * x.max() + _HANDLE for x in np.array_split(lengths, count)) <= room

    return max(filter(fits, range(1, min(len(labels), _MOST_COLUMNS) + 1)), default=1)


def say_if_empty(axes: Axes, reason: str) -> None:
    """Write the `reason` into a panel in which nothing can be seen."""
    drawn = any(np.isfinite(line.get_xydata()).all(1).any() for line in axes.lines)
    if not (drawn or axes.collections or axes.patches or axes.images):
        say(axes, reason)


def say(axes: Axes, reason: str) -> None:
    look: dict[str, Any] = {"ha": "center", "va": "center", "color": GREY, "in_layout": False}
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, **look)
