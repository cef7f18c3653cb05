"""The clocks of the lanes: whom each calls next, and when their turn begins.

A turn may begin at any time, so no capacity is rounded to the step. Somebody is called a moment
before theirs, and is led to the entry so as to be there on time.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
import torch
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from necs.crowd import Noise
from necs.geometry.site import Site
from necs.scenarios.draws import log_normal
from necs.scenarios.layout import Lanes
from necs.scenarios.queues import HOLD, Approach
from necs.scenarios.riders import CLOSEST, Bystanders, Riders

_HANDOVER = 1.5  # s for one to come out of a lane, and one who goes the other way to step up
_BRUSH = 0.25  # m; nobody is led past somebody else any closer
_MAKING_WAY = 1.0  # s for which a free lane waits for that, at most
_LANDING = 4.0  # m
_IN_VIEW = 25.0  # m from a flight, within which people count when its lanes are shared out


@dataclass(eq=False)
class Turn:
    """One person's passage. All times are in s."""

    person: int
    lane: int
    reaches: float  # when they would have got there, without a queue
    begins: float = np.nan
    ends: float = np.nan
    service: float = 0.0


class Passages:
    """Takes P `people` of S scenes through the `lanes`. Each has a `scene`, `speed` and `key`."""

    def __init__(self, lanes: Lanes, floor: Site, people: pd.DataFrame, step: float) -> None:
        self.lanes, self.riders, self.turns = lanes, Riders(lanes, floor), list[Turn]()
        self._scene, self._speed = people["scene"].to_numpy(), people["speed"].to_numpy()
        self._key, self._step, self._chain = people["key"].to_numpy(), step, _chains(lanes)
        self.free_at = np.zeros((self._scene.max() + 1, len(lanes)))  # [S, K] s
        self.is_open = np.ones_like(self.free_at, dtype=bool)  # [S, K]
        self.called: dict[int, Turn] = {}  # by person, while they are still on the floor
        self._inside: dict[int, Turn] = {}
        self._length, self._way = lanes.length, lanes.way
        self._standoff = HOLD * lanes.is_counter  # at a counter, to step up is part of the service

    def arrival(
        self, now: float, lane: np.ndarray, distance: np.ndarray, speed: np.ndarray
    ) -> np.ndarray:
        """Return when people could begin their turn who are `distance` m from a `lane`."""
        return now + (distance - self._standoff[lane]).clip(min=0) / speed

    def share_out(self, people: Approach) -> None:
        """Divide the lanes of each two-way flight by the numbers who use it. All keep right."""
        lanes, riders = self.lanes, self.riders
        shared = (lanes.opposite >= 0) & ~lanes.serves
        if not shared.any():
            return
        near, users = (
            people.distance < _IN_VIEW,
            np.zeros((len(self.free_at), lanes.facility.max() + 1, 2)),
        )
        for scene, lane in ((people.scene[near], people.lane[near]), (riders.scene, riders.lane)):
            np.add.at(users, (scene, self._chain[lane], lanes.forwards[lane].astype(int)), 1)
        down, up = np.moveaxis(users[:, self._chain], 2, 0)
        count = np.bincount(lanes.facility)[lanes.facility] // 2
        upwards = np.round(count * up / (up + down).clip(min=1)).clip(1, (count - 1).clip(min=1))
        own = np.where(lanes.forwards, upwards, count - upwards)
        self.is_open = ~shared | (lanes.rank < own) | (np.where(lanes.forwards, down, up) == 0)

    def call(self, now: float, people: Approach, reaches: np.ndarray) -> None:
        """Call the first for each lane that will be free in time. Each `reaches` `[N]` it, in s."""
        straight = np.hypot(*(self.lanes.entry[people.lane] - people.position).T)
        near = people.within_call(self._step) & (people.distance < straight + 0.02)
        near &= ~self.are_called(people.who)
        waiting, reaches = people[near], reaches[near]
        while len(waiting.who):
            heads = waiting[rows := waiting.heads()]
            ready = self.arrival(now, heads.lane, heads.distance, heads.speed)
            ready = ready.clip(min=now + 1.001 * self._step * ~self.lanes.is_counter[heads.lane])
            goes = self.free_at[heads.scene, heads.lane] <= ready + self._step
            if goes.any():
                goes &= self._may_go(now, heads, reaches[rows])
                free_since = np.maximum(self.free_at[heads.scene, heads.lane], reaches[rows])
                goes[goes] = (now > free_since[goes] + _MAKING_WAY) | self._is_clear(
                    heads[goes], people
                )
            if not goes.any():
                return
            for row, time in zip(rows[goes], ready[goes], strict=True):
                self._book(Turn(int(waiting.who[row]), int(waiting.lane[row]), reaches[row]), time)
            others = np.delete(np.arange(len(reaches)), rows[goes])
            waiting, reaches = waiting[others], reaches[others]

    def _may_go(self, now: float, heads: Approach, since: np.ndarray) -> np.ndarray:
        """Return which `[n]` of the `heads`, who have waited `since` `[n]`, are not barred."""
        lanes, at = self.lanes, (heads.scene, heads.lane)
        used, full = self.riders.rearmost(len(self.free_at)) < np.inf, np.zeros_like(self.is_open)
        for turn in self.called.values():
            used[self._scene[turn.person], turn.lane] = True
            full[self._scene[turn.person], turn.lane] |= turn.begins <= now
        first = np.full_like(self.free_at, np.inf)
        first[at] = np.where(self.is_open[at], since, np.inf)
        against = heads.scene, lanes.opposite[heads.lane]
        # Where both ways share a lane, it goes to whoever came first.
        yields = (first[against] < since) | (
            (first[against] == since) & ~lanes.forwards[heads.lane]
        )
        barred = (lanes.opposite[heads.lane] >= 0) & (yields | used[against])
        return self.is_open[at] & ~barred & ~(full[at] & ~lanes.is_counter[heads.lane])

    def _is_clear(self, heads: Approach, people: Approach) -> np.ndarray:
        """Return whose `[n]` way to their entry none of the `people` is on, or about to cross."""
        near = people[people.within_call(self._step)]
        moves = np.isin(near.who, [*self.called, *heads.who])
        ends = np.where(moves[:, None], self.lanes.entry[near.lane], near.position)
        ways = shapely.linestrings(np.stack([near.position, ends], axis=1))
        own = shapely.linestrings(np.stack([heads.position, self.lanes.entry[heads.lane]], axis=1))
        head, other = np.nonzero(heads.scene[:, None] == near.scene)
        ahead = (near.distance[other] < heads.distance[head]) | self.are_called(near.who[other])
        counts = ahead & (near.lane[other] != heads.lane[head])
        head, other = head[counts], other[counts]
        return ~np.isin(
            np.arange(len(own)), head[shapely.distance(own[head], ways[other]) < _BRUSH]
        )

    def _book(self, turn: Turn, ready: float) -> None:
        lanes, lane, scene = self.lanes, turn.lane, self._scene[turn.person]
        turn.begins, turn.service = max(ready, self.free_at[scene, lane]), lanes.headway[lane]
        if lanes.spread[lane]:
            draw = Noise(0).fork("service", int(lanes.facility[lane]))
            chance = draw.normal(torch.tensor(self._key[[turn.person]]), 1).item()
            turn.service = float(log_normal(turn.service, lanes.spread[lane], np.array(chance)))
        self.free_at[scene, lane] = turn.begins + turn.service
        if (other := lanes.opposite[lane]) >= 0:
            out = turn.begins + self._length[lane] / self._inside_speed(turn) + _HANDOVER
            # A gate's line may lie nearer to one end, and the two ways share its service there.
            apart = (lanes.line[lane] - lanes.line[other]) * turn.service * lanes.serves[lane]
            self.free_at[scene, other] = max(out, turn.begins + turn.service + apart)
        self.turns.append(turn)
        self.called[turn.person] = turn

    def _inside_speed(self, turn: Turn) -> float:
        """In a gate, people take their whole service to get from one end to the other."""
        speed = float(self.lanes.free_speed(turn.lane, self._speed[turn.person]))
        if self.lanes.serves[turn.lane]:
            return min(speed, self._length[turn.lane] / turn.service)
        return speed

    def lead(self, now: float, who: np.ndarray, position: np.ndarray) -> np.ndarray:
        """Return where `[n, 2]` the called `who` are at the time `now`, a step after `position`."""
        turns = [self.called[person] for person in who]
        lane, begins = np.array([x.lane for x in turns]), np.array([x.begins for x in turns])
        entry, step = self.lanes.entry[lane], self._step
        there = begins + self._standoff[lane] / self._speed[who]
        # Their last row on the floor lies in line with the lane, or their track would cut its jamb.
        last = np.where(self.lanes.is_counter[lane], there, step * np.ceil(there / step - 1))
        speed = ((entry - position) * self._way[lane]).sum(1) / (there - now + step).clip(min=step)
        short = (speed * (there - last)).clip(min=0) * (now < last + step / 2)
        share = step / (last - now + step).clip(min=step)
        return position + share[:, None] * (entry - short[:, None] * self._way[lane] - position)

    def take_in(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        """Return who has gone into a lane by `now`, and who is done at a counter."""
        entered, served = list[Turn](), list[Turn]()
        room = self.riders.rearmost(len(self.free_at))
        for turn in self.called.values():
            at = self._scene[turn.person], turn.lane
            if self.lanes.is_counter[turn.lane]:
                if turn.begins + turn.service <= now:
                    turn.ends = turn.begins + turn.service
                    served.append(turn)
            elif turn.begins <= now and room[at] >= CLOSEST / 2:
                room[at] = self._inside_speed(turn) * (now - turn.begins)
                entered.append(turn)
            elif turn.begins <= now:  # the lane is full to its end
                self._put_off(turn, now - turn.begins)
        for turn in entered + served:
            del self.called[turn.person]
        who, lane = np.array([(x.person, x.lane) for x in entered], dtype=int).reshape(-1, 2).T
        if entered:
            self._inside |= {turn.person: turn for turn in entered}
            speed, begins = np.array([(self._inside_speed(x), x.begins) for x in entered]).T
            self.riders.add(who, self._scene[who], lane, speed, begins)
        return who, np.array([turn.person for turn in served], dtype=int)

    def _put_off(self, turn: Turn, time: float) -> None:
        """Move a turn by a `time` in s, with all that follow it in its lane."""
        scene, begins = self._scene[turn.person], turn.begins
        for other in self.called.values():
            if (self._scene[other.person], other.lane) == (
                scene,
                turn.lane,
            ) and other.begins >= begins:
                other.begins += time
                ends = other.begins + other.service
                self.free_at[scene, turn.lane] = max(self.free_at[scene, turn.lane], ends)

    def let_out(self, now: float, crowd: Bystanders) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Move the riders on to `now`. Return who `[n]` steps off, where and how fast `[n, 2]`."""
        off = self.riders.step_off(self.riders.advance(now, self._step), crowd)
        for person in off.who:
            self._inside.pop(person).ends = now
        # A gate is not free while somebody cannot get out of it.
        scene, lane = (x[self.lanes.serves[off.held[1]]] for x in off.held)
        np.maximum.at(self.free_at, (scene, lane), now + self.lanes.headway[lane])
        return off.who, off.position, np.minimum(off.speed, self._speed[off.who])[:, None] * off.way

    def are_called(self, who: np.ndarray) -> np.ndarray:
        return np.isin(who, list(self.called))

    def slowed(self) -> np.ndarray:
        """Return the s `[P]` that empty lanes would have added to walking as far on the level."""
        done = self.table(np.inf, []).dropna(subset="ends")
        person, lane, service = (done[name].to_numpy() for name in ("person", "lane", "service"))
        speed, length = self._speed[person], self._length[lane]
        free = np.maximum(
            length / self.lanes.free_speed(lane, speed), service * self.lanes.serves[lane]
        )
        return np.bincount(person, free - (length + self._standoff[lane]) / speed, len(self._speed))

    def table(self, now: float, waiting: list[Turn]) -> pd.DataFrame:
        """Return `person, lane, reaches, begins, ends, service`, with those who are `waiting`."""
        names = ["person", "lane", "reaches", "begins", "ends", "service"]
        rows = pd.DataFrame([vars(turn) for turn in self.turns + waiting], columns=names)
        rows = rows.astype(float).astype({"person": int, "lane": int})
        return rows.assign(begins=rows["begins"].where(rows["begins"] <= now))


def _chains(lanes: Lanes) -> np.ndarray:
    """Number each lane `[K]` by its flight. Flights with a short landing between them share one.

    People have no room to change sides there, so the lanes of both must be divided alike.
    """
    up = np.flatnonzero(lanes.forwards & ~lanes.serves)
    lower, upper = np.nonzero(
        np.linalg.norm(lanes.exit[up, None] - lanes.entry[up], axis=2) < _LANDING
    )
    links = np.ones(len(lower)), (lanes.facility[up[lower]], lanes.facility[up[upper]])
    count = lanes.facility.max(initial=0) + 1
    return connected_components(csr_array(links, (count, count)))[1][lanes.facility]
