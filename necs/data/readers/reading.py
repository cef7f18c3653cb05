"""What a reader is told, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, PositiveFloat, PositiveInt, ValidationError, WrapValidator

from necs.core.settings import Settings
from necs.core.site import Site

BadRows = Literal["refuse", "drop"]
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

    unit: Literal["m", "cm", "mm", "ft", "px"] | None
    frame_rate: PositiveFloat | None
    time_unit: Literal["s", "ms", "us", "ns", "min", "days", "frames"] | None
    time_format: str | None
    columns: Columns
    sheet: Annotated[str, BeforeValidator(str)] | None
    encoding: str | None
    homography: Annotated[tuple[_Triple, _Triple, _Triple] | Path | None, WrapValidator(_matrix)]
    origin: tuple[float, float]
    bad_rows: BadRows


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
