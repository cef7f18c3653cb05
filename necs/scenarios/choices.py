"""Which lane or exit each person makes for next, and when they change their mind.

Everybody knows the plan, and expects the wait for all who will get there before them. A change must
save time, and each further one twice as much as the last, so that nobody dithers. Companions change
together.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from necs.scenarios.expectations import Holdups, Queues
from necs.scenarios.network import Network
from necs.scenarios.passages import Passages
from necs.scenarios.queues import Approach

DIRECT = -1  # in place of a lane, for those who walk straight to their own point

# These are conventions. A change must save so many s, and this share of the time to get there.
_TO_NEXT_LANE, _TO_ELSEWHERE = (1.0, 0.1), (3.0, 0.15)
_SOON = 1.0  # s, in which somebody at the head of a queue gets to its lane
_SHUT = 1e4  # s that an option costs which is taken only for want of any other


@dataclass(frozen=True, eq=False)
class Outlook:
    """What people can see as they choose."""

    now: float  # s
    queues: Queues
    holdups: Holdups | None = None


class Choices:
    """The aims of P people, who each have a `scene`, a `speed`, a `group` and a `lane` at doors."""

    def __init__(self, network: Network, passages: Passages, people: pd.DataFrame) -> None:
        self._network, self._passages, self._lanes = network, passages, network.lanes
        self._scene, self._speed = people["scene"].to_numpy(), people["speed"].to_numpy()
        self._group, count = people["group"].to_numpy(), len(people)
        self._across = (people["lane"].to_numpy() * network.spots.shape[1]).astype(int)
        self.lane = np.full(count, DIRECT)
        self.point = np.zeros((count, 2))  # at which the present leg ends
        self._target, self._room, self._came_from = np.full((3, count), -1)
        self._end_room = np.full(count, -1)  # of that point; −1 if they have yet to choose one
        self._changes = np.zeros(count, dtype=int)  # of mind, in this room
        self._last_walk = np.zeros((count, len(self._lanes)), dtype=np.float32)

    def aim(self, who: np.ndarray) -> np.ndarray:
        """Return the point `[n, 2]` that `who` `[n]` make for."""
        aim, lane = self.point[who], self.lane[who]
        aim[lane != DIRECT] = self._lanes.entry[lane[lane != DIRECT]]
        return aim

    def set_out(
        self, who: np.ndarray, position: np.ndarray, point: np.ndarray, target: np.ndarray
    ) -> None:
        """Begin a leg to a `point` `[n, 2]`, or to any part of a `target` `[n]` other than −1."""
        network = self._network
        room, end_room = network.rooms.home(position), network.rooms.home(point)
        is_counter = (target >= 0) & (target < network.first_goal)
        self._end_room[who] = np.where(
            (target < 0) | ((end_room == room) & ~is_counter), end_room, -1
        )
        self.point[who], self._target[who], self._room[who] = point, target, room
        self.lane[who], self._came_from[who], self._changes[who] = DIRECT, -1, 0
        self._last_walk[who[target >= 0]] = network.last_walk[target[target >= 0]]
        self._last_walk[who[target < 0]] = network.to_exits(point[target < 0], end_room[target < 0])

    def step_off(self, who: np.ndarray) -> None:
        """Note that `who` have come out of their lanes. Any part of a target will now do."""
        self._came_from[who], self._room[who] = (
            self._room[who],
            self._network.exit_room[self.lane[who]],
        )
        self._end_room[who[self._target[who] >= 0]] = -1
        self.lane[who], self._changes[who] = DIRECT, 0

    def choose(self, who: np.ndarray, position: np.ndarray, outlook: Outlook) -> None:
        """Give a first aim in their room to `who` `[n]`, who stand at `position` `[n, 2]`."""
        allowed = self._allowed(who)
        # Whoever has been given a point of their goal has the nearest already.
        allowed[self._end_room[who] == self._room[who], len(self._lanes) : -1] = False
        heeded = self._lanes.serves | self._network.quickest
        cost = self._costs(who, position, allowed, outlook, heeded)[0]
        chosen = cost.argmin(1)
        # All who choose at once see the same queues, so each is added to theirs in turn.
        joined = Counter[tuple[int, int]]()
        for row in np.flatnonzero(chosen < len(self._lanes)) if len(who) > 1 else ():
            scene, lanes = self._scene[who[row]], np.flatnonzero(allowed[row, : len(self._lanes)])
            beside = lanes[self._network.beside[chosen[row], lanes]]
            longer = [joined[scene, lane] * self._lanes.headway[lane] for lane in beside]
            chosen[row] = beside[(cost[row, beside] + longer).argmin()]
            joined[scene, chosen[row]] += 1
        self._take(who, chosen)

    def reconsider(
        self, who: np.ndarray, position: np.ndarray, looks_afar: np.ndarray, outlook: Outlook
    ) -> None:
        """Let each change to a lane beside theirs or, if one `looks_afar` `[n]`, to any option."""
        count, lane = len(self._lanes), self.lane[who]
        beside = np.zeros((len(who), len(self._network.point) + 1), dtype=bool)
        queues = lane != DIRECT
        beside[queues, :count] = self._network.beside[lane[queues]]
        afar = np.repeat(looks_afar[:, None], beside.shape[1], axis=1)
        if not self._network.quickest:  # only the waits at gates and counters count
            afar[:, count:], afar[~queues] = False, False
            afar[queues, :count] &= self._lanes.serves & self._lanes.serves[lane[queues], None]
        allowed, rows = self._allowed(who) & (beside | afar), np.arange(len(who))
        present = np.where(queues, lane, -1)
        allowed[rows, present] = True
        allowed[allowed.sum(1) < 2] = False
        cost, time = self._costs(who, position, allowed, outlook, np.ones(count, dtype=bool))
        own, time = cost[rows, present, None], time[rows, present, None]
        # Each change of route doubles what the next must save, so nobody goes to and fro.
        reluctance = 2.0 ** self._changes[who, None]
        near, far = (seconds + share * time for seconds, share in (_TO_NEXT_LANE, _TO_ELSEWHERE))
        with np.errstate(invalid="ignore"):
            gain = np.nan_to_num(own - cost - np.where(beside, near, reluctance * far), nan=-1)
        changes, chosen = self._one_by_one(who, gain, time[:, 0], outlook.queues)
        elsewhere = changes[~beside[changes, chosen]]
        self._changes[who[elsewhere]] += 1
        self._take(who[changes], chosen)
        self._keep_together(who, who[elsewhere])

    def take_free_lanes(self, now: float, people: Approach, step: float) -> np.ndarray:
        """Give each lane that is about to be free to the nearest who waits beside it; return whom.

        Otherwise it would stand idle while its own next works their way past that person.
        """
        lanes, passages = self._lanes, self._passages
        soon = passages.is_open & (passages.free_at <= now + _SOON + step)
        row, lane = np.nonzero(self._network.beside[people.lane] & soon[people.scene])
        distance = np.hypot(*(lanes.entry[lane] - people.position[row]).T)
        is_own = lane == people.lane[row]
        pairs = replace(people[row], lane=lane, distance=distance)
        pairs = pairs[is_own | (pairs.within_call(step) & ~soon[pairs.scene, people.lane[row]])]
        first = pairs[pairs.heads()]
        first = first[first.lane != self.lane[first.who]]
        if len(first.who):
            way = self._network.towards(first.position, lanes.entry[first.lane])[1]
            first = first[np.argsort(-way)]  # whoever is the nearest to two takes the nearer
            first = first[np.sort(way)[::-1] < first.distance + 0.02]
            self.lane[first.who] = first.lane
        return first.who

    def _allowed(self, who: np.ndarray) -> np.ndarray:
        """Return the options `[n, O + 1]` in each one's room. The last is their own point."""
        network, room = self._network, self._room[who]
        theirs = (network.target < 0) | (network.target == self._target[who, None])
        return np.column_stack(
            [(network.room == room[:, None]) & theirs, self._end_room[who] == room]
        )

    def _costs(
        self,
        who: np.ndarray,
        position: np.ndarray,
        allowed: np.ndarray,
        outlook: Outlook,
        heeded: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the s `[n, O + 1]` that each option takes: to the end of the leg, and to itself.

        The queues count only at the `heeded` `[K]` lanes.
        """
        network, count, speed = self._network, len(self._lanes), self._speed[who]
        rest = np.zeros(allowed.shape)
        rest[:, :count] = self._after_entry(who)
        row, option = np.nonzero(allowed & np.isfinite(rest))
        points = np.concatenate([network.point, self.point[who]])
        end = points[np.where(option < len(network.point), option, len(network.point) + row)]
        time = network.towards(position[row], end)[1] / speed[row]
        scene = self._scene[who[row]]
        if outlook.holdups is not None:
            time += outlook.holdups.on_the_way(network.towards, scene, position[row], end)
        at = np.flatnonzero(option < count)
        at = at[heeded[option[at]]]
        lane, pace = option[at], speed[row[at]]
        arrives = self._passages.arrival(outlook.now, lane, time[at] * pace, pace)
        time[at] = outlook.queues.turn(who[row[at]], scene[at], lane, arrives) - outlook.now
        times = np.full(allowed.shape, np.inf)
        times[row, option] = time
        return times + rest, times

    def _after_entry(self, who: np.ndarray) -> np.ndarray:
        """Return the s `[n, K]` from each lane's entry to the end of the leg."""
        network, speed = self._network, self._speed[who, None]
        beyond = network.beyond(self._room[who], self._last_walk[who])
        time = (network.cost_inside(speed) + np.where(self._lanes.is_counter, 0, beyond)) / speed
        # Nobody goes back to the room that they have just left, except to finish there.
        goes_back = network.exit_room == self._came_from[who, None]
        goes_back &= np.isinf(self._last_walk[who]) & ~self._lanes.is_counter
        return time + _SHUT * (goes_back | ~self._passages.is_open[self._scene[who]])

    def _one_by_one(
        self, who: np.ndarray, gain: np.ndarray, time: np.ndarray, queues: Queues
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows `[m]` that change, and to what `[m]`, for the `gain` `[n, O + 1]` in s.

        The nearest decide first. Each change lengthens one queue and shortens another for the rest.
        """
        lanes, changes = self._lanes, []
        added, every = np.zeros(self._passages.free_at.size), np.arange(len(lanes))
        tempted = np.flatnonzero((gain > 0).any(1))
        for row in tempted[np.argsort(time[tempted], kind="stable")]:
            queue, left = queues.number(self._scene[who[row]], every), self.lane[who[row]]
            gains = gain[row] + (added[queue[left]] if left != DIRECT else 0)
            gains[: len(lanes)] -= added[queue]
            if gains[best := int(np.where(gain[row] > 0, gains, 0).argmax())] > 0 < gain[row, best]:
                changes.append((row, best))
                for lane, sign in ((left, -1), (best, 1)):
                    if 0 <= lane < len(lanes):
                        added[queue[lane]] += sign * lanes.headway[lane]
        rows, options = np.array(changes, dtype=int).reshape(-1, 2).T
        return rows, options

    def _take(self, who: np.ndarray, option: np.ndarray) -> None:
        count, network = len(self._lanes), self._network
        self.lane[who] = np.where(option < count, option, DIRECT)
        is_stretch = (option >= count) & (option < len(network.point))
        who, stretch = who[is_stretch], option[is_stretch] - count
        self.point[who] = network.spots[stretch, self._across[who]]
        self._end_room[who] = self._room[who]

    def _keep_together(self, who: np.ndarray, changed: np.ndarray) -> None:
        """Have those of `who` follow whose companions have `changed` their route."""
        for person in changed[self._group[changed] >= 0]:
            alike = (self._scene, self._group, self._room, self._target)
            mates = who[np.all([values[who] == values[person] for values in alike], axis=0)]
            self.lane[mates], self._changes[mates] = self.lane[person], self._changes[person]
            if self._target[person] >= 0:
                self.point[mates], self._end_room[mates] = (
                    self.point[person],
                    self._end_room[person],
                )
