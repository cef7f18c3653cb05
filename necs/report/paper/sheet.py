"""What the two figures share: their size, their type, and their lettered parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import pandas as pd
from matplotlib.figure import Figure, SubFigure
from pydantic import Field

from necs.files.settings import Settings
from necs.report.legends import Keys, with_legend

STYLE: dict[Any, Any] = {
    "font.size": 7,
    "axes.titlesize": 7,
    "legend.fontsize": 6,
    "legend.labelspacing": 0.35,
    "axes.linewidth": 0.6,
    "axes.labelpad": 2,
    "axes.titlepad": 3,
    "lines.linewidth": 1.0,
    "hatch.linewidth": 0.4,
    "xtick.labelsize": 6,
    "ytick.labelsize": 6,
    "xtick.major.size": 2,
    "ytick.major.size": 2,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}
_INCH = 25.4  # mm
TITLE_LINE = 0.016  # of the figure's width


class Layout(Settings):
    """`conf/figures.yaml` explains each."""

    width: Annotated[float, Field(ge=150, le=400)]
    maps: Annotated[int, Field(ge=1, le=4)]
    alongside: Literal["strangers", "companions"]

    @property
    def inches(self) -> float:
        return self.width / _INCH


@dataclass(frozen=True, eq=False)
class Drawn:
    figure: Figure
    tables: Mapping[str, pd.DataFrame]  # by the ending of their files
    caption: Sequence[str]


def sheet(layout: Layout, heights: Sequence[float]) -> tuple[Figure, list[SubFigure]]:
    """Return a figure and its rows, whose `heights` are shares of its width."""
    figure = Figure(figsize=(layout.inches, layout.inches * sum(heights)), layout="constrained")
    rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)
    return figure, list(rows.flat)


def finished(figure: Figure, keys: Keys) -> Figure:
    """Add the legend, and as much height as it takes."""
    (legend,) = with_legend(figure, keys).legends
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)
    return figure


def side_by_side(row: SubFigure, widths: Sequence[float]) -> list[SubFigure]:
    return list(row.subfigures(1, len(widths), width_ratios=widths, squeeze=False).flat)


def lettered(part: SubFigure, letter: str) -> SubFigure:
    part.suptitle(letter, x=0.005, ha="left", fontsize=9, fontweight="bold")
    return part
