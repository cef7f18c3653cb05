"""Cutting resampled tracks into segments."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from necs.data.cleaning import CleaningCounts
from necs.data.resampling import between_field
from necs.data.settings import PreparationSettings
from necs.geometry.site import Site

_FLOATS = ("x", "y", "vx", "vy", "goal_x", "goal_y")
_FIELDS = [
    ("frame", "<i4"),  # within the segment
    *((name, "<f4") for name in _FLOATS),
    ("group", "<i4"),
    *((name, "?") for name in ("filled", "simulated", "enters")),
]
ROW = np.dtype([("id", "<i8"), *_FIELDS])  # for ids that are whole numbers
SEGMENT = np.dtype([(name, "<i8") for name in ("number", "frames", "begin", "end")])


@dataclass(frozen=True, eq=False)
class PreparedRecording:
    """One recording, cut into segments. They become tensors only when they are asked for."""

    rows: np.ndarray  # of `row_type`; within a segment, by track and frame
    segments: np.ndarray  # of SEGMENT, in time order; `begin` and `end` are positions in `rows`
    start: float  # s, of frame 0
    source: str
    site: Site
    settings: PreparationSettings
    counts: CleaningCounts
    dropped: Counter[str]  # segments, by reason
    speed: float  # m/s, the median
    off_floor: float  # share of rows
    digest: str  # of the tracks; survives moving their file
    upsampled: bool = False

    def times(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the time in s of each segment's first and last frame."""
        first, step = self.segments["number"] * self.settings.frames, self.settings.step
        return self.start + first * step, self.start + (first + self.segments["frames"] - 1) * step


def cut(
    table: pd.DataFrame,
    between: np.ndarray,
    settings: PreparationSettings,
    total: int,
    *,
    to_the_end: bool = False,
) -> tuple[np.ndarray, np.ndarray, Counter[str]]:
    """Return the `rows` and `segments` of a `PreparedRecording`, and why others were dropped.

    `table` comes from `resample`, sorted by id and frame, and `between` from `positions_between`.
    The whole recording has `total` frames.
    """
    rows = _by_piece(table.assign(row=np.arange(len(table))), settings.frames)
    pieces = rows.groupby("piece", sort=False).agg(
        **{name: (name, "first") for name in ("segment", "id")},
        **{f"{axis}0": (axis, "first") for axis in "xy"},
        **{f"{axis}1": (axis, "last") for axis in "xy"},
        **{name: (name, "sum") for name in ("vx", "vy")},
        rows=("frame", "size"),
    )
    rows["simulated"] = np.repeat(settings.selection.simulated(rows), pieces["rows"])
    failed = settings.selection.failures(pieces)
    frames = np.minimum(settings.frames, total - failed.index * settings.frames)
    short = (failed.index > 0) & (frames < settings.frames / 2) & (not to_the_end)
    failed.insert(0, "under half the length, at the end", short)
    steps = ~rows["enters"] & ~rows["filled"] & ~rows["filled"].shift(fill_value=True)
    failed["nobody to simulate"] = ~(steps & rows["simulated"]).groupby(rows["segment"]).any()

    kept = ~failed.any(axis=1).to_numpy()
    sizes = rows.groupby("segment").size().to_numpy()
    segments = np.zeros(kept.sum(), SEGMENT)
    segments["number"], segments["frames"] = failed.index[kept], frames[kept]
    segments["end"] = sizes[kept].cumsum()
    segments["begin"] = segments["end"] - sizes[kept]
    reasons = Counter(failed[~kept].idxmax(axis=1)) if not kept.all() else Counter()
    return _as_records(rows[np.repeat(kept, sizes)], between), segments, reasons


def _by_piece(table: pd.DataFrame, frames: int) -> pd.DataFrame:
    """Sort by segment, and number the pieces of track within segments."""
    rows = table.assign(segment=table["frame"] // frames, frame=table["frame"] % frames)
    rows = rows.sort_values("segment", kind="stable", ignore_index=True)
    rows["piece"] = ((rows["segment"].diff() != 0) | (rows["track"].diff() != 0)).cumsum()
    # Nobody enters inside a filled gap, whose positions give away where it ends.
    rows = rows[(~rows["filled"]).groupby(rows["piece"]).cummax()]
    return rows.assign(enters=rows["piece"].diff() != 0)


def row_type(phases: int, ids: DTypeLike = "<i8") -> np.dtype:
    """Return the type of a `PreparedRecording`'s rows, if a step has this many `phases`."""
    return np.dtype([("id", ids), *_FIELDS, *([between_field(phases)] if phases > 1 else [])])


def _as_records(rows: pd.DataFrame, between: np.ndarray) -> np.ndarray:
    records = np.empty(len(rows), row_type(between.shape[1] + 1, rows["id"].to_numpy().dtype))
    if between.shape[1]:
        records["between"] = between[rows["row"]]
    for name in ("id", *(name for name, _ in _FIELDS)):
        records[name] = rows.get(name, -1)  # only the group may be unknown
    return records
