"""One recording, cleaned, resampled and cut into segments."""

import hashlib
import logging
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from numpy.typing import DTypeLike

from necs.data.cleaning import CleaningCounts, clean, speeds
from necs.data.resampling import (
    between_field,
    count_phases,
    nominal_rate,
    positions_between,
    resample,
)
from necs.data.settings import PreparationSettings
from necs.errors import NecsError
from necs.geometry.site import Site
from necs.recording import Recording, require_one_scene

log = logging.getLogger(__name__)

_FLOATS = ("x", "y", "vx", "vy", "goal_x", "goal_y")
_FIELDS = [
    ("frame", "<i4"),  # within the segment
    *((name, "<f4") for name in _FLOATS),
    ("group", "<i4"),
    *((name, "?") for name in ("filled", "simulated", "enters")),
]
ROW = np.dtype([("id", "<i8"), *_FIELDS])  # for ids that are whole numbers
SEGMENT = np.dtype([(name, "<i8") for name in ("number", "frames", "begin", "end")])
_MOST_UPSAMPLING = 4  # steps between two rows
_MOST_PER_CELL = 100  # people on a square metre; neighbour search grows with its square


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
    return _as_records(rows, between)[np.repeat(kept, sizes)], segments, reasons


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


class CoarseRowsError(NecsError):
    """The step is finer than the rows of a recording."""


def prepare(
    recording: Recording, settings: PreparationSettings, *, to_the_end: bool = False
) -> PreparedRecording:
    """Prepare a recording. `to_the_end` keeps its last segment however short that is."""
    name, site, table = recording.source, recording.site, recording.table
    require_one_scene(recording)
    if site.periodic != "none":
        raise NecsError("tracks on a periodic site cannot be prepared; unwrap them first")
    cleaned, counts = clean(table, settings.cleaning)
    longest = settings.step * (_MOST_UPSAMPLING if settings.upsample else 1)
    speed, off_floor = check_units(name, site, cleaned, counts, settings.step, longest)
    if upsampled := settings.step < 0.99 * (interval := _interval(cleaned)):
        log.warning(
            "Warning: the rows of %s are %g s apart, and are interpolated to steps of %g s. "
            "Recorded accelerations and close passes are then smoother than they were.",
            *(name, interval, settings.step),
        )
    start = float(cleaned["t"].min())
    frames = resample(cleaned, start, settings.step)
    check_crowding(name, frames)
    if "group" in table:
        groups = pd.to_numeric(table.groupby("id")["group"].first(), errors="coerce")
        frames["group"] = frames["id"].map(groups).fillna(-1)
    rows, segments, dropped = np.zeros(0, ROW), np.zeros(0, SEGMENT), Counter[str]()
    if len(frames):
        total = frames["frame"].max() + 1
        phases = count_phases(settings.step, 1 / nominal_rate(cleaned))
        between = positions_between(cleaned, frames, start, settings.step, phases)
        rows, segments, dropped = cut(frames, between, settings, total, to_the_end=to_the_end)
    hasher = hashlib.blake2b(segments.tobytes(), digest_size=16)
    for field in ("x", "y", "goal_x", "goal_y", "group", "filled", "simulated"):
        hasher.update(rows[field].tobytes())
    hasher.update(settings.destination.encode())
    found = counts, dropped, speed, off_floor, hasher.hexdigest(), upsampled
    return PreparedRecording(rows, segments, start, name, site, settings, *found)


def check_units(
    name: str,
    site: Site,
    cleaned: pd.DataFrame,
    counts: CleaningCounts,
    step: float,
    longest: float = 0,
) -> tuple[float, float]:
    """Return the median speed and the share of rows off the floor, if they make sense.

    Rows may be one `step` apart, or the `longest` time in s that is to be interpolated.
    """
    if counts.jumps > (counts.rows - counts.people) / 2:
        raise NecsError(
            f"most steps in {name} are jumps above data.cleaning.max_speed; are x and y in metres, "
            "and t in seconds?"
        )
    follows = (cleaned["track"].diff(-1) == 0).to_numpy()
    if max(step, longest) < 0.99 * (interval := _interval(cleaned)):
        near = interval <= _MOST_UPSAMPLING * step
        raise CoarseRowsError(
            f"data.step={step:g} is finer than the {interval:g} s between the rows of {name}, so "
            "a model would learn from invented positions; lengthen it, or give t in seconds"
            + ", or set data.upsample=true for a model that can take no other step"
            * near
        )
    on_floor = shapely.intersects_xy(site.walkable, cleaned["x"], cleaned["y"]).mean()
    if on_floor < 0.5:
        raise NecsError(
            f"only {on_floor:.0%} of {name} lies on the site '{site.name}'; give both in metres, "
            "from one origin"
        )
    return float(pd.Series(speeds(cleaned, follows)).median()), float(1 - on_floor)


def _interval(cleaned: pd.DataFrame) -> float:
    return float(-cleaned["t"].diff(-1)[cleaned["track"].diff(-1) == 0].median())


def check_crowding(name: str, frames: pd.DataFrame) -> None:
    cells = frames.groupby([frames["frame"], frames["x"] // 1, frames["y"] // 1]).size()
    if len(cells) and cells.max() > _MOST_PER_CELL:
        raise NecsError(
            f"{name} has {cells.max():,} people on one square metre, and the limit is "
            f"{_MOST_PER_CELL}; check data.unit, and that it holds one scene only"
        )
