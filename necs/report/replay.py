"""A scene in motion: the data of a page's replay, and a moving picture."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.animation import PillowWriter
from matplotlib.collections import LineCollection

from necs.crowd.recording import Recording
from necs.files.disk import atomic, user_path
from necs.geometry.site import Site
from necs.report.maps import add_people_legend, first_scene, map_panels, strokes, time_step
from necs.report.style import house_style, plain

_MOST_FRAMES = 300
_MOST_ROWS = 400_000  # keeps the page to a few MB
_CLIP = 120.0  # s of a long run
_LONGEST_WHOLE = 300.0  # s; over a longer run, frames would lie too far apart to follow anybody

_Clip = tuple[str, float, float]  # a label, and the times at which it starts and ends
_TAIL = 4.0  # s
_FRAME_RATE = 6  # per s of playing
_MOST_PICTURES = 240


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

    rings = shapely.get_rings(site.walkable)
    return {"rings": points(rings), "exits": points(site.exits), "period": site.period.tolist()}


def _frames(table: pd.DataFrame, most_rows: int) -> dict[str, Any]:
    """Return evenly thinned `times`, and for each a frame of `[id, x, y, moved]` in cm."""
    at = table.groupby(table["t"].round(6)).indices
    every = int(np.ceil(max(len(at) / _MOST_FRAMES, len(table) / most_rows, 1)))
    times = sorted(at)[::every]
    moved = table.get("simulated", np.ones(len(table)))
    rows = np.column_stack([pd.factorize(table["id"])[0], 100 * table[["x", "y"]], moved]).round()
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
    with atomic(user_path(path)) as partial, writer.saving(figure, partial, dpi=90):
        for time in times[:: -(-len(times) // _MOST_PICTURES)]:
            figure.suptitle(f"{plain(first.source)}, {time:,.1f} s")
            for rows, tail, head in zip(scenes, tails, heads, strict=True):
                now = rows[(rows["t"] - time).abs() < step / 2]
                recent = rows[rows["t"].between(time - _TAIL, time) & rows["id"].isin(now["id"])]
                lines, colours = strokes(recent, first.site, step)
                tail.set(segments=lines, color=colours)
                head.set(offsets=now[["x", "y"]].to_numpy(), color=list(now["colour"]))
            writer.grab_frame()
            figure.set_layout_engine("none")  # laid out once, or the maps would jitter
