"""Cutting a recording into segments."""

from collections import Counter
from typing import Literal, Self

import numpy as np
import pandas as pd
import torch
from pydantic import PositiveFloat, model_validator
from torch import Tensor

from necs.core.crowd import Crowd
from necs.core.noise import stable_hash
from necs.core.recording import Recording
from necs.core.segment import Segment, Tracks
from necs.core.settings import Settings
from necs.data.resampling import resample
from necs.data.selection import Selection


class Cutting(Settings):
    step: PositiveFloat  # s
    segment_length: PositiveFloat  # s
    destination: Literal["track_end", "none"]
    selection: Selection

    @property
    def frames(self) -> int:
        return round(self.segment_length / self.step)

    @model_validator(mode="after")
    def _holds_a_step(self) -> Self:
        if self.frames < 2:
            raise ValueError("segment_length must be at least twice the step")
        return self


def cut(
    cleaned: pd.DataFrame, recording: Recording, settings: Cutting
) -> tuple[list[Segment], Counter[str]]:
    """Return the segments that pass, in time order, and how many fell to each reason."""
    start, step = float(cleaned["t"].min()), settings.step
    table = resample(cleaned, start, step)
    ends = cleaned.groupby("track")[["x", "y"]].last()
    total = table["frame"].max() + 1
    segments: list[Segment] = []
    dropped: Counter[str] = Counter()
    for number, window in table.groupby(table["frame"] // settings.frames):
        first = int(number) * settings.frames
        frames = min(settings.frames, total - first)
        # Nobody enters inside a filled gap, whose positions give away where it ends.
        rows = window[(~window["filled"]).groupby(window["track"]).cummax()]
        rows = rows.assign(frame=rows["frame"] - first)
        if number > 0 and frames < settings.frames / 2:
            dropped["under half the length, at the end"] += 1
        elif reason := settings.selection.rejects(rows):
            dropped[f"data.selection.{reason}"] += 1
        else:
            ids = rows.groupby("track")["id"].first().to_numpy()
            people = _entering(rows, ends, int(number), recording, settings)
            tracks = _lay_out(rows, frames, people)
            if tracks.learnable().any():
                time = start + first * step
                segments.append(Segment(int(number), time, ids, tracks, recording.source))
            else:
                dropped["nobody to simulate"] += 1
    return segments, dropped


def _entering(
    rows: pd.DataFrame, ends: pd.DataFrame, number: int, recording: Recording, settings: Cutting
) -> Crowd:
    entry = rows.groupby("track").first()
    simulated = torch.tensor(settings.selection.simulated(rows))
    has_goal = simulated & (settings.destination == "track_end")
    keys = [stable_hash(number, *who) for who in zip(entry["id"], entry["frame"], strict=True)]
    return Crowd.entering(
        recording.site,
        settings.step,
        _floats(entry[["x", "y"]]),
        _floats(entry[["vx", "vy"]]),
        goal=_floats(ends.loc[entry.index]) * has_goal[:, None],
        has_goal=has_goal,
        simulated=simulated,
        key=torch.tensor(keys, dtype=torch.int64),
    )


def _lay_out(rows: pd.DataFrame, frames: int, people: Crowd) -> Tracks:
    person = np.unique(rows["track"], return_inverse=True)[1]
    at = torch.tensor(rows["frame"].to_numpy()), torch.tensor(person)

    def dense(values: Tensor) -> Tensor:
        return values.new_zeros(frames, len(people), *values.shape[1:]).index_put_(at, values)

    measured = torch.tensor(~rows["filled"].to_numpy())
    position, velocity = _floats(rows[["x", "y"]]), _floats(rows[["vx", "vy"]])
    return Tracks(people, *map(dense, (position, velocity, torch.ones_like(measured), measured)))


def _floats(columns: pd.DataFrame) -> Tensor:
    return torch.from_numpy(np.array(columns, dtype=np.float32, order="C"))
