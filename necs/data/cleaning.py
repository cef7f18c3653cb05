"""Cleaning tracks: finding short gaps, splitting at long gaps and jumps, and smoothing."""

from dataclasses import astuple, dataclass
from itertools import count
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat

from necs.errors import NecsError
from necs.files.settings import Settings

_LATE = 1.5  # sampling intervals; a row later than this follows a gap, an earlier one jitters
_JITTER = 1.0  # m by which a tracker may misplace a person from one frame to the next
STRIDE = 0.5  # s


class Cleaning(Settings):
    max_gap: NonNegativeFloat  # s between two rows that is still filled
    max_speed: PositiveFloat  # m/s; anything faster is a jump
    jump_window: NonNegativeFloat = 0.0  # s over which that speed is judged
    smoothing: Annotated[float, Field(ge=0, le=5)] = 0.0  # s of the past


@dataclass(frozen=True)
class CleaningCounts:
    people: int
    rows: int
    gaps_filled: int
    rows_added: int
    long_gaps: int
    jumps: int
    tracks: int
    jitters: int = 0  # single steps that are too fast, but no jump

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def describe(self) -> str:
        jitter = f"; {self.jitters:,} fast single steps taken as jitter" if self.jitters else ""
        return (
            f"{self.gaps_filled:,} short gaps filled with {self.rows_added:,} rows; split at "
            f"{self.long_gaps:,} long gaps and {self.jumps:,} jumps into {self.tracks:,} tracks"
            f"{jitter}"
        )


def clean(table: pd.DataFrame, settings: Cleaning) -> tuple[pd.DataFrame, CleaningCounts]:
    """Return `id, track, t, x, y, gap` for a table sorted by id and time, and what was done.

    `track` numbers the unbroken pieces, and `gap` marks the rows after which resampling will fill
    one. No measured row is dropped, and none is moved unless smoothing is asked for.
    """
    ids, t, x, y = (table[name].to_numpy() for name in ("id", "t", "x", "y"))
    wait, dx, dy = (np.diff(values, append=values[-1:]) for values in (t, x, y))  # to the next row
    follows = np.append(ids[1:] == ids[:-1], False)
    if not follows.any():
        raise NecsError("nobody in the recording has more than one row, so there is no motion")
    interval = np.median(wait[follows])
    gap = follows & (wait > _LATE * interval)
    long_gap = gap & (wait > settings.max_gap + 1e-3 * interval)
    jump = follows & ~long_gap & (dx**2 + dy**2 > (settings.max_speed * wait) ** 2)
    fast = int(jump.sum())
    if interval < settings.jump_window:
        jump[jump] = _lasting(t, x, y, np.flatnonzero(jump), follows & ~long_gap, settings)
    joined = follows & ~long_gap & ~jump
    track = np.cumsum(~joined) - ~joined
    gap &= joined
    if settings.smoothing:
        x, y = smooth(track, t, np.column_stack([x, y]), settings.smoothing).T
    columns = {"id": ids, "track": track, "t": t, "x": x, "y": y, "gap": gap}
    return pd.DataFrame(columns, copy=False), CleaningCounts(
        people=int((~follows).sum()),
        rows=len(table),
        gaps_filled=int(gap.sum()),
        rows_added=int((np.rint(wait[gap] / interval) - 1).sum()),
        long_gaps=int(long_gap.sum()),
        jumps=int(jump.sum()),
        tracks=int(track[-1]) + 1,
        jitters=fast - int(jump.sum()),
    )


def _lasting(
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    fast: np.ndarray,
    follows: np.ndarray,
    settings: Cleaning,
) -> np.ndarray:
    """Return for each of the rows `fast`, whose next step is too fast, whether it is a jump.

    It is if the step is too long for jitter, as when two ids are swapped, or if the person is too
    fast over the whole window around it.
    """

    def distance(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return np.hypot(x[end] - x[start], y[end] - y[start])

    window, wait = settings.jump_window, t[fast + 1] - t[fast]
    jitter = _JITTER * (1 - wait / window)  # none is allowed for where a step spans the window
    leap = distance(fast, fast + 1) > settings.max_speed * wait + jitter
    # The window stops at a leap, which would otherwise make jumps of the jitter beside it.
    unbroken = follows.copy()
    unbroken[fast[leap]] = False
    first, last = track_ends(unbroken, fast)
    reach = _rows_in(window, np.median(np.diff(t)[follows[:-1]])) // 2
    start, end = np.maximum(fast - reach, first), np.minimum(fast + 1 + reach, last)
    taken = np.maximum(t[end] - t[start], window)
    return leap | (distance(start, end) > settings.max_speed * taken)


def smooth(track: np.ndarray, t: np.ndarray, position: np.ndarray, window: float) -> np.ndarray:
    """Return each `position` `[N, 2]` as the end of a straight line fitted to the last `window` s.

    Unlike a trailing mean, the least-squares line does not lag behind a steady walk. The rows are
    sorted by `track` and time.
    """
    # Sums over each row's window, of times and positions relative to the row itself.
    rows, ages, squares = np.ones((len(t), 1)), np.zeros((len(t), 1)), np.zeros((len(t), 1))
    offsets, products = np.zeros(position.shape), np.zeros(position.shape)
    for lag in count(1):
        age = t[lag:] - t[:-lag]
        inside = (track[lag:] == track[:-lag]) & (age <= window * (1 + 1e-6))
        if not inside.any():
            break
        age, offset = (age * inside)[:, None], (position[:-lag] - position[lag:]) * inside[:, None]
        rows[lag:, 0] += inside
        ages[lag:] += age
        squares[lag:] += age**2
        offsets[lag:] += offset
        products[lag:] += age * offset
    spread = np.where(rows > 1, rows * squares - ages**2, 1)
    return position + (squares * offsets - ages * products) / spread


def speeds(table: pd.DataFrame, follows: np.ndarray) -> np.ndarray:
    """Return speeds in m/s, each over the whole number of rows nearest to `STRIDE`.

    `follows` says of each row of the sorted `table` whether the next continues its track. A track
    that is shorter than a stride gives one speed, from end to end.
    """
    if not follows.any():
        return np.zeros(0)
    t, x, y = (table[name].to_numpy() for name in "txy")
    here = np.flatnonzero(follows)
    rows = _rows_in(STRIDE, np.median(t[here + 1] - t[here]))
    first, last = track_ends(follows, here)
    here, there = (at[(here + rows <= last) | (here == first)] for at in (here, last))
    there = np.minimum(here + rows, there)
    return np.hypot(x[there] - x[here], y[there] - y[here]) / (t[there] - t[here])


def _rows_in(duration: float, interval: float) -> int:
    return max(1, round(min(duration / interval, 1e9)))


def track_ends(follows: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last row of the track of each of `rows`."""
    lasts = np.flatnonzero(~follows)
    track = np.searchsorted(lasts, rows)
    return np.append(0, lasts + 1)[track], lasts[track]
