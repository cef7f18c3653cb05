"""Filling short gaps, and splitting tracks at long gaps and jumps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, PositiveFloat

from necs.core.errors import NecsError
from necs.core.settings import Settings

_LATE = 1.5  # sampling intervals; a row later than this follows a gap, an earlier one jitters


class Cleaning(Settings):
    max_gap: NonNegativeFloat  # s between two rows that is still filled
    max_speed: PositiveFloat  # m/s; anything faster is a jump


@dataclass(frozen=True)
class CleaningCounts:
    people: int
    rows: int
    gaps_filled: int
    rows_added: int
    long_gaps: int
    jumps: int
    tracks: int


def clean(table: pd.DataFrame, settings: Cleaning) -> tuple[pd.DataFrame, CleaningCounts]:
    """Return `id, track, t, x, y, filled` for a table sorted by id and time, and what was done.

    `track` numbers the unbroken pieces. No measured row is moved or dropped.
    """
    values = table[["t", "x", "y"]].to_numpy()
    change = np.diff(values, axis=0, append=values[-1:])  # to the next row
    follows = table["id"].eq(table["id"].shift(-1)).to_numpy(dtype=bool, na_value=False)
    if not follows.any():
        raise NecsError("nobody in the recording has more than one row, so there is no motion")
    wait = change[:, 0]
    interval = np.median(wait[follows])
    gap = follows & (wait > _LATE * interval)
    long_gap = gap & (wait > settings.max_gap + 1e-3 * interval)
    jump = follows & ~long_gap & (np.hypot(*change[:, 1:].T) > settings.max_speed * wait)
    joined = follows & ~long_gap & ~jump
    track = np.cumsum(~joined) - ~joined

    parts = np.where(gap & joined, np.rint(wait / interval), 1).astype(int)
    row, part = spread(parts)
    t, x, y = (values[row] + change[row] * (part / parts[row])[:, None]).T
    ids = table["id"].to_numpy()[row]
    cleaned = pd.DataFrame(
        {"id": ids, "track": track[row], "t": t, "x": x, "y": y, "filled": part > 0}
    )
    return cleaned, CleaningCounts(
        people=table["id"].nunique(),
        rows=len(table),
        gaps_filled=int((gap & joined).sum()),
        rows_added=len(cleaned) - len(table),
        long_gaps=int(long_gap.sum()),
        jumps=int(jump.sum()),
        tracks=int(track[-1]) + 1,
    )


def spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Repeat each index `counts` times, and number its repeats from 0."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]
