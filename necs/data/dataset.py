"""A recording made ready for training and simulation."""

import hashlib
from collections.abc import Mapping, Sequence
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
    """Segments on one site and at one step, split for training, validation and test."""

    source: str
    site: Site
    step: float  # s
    _segments: Sequence[Segment]  # those of train, then val, then test; may be read on demand
    _index: pd.DataFrame  # split, source, start and end in s, of each segment
    _notes: Mapping[str, str]  # what was read, cleaned and dropped
    _fingerprint: str  # of the prepared tracks; survives moving the data's files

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
        index = pd.DataFrame(
            {
                "split": assign_splits(len(segments), settings.shares),
                "source": recording.source,
                "start": [segment.start for segment in segments],
                "end": [segment.end for segment in segments],
            }
        )
        kept = f"{len(segments)} kept, at a step of {settings.step:g} s"
        notes = {
            "Data": f"{recording.source}: {counts.people:,} people, {counts.rows:,} rows",
            "Motion": f"median speed {speed:.2f} m/s; {off_floor:.1%} off the walkable area",
            "Cleaning": (
                f"{counts.gaps_filled:,} short gaps filled with {counts.rows_added:,} rows; split "
                f"at {counts.long_gaps:,} long gaps and {counts.jumps:,} jumps into "
                f"{counts.tracks:,} tracks"
            ),
            "Segments": f"{kept}; {_reasons(dropped)}" if dropped else kept,
        }
        return cls(
            recording.source,
            recording.site,
            settings.step,
            segments,
            index,
            notes,
            _digest(segments),
        )

    def split(self, name: str) -> Sequence[Segment]:
        """Return the segments of `train`, `val`, `test` or `all`."""
        if name == "all":
            return self._segments[:]
        if name not in SPLITS:
            raise NecsError(f"data.split={name} is not valid: choose train, val, test or all")
        members = np.flatnonzero(self._index["split"] == name)
        if not len(members):
            raise NecsError(
                f"the {name} split is empty, with {len(self._segments)} segment(s) in all; "
                "shorten data.segment_length or change data.shares"
            )
        return self._segments[members[0] : members[-1] + 1]

    def summary(self) -> dict[str, str]:
        """Return what was read, cleaned, dropped and split, as lines for people."""
        lines = dict(self._notes)
        for name, rows in self._index.groupby("split", sort=False):
            span = f"{rows['start'].min():,.0f} to {rows['end'].max() + self.step:,.0f} s"
            lines[f"Split {name}"] = f"{len(rows)} segment(s), {span}"
        return lines


def training_spans(data: Dataset) -> dict[str, tuple[float, float]]:
    """Return the first and last time in s that training sees of each recording."""
    return {
        source: (float(rows["start"].min()), float(rows["end"].max()))
        for source, rows in data._index.query("split == 'train'").groupby("source")
    }


def fingerprint(data: Dataset) -> str:
    """Return a text that differs if the prepared tracks or their splits do."""
    sizes = [(data._index["split"] == name).sum() for name in SPLITS]
    return "-".join(map(str, [data._fingerprint, *sizes]))


def _digest(segments: Sequence[Segment]) -> str:
    hasher = hashlib.blake2b(digest_size=16)
    for segment in segments:
        tracks = segment.tracks
        for values in (tracks.position, tracks.learnable(), tracks.people.goal):
            hasher.update(values.numpy().tobytes())
    return hasher.hexdigest()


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


def assign_splits(count: int, shares: tuple[float, ...]) -> np.ndarray:
    """Name the split of `count` segments in time order.

    Validation, then test, get at least one segment while any is spare.
    """
    spare = count - (shares[0] > 0)
    sizes = []
    for share in shares[1:]:
        sizes.append(min(spare, max(round(share * count), int(share > 0))))
        spare -= sizes[-1]
    return np.repeat(SPLITS, [count - sum(sizes), *sizes])
