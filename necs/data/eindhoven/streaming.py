"""Preparing a Parquet file of any size and row order in bounded memory.

The rows are dealt to buckets on disk twice: by person, so that whole tracks are cleaned and
resampled, and then by segment, so that whole segments are filtered. Each bucket goes through the
same functions as a recording in memory.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from necs import limits
from necs.data.cleaning import CleaningCounts, clean
from necs.data.preprocessing import SEGMENT, check_crowding, check_units, cut
from necs.data.readers.formats.parquet import check_size
from necs.data.readers.interface import BadRows
from necs.data.resampling import between_field, count_phases, positions_between, resample
from necs.data.settings import PreparationSettings
from necs.errors import NecsError
from necs.geometry.site import Site
from necs.machine.progress import ProgressBar

COLUMNS = {"id": "object_identifier", "t": "time_ms", "x": "x_position_mm", "y": "y_position_mm"}
BUCKET_ROWS = 1_000_000
_RAW = np.dtype([("id", "<i8"), ("t", "<f8"), ("x", "<f4"), ("y", "<f4")])  # ms and mm, exactly
_FRAME = {
    **dict.fromkeys(("id", "track", "frame"), "<i8"),
    **dict.fromkeys(("x", "y", "vx", "vy"), "<f8"),
    **dict.fromkeys(("goal_x", "goal_y"), "<f4"),
    "filled": "?",
}


class _Buckets:
    def __init__(self, stem: Path, dtype: np.dtype, rows: float) -> None:
        count = min(int(rows // BUCKET_ROWS) + 1, 2**16 - 1)
        self.files, self.dtype = [Path(f"{stem}-{number}") for number in range(count)], dtype

    def add(self, records: np.ndarray, key: np.ndarray) -> None:
        """Records with one key end up in one bucket, in their order."""
        mixed = (key.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40)
        bucket = (mixed.astype(np.uint32) % len(self.files)).astype(np.uint16)
        ends = np.bincount(bucket, minlength=len(self.files)).cumsum()[:-1]
        parts = np.split(records.take(bucket.argsort(kind="stable")), ends)
        for path, part in zip(self.files, parts, strict=True):
            with path.open("ab") as file:
                file.write(part.data)

    def drain(self, doing: str) -> Iterator[np.ndarray]:
        for path in ProgressBar(self.files, doing, unit="part", disable=len(self.files) < 5):
            if path.exists() and (size := path.stat().st_size):
                if size > 10 * BUCKET_ROWS * self.dtype.itemsize:
                    raise NecsError("millions of rows share one id or time; is it damaged?")
                yield np.fromfile(path, self.dtype)
            path.unlink(missing_ok=True)


@dataclass(eq=False)
class Stream:
    """The preparation of one file. Its fields hold what was found on the way."""

    path: Path
    site: Site
    settings: PreparationSettings
    bad_rows: BadRows
    start: float = np.inf  # s
    counts: CleaningCounts = field(default_factory=lambda: CleaningCounts(0, 0, 0, 0, 0, 0, 0))
    dropped: Counter[str] = field(default_factory=Counter)
    motion: tuple[float, float] | None = None  # median speed and share off the floor, of a sample
    rows_dropped: int = 0
    _frames: int = 0

    @property
    def phases(self) -> int:
        return count_phases(self.settings.step)  # the files have ten rows a second

    def run(self, scratch: Path, rows: BinaryIO) -> np.ndarray:
        """Write the rows of a `PreparedRecording` to `rows`, and return its segments."""
        segments, written = [np.zeros(0, SEGMENT)], 0
        for bucket in self._resample(self._deal(scratch), scratch).drain("Cutting"):
            bucket = bucket.take(np.lexsort((bucket["frame"], bucket["id"])))
            table = pd.DataFrame({name: bucket[name] for name in _FRAME})
            if self.settings.selection.max_people is None:  # which would drop any heap of people
                check_crowding("it", table)
            kept, own, dropped = cut(table, bucket["between"], self.settings, self._frames)
            rows.write(kept.data)
            own["begin"] += written
            own["end"] += written
            segments.append(own)
            written, self.dropped = written + len(kept), self.dropped + dropped
        return np.sort(np.concatenate(segments), order="number")

    def _batches(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield the number of each batch's first row, its records, and which are complete."""
        first = 1
        # Without the buffer, a row group is read whole, and one may hold the entire file.
        with pq.ParquetFile(self.path, buffer_size=2**20, pre_buffer=False) as file:
            for batch in file.iter_batches(BUCKET_ROWS, columns=list(COLUMNS.values())):
                records, ids = np.empty(len(batch), _RAW), batch[COLUMNS["id"]]
                records["id"] = ids.cast(pa.int64()).fill_null(0).to_numpy()
                complete = ids.is_valid().to_numpy(zero_copy_only=False)
                for name in "txy":
                    values = batch[COLUMNS[name]].to_numpy(zero_copy_only=False)
                    records[name], complete = values, complete & np.isfinite(values)
                yield first, records, complete
                first += len(batch)

    def _deal(self, scratch: Path) -> _Buckets:
        total = _check_schema(self.path)
        buckets, ends = _Buckets(scratch / "people", _RAW, total), {}
        with ProgressBar(
            desc="Reading", total=total, unit="row", unit_scale=True, disable=total < 5e6
        ) as bar:
            for first, records, complete in self._batches():
                bar.update(len(records))
                if self.bad_rows == "refuse" and not complete.all():
                    raise NecsError(
                        f"row {first + complete.argmin()} lacks a value; leave out such rows with "
                        "data.bad_rows=drop"
                    )
                self.rows_dropped += int((~complete).sum())
                numbers = first + np.flatnonzero(complete)
                if len(records := records if complete.all() else records[complete]):
                    for at in (records["t"].argmin(), records["t"].argmax()):
                        ends[records["t"][at] / 1000] = numbers[at]
                    _check_span(ends)
                    buckets.add(records, records["id"])
        self.start = min(ends, default=0.0)
        return buckets

    def _resample(self, people: _Buckets, scratch: Path) -> _Buckets:
        settings = self.settings
        rows = len(people.files) * BUCKET_ROWS * min(1, 0.2 / settings.step)  # at 10 a second
        kind = np.dtype([*_FRAME.items(), between_field(self.phases)])
        buckets = _Buckets(scratch / "segments", kind, 2 * rows)
        for bucket in people.drain("Cleaning"):
            cleaned, counts = clean(self._table(bucket), settings.cleaning)
            self.motion = self.motion or check_units(
                "it", self.site, cleaned, counts, settings.step
            )
            table = resample(cleaned, self.start, settings.step)
            records = np.empty(len(table), kind)
            records["between"] = positions_between(
                cleaned, table, self.start, settings.step, self.phases
            )
            table["track"] += self.counts.tracks
            self.counts += counts
            for name in _FRAME:
                records[name] = table[name]
            self._frames = max(self._frames, int(records["frame"].max(initial=-1)) + 1)
            buckets.add(records, records["frame"] // settings.frames)
        return buckets

    def _table(self, bucket: np.ndarray) -> pd.DataFrame:
        """Return `id, t, x, y` in s and m, sorted, and without repeats."""
        bucket = bucket.take(np.lexsort((bucket["t"], bucket["id"])))
        again = np.flatnonzero((np.diff(bucket["t"]) == 0) & (np.diff(bucket["id"]) == 0)) + 1
        conflicts = again[bucket[again] != bucket[again - 1]]
        if len(conflicts) and self.bad_rows == "refuse":
            raise NecsError(self._describe_conflict(bucket[conflicts[0]]))
        self.rows_dropped += len(again)
        bucket = np.delete(bucket, again) if len(again) else bucket
        values = {name: np.divide(bucket[name], 1000, dtype=float) for name in "txy"}
        return pd.DataFrame({"id": bucket["id"].copy(), **values}, copy=False)

    def _describe_conflict(self, twice: np.void) -> str:
        rows = [
            str(first + at)
            for first, records, _ in self._batches()
            for at in np.flatnonzero((records["id"] == twice["id"]) & (records["t"] == twice["t"]))
        ]
        return (
            f"rows {' and '.join(rows[:3])} are conflicting duplicates: they put person "
            f"{twice['id']} in two places at {twice['t']:.0f} ms; keep the first with "
            "data.bad_rows=drop"
        )


def _check_schema(path: Path) -> int:
    """Return the number of rows."""
    with pq.ParquetFile(path) as file:
        kinds = dict(zip(file.schema_arrow.names, file.schema_arrow.types, strict=True))
        for name in COLUMNS.values():
            kind = kinds.get(name, pa.null())
            if not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
                raise NecsError(f"it has no column of numbers called {name}; try data=file")
        check_size(path, COLUMNS.values(), streamed=True)
        return file.metadata.num_rows


def _check_span(rows_by_time: dict[float, int]) -> None:
    first, last = min(rows_by_time), max(rows_by_time)
    if last - first > limits.TIME_SPAN:
        raise NecsError(
            f"{limits.describe_span(last - first)}; is row {rows_by_time[first]} or "
            f"{rows_by_time[last]} a stray?"
        )
