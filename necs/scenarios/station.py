"""The world of a station, in which people choose their way, queue, and pass through lanes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from necs.crowd import Crowd, Move
from necs.crowd.step import State
from necs.geometry.neighbours import neighbours
from necs.geometry.vectors import dot
from necs.scenarios.choices import DIRECT
from necs.scenarios.layout import Lanes
from necs.scenarios.network import Network
from necs.scenarios.passages import Passages, Turn
from necs.scenarios.placement import Floor
from necs.scenarios.population import Population
from necs.scenarios.queues import SIGHT, Approach, speed_limits
from necs.scenarios.riders import Bystanders
from necs.scenarios.stepping import Journeys
from necs.scenarios.wayfinding import Wayfinding

_GIVEN_UP = 5.0  # m by which a new aim lies further off, if one has left a queue for it
_STALLED = 60.0  # s without a turn, after which a queue counts as stuck


class Station(Journeys):
    """Journeys that lead through the lanes of a `floor`, or that take the `quickest` way.

    A simulator is told only of the next point to make for, and a queue shortens its steps.
    Whoever a lane has called is led to it as context, and is off the floor while inside.
    """

    def __init__(
        self, scenes: Sequence[Population], floor: Floor, quickest: bool, **options: Any
    ) -> None:
        super().__init__(scenes, **options)
        people, count = self.people, len(self.people)
        self._lanes = floor.layout.lanes if floor.layout else Lanes.of([])
        any_part = np.concatenate([scene.table["any_part"] for scene in scenes])
        goal, goals = pd.factorize(np.where(any_part, self._goals, np.array(None)))
        self._network = network = Network(
            floor, self._lanes, list(goals), quickest, people.position
        )
        counters = np.concatenate([scene.counters for scene in scenes])
        # The target `[P, legs]` of each leg, as the network numbers them; −1 for a fixed point.
        self._targets = np.column_stack(
            [counters, np.where(goal < 0, -1, goal + network.first_goal)]
        )
        names = ("scene", "group", "lane", "key")
        table = pd.DataFrame({name: _array(getattr(people, name)) for name in names})
        table["speed"] = self._speed = _array(people.pace)
        self._passages = Passages(self._lanes, floor.site, table, people.step)
        self._ways = Wayfinding(network, self._passages, table, people.step)
        self._choices, self._detours = self._ways.choices, self._ways.detours
        self._held, self._is_new = np.zeros((2, count), dtype=bool)
        # When each would have got to their lane, in s; infinite until a queue has held them.
        self._reaches = np.full(count, np.inf)
        # Who has walked from where to which lane, for the length of their journey.
        self._walks: list[tuple[np.ndarray, Tensor, np.ndarray]] = []
        self._limit, self._heading = people.pace[:0], people.position[:0]  # of this step's rows

    def admit(self, state: State) -> None:
        if len(self._passages.riders.who):
            self._let_out(state)
        super().admit(state)

    def direct(self, state: State) -> Crowd:
        super().direct(state)
        who, position, now = _array(state.who), _array(state.position), self._now(state)
        rows, people = self._approach(state, np.arange(len(who)))
        self._passages.share_out(people)
        walks = self._walk(who) & np.isnan(self._leaves[who])
        walkers = who[walks], position[walks], np.isinf(self._reaches[who[walks]])
        changed, wide = self._ways.decide(state.frame, *walkers, self._uncalled(people))
        rows, people = self._redirect(state, changed, rows, people)
        changed = self._choices.take_free_lanes(now, self._uncalled(people), self.people.step)
        rows, people = self._redirect(state, changed, rows, people)
        self._tell(np.concatenate([wide, self._detours.finish(who, position)]))
        self._limit, self._heading = self.people.pace[state.who], torch.zeros_like(state.position)
        if len(rows):
            self._queue(state, rows, people)
        return state.crowd

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        """Take from each step in a queue what is faster than the queue allows."""
        excess = dot(move.position - crowd.position, self._heading) / crowd.step - self._limit
        less = excess.clamp(min=0)[:, None] * self._heading
        position, velocity = move.position - crowd.step * less, move.velocity - less
        # To the rules for jams, somebody who keeps up with a queue is not held up.
        crowd = replace(crowd, pace=self._limit.clamp(min=0))
        return super().constrain(state, crowd, replace(move, position=position, velocity=velocity))

    def leave(self, state: State, before: Crowd) -> None:
        who, lane = _array(state.who), self._choices.lane
        direct = before.has_goal.new_tensor((lane[who] == DIRECT) & ~self._detours.are_on(who))
        super().leave(state, replace(before, has_goal=before.has_goal & direct))
        entered, served = self._passages.take_in(self._now(state))
        if len(both := np.concatenate([entered, served])):
            self._walks.append((both, self._set_off[both, self._leg[both]], lane[both]))
            self.people.simulated[both], self._reaches[both], self._held[both] = True, np.inf, False
        if len(served):
            self._set_off[served, self._leg[served]] = torch.nan
            self._next_leg(served, self._as_tensor(self._lanes.entry[lane[served]]))
            state.memory = state.memory * ~self._among(state, served)[:, None]
        if len(entered):
            state.keep((~self._among(state, entered)).nonzero()[:, 0])

    def seen(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        (who, position), riders = super().seen(state), self._passages.riders
        inside = riders.position.astype(position.dtype)
        return np.concatenate([who, riders.who]), np.concatenate([position, inside])

    def turns(self, frame: int) -> pd.DataFrame:
        """Return each person's turns in the lanes, with those that they are still waiting for."""
        now, lane = frame * self.people.step, self._choices.lane
        waiting = np.setdiff1d(np.flatnonzero(self._reaches <= now), list(self._passages.called))
        return self._passages.table(now, [Turn(x, lane[x], self._reaches[x]) for x in waiting])

    def outcomes(self, frame: int) -> pd.DataFrame:
        """Add the s by which lanes have `slowed` each, who is `queueing`, and the goal `chosen`."""
        passages = self._passages
        queueing = np.isfinite(self._reaches) | passages.are_called(np.arange(len(self.people)))
        last = passages.free_at[self._scene[queueing], self._choices.lane[queueing]]
        queueing[queueing] = last > frame * self.people.step - _STALLED
        goal = np.where(self._targets[:, -1:] >= 0, _array(self._points[:, -1]), np.nan)
        more = {"slowed": passages.slowed().round(6), "queueing": queueing}
        return super().outcomes(frame).assign(**more, chosen_x=goal[:, 0], chosen_y=goal[:, 1])

    def _progress(self) -> float:
        ends = (turn.begins + turn.service for turn in self._passages.turns[-len(self._lanes) :])
        return max(super()._progress(), *ends, 0)

    def _next_leg(self, who: np.ndarray, position: Tensor) -> None:
        self._is_new[who] = self._leg[who] < 0
        super()._next_leg(who, position)
        point, target = _array(self.people.goal[who]), self._targets[who, self._leg[who]]
        self._choices.set_out(who, _array(position), point, target)
        self._ways.start(who)

    def _led(self, state: State, position: Tensor) -> Tensor:
        who = _array(state.who)
        if len(rows := np.flatnonzero(self._passages.are_called(who))) == 0:
            return position
        ahead = self._passages.lead(self._now(state), who[rows], _array(position)[rows])
        return position.index_copy(0, state.who.new_tensor(rows), self._as_tensor(ahead))

    def _distance(self, who: np.ndarray) -> np.ndarray:
        """Add the shortest walks to the lanes that each has taken, and the lanes themselves."""
        extra, lanes = np.zeros(len(self.people)), self._lanes
        if self._walks:
            people, starts, taken = zip(*self._walks, strict=True)
            lane = np.concatenate(taken)
            walk = self._network.towards(_array(torch.cat(starts)), lanes.entry[lane])[1]
            np.add.at(extra, np.concatenate(people), walk + lanes.length[lane])
        return super()._distance(who) + extra[who]

    def _let_out(self, state: State) -> None:
        present, position = _array(state.who), _array(state.position)
        waits_for = (self._choices.aim(present) - position) * self._held[present, None]
        stands = ~self._walk(present) & ~self._passages.are_called(present)
        crowd = Bystanders(self._scene[present], position, waits_for, stands)
        who, spot, velocity = self._passages.let_out(self._now(state), crowd)
        if len(who):
            way_out = self._lanes.exit[self._choices.lane[who]]
            self._set_off[who, self._leg[who]] = self._as_tensor(way_out)
            self._choices.step_off(who)
            self._ways.start(who)
            self.people.origin[who] = placed = self._as_tensor(spot)
            state.add(state.who.new_tensor(who), placed, self._as_tensor(velocity))

    def _walk(self, who: np.ndarray) -> np.ndarray:
        """Return which `[n]` of `who` are on their own way to somewhere."""
        return _array(self.people.has_goal & self.people.simulated)[who] & (self._speed[who] > 0)

    def _approach(self, state: State, rows: np.ndarray) -> tuple[np.ndarray, Approach]:
        """Return those of the state's `rows` who make for a lane, and their ways."""
        rows = rows[self._choices.lane[_array(state.who)[rows]] != DIRECT]
        who, position = _array(state.who)[rows], _array(state.position)[rows]
        waypoint, distance = self._network.towards(position, self._choices.aim(who))
        heading = (waypoint - position) / np.hypot(*(waypoint - position).T).clip(min=1e-6)[:, None]
        motion = position, _array(state.velocity)[rows], heading, distance, self._speed[who]
        return rows, Approach(who, self._scene[who], self._choices.lane[who], *motion)

    def _uncalled(self, people: Approach) -> Approach:
        return people[~self._passages.are_called(people.who)]

    def _redirect(
        self, state: State, changed: np.ndarray, rows: np.ndarray, people: Approach
    ) -> tuple[np.ndarray, Approach]:
        """Tell the simulator of the `changed` aims, and return `_approach` as it now is."""
        if len(changed) == 0:
            return rows, people
        self._detours.by[changed] = np.nan
        self._tell(changed)
        self._points[changed, self._leg[changed]] = self._as_tensor(self._choices.point[changed])
        theirs, new = self._approach(state, np.flatnonzero(np.isin(_array(state.who), changed)))
        self._turn_to_lanes(state, theirs, new)
        # Whoever changes to the next lane keeps the time that they have waited, but no one else.
        kept = ~np.isin(people.who, changed)
        was = dict(zip(people.who[~kept], people.distance[~kept], strict=True))
        further = new.distance - np.array([was.get(person, -np.inf) for person in new.who])
        reaches = self._reaches[new.who] + further / new.speed
        self._reaches[changed], self._held[changed], self._is_new[changed] = np.inf, False, False
        self._reaches[new.who] = np.where(further < _GIVEN_UP, reaches, np.inf)
        return np.concatenate([rows[kept], theirs]), people[kept].joined(new)

    def _tell(self, who: np.ndarray) -> None:
        if len(who):
            self.people.goal[who] = self._as_tensor(self._ways.next_point(who))

    def _turn_to_lanes(self, state: State, rows: np.ndarray, people: Approach) -> None:
        """Those who have just entered were drawn facing their goal, and not the way to it."""
        if (new := self._is_new[people.who]).any():
            index = state.who.new_tensor(rows[new])
            speed = state.velocity[index].norm(dim=1, keepdim=True)
            turned = speed * self._as_tensor(people.heading[new])
            state.velocity = state.velocity.index_copy(0, index, turned)

    def _queue(self, state: State, rows: np.ndarray, people: Approach) -> None:
        """Call those whose turn is near, and hold back the others."""
        passages, now, who = self._passages, self._now(state), people.who
        arrives = passages.arrival(now, people.lane, people.distance, people.speed)
        passages.call(now, people, np.minimum(self._reaches[who], arrives))
        called = passages.are_called(who)
        self.people.simulated[who[called]] = False
        index, scene = state.who.new_tensor(rows), state.who.new_tensor(people.scene)
        edges = _array(neighbours(self.people.site, state.position[index], scene, SIGHT))
        limit = speed_limits(people, edges, called, self._held[who], self.people.step)
        self._held[who] = held = limit < people.speed
        joins = held & np.isinf(self._reaches[who])
        self._reaches[who[joins]] = arrives[joins]
        self._detours.by[back := who[(held | called) & self._detours.are_on(who)]] = np.nan
        self._tell(back)
        index = state.who.new_tensor(rows[held])
        self._limit[index] = self._as_tensor(limit[held])
        self._heading[index] = self._as_tensor(people.heading[held])

    def _among(self, state: State, who: np.ndarray) -> Tensor:
        return torch.isin(state.who, state.who.new_tensor(who))

    def _as_tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self.people.position)


def _array(values: Any) -> np.ndarray:
    values = values.cpu().numpy()
    return values.astype(float) if values.dtype.kind == "f" else values
