"""The options that turn tracks into segments, and defaults that suit a recording."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import PositiveFloat, field_validator, model_validator

from necs.data.cleaning import Cleaning
from necs.data.resampling import nominal_rate
from necs.data.selection import Selection
from necs.files.settings import Settings, Share

STEP = 0.5  # s, about one footstep, which averages the sway of the head away
_LONGEST = 60.0  # s
_SEGMENTS = 10  # of one recording, so that validation and test get one each
_FEWEST_FRAMES = 12


class PreparationSettings(Settings):
    """The options that every data preset has; `conf/data/file.yaml` explains each."""

    cleaning: Cleaning
    step: PositiveFloat  # s
    segment_length: PositiveFloat  # s
    destination: Literal["track_end", "none"]
    selection: Selection
    shares: tuple[Share, Share, Share]
    upsample: bool = False

    @property
    def frames(self) -> int:
        return round(self.segment_length / self.step)

    @field_validator("shares")
    @classmethod
    def _sum_to_one(cls, shares: tuple[float, ...]) -> tuple[float, ...]:
        if abs(sum(shares) - 1) > 1e-6:
            raise ValueError("the shares of train, val and test must add up to 1")
        return shares

    @model_validator(mode="after")
    def _holds_a_step(self) -> Self:
        if self.frames < 2:
            raise ValueError("segment_length must be at least twice the step")
        return self

    @classmethod
    def check(cls, options: Mapping[str, Any]) -> Self:
        """Validate options of which `step` and `segment_length` may still be open."""
        stand_ins = {"step": 1e-6, "segment_length": 1e6}
        given = {key: value for key, value in options.items() if value is not None}
        return cls.parse(stand_ins | given, "data")

    @classmethod
    def suiting(
        cls,
        tables: Sequence[pd.DataFrame],
        options: Mapping[str, Any],
        splits: Sequence[str] | None,
    ) -> Self:
        """Fill in an open `step` and `segment_length`. `splits` may name one for each table."""
        chosen = cls.check(options).model_dump()
        if options["step"] is None:
            rate = min(map(nominal_rate, tables))
            chosen["step"] = max(1, round(STEP * rate)) / rate
        if options["segment_length"] is None:
            step = chosen["step"]
            # Only time in which somebody is seen counts.
            seen = np.array([np.floor(table["t"] / step).nunique() for table in tables])
            frames = _segment_frames(seen, splits)
            chosen["segment_length"] = step * max(3, int(min(frames, _LONGEST / step + 1e-6)))
        return cls.parse(chosen, "data")


def lacks_validation(splits: Sequence[str] | None) -> bool:
    return splits is not None and "train" in splits and "val" not in splits


def _segment_frames(seen: np.ndarray, splits: Sequence[str] | None) -> float:
    """Return the frames of a segment, for recordings of `seen` frames."""
    if splits is None:
        return _share_of(np.median(seen))
    if lacks_validation(splits):
        return min(np.ceil(_share_of(seen[np.array(splits) == "train"].sum())), seen.max())
    return np.median(seen)


def _share_of(frames: float) -> float:
    return min(max(frames / _SEGMENTS, _FEWEST_FRAMES), frames / 3)
