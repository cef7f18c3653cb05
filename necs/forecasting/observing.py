"""A recording as it was known at one instant, and what came of it.

Cleaning and resampling a whole recording would look ahead. So a forecast reads the rows themselves,
and `Rows.past` is its only way to them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from necs.data.cleaning import smooth

SLACK = 1e-4  # s, within which two times are the same
_JUMP = 12.0  # m/s over a step; nobody runs faster, so the tracker has changed the person
_BRIDGED = 1.5  # steps between two rows, up to which the truth between them counts as seen


class Seen(NamedTuple):
    who: np.ndarray  # [N], places in `Rows.ids`
    position: np.ndarray  # [N, T, 2] m, or NaN


@dataclass(frozen=True, eq=False)
class Rows:
    """Those of one recording in the order of time, with people in the order of their ids."""

    ids: np.ndarray  # [P]
    who: np.ndarray  # [R]
    t: np.ndarray  # [R] s
    position: np.ndarray  # [R, 2] m

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        rows = table.sort_values("t", kind="stable")
        who, ids = pd.factorize(rows["id"], sort=True)
        return cls(np.asarray(ids), who, rows["t"].to_numpy(), rows[["x", "y"]].to_numpy())

    def past(self, origin: float, observed: int, step: float, smoothing: float = 0.0) -> Seen:
        """Return the last `observed` positions of those who were seen within a step of `origin`.

        Gaps are bridged, and a track that ends just before the origin goes on at its last velocity.
        """
        times = origin - step * np.arange(observed)[::-1]
        window = self._between(times[0] - step + 2 * SLACK, origin)  # with a row to start from
        if smoothing:
            window = window._replace(position=smooth(*window, smoothing))
        who, last = window.ends()
        now = window.t[last] > origin - step + SLACK
        who, last = who[now], last[now]
        position, ends = window.at(who, times)[0], window.t[last]
        if (late := ends < origin - SLACK).any():
            before = window.at(who[late], ends[late, None] - step)[0][:, 0]
            stride = np.nan_to_num(window.position[last[late]] - before)
            stride[np.linalg.norm(stride, axis=1) > _JUMP * step] = 0
            onward = stride * (origin - ends[late, None]) / step
            position[late, -1] = window.position[last[late]] + onward
        jumps = np.linalg.norm(np.diff(position, axis=1), axis=2) > _JUMP * step
        position[:, :-1][np.logical_or.accumulate(jumps[:, ::-1], axis=1)[:, ::-1]] = np.nan
        return Seen(who, position)

    def truth(self, times: np.ndarray, step: float) -> Seen:
        """Return everybody's measured positions at the `times` `[T]`."""
        window = self._between(times[0] - step, times[-1] + step)
        position, gap = window.at(who := window.ends()[0], times)
        position[gap > _BRIDGED * step] = np.nan
        return Seen(who, position)

    def _between(self, first: float, last: float) -> "_Window":
        rows = slice(*np.searchsorted(self.t, [first - SLACK, last + SLACK]))
        order = self.who[rows].argsort(kind="stable")
        return _Window(self.who[rows][order], self.t[rows][order], self.position[rows][order])


class _Window(NamedTuple):
    """Some rows, by person and then by time."""

    who: np.ndarray
    t: np.ndarray
    position: np.ndarray

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the people, and the last row of each."""
        last = np.flatnonzero(np.diff(self.who, append=-1))
        return self.who[last], last

    def at(self, who: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return positions `[n, T, 2]`, and the time in s between the two rows that give each."""
        # Complex numbers sort by their real part, and then by their imaginary part.
        rows, asked = self.who + 1j * self.t, who[:, None] + 1j * times
        before, after = np.searchsorted(rows, [asked + 1j * SLACK, asked - 1j * SLACK])
        ends = np.clip([before - 1, after], 0, max(len(rows) - 1, 0))
        inside = (before > 0) & (after < len(rows)) & (self.who[ends] == who[:, None]).all(0)
        (start, end), (first, second) = self.t[ends], self.position[ends]
        share = np.where(end > start, (times - start) / np.maximum(end - start, SLACK), 0)
        position = first + share[..., None] * (second - first)
        return np.where(inside[..., None], position, np.nan), end - start
