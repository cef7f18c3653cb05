"""From the cells of a text file, a sheet or a Parquet file to a `Reading`."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from necs.data.readers import columns, homography, row_selection, units, values
from necs.data.readers.boxes import to_points
from necs.data.readers.cells import Cells, no_known_layout
from necs.data.readers.checks import doubts_of_frame_rate
from necs.data.readers.interface import Reading, ReadOptions
from necs.data.readers.text import TextFile
from necs.data.readers.totals import totals
from necs.data.readers.values import to_numbers
from necs.errors import NecsError

OBSMAT = "ETH/UCY obsmat: frame, id, x, z, y, velocities"
FORECASTING = "ETH/UCY: frame, id, x, y"
JUELICH = "Jülich: id, frame, x, y"
_ROLES = {
    OBSMAT: {"0": "frame", "1": "id", "2": "x", "4": "y"},
    FORECASTING: {"0": "frame", "1": "id", "2": "x", "3": "y"},
    JUELICH: {"0": "id", "1": "frame", "2": "x", "3": "y"},
}
_CLEARLY_SHORTER = 0.6  # strides under one order of id and frame, over those under the other
_LARGEST_GROUP = 7
_FIRST_FRAME = r"frame 0 at (\S+) s"  # as `write_tracks` notes it
_OPTIONS = {
    "frame rate": "data.frame_rate= (frames per second)",
    "unit": "data.unit= (m, cm or mm)",
    "image's size": "data.image_size= (its width and height in pixels, as in [1920,1080])",
    "pixels' size": "data.homography= (a file with the 3 × 3 matrix that takes x, y, 1 to metres) "
    "or, for a view from straight above, data.pixel_size= (m)",
}


def _without_header(body: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """Return the layout's name, and the columns by role."""
    numbers = body.apply(to_numbers).dropna()
    width, layout = len(body.columns), None
    if width == 8 and (numbers["3"] == 0).all():
        layout = OBSMAT
    elif width in (4, 5):
        id_first, frame_first = _stride(numbers, "0", "1"), _stride(numbers, "1", "0")
        if id_first < _CLEARLY_SHORTER * frame_first:
            layout = JUELICH
        elif width == 4 and frame_first < _CLEARLY_SHORTER * id_first:
            layout = FORECASTING
    if layout is None:
        raise no_known_layout(width)
    return layout, body[list(_ROLES[layout])].rename(columns=_ROLES[layout])


def _stride(numbers: pd.DataFrame, person: str, frame: str) -> float:
    """Return the median distance between a person's rows, if these are the id and frame."""
    steps = numbers.sort_values([person, frame]).groupby(person)[["2", "3"]].diff().dropna()
    return float(np.hypot(steps["2"], steps["3"]).median()) if len(steps) else np.inf


def read_groups(path: Path, ids: pd.Series) -> pd.Series:
    """Return each row's group, or -1, from one group a line.

    Lines that share a person are one group. Unknown ids are dropped, and so are groups of one.
    """
    people = ids.unique()
    group = np.full(len(people), -1)
    for number, line in enumerate(TextFile(path, None).lines()):
        try:
            named = np.isin(people, np.array(line.split(), dtype=float))
        except ValueError:
            raise NecsError(f"row {number + 1} of {path.name} should hold only ids") from None
        group[named | np.isin(group, group[named & (group >= 0)])] = number
    groups = pd.Series(group, people)
    return ids.map(groups.where(groups.duplicated(keep=False), -1))


def interpret(name: str, kind: str, cells: Cells, options: ReadOptions) -> Reading:
    """`kind` describes the file."""
    reading = Reading(name, pd.DataFrame(), {"Format": kind})
    cells, layout = _of_people(reading, cells, options), None
    cells, doubts = to_points(cells, options.box, from_above=_on_the_floor(cells, options))
    reading.warnings += doubts
    body = cells.body
    if not cells.labels:
        layout, body = _without_header(body)
    body = _without_spares(body, prefer_frames=units.stated_rate(cells.preamble) is not None)
    has_frames = "frame" in cells.labels
    labels = {role: cells.labels.get(role, role) for role in body}
    used = ", ".join(f"{r} from '{labels[r]}'" for r in ("id", "t", "frame", "x", "y") if r in body)
    reading.understood["Columns"] = layout or used
    if "id" not in body:
        body, labels = _as_one_person(reading, body, cells), labels | {"id": "id"}
    cells = replace(cells, body=body, labels=labels)
    stamps = "t" in body and (bool(options.time_format) or values.holds_timestamps(body["t"]))
    reading.table = _parse(reading, cells, stamps, options)
    reading.warnings += row_selection.doubts_of_ids(reading.table["id"])

    clock = _clock(reading, labels, stamps, options, has_frames=has_frames)
    rate = units.settle(
        reading, "frame_rate", units.stated_rate(cells.preamble), options.frame_rate
    )
    lengths = _lengths(reading, cells, options)
    lacks = {
        "frame rate": clock == "frames" and not rate,
        # The archive's older runs are in cm and its newer ones in m, so there is nothing to assume.
        "unit": layout == JUELICH and not lengths[0],
        "pixels' size": "px" in lengths and not units.scales_pixels(options),
    }
    if lacks["frame rate"] and options.homography is not None:
        ask(lacks, homography.hint_without_times(reading.table, options.homography))
    ask(lacks)
    _convert_times(reading, clock, rate, cells.preamble)
    reading.understood["Time"] = "timestamps" if stamps else _describe_clock(reading, clock, rate)
    _convert_positions(reading, cells, lengths, options)
    return reading


