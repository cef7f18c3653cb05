"""To and from the whole-numbered people and frames of PedPy and the Jülich format.

PedPy takes seconds to import, so it loads when it is first used.
"""

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from necs.data.resampling import nominal_rate
from necs.errors import NecsError
from necs.geometry.site import Site
from necs.recording import Recording

if TYPE_CHECKING:
    import pedpy

log = logging.getLogger(__name__)

_COLUMNS = ["id", "frame", "x", "y"]
_FINEST = 1000.0  # frames a second
_ON_GRID = 6e-4  # s, for times that were rounded to milliseconds
_MOST_PHASES = 50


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


@dataclass(frozen=True, eq=False)
class Framed:
    table: pd.DataFrame  # id, frame, x, y
    rate: float  # frames a second
    start: float  # s, the time of frame 0
    names: pd.DataFrame | None  # id and the source's own name for it, if those are text


def in_frames(table: pd.DataFrame) -> Framed:
    """Put a sorted table of one scene on the coarsest grid that holds all its times."""
    rate, start = _grid(table)
    ids, names = table["id"], None
    if not pd.api.types.is_integer_dtype(ids):
        codes, distinct = pd.factorize(ids)
        ids, names = codes + 1, pd.DataFrame({"id": np.arange(len(distinct)) + 1, "name": distinct})
    frame = np.rint((table["t"] - start) * rate).astype(np.int64)
    return Framed(table[["x", "y"]].assign(id=ids, frame=frame)[_COLUMNS], rate, start, names)


def _grid(table: pd.DataFrame) -> tuple[float, float]:
    times, own = np.unique(table["t"]), nominal_rate(table)
    # People may be sampled in different frames of one video, each at the same rate.
    for rate in own * np.arange(1, _MOST_PHASES + 1):
        for start in (0.0, round(times[0] % (1 / rate), 6)):
            frames = (times - start) * rate
            if np.abs(frames - np.rint(frames)).max() < min(_ON_GRID * rate, 0.05):
                return float(rate), float(start)
    log.warning("Warning: the times fit no frame rate, so each frame is a millisecond.")
    return _FINEST, 0.0
