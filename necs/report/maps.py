"""Sites and tracks seen from above: still, as an animation, and for a page's player."""

from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter
from shapely.plotting import patch_from_polygon

from necs.files.disk import atomic, user_path
from necs.geometry.site import Site
from necs.geometry.storeys import storey_at, storeys_of
from necs.recording import Recording
from necs.report.fonts import make_legible
from necs.report.page import BLUE, GREEN, GREY, house_style, plain

_WIDTH = 10.0  # inches
_MARGIN = np.array([-1, -1, 1, 1])  # m
_MOST_FRAMES = 300
_MOST_ROWS = 400_000  # keeps the page to a few MB
_CLIP = 120.0  # s of a long run
_LONGEST_WHOLE = 300.0  # s; over a longer run, frames would lie too far apart to follow anybody

_Clip = tuple[str, float, float]  # a label, and the times at which it starts and ends
_TAIL = 4.0  # s
_FRAME_RATE = 6  # per s of playing
_MOST_PICTURES = 240


def map_panels(
    site: Site | list[Site], titles: list[str], abreast: int = 3
) -> tuple[Figure, list[Axes]]:
    """Return a map for each title, of one site or of one each: stacked if long, else abreast."""
    sites = [site] * len(titles) if isinstance(site, Site) else site
    left, bottom, right, top = shapely.total_bounds([x.walkable for x in sites]) + _MARGIN
    top += 0.04 * (top - bottom) * any(map(storeys_of, sites))  # for the name of the topmost
    aspect, count = (top - bottom) / (right - left), len(titles)
    columns = 1 if aspect < 0.4 else min(count, abreast)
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
    storeys = storeys_of(site)
    origin = storeys[0].plan.origin if storeys else site.origin
    x, y = (f"m from {zero:,.10g}" if zero else "m" for zero in origin)
    axes.set(xlabel=f"x ({x})", ylabel=f"y ({y})", facecolor="#E9E9E9")
    axes.add_patch(patch_from_polygon(site.walkable, facecolor="white", edgecolor="#444"))
    for way_out in site.exits:
        marker = "" if way_out.length else "s"
        axes.plot(*shapely.get_coordinates(way_out).T, color=GREEN, linewidth=3, marker=marker)
    if storeys:
        _name_storeys(axes, site)


def _name_storeys(axes: Axes, site: Site) -> None:
    """Write each storey's name above it, and number the axes as on each one's own plan."""
    storeys = storeys_of(site)
    for storey in storeys:
        left, _, _, top = np.add(storey.plan.walkable.bounds, storey.shift * 2)
        look: dict[str, Any] = {"textcoords": "offset points", "style": "italic", "size": 8}
        axes.annotate(plain(storey.name), (left, top), (0, 2), annotation_clip=False, **look)

    def on_plan(axis: int, value: float, _: object) -> str:
        shift = storeys[storey_at(site, np.full((1, 2), value))[0]].shift[axis]
        return f"{value - shift:g}".replace("-", "−")

    axes.xaxis.set_major_formatter(FuncFormatter(partial(on_plan, 0)))
    axes.yaxis.set_major_formatter(FuncFormatter(partial(on_plan, 1)))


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
    if storeys_of(site):
        breaks |= rows["storey"] != rows["storey"].shift()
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


def replay_data(recordings: Mapping[str, Recording], segments: Sequence[int]) -> dict[str, Any]:
    """Return the data that plays the first recording's `segments` in each of the recordings."""
    times = next(iter(recordings.values())).table.groupby("segment")["t"]
    spans = times.agg(["min", "max"]).loc[list(segments)].to_numpy()
    clips = [(f"segment from {start:.0f} s", start, end) for start, end in spans]
    tables = [[_scene(x.table, number) for x in recordings.values()] for number in segments]
    return _data(recordings, clips, tables)


def scenario_replay(recordings: Mapping[str, Recording]) -> dict[str, Any]:
    """Return the data that plays the first run: all of a short one, and clips of a long one."""
    run = min(x.table["segment"].min() for x in recordings.values())
    tables = [_scene(x.table, run) for x in recordings.values()]
    people = pd.concat(table["t"].value_counts() for table in tables)
    start, end = people.index.min(), people.index.max()
    clips = [("the whole run", start, end)]
    if end - start > _LONGEST_WHOLE:
        busiest = float(np.clip(people.idxmax() - _CLIP / 2, start, end - _CLIP))
        starts = {"the busiest time": busiest, "the start": start, "the end": end - _CLIP}
        clips = [(label, time, time + _CLIP) for label, time in starts.items()]
    return _data(recordings, clips, [tables] * len(clips))


