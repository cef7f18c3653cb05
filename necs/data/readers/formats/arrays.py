"""The one-minute segments that Minartz et al. prepared from the Eindhoven data."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from necs import limits
from necs.data.readers.interface import Format, Reading, ReadOptions, Start
from necs.errors import NecsError, as_damage
from necs.geometry.site import Site

_FRAME_RATE = 10  # per s


def _recognises(start: Start) -> bool:
    return start.data.startswith(npy.MAGIC_PREFIX) or start.path.suffix.lower() == ".npz"


def _read_arrays(path: Path, name: str, options: ReadOptions) -> Reading:
    """Read people × frames × (across, along, two velocities) in mm, NaN for an absence."""
    with as_damage("NumPy array of numbers"):
        array = _load(path)
    person, frame = np.nonzero(np.isfinite(array[..., :2]).all(2))
    across, along = array[person, frame, :2].astype(float).T / 1000
    table = pd.DataFrame({"id": person, "t": frame / _FRAME_RATE, "x": along, "y": across})
    understood = {
        "Format": "a prepared segment of Minartz et al.",
        "Time": f"frames, {_FRAME_RATE} a second",
        "Positions": "mm, with x along the platform",
    }
    return Reading(name, table.set_axis(table.index + 1), understood, Site.preset("platform"))


def _load(path: Path) -> np.ndarray:
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.peek(6).startswith(npy.MAGIC_PREFIX):
            return _array(file, size)
        with zipfile.ZipFile(file) as archive:
            if "data.npy" not in archive.namelist():
                raise NecsError("it has no array called 'data'")
            limits.check_expansion(size, archive.getinfo("data.npy").file_size, limits.SMALL_ARRAY)
            with archive.open("data.npy") as member:
                return _array(member, size)


def _array(file: IO[bytes], size: int) -> np.ndarray:
    """Check the header first, since NumPy sets aside whatever memory that asks for."""
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.kind not in "fiu":
        raise ValueError(f"it holds values of the type {dtype}")
    if len(shape) != 3 or shape[2] != 4:
        raise NecsError(
            f"its array has the shape {shape}, not people × frames × 4 like a prepared "
            "segment; save other tracks as a table"
        )
    limits.check_rows(shape[0] * shape[1])
    limits.check_expansion(size, 8 * math.prod(shape), limits.SMALL_ARRAY)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


ARRAYS = Format("NumPy segments of Minartz et al.", (".npy", ".npz"), _recognises, _read_arrays)
