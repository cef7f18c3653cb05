"""The people who are inside the lanes, where each follows the one in front."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree

from necs.geometry.site import Site
from necs.scenarios.facilities import JAM_DENSITY
from necs.scenarios.layout import Lanes

CLOSEST = 0.3  # m between two in one lane, which is one tread
_SUBSTEP = 0.25  # s; in a longer one, following would be unstable
_STEP_OFF = 0.3  # m beyond a lane's exit at which somebody is set down, at most
_ROOM, _SQUEEZE = 0.45, 0.25  # m needed there: from those who walk on, and from others
_ASIDE = 0.35  # m
_NEAREST = 5  # people who are heeded there
_SHORT = 0.15  # m before the exit at which somebody stops who has no room
_TIME_GAP = 0.6  # s in which whoever steps off would use up their room
_APART = 1e3  # m between scenes in a search tree


class Bystanders(NamedTuple):
    """The N people on the floor, as those who step off see them."""

    scene: np.ndarray
    position: np.ndarray  # [N, 2] m
    waits_for: np.ndarray  # [N, 2] m to the lane that they are in the queue for, or zero
    stands: np.ndarray  # bool


class SteppedOff(NamedTuple):
    who: np.ndarray  # [n]
    position: np.ndarray  # [n, 2] m
    way: np.ndarray  # [n, 2]
    speed: np.ndarray  # [n] m/s that their room allows
    held: tuple[np.ndarray, np.ndarray]  # the scenes and lanes `[m]` in which somebody has none


class Riders:
    """The R people inside the `lanes`, ordered by scene and lane, and in each from the front."""

    def __init__(self, lanes: Lanes, floor: Site) -> None:
        self._lanes, self._length = lanes, lanes.length
        self._way = lanes.way
        aside = self._spots(np.arange(len(lanes)), np.zeros(len(lanes)))[:, 2:]
        steps = np.stack(np.broadcast_arrays(lanes.exit[:, None], aside), axis=2)
        self._fits_aside = shapely.contains(floor.walkable, shapely.linestrings(steps))  # [K, 2]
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

    def step_off(self, before: np.ndarray, crowd: Bystanders) -> SteppedOff:
        """Take out those who have reached an exit and find room there, and hold back the others."""
        beyond = self.progress - self._length[self.lane]
        rows = np.flatnonzero(beyond >= 0)
        lane, scene = self.lane[rows], self.scene[rows]
        spots = self._spots(lane, beyond[rows])
        fits, room = _room(spots, self._way[lane], scene, crowd)
        # Only somebody who has stopped at the exit steps aside, or their track would cut its jamb.
        fits[:, 2:] &= (
            self._fits_aside[lane] & (before[rows] >= self._length[lane] - 2 * _SHORT)[:, None]
        )
        # Of two who reach one exit in a step, the second would be set down on the first.
        leaves = fits.any(1) & (np.diff(scene * len(self._lanes) + lane, prepend=-1) != 0)
        taken = np.flatnonzero(leaves), fits.argmax(1)[leaves]
        speed = np.maximum(self._free[rows[leaves]], (room[taken] - _ROOM) / _TIME_GAP)
        who, held = self.who[rows[leaves]], (scene[~leaves], lane[~leaves])
        self._hold(rows[~leaves], before)
        self._keep(np.delete(np.arange(len(self.who)), rows[leaves]))
        return SteppedOff(who, spots[taken], self._way[lane[leaves]], speed, held)

    def _spots(self, lane: np.ndarray, beyond: np.ndarray) -> np.ndarray:
        """Return where `[n, 4, 2]` people may be set down: straight on, at the exit, or aside."""
        way, way_out = self._way[lane], self._lanes.exit[lane]
        on, left = beyond.clip(max=_STEP_OFF)[:, None] * way, way[:, ::-1] * [-1, 1]
        aside = [_SHORT * way + side * _ASIDE * left for side in (-1, 1)]
        return way_out[:, None] + np.stack([on, 0 * on, *aside], axis=1)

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


def _room(
    spots: np.ndarray, way: np.ndarray, scene: np.ndarray, crowd: Bystanders
) -> tuple[np.ndarray, np.ndarray]:
    """Return whether `[n, S]` each of the `spots` `[n, S, 2]` is free, and the m to the nearest.

    Those who stand, or who wait to go against the `way` `[n, 2]`, will not walk on and make room.
    So people squeeze past them.
    """
    if len(spots) == 0 or len(crowd.position) == 0:
        return np.ones(spots.shape[:2], dtype=bool), np.full(spots.shape[:2], np.inf)
    tree = cKDTree(np.column_stack([crowd.position, _APART * crowd.scene]), balanced_tree=False)
    height = np.broadcast_to(_APART * scene[:, None, None], (*spots.shape[:2], 1))
    gap, other = tree.query(np.concatenate([spots, height], axis=2), _NEAREST)
    other = other.clip(max=len(crowd.position) - 1)
    stays = crowd.stands[other] | ((crowd.waits_for[other] * way[:, None, None]).sum(3) < 0)
    return (gap >= np.where(stays, _SQUEEZE, _ROOM)).all(2), gap[..., 0]
