"""What a reader is told, and what it returns."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, PositiveFloat, PositiveInt, ValidationError, WrapValidator

from necs.errors import NecsError
from necs.files.settings import Settings
from necs.geometry.site import Site

BadRows = Literal["refuse", "drop"]
BoxForm = Literal["size", "corners", "centre"]
_Column = PositiveInt | str | None
_Triple = tuple[float, float, float]


def _matrix(value: Any, validate: Callable[[Any], Any]) -> Any:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError("give a file, or three lists of three numbers") from None


class Columns(Settings):
    id: _Column
    t: _Column
    frame: _Column
    x: _Column
    y: _Column
    group: _Column
    recording: _Column


class ReadOptions(Settings):
    """`conf/data/file.yaml` explains each."""

    unit: Literal["m", "cm", "mm", "ft", "px", "deg"] | None
    frame_rate: PositiveFloat | None
    time_unit: Literal["s", "ms", "us", "ns", "min", "days", "frames"] | None
    time_format: str | None
    columns: Columns
    sheet: Annotated[str, BeforeValidator(str)] | None
    encoding: str | None
    homography: Annotated[tuple[_Triple, _Triple, _Triple] | Path | None, WrapValidator(_matrix)]
    origin: tuple[float, float]
    bad_rows: BadRows
    pixel_size: PositiveFloat | None = None
    keep: str | None = None
    one_crowd: bool | None = None
    box: BoxForm | None = None
    image_size: tuple[PositiveInt, PositiveInt] | None = None


@dataclass(eq=False)
class Reading:
    """One recording as it was read."""

    name: str
    table: pd.DataFrame  # id, t, x, y in s and m, and any known extras; indexed by the file's row
    understood: dict[str, str]  # how the file was taken, as lines for people
    site: Site | None = None  # if the file or its format has one
    split: str | None = None  # if the user's folders assign one
    assumed: set[str] = field(default_factory=set)  # options that neither file nor user gave
    warnings: list[str] = field(default_factory=list)
    id_from_name: bool = False  # whether the file is one person, and has no column of ids
    centre: tuple[float, float] | None = None  # longitude and latitude of x = y = 0, if known
    origin: tuple[float, float] = (0.0, 0.0)  # m that were subtracted from the file's positions
    scaled_by: str | None = None  # the option that took its pixels to metres
    levels: dict[str, frozenset[str]] = field(default_factory=dict)  # in columns such as `floor`
    heights: tuple[float, float] | None = None  # m, between which nearly all its rows lie
    storey: str | None = None  # if the file's name or folder gives one


@dataclass(frozen=True)
class Start:
    """What a format is recognised by."""

    path: Path
    data: bytes  # the first bytes
    text: str  # the first lines, unpacked and decoded
    columns_given: bool  # by the user, who then knows better than a guess at a layout
    box_given: bool = False  # by the user, who so says that the file holds boxes


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]  # of the files that are taken from a folder without a look inside
    recognises: Callable[[Start], bool]
    read: Callable[[Path, str, ReadOptions], Reading]  # is given the file and a name for it


class UnknownFormatError(NecsError):
    """A file is in none of the formats, so no row of it is to blame."""


class NoRowKeptError(NecsError):
    """No row of a file meets `data.keep`, which is no mistake if other files have some."""


def signed(pattern: str) -> Callable[[Start], bool]:
    """Recognise the files whose text starts with a match of `pattern`."""
    return lambda start: re.match(pattern, start.text) is not None
