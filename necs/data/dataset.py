"""Recordings made ready for training and simulation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import zip_longest
from operator import add
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from necs.data.preprocessing import PreparedRecording, prepare
from necs.data.settings import PreparationSettings, lacks_validation
from necs.errors import NecsError
from necs.files.settings import merge, read_preset
from necs.geometry.site import Site
from necs.machine.hashing import stable_hash
from necs.recording import Recording, keep_ids_apart

if TYPE_CHECKING:
    from necs.crowd import Segment

SPLITS = ("train", "val", "test")


@dataclass(frozen=True, eq=False)
class Dataset:
    """Segments at one time step, split for training, validation and test.

    `load_data` and `Dataset.from_recording` make one.

    Attributes:
        source: The name of the recordings.
        site: Where they lie. The segments of `data=several` may lie on different sites, and this is
            then an open field.
        step: The time step in s.
    """

    source: str
    site: Site
    step: float
    _segments: Sequence[Segment]
    _index: pd.DataFrame
    _notes: Mapping[str, str]
    _digest: int
    _reading: Mapping[str, Any] = field(default_factory=dict)  # see `Source.reading`

    @classmethod
    def from_recording(
        cls,
        recording: Recording | Sequence[Recording],
        *,
        splits: Sequence[str] | None = None,
        **changes: Any,
    ) -> Dataset:
        """Clean, resample, cut and split one recording, or several of one site.

        Args:
            recording: The tracks. Each of several recordings needs a `source` of its own.
            splits: One of `train`, `val` and `test` for each recording. If none is `val`, the end
                of the training recordings validates. By default, each recording is split in time.
            **changes: Options of `data=file` for cleaning and cutting, such as `step=0.5` in s.

        Returns:
            The data set.
        """
        data = on_demand(recording, splits, changes)
        return replace(data, _segments=list(data._segments))

    def split(self, name: str) -> Sequence[Segment]:
        """Return the segments of one split.

        Args:
            name: One of `train`, `val`, `test` and `all`.

        Returns:
            The segments, for `simulate`, `replay` or `evaluate`.
        """
        if name == "all":
            return self._segments[:]
        if name not in SPLITS:
            raise NecsError(f"data.split={name} is not valid: choose train, val, test or all")
        members = np.flatnonzero(self._index["split"] == name)
        if not len(members) and "entry" in self._index:
            raise NecsError(
                f"the {name} split is empty; give one of data.sources split={name}, or shares "
                "that leave it some segments"
            )
        if not len(members):
            raise NecsError(
                f"the {name} split is empty, with {len(self._segments)} segment(s) in all; "
                "shorten data.segment_length or change data.shares"
            )
        return self._segments[members[0] : members[-1] + 1]

    def summary(self) -> dict[str, str]:
        """Describe what was read, cleaned, dropped and split.

        Returns:
            The lines that a command prints about its data, each under its heading.
        """
        lines = dict(self._notes)
        for name, rows in self._index.groupby("split", sort=False):
            span = f"{rows['start'].min():,.0f} to {rows['end'].max() + self.step:,.0f} s"
            if self._index["source"].nunique() > 1:
                span = f"from {several_names(rows['source'].unique().tolist())}"
            lines[f"Split {name}"] = f"{len(rows)} segment(s), {span}"
        return lines


@dataclass(frozen=True, eq=False)
class Subset:
    """The segments of a split that have one site and source, and so can be simulated together."""

    segments: Sequence[Segment]
    name: str | None = None  # of the source, in data of several entries
    weight: float = 1.0  # its share in training


def subsets(data: Dataset, split: str) -> list[Subset]:
    """Return a subset for each entry of `data=several` that is in the `split`, or else just one."""
    segments = data.split(split)
    if "entry" not in data._index:
        return [Subset(segments)]
    index = data._index[data._index["split"] == split].reset_index(drop=True)
    return [
        Subset(segments[rows.index[0] : rows.index[-1] + 1], name, float(weight))
        for (_, name, weight), rows in index.groupby(["entry", "name", "weight"], sort=False)
    ]


@dataclass(frozen=True, eq=False)
class OnDemand(Sequence["Segment"]):
    """Segments that are made when they are asked for, by one of several `parts`."""

    parts: Sequence[Callable[[int], Segment]]
    places: np.ndarray  # [segments, 3]: which part, where in it, and the offset of its numbers

    def __len__(self) -> int:
        return len(self.places)

    @overload
    def __getitem__(self, which: int) -> Segment: ...
    @overload
    def __getitem__(self, which: slice) -> Sequence[Segment]: ...
    def __getitem__(self, which: int | slice) -> Segment | Sequence[Segment]:
        if isinstance(which, slice):
            return OnDemand(self.parts, self.places[which])
        part, position, offset = self.places[which].tolist()
        segment = self.parts[part](position)
        return replace(segment, number=segment.number + offset)


def _segment(prepared: PreparedRecording, position: int) -> Segment:
    from necs.data.tensors import make_segment  # so that `necs inspect` loads no torch

    return make_segment(prepared, position)


def on_demand(
    recording: Recording | Sequence[Recording],
    splits: Sequence[str] | None,
    changes: Mapping[str, Any],
) -> Dataset:
    """Do as `Dataset.from_recording` does, but make no segment until it is asked for."""
    recordings = [recording] if isinstance(recording, Recording) else _together(recording)
    if splits is not None and (len(splits) != len(recordings) or set(splits) - set(SPLITS)):
        raise NecsError("splits must name train, val or test for each recording")
    preset = read_preset("data", "file")
    options = merge({key: preset[key] for key in PreparationSettings.model_fields}, changes)
    tables = [one.table for one in recordings]
    settings = PreparationSettings.suiting(tables, options, splits)
    parts = [
        prepare(one, settings, to_the_end=split == "test" and lacks_validation(splits))
        for one, split in zip_longest(recordings, splits or [])
    ]
    return assemble(parts, splits)


def assemble(
    parts: Sequence[PreparedRecording],
    splits: Sequence[str] | None = None,
    *,
    one_clock: bool = False,
) -> Dataset:
    """Join recordings that were prepared alike into a data set that makes segments on demand.

    Those on `one_clock` follow each other, and are split in time as a whole.
    """
    source = several_names([one.source for one in parts])
    site, settings = parts[0].site, parts[0].settings
    sizes = [len(one.segments) for one in parts]
    if not any(sizes):
        why = _reasons(parts) or f"no track lasts two steps of data.step={settings.step:g} s"
        raise NecsError(f"no segment of {source} is left: {why}")
    offsets = np.cumsum([0, *(one.segments["number"].max(initial=-1) + 1 for one in parts[:-1])])
    start, end = (np.concatenate(times) for times in zip(*(c.times() for c in parts), strict=True))
    runs, shares = [sum(sizes)] if one_clock else sizes, settings.shares
    index = pd.DataFrame(
        {
            "split": _as_named(splits, sizes, shares) if splits else _split(runs, shares),
            "source": np.repeat([one.source for one in parts], sizes),
            "start": start,
            "end": end,
            "part": np.repeat(range(len(parts)), sizes),
            "position": np.concatenate([np.arange(size) for size in sizes]),
            "offset": np.repeat(offsets, sizes),
            "number": np.concatenate([one.segments["number"] for one in parts])
            + np.repeat(offsets, sizes),
        }
    ).sort_values("split", key=lambda names: names.map(SPLITS.index), kind="stable")
    segments = OnDemand(
        [partial(_segment, part) for part in parts],
        index[["part", "position", "offset"]].to_numpy(),
    )
    digest = stable_hash(*(part.digest for part in parts), *index["split"], *index["part"])
    return Dataset(source, site, settings.step, segments, index, _notes(parts), digest)


def training_spans(data: Dataset) -> dict[str, tuple[float, float]]:
    """Return the first and last time in s that training sees of each recording."""
    return {
        source: (float(rows["start"].min()), float(rows["end"].max()))
        for source, rows in data._index.query("split == 'train'").groupby("source")
    }


def reading_of(data: Dataset) -> Mapping[str, Any]:
    return data._reading


def recordings_of(data: Dataset) -> set[str]:
    return set(data._index["source"])


def fingerprint(data: Dataset) -> int:
    """Return a number that differs if the prepared tracks or their splits do."""
    return data._digest


def _together(recordings: Sequence[Recording]) -> list[Recording]:
    names = [one.source for one in recordings]
    if not names or len(set(names)) < len(names):
        raise NecsError("give one recording at least, and each a source of its own")
    if any(one.site != recordings[0].site for one in recordings):
        raise NecsError("recordings that train together must share their site")
    tables = keep_ids_apart({one.source: one.table for one in recordings})
    return [
        one if table is one.table else replace(one, table=table)
        for one, table in zip(recordings, tables, strict=True)
    ]


def several_names(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more"


def _notes(parts: Sequence[PreparedRecording]) -> dict[str, str]:
    counts, rows = reduce(add, (part.counts for part in parts)), [p.counts.rows for p in parts]
    speed = np.nanmedian([part.speed for part in parts])
    off_floor = np.average([part.off_floor for part in parts], weights=rows)
    source = several_names([part.source for part in parts])
    settings, count = parts[0].settings, sum(len(part.segments) for part in parts)
    kept = f"{count:,} kept, of {settings.segment_length:g} s at a step of {settings.step:g} s"
    return {
        "Data": f"{source}: {counts.people:,} people, {counts.rows:,} rows",
        "Motion": f"median speed {speed:.2f} m/s; {off_floor:.1%} off the walkable area",
        "Cleaning": counts.describe(),
        "Segments": "; ".join(filter(None, [kept, _reasons(parts)])),
    }


def _reasons(parts: Sequence[PreparedRecording]) -> str:
    dropped = sum((part.dropped for part in parts), Counter[str]())
    return ", ".join(f"{count:,} dropped ({reason})" for reason, count in dropped.items())


def _as_named(splits: Sequence[str], sizes: list[int], shares: tuple[float, ...]) -> np.ndarray:
    """Give each recording its split. Without any for `val`, the end of `train` validates.

    Recordings give their last segments in proportion to their length. Of many short runs, the ones
    that give are evenly spread, since the last by name are often all of one kind.
    """
    names = np.repeat(np.array(splits, dtype=object), sizes)
    training = np.flatnonzero(names == "train")
    if "val" in splits or not shares[1] or len(training) < 2:
        return names
    count = round(len(training) * shares[1] / (shares[0] + shares[1]))
    count = min(max(count, 1), len(training) - 1)
    spread = training[((np.arange(count) + 0.5) * len(training) / count).astype(int)]
    ends = np.cumsum(sizes)
    for end, given in Counter(ends[np.searchsorted(ends, spread, side="right")]).items():
        names[end - given : end] = "val"
    return names


def _split(sizes: list[int], shares: tuple[float, ...]) -> np.ndarray:
    """Split each recording in time or, if they are too short for that, all of them in a row."""
    each = np.concatenate([_in_order(size, shares) for size in sizes])
    whole = _in_order(sum(sizes), shares)
    return each if len(set(each)) >= len(set(whole)) else whole


def _in_order(count: int, shares: tuple[float, ...]) -> np.ndarray:
    """Validation, then test, get at least one segment while any is spare."""
    spare, sizes = max(0, count - (shares[0] > 0)), []
    for share in shares[1:]:
        sizes.append(min(spare, max(round(share * count), int(share > 0))))
        spare -= sizes[-1]
    return np.repeat(SPLITS, [count - sum(sizes), *sizes])
