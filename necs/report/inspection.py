"""A first look at recordings: where, when and how fast."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from necs.crowd.recording import Recording
from necs.data.readers.plausibility import walking_speeds
from necs.report.maps import draw_site, strokes, time_step
from necs.report.page import save_png
from necs.report.style import BLUE, PALETTE, house_style, plain

_MOST_ROWS = 150_000  # that are drawn
_MOST_PEOPLE = 600


@house_style()
def write_overview(recordings: Sequence[Recording], path: Path) -> Figure:
    site, shown = recordings[0].site, recordings[: len(PALETTE)]
    left, bottom, right, top = site.walkable.bounds
    wide = right - left > 2 * (top - bottom)
    figure = Figure(figsize=(10, 6.5))
    # Fixed margins, since a layout engine takes longer than the drawing itself.
    margins = {"left": 0.07, "right": 0.98, "top": 0.9, "hspace": 0.36, "wspace": 0.2}
    margins["bottom"] = 0.08 if len(recordings) == 1 else 0.19
    layout = "mm;ps" if wide else "mp;ms"
    axes = figure.subplot_mosaic(
        layout, width_ratios=(1, 1) if wide else (3, 2), gridspec_kw=margins
    )
    draw_site(axes["m"], site, f"Site: {site.name}")
    for recording, colour in zip(shown, PALETTE, strict=False):
        _draw_tracks(axes["m"], recording, colour, len(shown))
        _draw_people(axes["p"], recording, colour)
    axes["p"].set(title="People in view", xlabel="time from the first row (s)", ylabel="people")
    axes["p"].set_ylim(bottom=0)
    _draw_speeds(axes["s"], pd.concat(pd.Series(walking_speeds(r.table)) for r in recordings))
    if len(recordings) > 1:
        title = f"The first {len(shown)} of {len(recordings)}" if recordings[len(shown) :] else None
        figure.legend(loc="lower center", ncols=4, title=title)
    else:
        figure.suptitle(plain(recordings[0].source))
    save_png(figure, path, dpi=130)
    return figure


def _draw_tracks(axes: Axes, recording: Recording, colour: str, sharing: int) -> None:
    table = recording.table
    person = pd.factorize(table["id"])[0]
    every = int(sharing * max(len(table) / _MOST_ROWS, person.max() / _MOST_PEOPLE)) + 1
    rows = table[person % every == 0].assign(colour=colour)
    # A gap of a few rows is filled later, so it does not break the line.
    lines, _ = strokes(rows, recording.site, 3 * time_step(rows))
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, alpha=0.5))
    x, y = np.array([line[-1] for line in lines]).T
    axes.scatter(x, y, s=5, color=colour, zorder=3)
    if every > 1:
        axes.set_xlabel("x (m); a sample of the people, with a dot where each track ends")


def _draw_people(axes: Axes, recording: Recording, colour: str) -> None:
    times = recording.table.groupby("id")["t"]
    first, last = np.sort(times.min()), np.sort(times.max())
    clock = np.linspace(first[0], last[-1], 600)
    present = np.searchsorted(first, clock, "right") - np.searchsorted(last, clock, "left")
    axes.plot(clock - first[0], present, color=colour, linewidth=1, label=plain(recording.source))


def _draw_speeds(axes: Axes, speeds: pd.Series) -> None:
    highest = max(3.0, speeds.quantile(0.99)) if len(speeds) else 3.0
    axes.stairs(*np.histogram(speeds, bins=60, range=(0, highest)), fill=True, color=BLUE)
    axes.set(title="Speed over about half a second", xlabel="speed (m/s)", ylabel="rows")
