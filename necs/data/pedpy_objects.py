"""To and from PedPy's objects. PedPy takes seconds to import, so it loads on first use."""

from typing import TYPE_CHECKING

import pandas as pd

from necs.crowd.recording import Recording
from necs.data.frames import in_frames
from necs.errors import NecsError
from necs.geometry.site import Site

if TYPE_CHECKING:
    import pedpy


def table_from_pedpy(trajectories: "pedpy.TrajectoryData") -> pd.DataFrame:
    data = trajectories.data
    return data.assign(t=data["frame"] / trajectories.frame_rate)[["id", "t", "x", "y"]]


def from_pedpy(
    trajectories: "pedpy.TrajectoryData", area: "pedpy.WalkableArea", *, source: str = "PedPy"
) -> Recording:
    """Turn PedPy's trajectories and walkable area into a recording.

    Args:
        trajectories: The tracks, in m.
        area: Their walkable area, whose outline becomes a wall.
        source: A name for the recording and its site.

    Returns:
        The recording, in which t = frame / frame rate.
    """
    return Recording(table_from_pedpy(trajectories), Site(source, area.polygon), source)


def to_pedpy(recording: Recording) -> "tuple[pedpy.TrajectoryData, pedpy.WalkableArea]":
    """Turn a recording into PedPy's objects.

    Ids that are text are numbered from 1 in their order. Times that start between two frames move
    to the frame before.

    Args:
        recording: Tracks with at most one `sample`.

    Returns:
        The trajectories and the walkable area.
    """
    import pedpy

    table = recording.table.sort_values(["id", "t"])
    if "sample" in table and table["sample"].nunique() > 1:
        raise NecsError(f"{recording.source} holds several samples, and PedPy takes one; select it")
    framed = in_frames(table)
    trajectories = pedpy.TrajectoryData(data=framed.table, frame_rate=framed.rate)
    return trajectories, pedpy.WalkableArea(recording.site.walkable)
