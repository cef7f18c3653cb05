"""From the cells of a text file, a sheet or a Parquet file to a `Reading`."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from necs.core.errors import NecsError
from necs.data.readers import layouts, units, values
from necs.data.readers.cells import Cells
from necs.data.readers.reading import Reading, ReadOptions

_LARGEST_GROUP = 7
_FIRST_FRAME = r"frame 0 at (\S+) s"  # as `write_tracks` notes it


def interpret(name: str, kind: str, cells: Cells, options: ReadOptions) -> Reading:
    """`kind` describes the file."""
    body, layout = cells.body, None
    if not cells.labels:
        layout, body = layouts.recognise(body)
    rate = units.stated_rate(cells.preamble)
    body = _without_spares(body, prefer_frames=rate is not None)
    labels = {role: cells.labels.get(role, role) for role in body}
    used = ", ".join(f"{r} from '{labels[r]}'" for r in ("id", "t", "frame", "x", "y") if r in body)
    reading = Reading(name, pd.DataFrame(), {"Format": kind, "Columns": layout or used})
    stamps = "t" in body and (bool(options.time_format) or values.holds_timestamps(body["t"]))
    reading.table = _parse(reading, replace(cells, body=body, labels=labels), stamps, options)

    clock = _clock(reading, labels, stamps, options, has_frames="frame" in cells.labels)
    rate = units.settle(reading, "frame_rate", rate, options.frame_rate)
    lengths = [_length(reading, labels[axis], cells.preamble, options) for axis in "xy"]
    lengths = [own or lengths[0] or lengths[1] for own in lengths]
    # The archive's older runs are in cm and its newer ones in m, so there is nothing to assume.
    _ask(rate=clock == "frames" and not rate, unit=layout == layouts.JUELICH and not lengths[0])
    if not lengths[0]:
        reading.assumed.add("unit")
    table = reading.table
    table[["x", "y"]] = units.metres(table, [unit or "m" for unit in lengths], options)
    table["t"] = units.seconds(table["t"], clock, rate)
    if clock == "frames" and (start := re.search(_FIRST_FRAME, cells.preamble)):
        table["t"] += float(start[1])
    reading.understood["Time"] = "timestamps" if stamps else _describe_clock(reading, clock, rate)
    reading.understood["Positions"] = lengths[0] or "m, as the file names no unit"
    if "z" in body and table.groupby("id")["y"].std().median() < 1e-3:
        reading.warnings.append("y hardly changes; if it is the height, set data.columns.y=z")
    return reading


def _without_spares(body: pd.DataFrame, *, prefer_frames: bool) -> pd.DataFrame:
    if "t" in body and "frame" in body:
        # With a rate of the file's own, the frames are exact, and the times often rounded.
        body = body.drop(columns="t" if prefer_frames else "frame")
    if "sample" in body and not body.filter(["id", "t", "frame"]).duplicated().any():
        body = body.drop(columns="sample")  # it tells no scenes apart, and may count the rows
    return body


def _clock(
    reading: Reading,
    labels: dict[str, str],
    stamps: bool,
    options: ReadOptions,
    *,
    has_frames: bool,
) -> str:
    """Return the unit of the parsed times."""
    if "t" not in labels:
        return "frames"
    clock = "s" if stamps else units.time_unit(reading, labels["t"], options, not has_frames)
    if options.frame_rate and clock != "frames":
        reading.warnings.append(f"'{labels['t']}' gives the time, so data.frame_rate is not used")
    return clock


def _length(reading: Reading, label: str, preamble: str, options: ReadOptions) -> str | None:
    given = options.unit or ("px" if options.homography is not None else None)
    return units.settle(reading, "unit", units.stated_length(label, preamble), given)


def _ask(*, rate: bool, unit: bool) -> None:
    asks = ["data.frame_rate= (frames per second)"] * rate + ["data.unit= (m, cm or mm)"] * unit
    if asks:
        lacking = " or ".join(["frame rate"] * rate + ["unit"] * unit)
        raise NecsError(f"it does not state its {lacking}; give {' and '.join(asks)}")


def _describe_clock(reading: Reading, clock: str, rate: float | None) -> str:
    if clock == "frames":
        return f"frames, {rate:g} a second"
    return f"{clock}, as the file names no unit" if "time_unit" in reading.assumed else clock


def _parse(reading: Reading, cells: Cells, stamps: bool, options: ReadOptions) -> pd.DataFrame:
    """Return `id, t, x, y` and any extras, in the file's own units."""
    body, labels = cells.body, cells.labels
    to_numbers = partial(values.to_numbers, decimal_commas=cells.decimal_commas)
    time = "t" if "t" in body else "frame"
    times = body[time]
    if stamps and "date" in body and values.is_time_of_day(times):
        days = values.as_text(body["date"]).str.replace(r"[ T]00:00:00\S*", "", regex=True)
        times = days + " " + values.as_text(times)
    numbers = {
        time: values.to_seconds(times, options.time_format) if stamps else to_numbers(times),
        **{axis: to_numbers(body[axis]) for axis in "xy"},
    }
    bad = ~np.isfinite(pd.DataFrame(numbers))
    bad.insert(0, "id", values.lacks_id(body["id"]))
    good = ~bad.any(axis=1)
    if not good.all():
        if options.bad_rows == "refuse" or not good.any():
            raise NecsError(_describe_bad(body, bad, labels, stamps))
        reading.warnings.append(f"{(~good).sum():,} rows with a missing value were dropped")
    body, table = body[good], pd.DataFrame(numbers)[good].rename(columns={"frame": "t"})
    table.insert(0, "id", values.to_ids(body["id"]))
    for extra in body.columns.intersection(["recording", "segment", "sample", "simulated"]):
        table[extra] = values.to_ids(values.as_text(body[extra]))
    if "group" in body:
        table["group"] = values.to_groups(body["group"])
        sizes = table.query("group >= 0").groupby("group")["id"].nunique()
        if sizes.max() > _LARGEST_GROUP:
            reading.warnings.append(
                f"one group has {sizes.max()} people; mark those who walk alone with -1 or nothing"
            )
    return table


def _describe_bad(
    body: pd.DataFrame, bad: pd.DataFrame, labels: dict[str, str], stamps: bool
) -> str:
    row = bad.any(axis=1).idxmax()
    role = bad.loc[row].idxmax()
    cell = values.as_text(body[role].loc[[row]]).iloc[0]
    kind = "time" if stamps and role == "t" else "plain number"
    problem = f"has '{cell[:40]}', which is no {kind}," if cell else "has nothing"
    count = bad.any(axis=1).sum()
    if count > len(bad) / 4:
        return (
            f"row {row} {problem} in the column '{labels[role]}', like many rows; mend the column"
        )
    return (
        f"row {row} {problem} in the column '{labels[role]}'; mend it, or leave out the "
        f"{count:,} such row(s) with data.bad_rows=drop"
    )
