"""The data of a page's replay."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from necs.core.recording import Recording

_MOST_FRAMES = 300
_MOST_ROWS = 400_000  # keeps the page to a few MB


def replay_data(recordings: Mapping[str, Recording], segments: Sequence[int]) -> dict[str, Any]:
    """Return the site and, for each segment and recording, frames of `[id, x, y, moved]` in cm."""
    site = next(iter(recordings.values())).site
    return {
        "bounds": site.walkable.bounds,
        "rings": [
            shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(site.walkable)
        ],
        "exits": [shapely.get_coordinates(way_out).tolist() for way_out in site.exits],
        "names": list(recordings),
        "scenes": [_scene(recordings, number, _MOST_ROWS // len(segments)) for number in segments],
    }


def busiest_segments(recording: Recording, count: int) -> list[int]:
    rows = recording.table[recording.table["simulated"] == 1]
    return rows["segment"].value_counts().index[:count].tolist()


def _scene(recordings: Mapping[str, Recording], number: int, most_rows: int) -> dict[str, Any]:
    first = next(iter(recordings.values())).table.query(f"segment == {number}")
    thinning = max(first["t"].nunique() / _MOST_FRAMES, len(first) * len(recordings) / most_rows)
    times = np.unique(first["t"])[:: int(np.ceil(thinning))]
    return {
        "times": times.tolist(),
        "panels": [_frames(r.table, times) for r in recordings.values()],
    }


def _frames(table: pd.DataFrame, times: np.ndarray) -> list[list[list[int]]]:
    if "sample" in table:
        table = table[table["sample"] == table["sample"].min()]
    moved = table.get("simulated", np.ones(len(table)))
    rows = np.column_stack([pd.factorize(table["id"])[0], 100 * table[["x", "y"]], moved]).round()
    at = table.groupby(table["t"].round(6)).indices
    return [rows[at.get(time, [])].astype(int).tolist() for time in times]
