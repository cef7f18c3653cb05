"""A recording made ready for training and simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely
from pydantic import field_validator

from necs.core.errors import NecsError
from necs.core.recipe import Share
from necs.core.recording import SCENE_COLUMNS, Recording
from necs.core.segment import Segment
from necs.core.settings import merge, read_preset
from necs.core.site import Site
from necs.data.cleaning import Cleaning, CleaningCounts, clean
from necs.data.segments import Cutting, cut

SPLITS = ("train", "val", "test")


class Preparation(Cutting):
    """The options that every data preset has; `conf/data/platform.yaml` explains each."""

    cleaning: Cleaning
    shares: tuple[Share, Share, Share]

    @field_validator("shares")
    @classmethod
    def _sum_to_one(cls, shares: tuple[float, ...]) -> tuple[float, ...]:
        if abs(sum(shares) - 1) > 1e-6:
            raise ValueError("the shares of train, val and test must add up to 1")
        return shares


@dataclass(frozen=True, eq=False)
class Dataset:
    """Segments in time order, split into three contiguous runs."""

    source: str
    site: Site
    step: float  # s
    _splits: Mapping[str, list[Segment]]
    _cleaning: CleaningCounts
    _dropped: Mapping[str, int]
    _motion: str

    @classmethod
    def from_recording(cls, recording: Recording, *, step: float, **changes: Any) -> Self:
        """Clean, resample at `step` seconds, cut and split.

        The options are those of `data=grand_central`, which simulates everybody, with `changes`.
        """
        if any(
            name in recording.table and recording.table[name].nunique() > 1
            for name in SCENE_COLUMNS
        ):
            raise NecsError(f"{recording.source} holds several scenes; put them on one clock first")
        preset = read_preset("data", "grand_central")
        options = {key: preset[key] for key in Preparation.model_fields} | {"step": step}
        settings = Preparation.parse(merge(options, changes), "data")
        if recording.site.periodic != "none":
            raise NecsError("tracks on a periodic site cannot be prepared; unwrap them first")
        cleaned, counts = clean(recording.table, settings.cleaning)
        speed, off_floor = _check_units(recording, cleaned, counts, settings.step)
        segments, dropped = cut(cleaned, recording, settings)
        if not segments:
            why = _reasons(dropped) or f"no track lasts two steps of data.step={settings.step:g} s"
            raise NecsError(f"no segment of {recording.source} is left: {why}")
        splits = _split(segments, settings.shares)
        motion = f"median speed {speed:.2f} m/s; {off_floor:.1%} off the walkable area"
        return cls(
            recording.source, recording.site, settings.step, splits, counts, dict(dropped), motion
        )

    def split(self, name: str) -> list[Segment]:
        """Return the segments of `train`, `val`, `test` or `all`."""
        if name == "all":
            return [segment for split in SPLITS for segment in self._splits[split]]
        if name not in SPLITS:
            raise NecsError(f"data.split={name} is not valid: choose train, val, test or all")
        if not self._splits[name]:
            raise NecsError(
                f"the {name} split is empty, with {len(self.split('all'))} segment(s) in all; "
                "shorten data.segment_length or change data.shares"
            )
        return list(self._splits[name])

    def summary(self) -> dict[str, str]:
        """Return what was read, cleaned, dropped and split, as lines for people."""
        counts = self._cleaning
        lines = {
            "Data": f"{self.source}: {counts.people:,} people, {counts.rows:,} rows",
            "Motion": self._motion,
            "Cleaning": (
                f"{counts.gaps_filled:,} short gaps filled with {counts.rows_added:,} rows; split "
                f"at {counts.long_gaps:,} long gaps and {counts.jumps:,} jumps into "
                f"{counts.tracks:,} tracks"
            ),
            "Segments": f"{len(self.split('all'))} kept, at a step of {self.step:g} s",
        }
        if self._dropped:
            lines["Segments"] += f"; {_reasons(self._dropped)}"
        for name, segments in self._splits.items():
            if segments:
                end = segments[-1].end + self.step
                span = f"{segments[0].start:,.0f} to {end:,.0f} s"
                lines[f"Split {name}"] = f"{len(segments)} segment(s), {span}"
        return lines


def _check_units(
    recording: Recording, cleaned: pd.DataFrame, counts: CleaningCounts, step: float
) -> tuple[float, float]:
    """Return the median speed and the share of rows off the floor, if they make sense."""
    name = recording.source
    if counts.jumps > (counts.rows - counts.people) / 2:
        raise NecsError(
            f"most steps in {name} are jumps above data.cleaning.max_speed; are x and y in metres, "
            "and t in seconds?"
        )
    change = cleaned.groupby("track")[["t", "x", "y"]].diff().dropna()
    if step < 0.99 * (interval := change["t"].median()):
        raise NecsError(
            f"data.step={step:g} is finer than the {interval:g} s between the rows of {name}, so "
            "a model would learn from invented positions; lengthen it, or give t in seconds"
        )
    on_floor = shapely.intersects_xy(recording.site.walkable, cleaned["x"], cleaned["y"]).mean()
    if on_floor < 0.5:
        raise NecsError(
            f"only {on_floor:.0%} of {name} lies on the site '{recording.site.name}'; give both "
            "in metres, from one origin"
        )
    return (np.hypot(change["x"], change["y"]) / change["t"]).median(), 1 - on_floor


def _reasons(dropped: Mapping[str, int]) -> str:
    return ", ".join(f"{count} dropped ({reason})" for reason, count in dropped.items())


def _split(segments: list[Segment], shares: tuple[float, ...]) -> dict[str, list[Segment]]:
    """Split in time order. Validation, then test, get at least one segment while any is spare."""
    spare = len(segments) - (shares[0] > 0)
    sizes = []
    for share in shares[1:]:
        sizes.append(min(spare, max(round(share * len(segments)), int(share > 0))))
        spare -= sizes[-1]
    val, test = len(segments) - sum(sizes), len(segments) - sizes[1]
    return {"train": segments[:val], "val": segments[val:test], "test": segments[test:]}
