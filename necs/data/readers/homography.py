"""Taking pixels to the floor by a homography, which may have been given the wrong way round."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from necs.data.readers import checks
from necs.data.readers.interface import Reading
from necs.data.readers.text import TextFile, split_numbers
from necs.errors import NecsError, about
from necs.files.disk import user_path

_LONGEST = 10_000  # characters in a file of nine numbers
_FARTHEST = 50  # times the usual distance from the camera, at which a point is on the horizon
_WALKING = (0.5, 2.0)  # m/s, the median speeds that speak for another form of the matrix
_ON_FOOT = (0.02, 4.0)  # m/s, which are enough beside another sign
_PIXELS = 100.0  # from the origin, at which a position is more likely in pixels than in metres
_LOCAL = 200.0  # m from the origin, within which a view lies unless it is in a map grid
_FEW = 0.25  # the share of tracks that may be false
_SAMPLE = 100_000  # rows on which a matrix is judged
_INVERTED = "is the wrong way round (the inverse, from metres to pixels)"


@dataclass(frozen=True)
class _Fit:
    """How the tracks look through a matrix."""

    lost: int  # tracks that reach the horizon
    crossing: int  # those of them that also lie on the floor
    tracks: int
    speeds: np.ndarray  # m/s, of the rest
    distance: float  # m from the origin, their median

    def are_few(self, count: int) -> bool:
        return count <= max(1, _FEW * self.tracks)

    @property
    def median(self) -> float:
        return float(np.median(self.speeds)) if len(self.speeds) else np.nan

    @property
    def is_plausible(self) -> bool:
        odd = self.median > checks.FAST or checks.is_too_slow(self.speeds)
        return self.are_few(self.crossing) and not odd

    def moves_within(self, low: float, high: float) -> bool:
        return self.are_few(self.lost) and low < self.median < high

    @property
    def spread(self) -> float:
        """The width of the speeds' distribution, to which a wrong perspective adds."""
        return round(float(np.ptp(np.quantile(self.speeds, [0.1, 0.9])) / self.median), 1)


def to_floor(reading: Reading, given: Any) -> None:
    """Convert the table's `x` and `y` to metres, and leave out what cannot be on the floor."""
    matrix, table = _matrix(given), reading.table
    _check_form(reading, matrix)
    reading.table = _mapped(table, matrix)
    if len(lost := table.drop(reading.table.index)):
        ids = lost["id"].unique()
        named = ", ".join(map(str, ids[:5])) + ", …" * (len(ids) > 5)
        reading.warnings.append(
            f"{len(lost):,} rows lie at or above the horizon of data.homography, where nobody can "
            f"stand, and were left out (id {named}, from row {lost.index[0]}); if those are real "
            "people, check the matrix, and the order of x and y that it expects"
        )


def hint_without_times(pixels: pd.DataFrame, given: Any) -> str:
    """Return a sentence if the positions alone suggest an inverted matrix, and else nothing."""
    matrix, pixels = _matrix(given), _sample(pixels)
    if not _gives_pixels(_fit(pixels, matrix), _fit(pixels, np.linalg.inv(matrix))):
        return ""
    return f"It also seems that data.homography {_INVERTED}"


def _matrix(given: Any) -> np.ndarray:
    matrix = _read_matrix(user_path(given)) if isinstance(given, Path) else np.array(given)
    # In a map grid two rows are millions of times the third, which would pass for rounding.
    sizes = np.abs(matrix).max(axis=1, keepdims=True)
    if not sizes.all() or np.linalg.matrix_rank(matrix / sizes) < 3:
        raise NecsError("data.homography is singular, so it would put everybody on one line")
    return matrix


def _sample(table: pd.DataFrame) -> pd.DataFrame:
    key = [*(name for name in checks.SCENES if name in table), "id", "t"]
    return table.drop_duplicates(key).sort_values(key).iloc[:_SAMPLE]


