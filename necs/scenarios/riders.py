"""The people who are inside the lanes, where each follows the one in front."""

import math

import numpy as np
from scipy.spatial import cKDTree

from necs.scenarios.facilities import JAM_DENSITY
from necs.scenarios.layout import Lanes

CLOSEST = 0.3  # m between two in one lane, which is one tread
_SUBSTEP = 0.25  # s; in a longer one, following would be unstable
_STEP_OFF = 0.3  # m beyond a lane's exit at which somebody is set down, at most
_ROOM, _SQUEEZE = 0.45, 0.25  # m needed there: from others, and from those who wait to get in
_SHORT = 0.15  # m before the exit at which somebody stops who has no room
_TIME_GAP = 0.6  # s in which whoever steps off would use up their room
_APART = 1e3  # m between scenes in a search tree


class Riders:
    """The R people inside the `lanes`, ordered by scene and lane, and in each from the front."""

    def __init__(self, lanes: Lanes) -> None:
        self._lanes, self._length = lanes, lanes.length
        self._way = lanes.way
        self.who, self.scene, self.lane = np.zeros((3, 0), dtype=int)
        self.progress = np.zeros(0)  # m from the entry
        self._free = np.zeros(0)  # m/s, with nobody in front
        self._since = np.zeros(0)  # s, up to which they have moved

    def add(
        self, who: np.ndarray, scene: np.ndarray, lane: np.ndarray, free: np.ndarray, at: np.ndarray
    ) -> None:
        """Put people at the entries, at the times `at` `[n]` in s, in that order."""
        new = {"who": who, "scene": scene, "lane": lane, "_free": free, "_since": at}
        for name, values in (new | {"progress": np.zeros(len(who))}).items():
            setattr(self, name, np.concatenate([getattr(self, name), values]))
        self._keep(np.lexsort((self.lane, self.scene)))

    def _keep(self, rows: np.ndarray) -> None:
        for name in ("who", "scene", "lane", "progress", "_free", "_since"):
            setattr(self, name, getattr(self, name)[rows])

    @property
    def position(self) -> np.ndarray:
        """Where `[R, 2]` the tracks show them."""
        return self._lanes.start[self.lane] + self.progress[:, None] * self._way[self.lane]

    def rearmost(self, scenes: int) -> np.ndarray:
        """Return the progress `[scenes, K]` in m of the last in each lane; infinite if empty."""
        last = np.full((scenes, len(self._lanes)), np.inf)
        np.minimum.at(last, (self.scene, self.lane), self.progress)
        return last

    def advance(self, now: float, step: float) -> np.ndarray:
        """Move all on to the time `now`. Return their progress `[R]` before that."""
        before, lanes, parts = self.progress, self._lanes, math.ceil(step / _SUBSTEP)
        follows = (np.diff(self.lane, prepend=-1) == 0) & (np.diff(self.scene, prepend=-1) == 0)
        width, stiffness = lanes.width[self.lane], lanes.stiffness[self.lane]
        for time in now - step * np.arange(parts)[::-1] / parts:
            gap = np.where(follows, np.roll(self.progress, 1) - self.progress, np.inf)
            spare = (gap * width - 1 / JAM_DENSITY).clip(min=0)
            stride = -self._free * np.expm1(-stiffness * spare) * (time - self._since).clip(min=0)
            self.progress = self.progress + np.minimum(stride, gap - CLOSEST).clip(min=0)
            self._since = self._since.clip(min=time)
        return before

    def step_off(
        self, before: np.ndarray, crowd: np.ndarray, scene: np.ndarray, waits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Take out those who have reached an exit and find room there, and hold back the others.

        `crowd` `[N, 2]` are the people on the floor, each with their `scene` and whether they
        wait to get in. Returns the rows' `who` `[n]`, where `[n, 2]` they stand, their greatest
        velocity `[n, 2]` there, and the `scene, lane` `[2, m]` in which somebody is held.
        """
        beyond = self.progress - self._length[self.lane]
        rows = np.flatnonzero(beyond >= 0)
        lane = self.lane[rows]
        spot = self._lanes.exit[lane] + beyond[rows].clip(max=_STEP_OFF)[:, None] * self._way[lane]
        others, waiting = (
            _room(spot, self.scene[rows], crowd[some], scene[some]) for some in (~waits, waits)
        )
        # Of two who reach one exit in a step, the second would be set down on the first.
        is_first = np.diff(self.scene[rows] * len(self._lanes) + lane, prepend=-1) != 0
        leaves = (others >= _ROOM) & (waiting >= _SQUEEZE) & is_first
        speed = np.maximum(self._free[rows], (np.minimum(others, waiting) - _ROOM) / _TIME_GAP)
        held, who = rows[~leaves], self.who[rows[leaves]]
        blocked = np.stack([self.scene[held], self.lane[held]])
        self._hold(held, before)
        self._keep(np.setdiff1d(np.arange(len(self.who)), rows[leaves]))
        return (
            who,
            spot[leaves],
            (speed.clip(max=_APART)[:, None] * self._way[lane])[leaves],
            blocked,
        )

    def _hold(self, rows: np.ndarray, before: np.ndarray) -> None:
        """Stop the `rows` short of their exits, and with them those who have closed up."""
        most = self._length[self.lane[rows]] - _SHORT
        while len(rows):
            self.progress[rows] = np.maximum(before[rows], np.minimum(self.progress[rows], most))
            rows = rows[rows + 1 < len(self.who)]
            most = self.progress[rows] - CLOSEST
            same = (self.lane[rows + 1] == self.lane[rows]) & (
                self.scene[rows + 1] == self.scene[rows]
            )
            pressed = same & (self.progress[rows + 1] > most)
            rows, most = rows[pressed] + 1, most[pressed]


def _room(spot: np.ndarray, own: np.ndarray, crowd: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """Return the distance `[n]` in m from each `spot` to the nearest of its scene's `crowd`."""
    if len(spot) == 0 or len(crowd) == 0:
        return np.full(len(spot), np.inf)
    tree = cKDTree(np.column_stack([crowd, _APART * scene]), balanced_tree=False)
    return tree.query(np.column_stack([spot, _APART * own]), distance_upper_bound=_APART / 2)[0]
