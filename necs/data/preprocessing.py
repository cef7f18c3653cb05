"""One recording, cleaned, resampled and cut."""

import hashlib
import logging
from collections import Counter

import numpy as np
import pandas as pd
import shapely

from necs.crowd.recording import SCENE_COLUMNS, Recording
from necs.data.cleaning import CleaningCounts, clean, speeds
from necs.data.resampling import count_phases, nominal_rate, positions_between, resample
from necs.data.segments import ROW, SEGMENT, PreparedRecording, cut
from necs.data.settings import PreparationSettings
from necs.errors import NecsError
from necs.geometry.site import Site

log = logging.getLogger(__name__)

_MOST_UPSAMPLING = 4  # steps between two rows
_MOST_PER_CELL = 100  # people on a square metre; neighbour search grows with its square


class CoarseRowsError(NecsError):
    """The step is finer than the rows of a recording."""


def prepare(
    recording: Recording, settings: PreparationSettings, *, to_the_end: bool = False
) -> PreparedRecording:
    """Prepare a recording. `to_the_end` keeps its last segment however short that is."""
    name, site, table = recording.source, recording.site, recording.table
    if any(column in table and table[column].nunique() > 1 for column in SCENE_COLUMNS):
        raise NecsError(f"{name} holds several scenes; make a recording of each")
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