def _mapped(table: pd.DataFrame, matrix: np.ndarray) -> pd.DataFrame:
    """Return the rows below the horizon in metres, of the tracks that mostly lie there."""
    x, y, w = matrix @ np.array([table["x"], table["y"], np.ones(len(table))])
    tracks = table.assign(w=w).groupby("id")[["w", "y"]].median()
    # A matrix has no sign of its own. Tracks vote on it, since one false track can have most rows.
    side = np.sign(np.sign(tracks["w"]).sum()) or np.sign(tracks["w"][tracks["y"].idxmax()])
    usual = (side * tracks["w"]).loc[lambda own: own > 0].median()
    below = pd.Series(side * w > usual / _FARTHEST, table.index)
    kept = (below & (below.groupby(table["id"]).transform("mean") >= 0.5)).to_numpy()
    return table[kept].assign(x=x[kept] / w[kept], y=y[kept] / w[kept])


def _fit(pixels: pd.DataFrame, matrix: np.ndarray) -> _Fit:
    floor = _mapped(pixels, matrix)
    lost = pixels["id"].drop(floor.index).drop_duplicates()
    crossing = lost.isin(floor["id"]).sum()
    speeds, distance = checks.walking_speeds(floor), np.hypot(floor["x"], floor["y"]).median()
    return _Fit(len(lost), crossing, pixels["id"].nunique(), speeds, distance)


def _check_form(reading: Reading, matrix: np.ndarray) -> None:
    """Refuse a matrix that cannot be right, and name any form of it that fits better."""
    pixels = _sample(reading.table)
    own, forms = _fit(pixels, matrix), _other_forms(matrix)
    fits = {fault: _fit(pixels, form) for fault, form in forms.items()}
    broken = not own.is_plausible and not own.are_few(own.lost)
    seen = f"people move at {own.median:.3g} m/s, about {own.distance:,.0f} m from the origin"
    seen = f"{own.lost:,} of {own.tracks:,} tracks reach its horizon" if broken else seen
    if fault := _likely_fault(own, fits):
        doubt = (
            f"data.homography {fault}, it seems. As it is, {seen}, while they move at "
            f"{fits[fault].median:.3g} m/s with 'data.homography={_typed(forms[fault])}'"
        )
        for unit, factor in (("cm", 100), ("mm", 1000)):
            if own.moves_within(*(factor * speed for speed in _WALKING)):
                doubt += f". Or else it gives {unit}; then divide its first two rows by {factor}"
        if broken or (fault == _INVERTED and own.median > checks.IMPOSSIBLE):
            raise NecsError(doubt)
        reading.warnings.append(doubt)
    elif broken:
        raise NecsError(
            f"data.homography does not fit, since {seen}; it must take the pixels x, y, 1 to "
            "metres, and not be the inverse of that or expect x and y in the other order"
        )


def _gives_pixels(own: _Fit, inverse: _Fit) -> bool:
    """An inverted matrix can give any speed by chance, but its results lie where pixels do.

    Metres in a map grid lie far out too, but then the inverse brings nobody near the origin.
    """
    is_local = inverse.distance < _LOCAL and inverse.are_few(inverse.lost)
    return is_local and own.distance > max(_PIXELS, 10 * inverse.distance)


def _likely_fault(own: _Fit, others: dict[str, _Fit]) -> str | None:
    if _gives_pixels(own, others[_INVERTED]) and others[_INVERTED].moves_within(*_ON_FOOT):
        return _INVERTED
    if own.is_plausible:
        return None
    likely = [fault for fault, fit in others.items() if fit.moves_within(*_WALKING)]
    return min(likely, key=lambda fault: others[fault].spread, default=None)


def _other_forms(matrix: np.ndarray) -> dict[str, np.ndarray]:
    inverse = np.linalg.inv(matrix)
    return {
        _INVERTED: inverse,
        "is transposed (as MATLAB writes it)": matrix.T,
        "is both transposed and the wrong way round": inverse.T,
        "expects x and y in the other order": matrix[:, [1, 0, 2]],
    }


def _typed(matrix: np.ndarray) -> str:
    rows = (",".join(f"{value + 0:.9g}" for value in row) for row in matrix)
    return f"[[{'],['.join(rows)}]]"


def _read_matrix(path: Path) -> np.ndarray:
    with about(f"data.homography={path}"):
        text = TextFile(path, None).read(_LONGEST)
    text = re.sub(r"#.*|[][]", "", text)
    # Commas separate the numbers, unless they are decimal ones.
    for cells in (re.findall(r"[^\s,;]+", text), split_numbers(text)):
        try:
            return np.asarray_chkfinite(cells, dtype=float).reshape(3, 3)
        except ValueError:
            continue
    raise NecsError(f"data.homography={path} must hold three rows of three numbers")
