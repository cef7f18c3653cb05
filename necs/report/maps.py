"""Sites and tracks, seen from above."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from shapely.plotting import patch_from_polygon

from necs.crowd.recording import Recording
from necs.geometry.site import Site
from necs.report.style import BLUE, GREEN, GREY, house_style, plain

_WIDTH = 10.0  # inches
_MARGIN = np.array([-1, -1, 1, 1])  # m


def map_panels(site: Site | list[Site], titles: list[str]) -> tuple[Figure, list[Axes]]:
    """Return a map for each title, of one site or of one each: stacked if long, else abreast."""
    sites = [site] * len(titles) if isinstance(site, Site) else site
    left, bottom, right, top = shapely.total_bounds([x.walkable for x in sites]) + _MARGIN
    aspect, count = (top - bottom) / (right - left), len(titles)
    columns = 1 if aspect < 0.4 else min(count, 3)
    rows = -(-count // columns)
    height = rows * (min(aspect * (_WIDTH / columns - 0.6), 6.5) + 0.7) + 0.6
    figure = Figure(figsize=(_WIDTH, height), layout="compressed")
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes, own, title in zip(panels, sites, titles, strict=True):
        draw_site(axes, own, title)
        axes.set(xlim=(left, right), ylim=(bottom, top))
    return figure, panels


def draw_site(axes: Axes, site: Site, title: str) -> None:
    left, bottom, right, top = site.walkable.bounds + _MARGIN
    axes.set(title=plain(title), xlim=(left, right), ylim=(bottom, top), aspect="equal")
    x, y = (f"m from {zero:,.10g}" if zero else "m" for zero in site.origin)
    axes.set(xlabel=f"x ({x})", ylabel=f"y ({y})", facecolor="#E9E9E9")
    axes.add_patch(patch_from_polygon(site.walkable, facecolor="white", edgecolor="#444"))
    for way_out in site.exits:
        marker = "" if way_out.length else "s"
        axes.plot(*shapely.get_coordinates(way_out).T, color=GREEN, linewidth=3, marker=marker)


def add_people_legend(figure: Figure, site: Site, scenes: list[pd.DataFrame]) -> None:
    context = any((rows["colour"] == GREY).any() for rows in scenes)
    keys = {"people that a model moves": BLUE}
    keys |= {"replayed context": GREY} if context else {}
    keys |= {"exit": GREEN} if site.exits else {}
    handles = [Line2D([], [], color=colour, linewidth=2) for colour in keys.values()]
    figure.legend(handles, list(keys), loc="outside lower center", ncols=len(keys))


def first_scene(recording: Recording) -> pd.DataFrame:
    """Return the rows of the first segment's first sample, with a `colour` for each."""
    table = recording.table
    for column in ("segment", "sample"):
        if column in table:
            table = table[table[column] == table[column].min()]
    moved = table["simulated"] == 1 if "simulated" in table else np.ones(len(table), dtype=bool)
    return table.assign(colour=np.where(moved, BLUE, GREY))


def strokes(rows: pd.DataFrame, site: Site, step: float) -> tuple[list[np.ndarray], list[str]]:
    """Return each unbroken stretch of track `[K, 2]` and its colour."""
    wraps = (rows[["x", "y"]].diff().abs() > site.period / 2) & (site.period > 0)
    breaks = (rows["id"] != rows["id"].shift()) | (rows["t"].diff() > 1.5 * step)
    begins = np.flatnonzero(breaks | wraps.any(axis=1))
    lines = np.split(rows[["x", "y"]].to_numpy(), begins)[1:]
    return lines, list(rows["colour"].iloc[begins])


def time_step(rows: pd.DataFrame) -> float:
    waits = rows.groupby("id")["t"].diff().dropna()
    return float(waits.median()) if len(waits) else 1.0


@house_style()
def tracks_figure(panels: Mapping[str, Recording], title: str) -> Figure:
    """Draw the first scene of each recording, with a dot where each track ends."""
    scenes = [first_scene(recording) for recording in panels.values()]
    site = next(iter(panels.values())).site
    figure, maps = map_panels(site, list(panels))
    add_people_legend(figure, site, scenes)
    figure.suptitle(plain(title))
    for axes, rows in zip(maps, scenes, strict=True):
        lines, colours = strokes(rows, site, time_step(rows))
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.7, alpha=0.55))
        x, y = np.array([line[-1] for line in lines]).T
        axes.scatter(x, y, s=7, c=colours, zorder=3)
    return figure
