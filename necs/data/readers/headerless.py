"""Tables without a header: those of ETH and UCY, and of the Jülich archive."""

from pathlib import Path

import numpy as np
import pandas as pd

from necs.data.readers.cells import no_known_layout
from necs.data.readers.text import TextFile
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


def recognise(body: pd.DataFrame) -> tuple[str, pd.DataFrame]:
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
