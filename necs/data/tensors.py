"""From prepared rows to a `Segment`: the only step of preparation that needs torch."""

import numpy as np
import torch
from torch import Tensor

from necs.crowd import Crowd, Segment, Tracks
from necs.data.preprocessing import PreparedRecording
from necs.files.settings import flatten
from necs.machine.hashing import stable_hash


def make_segment(prepared: PreparedRecording, position: int) -> Segment:
    """Make the segment at `position` among those that were kept."""
    number, frames, begin, end = prepared.segments[position].tolist()
    rows = np.array(prepared.rows[begin:end])
    entry, settings = rows[rows["enters"]], prepared.settings
    simulated = _tensor(entry["simulated"])
    has_goal = simulated & (settings.destination == "track_end")
    keys = [stable_hash(number, *who) for who in zip(entry["id"], entry["frame"], strict=True)]
    people = Crowd.entering(
        prepared.site,
        settings.step,
        _pairs(entry, "x", "y"),
        _pairs(entry, "vx", "vy"),
        goal=_pairs(entry, "goal_x", "goal_y") * has_goal[:, None],
        has_goal=has_goal,
        simulated=simulated,
        group=_tensor(entry["group"]).long(),
        key=torch.tensor(keys, dtype=torch.int64),
    )
    time = prepared.start + number * settings.frames * settings.step
    tracks = _lay_out(rows, frames, people)
    ids, preparation = entry["id"].copy(), flatten(settings.model_dump(mode="json"))
    return Segment(number, time, ids, tracks, prepared.source, prepared.upsampled, preparation)


def _lay_out(rows: np.ndarray, frames: int, people: Crowd) -> Tracks:
    at = _tensor(rows["frame"]).long(), _tensor(rows["enters"]).cumsum(0) - 1

    def dense(values: Tensor) -> Tensor:
        return values.new_zeros(frames, len(people), *values.shape[1:]).index_put_(at, values)

    measured = ~_tensor(rows["filled"])
    position, velocity = _pairs(rows, "x", "y"), _pairs(rows, "vx", "vy")
    parts = [position, velocity, torch.ones_like(measured), measured]
    if "between" in (rows.dtype.names or ()):
        parts.append(_tensor(rows["between"]))
    return Tracks(people, *map(dense, parts))


def _tensor(field: np.ndarray) -> Tensor:
    return torch.from_numpy(field.copy())


def _pairs(rows: np.ndarray, x: str, y: str) -> Tensor:
    return torch.from_numpy(np.column_stack([rows[x], rows[y]]))
