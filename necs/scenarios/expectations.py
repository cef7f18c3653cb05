"""The time that people expect to lose: in the queue for a lane, and in jams on the floor."""

from collections.abc import Callable

import numpy as np

from necs.scenarios.passages import Passages
from necs.scenarios.queues import Approach

_LATER = 1e8  # s by which the clocks of two queues are set apart, so that one array holds all
_CELL = 1.0  # m
_CELLS = 2**15  # along each axis, which spans any site
_HELD_UP, _JAM = 0.6, 2  # a cell is jammed if so many in it make under this share of their pace
_SLOWEST = 0.05  # m/s; jostling hides any less
_MOST_LEGS = 10  # of a route, beyond which nobody sees a jam

Towards = Callable[[np.ndarray, np.ndarray, bool], tuple[np.ndarray, np.ndarray]]


class Queues:
    """When each lane will be free, if all who make for it take their turns as they get there."""

    def __init__(self, now: float, passages: Passages, people: Approach) -> None:
        self._passages, lanes = passages, passages.lanes
        both_ways, own = lanes.serves & (lanes.opposite >= 0), np.arange(len(lanes))
        self._shared = np.where(both_ways, np.minimum(own, lanes.opposite), own)  # one queue a gate
        queue = self.number(people.scene, people.lane)
        arrives = passages.arrival(now, people.lane, people.distance, people.speed)
        order = np.lexsort((arrives, queue))
        queue, lane, scene = queue[order], people.lane[order], people.scene[order]
        self._who, self._arrives = people.who[order], arrives[order] + _LATER * queue
        # Lindley's recursion, as a running maximum.
        ahead = (np.arange(len(queue)) - np.searchsorted(queue, queue)) * lanes.headway[lane]
        start = np.maximum(self._arrives - ahead, passages.free_at[scene, lane] + _LATER * queue)
        self._free_after = np.maximum.accumulate(start) + ahead + lanes.headway[lane]

    def number(self, scene: np.ndarray, lane: np.ndarray) -> np.ndarray:
        return scene * len(self._shared) + self._shared[lane]

    def turn(
        self, who: np.ndarray, scene: np.ndarray, lane: np.ndarray, arrives: np.ndarray
    ) -> np.ndarray:
        """Return the time `[n]` in s at which `who` would begin, if each `arrives` at a `lane`."""
        begins = np.maximum(arrives, self._passages.free_at[scene, lane])
        if len(self._who) == 0:
            return begins
        zero = _LATER * self.number(scene, lane)
        last = np.searchsorted(self._arrives, arrives + zero) - 1
        last -= (last >= 0) & (self._who[last] == who)
        return np.maximum(begins, np.where(last >= 0, self._free_after[last] - zero, 0))


class Holdups:
    """The time in s that a metre costs beyond free walking, in each jammed cell of the floor."""

    def __init__(
        self, scene: np.ndarray, position: np.ndarray, speed: np.ndarray, pace: np.ndarray
    ) -> None:
        """People at `position` `[N, 2]` have lately made `speed` `[N]`, and would like `pace`."""
        cells, cell, count = np.unique(
            _cell(scene, position), return_inverse=True, return_counts=True
        )
        made, wanted = (np.bincount(cell, x, len(cells)) / count for x in (speed, pace))
        jammed = (count >= _JAM) & (made < _HELD_UP * wanted)
        self._cells = cells[jammed]
        self._loss = (1 / made[jammed].clip(min=_SLOWEST) - 1 / wanted[jammed]).clip(min=0)

    def on_the_way(
        self, towards: Towards, scene: np.ndarray, start: np.ndarray, end: np.ndarray
    ) -> np.ndarray:
        """Return the time `[n]` in s lost on the shortest ways from `start` to `end` `[n, 2]`."""
        lost, rows = np.zeros(len(start)), np.arange(len(start) * bool(len(self._cells)))
        for _ in range(_MOST_LEGS):
            if len(rows) == 0:
                break
            waypoint = towards(start, end[rows], True)[0]
            lost[rows] += self._on_lines(scene[rows], start, waypoint)
            goes_on = np.hypot(*(end[rows] - waypoint).T) > _CELL / 2
            rows, start = rows[goes_on], waypoint[goes_on]
        return lost

    def _on_lines(self, scene: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        length = np.hypot(*(end - start).T)
        count = np.ceil(2 * length / _CELL).astype(int).clip(min=1)
        line = np.repeat(np.arange(len(start)), count)
        share = (np.arange(len(line)) - (count.cumsum() - count)[line] + 0.5) / count[line]
        cell = _cell(scene[line], start[line] + share[:, None] * (end - start)[line])
        at = np.searchsorted(self._cells, cell).clip(max=len(self._cells) - 1)
        loss = np.where(self._cells[at] == cell, self._loss[at], 0)
        return np.bincount(line, loss, len(start)) * length / count


def _cell(scene: np.ndarray, position: np.ndarray) -> np.ndarray:
    x, y = (position // _CELL).astype(np.int64).T + _CELLS // 2
    return (scene * _CELLS + x) * _CELLS + y
