"""Bringing a table's times to seconds, and its positions, pixels or degrees to metres."""

import re
from typing import TypeVar

import pandas as pd

from necs.data.readers import homography
from necs.data.readers.columns import LENGTHS, TIMES, role_of, unit_in
from necs.data.readers.interface import Reading, ReadOptions
from necs.errors import NecsError
from necs.geometry.projection import NEAR, Degrees, project

# Divisors, so that 156.9 cm gives the float nearest to 1.569 m more often than a factor would.
PER_METRE = {"m": 1, "cm": 100, "mm": 1000, "ft": 1 / 0.3048}
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "days": 1 / 86_400}
_YEARS_2001_TO_2096 = (1e9, 4e9)  # s since 1970
_RATES = (  # from the most to the least explicit
    r"frame[ _-]?rate\W{0,4}(\d+(?:[.,]\d+)?)",
    r"\bfps ?[:=] ?(\d+(?:[.,]\d+)?)",
    r"(?<![\w.,])(\d+(?:[.,]\d+)?) ?fps\b",
)
_LENGTH = (
    r"(?:\bx/|^\W*(?:length |position )?units?\W{1,3}|^\W*(?:x\b|coordinates).{0,40}\bin )(\w+)"
)


Value = TypeVar("Value", str, float)


def settle(
    reading: Reading, option: str, stated: Value | None, given: Value | None
) -> Value | None:
    """Return what the file states, or else what the user gave."""
    if stated is not None and given is not None and stated != given:
        reading.warnings.append(f"the file says {stated}, so data.{option}={given} is not used")
    return given if stated is None else stated


def stated_rate(preamble: str) -> float | None:
    for pattern in _RATES:
        if match := re.search(pattern, preamble, re.IGNORECASE):
            return float(match[1].replace(",", ".")) or None
    return None


def stated_length(label: str, preamble: str) -> str | None:
    if role_of(label) in ("longitude", "latitude"):
        return "deg"
    words = re.findall(_LENGTH, preamble, re.IGNORECASE | re.MULTILINE)
    return next(filter(None, (unit_in(text, LENGTHS) for text in (label, *words))), None)


def time_unit(reading: Reading, label: str, options: ReadOptions, may_be_frames: bool) -> str:
    """Return the unit of a column of times that are plain numbers."""
    if unit := settle(reading, "time_unit", unit_in(label, TIMES), options.time_unit):
        return unit
    times = reading.table["t"]
    for unit in ("s", "ms", "us", "ns"):
        if _YEARS_2001_TO_2096[0] < times.median() / _PER_SECOND[unit] < _YEARS_2001_TO_2096[1]:
            return unit
    if may_be_frames and options.frame_rate and (times % 1 == 0).all():
        return "frames"
    reading.assumed.add("time_unit")
    return "s"


def seconds(times: pd.Series, unit: str, frame_rate: float | None) -> pd.Series:
    if unit != "frames":
        return times / _PER_SECOND[unit]
    if (between := times % 1 != 0).any():
        raise NecsError(
            f"row {between.idxmax()} has the frame {times[between].iloc[0]:g}, which is no whole "
            "number; if the column holds times, name it with data.columns.t="
        )
    return times / frame_rate


def to_metres(reading: Reading, units: list[str], options: ReadOptions) -> str:
    """Convert the table's `x` and `y`, which have `units`, and return how."""
    table, said = reading.table, units[0]
    if scales_pixels(options):
        _from_pixels(reading, units, options)
        scale = f"of {options.pixel_size:g} m, with y upwards" if options.pixel_size else None
        return f"px, {scale or 'through data.homography'}"
    if "deg" not in units:
        table[["x", "y"]] = table[["x", "y"]].to_numpy() / [PER_METRE[unit] for unit in units]
        return said
    if units != ["deg", "deg"]:
        raise NecsError("only one of x and y is in degrees; set data.columns.x and data.columns.y")
    reading.centre = _centre_of(table, options.origin)
    table[["x", "y"]] = project(table[["x", "y"]].to_numpy(), reading.centre)
    return "degrees, as metres east and north of data.origin=[{},{}]".format(*reading.centre)


def scales_pixels(options: ReadOptions) -> bool:
    return options.homography is not None or options.pixel_size is not None


def _from_pixels(reading: Reading, units: list[str], options: ReadOptions) -> None:
    if options.homography is not None and options.pixel_size:
        raise NecsError("give either data.homography or data.pixel_size, not both")
    reading.scaled_by = "data.pixel_size" if options.pixel_size else "data.homography"
    if units != ["px", "px"]:
        raise NecsError(f"its positions are in {units[0]}, so {reading.scaled_by} does not apply")
    if options.pixel_size:
        # Pixel rows count downwards. Left so, people who keep to the right would keep to the left.
        reading.table[["x", "y"]] *= [options.pixel_size, -options.pixel_size]
    else:
        homography.to_floor(reading, options.homography)


def _centre_of(table: pd.DataFrame, origin: Degrees) -> Degrees:
    """Return `origin` if the user gave one, and else a round point near the tracks."""
    if (off := (table["x"].abs() > 360) | (table["y"].abs() > 90)).any():
        x, y = table.loc[off.idxmax(), ["x", "y"]]
        raise NecsError(
            f"row {off.idxmax()} has the longitude {x:g} and the latitude {y:g}, which is no "
            "place on Earth; are they degrees, and in that order?"
        )
    # Rounded, so that recordings of one place agree, or else differ by too much to go unnoticed.
    x, y = (round(float(table[axis].quantile(0.5, "lower")), 2) for axis in "xy")
    if not any(origin):
        return x, y
    if max(abs((origin[0] - x + 180) % 360 - 180), abs(origin[1] - y)) > NEAR:
        raise NecsError(
            f"its tracks lie far from the origin at longitude {origin[0]:g}, latitude "
            f"{origin[1]:g}; read one place at a time, as with data.origin=[{x:g},{y:g}]"
        )
    return origin
