"""The one-minute segments that Minartz and others prepared from the Eindhoven data."""

from pathlib import Path

import numpy as np
import pandas as pd

from necs.core.errors import NecsError
from necs.core.site import Site
from necs.data.readers import limits
from necs.data.readers.reading import Reading

_FRAME_RATE = 10  # per s


def read_arrays(path: Path, name: str) -> Reading:
    """Read people × frames × (across, along, two velocities) in mm, NaN for an absence."""
    with path.open("rb") as file:
        loaded = np.load(file, allow_pickle=False)
        if not isinstance(loaded, np.ndarray) and "data" not in loaded:
            raise NecsError("it has no array called 'data'")
        array = loaded if isinstance(loaded, np.ndarray) else loaded["data"]
    if array.ndim != 3 or array.shape[2] != 4:
        raise NecsError(
            f"its array has the shape {array.shape}, not people × frames × 4 like a prepared "
            "segment; save other tracks as a table"
        )
    person, frame = np.nonzero(np.isfinite(array[..., :2]).all(2))
    limits.check_rows(len(person))
    across, along = array[person, frame, :2].astype(float).T / 1000
    table = pd.DataFrame({"id": person, "t": frame / _FRAME_RATE, "x": along, "y": across})
    understood = {
        "Format": "a prepared segment of Minartz and others",
        "Time": f"frames, {_FRAME_RATE} a second",
        "Positions": "mm, with x along the platform",
    }
    return Reading(name, table.set_axis(table.index + 1), understood, Site.preset("platform"))