def _of_people(reading: Reading, cells: Cells, options: ReadOptions) -> Cells:
    """Leave out totals and the rows that are not to be kept, and warn of what may remain."""
    kept = ~totals(cells.body)
    if not kept.all():
        rows = ", ".join(map(str, kept.index[~kept][:5]))
        reading.warnings.append(f"{(~kept).sum():,} row(s) of totals were left out: row {rows}")
    if (options.keep or cells.usual) and kept.any():
        chosen, said = row_selection.select(cells.extras[kept], options.keep, cells.usual)
        reading.understood["Rows kept"], kept = said, chosen.reindex(kept.index, fill_value=False)
    if not kept.any():
        raise NecsError("it holds only totals")
    # To leave out one value, perhaps misspelt, says nothing about the rest of its column.
    conditions = row_selection.parse(options.keep) + row_selection.parse(cells.usual)
    decided = [one.column for one in conditions if one.relation != "!="]
    open_columns = [label for label in cells.extras if not columns.named(decided, label)]
    reading.warnings += row_selection.doubts(cells.extras.loc[kept, open_columns])
    reading.levels = row_selection.levels(cells.extras[kept])
    return cells if kept.all() else replace(cells, body=cells.body[kept])


def _on_the_floor(cells: Cells, options: ReadOptions) -> bool:
    """Whether positions are lengths, in which a box is a footprint, as a lidar draws it."""
    stated = units.stated_length(cells.labels.get("x", ""), cells.preamble)
    return (stated or options.unit) in units.PER_METRE


def _as_one_person(reading: Reading, body: pd.DataFrame, cells: Cells) -> pd.DataFrame:
    """Name the person after the file, unless its repeated times show that it holds several."""
    if body.filter(["date", "t", "frame"]).duplicated().mean() > 0.1:
        raise columns.not_found(["id"], cells.header)
    reading.id_from_name = True
    reading.warnings.append(
        "there is no column of ids, so a file is taken as one person, with the file's name; "
        "if that is wrong, name the column with data.columns.id"
    )
    return body.assign(id=reading.name)


def _convert_times(reading: Reading, clock: str, rate: float | None, preamble: str) -> None:
    table = reading.table
    if clock == "frames" and rate and not units.stated_rate(preamble):
        reading.warnings += doubts_of_frame_rate(table, rate)
    table["t"] = units.seconds(table["t"], clock, rate)
    if clock == "frames" and (start := re.search(_FIRST_FRAME, preamble)):
        table["t"] += float(start[1])


def _convert_positions(
    reading: Reading, cells: Cells, lengths: list[str | None], options: ReadOptions
) -> None:
    unit, roles = lengths[0] or "m", [columns.role_of(label) for label in cells.header]
    if columns.role_of(cells.labels["x"]) == "latitude":
        raise NecsError("x must be the longitude and y the latitude; swap them in data.columns")
    said = units.to_metres(reading, [own or "m" for own in lengths], options)
    reading.understood["Positions"] = said if lengths[0] else "m, as the file names no unit"
    if not lengths[0]:
        reading.assumed.add("unit")
    if unit == "px" and not cells.boxes and {"width", "height"} <= set(roles):
        reading.warnings.append(
            "x and y are taken as the feet; if they are the corner of a box, name those columns "
            "left and top"
        )
    if "z" not in cells.body:
        return
    label = cells.labels["z"]
    if reading.table.groupby("id")["y"].std().median() < 1e-3 and cells.body["z"].nunique() > 1:
        reading.warnings.append("y hardly changes; if it is the height, set data.columns.y=z")
    if per_metre := units.PER_METRE.get(columns.unit_in(label, columns.LENGTHS) or unit):
        heights = values.to_decimals(cells.body["z"])
        reading.warnings += row_selection.doubts_of_heights(heights, "z", per_metre)
        if heights.notna().any():
            low, high = heights.quantile([0.02, 0.98]) / per_metre
            reading.heights = low, high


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


def _lengths(reading: Reading, cells: Cells, options: ReadOptions) -> list[str | None]:
    """Return the units of x and y, where anything says so."""
    given = options.unit or ("px" if cells.boxes or units.scales_pixels(options) else None)
    stated = (units.stated_length(cells.labels[axis], cells.preamble) for axis in "xy")
    x, y = (units.settle(reading, "unit", own, given) for own in stated)
    return [x or y, y or x]


def ask(lacks: dict[str, bool], hint: str = "") -> None:
    """Name the options for all that a file lacks, in one message."""
    if lacking := [what for what in lacks if lacks[what]]:
        asks = " and ".join(_OPTIONS[what] for what in lacking)
        message = f"it does not state its {' or '.join(lacking)}; give {asks}"
        raise NecsError(f"{message}. {hint}" if hint else message)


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
        sizes = table.groupby("group")["id"].nunique()
        if len(sizes) and sizes.max() > _LARGEST_GROUP:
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
