"""The tracks of the training split, whole again and on one clock."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from necs.crowd.segment import Segment
from necs.data.dataset import Dataset, several_names, subsets
from necs.errors import NecsError

_MOST_ROWS = 3_000_000  # that are read; they hold many hours of a busy station
_MOST_TIME = 7 * 24 * 3600.0  # s that are read, which a scenario can still hold
_LONGEST_LULL = 1800.0  # s; if nobody is seen for longer, the recording is taken to have stopped


@dataclass(frozen=True, eq=False)
class TrainingTracks:
    """Stretches of unbroken recording, laid end to end on a clock that starts at 0."""

    # id, t, x, y, group, and whether a row is in its stretch's first or last frame: opens, closes
    table: pd.DataFrame
    source: str  # names the recordings that they are from
    duration: float  # s
    stretches: int
    is_cut_short: bool  # whether the split goes on
    quiet: float  # s of the duration that lie between segments, with nobody in view
    is_selected: bool  # whether `data.selection` has dropped segments, with the people in them


def training_tracks(data: Dataset) -> TrainingTracks:
    """Return the measured rows. Goals are not read, as they may lie in a later split."""
    if len(subsets(data, "train")) > 1:
        raise NecsError("a scenario has one site, so give one source in place of data=several")
    segments, tables = data.split("train"), []
    is_selected = any("data.selection." in line for line in data.summary().values())
    frames = rows = stretch = quiet = 0
    before, sources = None, set()
    for segment in segments:
        if before is not None:
            # A window with nobody in it is no segment, but rates must count its time.
            lull = round((segment.start - before.end) / data.step) - 1
            longest = 0 if is_selected else _LONGEST_LULL
            if segment.source == before.source and 0 <= lull * data.step <= longest:
                frames, quiet = frames + lull, quiet + lull
            else:
                stretch += 1
        table = _rows(segment)
        sources.add(segment.source)
        tables.append(table.assign(frame=table["frame"] + frames, stretch=stretch))
        frames, rows, before = frames + len(segment.tracks), rows + len(table), segment
        if rows > _MOST_ROWS or frames * data.step > _MOST_TIME:
            break
    table = pd.concat(tables, ignore_index=True)
    frame = table.groupby("stretch")["frame"]
    table = table.assign(
        id=table.groupby(["stretch", "id"]).ngroup(),
        t=(table["frame"] * data.step).round(6),
        group=table.groupby(["stretch", "group"]).ngroup().where(table["group"] >= 0, -1),
        # A track gets its first velocity, and so its first row, a frame after it is first seen.
        opens=table["frame"] <= frame.transform("min") + 1,
        closes=table["frame"] >= frame.transform("max") - 1,
    )
    table = table.drop_duplicates(["id", "t"]).sort_values(["id", "t"], ignore_index=True)
    columns = ["id", "t", "x", "y", "group", "opens", "closes"]
    duration = round(frames * data.step, 6)
    return TrainingTracks(
        table[columns],
        several_names(sorted(sources)),
        duration,
        stretch + 1,
        len(tables) < len(segments),
        quiet * data.step,
        is_selected,
    )


def _rows(segment: Segment) -> pd.DataFrame:
    frame, person = np.nonzero(segment.tracks.measured.numpy())
    x, y = segment.tracks.position.double().numpy()[frame, person].T
    group = segment.tracks.people.group.numpy()[person]
    return pd.DataFrame({"id": segment.ids[person], "frame": frame, "x": x, "y": y, "group": group})
