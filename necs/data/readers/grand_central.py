"""The Grand Central tracks labelled by Yi et al. (2015), in their native folder."""

import codecs
import re
from pathlib import Path

import numpy as np
import pandas as pd

from necs.data.readers.interface import Reading
from necs.data.readers.text import first_bytes
from necs.errors import NecsError
from necs.geometry.site import Site

FRAME_RATE = 25  # of the video, per s
# The homography that published benchmarks use. Its scale is uncertain by about 11 %.
PIXEL_TO_METRE = np.array(
    [
        [3.54477751e-02, 1.73477252e-02, -1.82112170e01],
        [6.03523702e-04, -5.58259424e-02, 5.12654156e01],
        [1.00205219e-05, 1.25487966e-03, 1.0],
    ]
)


def recognise(folder: Path) -> bool:
    """Whether a folder holds numbered files of whole numbers, at most three to a line."""
    files = _files(folder)
    lines = first_bytes(files[0]).removeprefix(codecs.BOM_UTF8).splitlines() if files else []
    return bool(lines) and all(re.fullmatch(rb"\s*(-?\d+\b\s*){0,3}-?", line) for line in lines)


def read(folder: Path) -> Reading:
    table = read_grand_central(folder)
    understood = {
        "Format": "Grand Central, one file a person",
        "Time": f"frames, {FRAME_RATE} a second",
        "Positions": "px, through the published homography",
    }
    table = table.set_axis(table.index + 1)
    return Reading("Grand Central", table, understood, Site.preset("grand_central"))


def _files(folder: Path) -> list[Path]:
    folder = folder / "Annotation" if (folder / "Annotation").is_dir() else folder
    return sorted(file for file in folder.glob("*.txt") if file.stem.isdecimal())


def read_grand_central(folder: Path) -> pd.DataFrame:
    """Return `id, t, x, y` from one file a person, of pixel column, pixel row and frame."""
    if not folder.exists():
        raise NecsError(f"{folder} does not exist; set data.path to the Annotation folder")
    if not (files := _files(folder)):
        raise NecsError(
            f"{folder} holds no tracks such as 000001.txt; set data.path to the Annotation folder"
        )
    tracks = [_read_track(file) for file in files]
    column, row, frame = np.concatenate(tracks).T
    x, y, w = PIXEL_TO_METRE @ np.array([column, row, np.ones_like(row)])
    person = np.repeat([int(file.stem) for file in files], [len(track) for track in tracks])
    return pd.DataFrame({"id": person, "t": frame / FRAME_RATE, "x": x / w, "y": y / w})


def _read_track(file: Path) -> np.ndarray:
    try:
        numbers = np.array(file.read_text(encoding="utf-8-sig").split(), dtype=float)
    except ValueError as error:
        raise NecsError(f"{file} should hold only numbers: {error}") from None
    if len(numbers) % 3:
        raise NecsError(
            f"{file} is cut short: its {len(numbers)} numbers do not come in threes "
            "(pixel column, pixel row, frame)"
        )
    return numbers.reshape(-1, 3)