def busiest_segments(recording: Recording, count: int) -> list[int]:
    rows = recording.table[recording.table["simulated"] == 1]
    return rows["segment"].value_counts().index[:count].tolist()


def _scene(table: pd.DataFrame, segment: int) -> pd.DataFrame:
    if "sample" in table:
        table = table[table["sample"] == table["sample"].min()]
    return table[table["segment"] == segment] if "segment" in table else table


def _data(
    recordings: Mapping[str, Recording], clips: list[_Clip], tables: list[list[pd.DataFrame]]
) -> dict[str, Any]:
    sites = [recording.site for recording in recordings.values()]
    most_rows = _MOST_ROWS // (len(clips) * len(sites))
    return {
        "bounds": shapely.total_bounds([site.walkable for site in sites]).tolist(),
        "sites": [_outline(site) for site in sites],
        "names": list(recordings),
        "context": any((x["simulated"] == 0).any() for x in tables[0] if "simulated" in x),
        "scenes": [
            {
                "label": label,
                "start": float(start),
                "end": float(end),
                "panels": [_frames(x[x["t"].between(start, end)], most_rows) for x in panels],
            }
            for (label, start, end), panels in zip(clips, tables, strict=True)
        ],
    }


def _outline(site: Site) -> dict[str, Any]:
    def points(shapes: Any) -> list[Any]:
        return [shapely.get_coordinates(shape).round(3).tolist() for shape in shapes]

    rings = shapely.get_rings(shapely.get_parts(site.walkable))
    return {"rings": points(rings), "exits": points(site.exits), "period": site.period.tolist()}


def _frames(table: pd.DataFrame, most_rows: int) -> dict[str, Any]:
    """Return evenly thinned `times`, and for each a frame of `[id, x, y, moved]` in cm."""
    at = table.groupby(table["t"].round(6)).indices
    every = int(np.ceil(max(len(at) / _MOST_FRAMES, len(table) / most_rows, 1)))
    times = sorted(at)[::every]
    moved = table.get("simulated", np.ones(len(table)))
    # Whoever changes storey starts anew, or they would be drawn flying across the sheet.
    person = table.groupby(
        list(table.columns.intersection(["id", "storey"])), sort=False, observed=True
    ).ngroup()
    rows = np.column_stack([person, 100 * table[["x", "y"]], moved]).round()
    return {
        "times": [float(time) for time in times],
        "step": float(np.median(np.diff(times))) if len(times) > 1 else 0.0,
        "frames": [rows[at[time][:most_rows]].astype(int).tolist() for time in times],
    }


@house_style()
def write_animation(panels: Mapping[str, Recording], path: str | PathLike[str]) -> None:
    """Write a GIF of the first scene of some recordings, side by side.

    Args:
        panels: Recordings on one site, each under its title. The first gives the times.
        path: The file to write.
    """
    first = next(iter(panels.values()))
    scenes = [first_scene(recording) for recording in panels.values()]
    step, times = time_step(scenes[0]), np.unique(scenes[0]["t"])
    figure, maps = map_panels(first.site, list(panels))
    add_people_legend(figure, first.site, scenes)
    tails = [LineCollection([], linewidths=0.8, alpha=0.5) for _ in maps]
    heads = [axes.scatter([], [], s=14, zorder=3) for axes in maps]
    for axes, tail in zip(maps, tails, strict=True):
        axes.add_collection(tail)
    writer = PillowWriter(fps=_FRAME_RATE)
    with atomic(user_path(path)) as file, writer.saving(figure, file, dpi=90):
        for time in times[:: -(-len(times) // _MOST_PICTURES)]:
            figure.suptitle(f"{plain(first.source)}, {time:,.1f} s")
            for rows, tail, head in zip(scenes, tails, heads, strict=True):
                now = rows[(rows["t"] - time).abs() < step / 2]
                recent = rows[rows["t"].between(time - _TAIL, time) & rows["id"].isin(now["id"])]
                lines, colours = strokes(recent, first.site, step)
                tail.set(segments=lines, color=colours)
                head.set(offsets=now[["x", "y"]].to_numpy(), color=list(now["colour"]))
            make_legible(figure)
            writer.grab_frame()
            figure.set_layout_engine("none")  # laid out once, or the maps would jitter
