"""Taking a corner wide, as people do in a crowd if they seek the quickest way.

All shortest ways touch a corner. At a door, people spread by their `lane`. In the open they would
form a jam beside an empty floor, so they choose among strips around the corner as among gates.
"""

import numpy as np
from scipy.spatial import cKDTree

from necs.geometry.corners import Corners, unit
from necs.scenarios.facilities import LEVEL_CAPACITY
from necs.scenarios.network import Network

# All of these are conventions.
_STRIP = 2.0  # m
_BERTHS = _STRIP * (np.arange(1, 10) + 0.5)  # m from the corner, of all strips but the innermost
_HEADWAY = 1 / (LEVEL_CAPACITY * _STRIP)  # s between two people in a strip
_IN_VIEW = 25.0  # m
_CROWD = 8  # people who make for one corner; fewer never gain by a detour
_WORTH = 1.0  # s that a wider way must save
_LEVEL = 1.0  # m before the point beside the corner, from which people head on


class Detours:
    """The point by which each of P people goes round their next corner, or NaN for none."""

    def __init__(self, network: Network, scene: np.ndarray, speed: np.ndarray) -> None:
        self._network, self._scene, self._speed = network, scene, speed
        corners = Corners.of(network.site.walkable)
        self._corners = (
            corners.position[~corners.doors().any(1)] if len(corners.position) else corners.position
        )
        self._tree = cKDTree(self._corners)
        self.by = np.full((len(scene), 2), np.nan)
        self._corner, self._strip = np.zeros((2, len(scene)), dtype=int)  # of those on a detour
        self._onward = np.zeros((len(scene), 2))  # the direction in which they pass their point

    def are_on(self, who: np.ndarray) -> np.ndarray:
        return ~np.isnan(self.by[who, 0])

    def finish(self, who: np.ndarray, position: np.ndarray) -> np.ndarray:
        """End the detours of those of `who` who have come level with their corner; return whom."""
        level = who[((self.by[who] - position) * self._onward[who]).sum(1) < _LEVEL]
        self.by[level] = np.nan
        return level

    def consider(self, who: np.ndarray, position: np.ndarray, aim: np.ndarray) -> np.ndarray:
        """Send `who` `[n]` wide of their next corner where that saves time; return whom."""
        if len(self._corners) == 0 or len(who) < _CROWD:
            return who[:0]
        was_on, (waypoint, direct) = self.are_on(who), self._network.towards(position, aim)
        off, corner = self._tree.query(waypoint)
        corner = np.where(was_on, self._corner[who], corner)
        distance = np.hypot(*(self._corners[corner] - position).T)
        near = np.flatnonzero(((off < 0.02) | was_on) & (distance < _IN_VIEW))
        crowd = self._scene[who[near]] * len(self._corners) + corner[near]
        for one in np.flatnonzero(np.bincount(crowd) >= _CROWD):
            rows = near[crowd == one]
            self._spread(corner[rows[0]], who[rows], position[rows], aim[rows], direct[rows])
        return who[self.are_on(who) & ~was_on]

    def _spread(
        self,
        number: int,
        who: np.ndarray,
        position: np.ndarray,
        aim: np.ndarray,
        direct: np.ndarray,
    ) -> None:
        """Let the people before one corner each take the strip that gets them on first."""
        corner, speed, is_on = self._corners[number], self._speed[who, None], self.are_on(who)
        points, onward, rest = self._strips(corner, position, aim)
        distance = np.hypot(*(corner - position).T)
        arrives = (
            np.column_stack([distance, np.linalg.norm(points - position[:, None], axis=2)]) / speed
        )
        rest = np.column_stack([direct - distance, rest + _WORTH * speed]) / speed
        free_at = np.zeros(arrives.shape[1])
        for row in np.argsort(arrives[:, 0], kind="stable"):
            passes, person = np.maximum(arrives[row], free_at), who[row]
            strip = self._strip[person] if is_on[row] else (passes + rest[row]).argmin()
            free_at[strip] = passes[strip] + _HEADWAY
            if strip and not is_on[row]:
                self.by[person], self._onward[person] = points[row, strip - 1], onward[row]
                self._corner[person], self._strip[person] = number, strip

    def _strips(
        self, corner: np.ndarray, position: np.ndarray, aim: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the points `[n, B, 2]` to pass, in which direction `[n, 2]`, and the way on in m.

        That way `[n, B]` is infinite for a strip that the floor has no room for.
        """
        network, arriving = self._network, unit(corner - position)
        beyond = network.towards(position, aim, steers=True)[0]
        leaving = unit(network.towards(beyond, aim)[0] - corner)
        outward = unit(arriving - leaving)[:, None]
        points = corner + _BERTHS[:, None] * outward
        edge = points + _STRIP / 2 * outward
        fits = network.in_sight(position[:, None], edge) & outward.any(2)
        rest, (row, strip) = np.full(fits.shape, np.inf), np.nonzero(fits)
        rest[row, strip] = network.towards(points[row, strip], aim[row])[1]
        return points, unit(arriving + leaving), rest
