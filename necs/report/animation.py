"""A scene as a moving picture."""

from collections.abc import Mapping
from os import PathLike

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.collections import LineCollection

from necs.crowd.recording import Recording
from necs.files.disk import atomic, user_path
from necs.report.maps import add_people_legend, first_scene, map_panels, strokes, time_step
from necs.report.style import house_style, plain

_TAIL = 4.0  # s
_FRAME_RATE = 6  # per s of playing
_MOST_FRAMES = 240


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
        for time in times[:: -(-len(times) // _MOST_FRAMES)]:
            figure.suptitle(f"{plain(first.source)}, {time:,.1f} s")
            for rows, tail, head in zip(scenes, tails, heads, strict=True):
                now = rows[(rows["t"] - time).abs() < step / 2]
                recent = rows[rows["t"].between(time - _TAIL, time) & rows["id"].isin(now["id"])]
                lines, colours = strokes(recent, first.site, step)
                tail.set(segments=lines, color=colours)
                head.set(offsets=now[["x", "y"]].to_numpy(), color=list(now["colour"]))
            writer.grab_frame()
            figure.set_layout_engine("none")  # laid out once, or the maps would jitter
