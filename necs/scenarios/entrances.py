"""The queues outside a scene's entrances."""

import heapq
from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from necs.geometry.site import Site

INSIDE = -1  # in place of an entrance, for those who are there from the start


class Entrances:
    """Lets people in as they fall due and find room: at each entrance, first come, first served.

    People are numbered by the frame at which they are `due` `[P]`. Each would like to enter at
    their `spot` `[P, 2]`, and otherwise takes the nearest free one of the `spots` `[K, 2]` of their
    `entrance` `[P]`. A spot is free if nobody is within `spacing` m of it.
    """

    def __init__(
        self,
        site: Site,
        spacing: float,
        spots: Sequence[np.ndarray],
        due: np.ndarray,
        entrance: np.ndarray,
        spot: np.ndarray,
    ) -> None:
        self._site, self._spacing, self._spots = site, spacing - 1e-6, spots
        self._due, self._entrance, self._spot = due, entrance, spot
        self._called = 0  # people who have fallen due
        self._queues: dict[int, deque[int]] = {}  # only those with somebody in them

    def is_busy(self, frame: int) -> bool:
        """Return whether anybody wants to enter at `frame`."""
        more = self._called < len(self._due)
        return bool(self._queues) or (more and self._due[self._called] <= frame)

    def admit(self, frame: int, taken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return who `[n]` enters now and where `[n, 2]`, with others at `taken` `[N, 2]`."""
        first, self._called = self._called, int(np.searchsorted(self._due, frame, side="right"))
        for person in range(first, self._called):
            self._queues.setdefault(self._entrance[person], deque()).append(person)
        who = list(self._queues.pop(INSIDE, ()))
        present, taken = len(taken), np.concatenate([taken, self._spot[who]])
        heads = sorted((queue[0], entrance) for entrance, queue in self._queues.items())
        while heads:
            person, entrance = heapq.heappop(heads)
            if (spot := self._free_spot(person, taken)) is None:
                continue
            queue, taken = self._queues[entrance], np.vstack([taken, spot])
            who.append(queue.popleft())
            if queue:
                heapq.heappush(heads, (queue[0], entrance))
            else:
                del self._queues[entrance]
        return np.array(who, dtype=int), taken[present:]

    def _free_spot(self, person: int, taken: np.ndarray) -> np.ndarray | None:
        wish = self._spot[person]
        others = self._site.shortest(taken - wish)
        if (np.hypot(*others.T) >= self._spacing).all():
            return wish
        spots = self._spots[self._entrance[person]]
        room = cKDTree(others).query(spots - wish, distance_upper_bound=2 * self._spacing)[0]
        free = spots[room >= self._spacing]
        return free[np.hypot(*(free - wish).T).argmin()] if len(free) else None
