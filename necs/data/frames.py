"""Numbering people and frames, for formats that know only whole numbers."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from necs.data.resampling import nominal_rate

log = logging.getLogger(__name__)

_COLUMNS = ["id", "frame", "x", "y"]
_FINEST = 1000.0  # frames a second
_ON_GRID = 6e-4  # s, for times that were rounded to milliseconds
_MOST_PHASES = 50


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
