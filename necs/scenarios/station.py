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
from necs.scenarios.choices import DIRECT, Choices, Outlook
from necs.scenarios.detours import Detours
from necs.scenarios.expectations import Holdups, Queues
from necs.scenarios.layout import Lanes
from necs.scenarios.network import Network
from necs.scenarios.passages import Passages, Turn
from necs.scenarios.placement import Floor
from necs.scenarios.population import Population
from necs.scenarios.queues import SIGHT, Approach, speed_limits
from necs.scenarios.stepping import Journeys

_GLANCE = 2.0  # s between two looks at the queues beside one's own
_GLANCES = 3  # in the time between two looks at all other ways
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
        people, lanes = self.people, floor.layout.lanes if floor.layout else Lanes.of([])
        any_part = np.concatenate([scene.table["any_part"] for scene in scenes])
        goal, goals = pd.factorize(np.where(any_part, self._goals, np.array(None)))
        self._network = Network(floor, lanes, list(goals), quickest, people.position)
        counters = np.concatenate([scene.counters for scene in scenes])
        self._targets = np.column_stack(
            [counters, np.where(goal < 0, -1, goal + self._network.first_goal)]
        )
        known = {
            "speed": people.pace,
            "group": people.group,
            "lane": people.lane,
            "key": people.key,
        }
        table = pd.DataFrame({name: _array(x) for name, x in known.items()}).assign(
            scene=self._scene
        )
        self._speed, self._key = table["speed"].to_numpy(), table["key"].to_numpy()
        self._passages = Passages(lanes, self._scene, self._speed, self._key, people.step)
        self._choices = Choices(self._network, self._passages, table)
        self._detours = Detours(self._network, floor.site, self._scene, self._speed)
        self._undecided, self._held, self._is_new = np.zeros((3, len(people)), dtype=bool)
        self._reaches = np.full(
            len(people), np.inf
        )  # s, when those in a queue would have got there
        self._seen = np.full((len(people), 2), np.nan)  # where each was at the last glance
        self._made = self._speed.copy()  # m/s, of late
        self._walks: list[
            tuple[np.ndarray, Tensor, np.ndarray]
        ] = []  # who, from where, to which lane
        self._limit, self._heading = people.pace[:0], people.position[:0]  # of this step's rows

    def admit(self, state: State) -> None:
        if len(self._passages.riders.who):
            self._let_out(state)
        super().admit(state)

    def direct(self, state: State) -> Crowd:
        super().direct(state)
        who, position, now = _array(state.who), _array(state.position), self._now(state)
        walks = _array(self.people.has_goal & self.people.simulated)[who] & (self._speed[who] > 0)
        walks &= np.isnan(self._leaves[who])
        rows, people = self._approach(state, np.arange(len(who)))
        self._passages.share_out(people)
        if len(changed := self._decide(state, who[walks], position[walks], people)):
            rows, people = self._redirect(state, changed, rows, people)
        waiting = people[~self._is_called(people.who)]
        if len(changed := self._choices.take_free_lanes(now, waiting, self.people.step)):
            rows, people = self._redirect(state, changed, rows, people)
        if len(level := self._detours.finish(who, position)):
            self._tell(level)
        self._limit = self.people.pace[state.who]
        self._heading = torch.zeros_like(state.position)
        if len(rows):
            self._queue(state, now, rows, people)
        return state.crowd

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        """Take from each step in a queue what is faster than the queue allows."""
        excess = dot(move.position - crowd.position, self._heading) / crowd.step - self._limit
        less = excess.clamp(min=0)[:, None] * self._heading
        move = replace(
            move, position=move.position - crowd.step * less, velocity=move.velocity - less
        )
        # To the rules for jams, somebody who keeps up with a queue is not held up.
        return super().constrain(state, replace(crowd, pace=self._limit.clamp(min=0)), move)

    def leave(self, state: State, before: Crowd) -> None:
        who = _array(state.who)
        direct = before.has_goal.new_tensor(
            (self._choices.lane[who] == DIRECT) & ~self._detours.are_on(who)
        )
        super().leave(state, replace(before, has_goal=before.has_goal & direct))
        entered, served = (np.array(x, dtype=int) for x in self._passages.take_in(self._now(state)))
        if len(both := np.concatenate([entered, served])):
            self._walks.append(
                (both, self._set_off[both, self._leg[both]], self._choices.lane[both])
            )
            self.people.simulated[both], self._reaches[both], self._held[both] = True, np.inf, False
        if len(served):
            self._set_off[served, self._leg[served]] = torch.nan
            self._next_leg(
                served, self._as_tensor(self._network.lanes.entry[self._choices.lane[served]])
            )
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
        """Add the s by which lanes have `slowed` each, and who is `queueing` at the end."""
        lanes, count = self._network.lanes, len(self.people)
        done = self.turns(frame).dropna(subset="ends")
        person, lane, service = (done[name].to_numpy() for name in ("person", "lane", "service"))
        speed, length = self._speed[person], lanes.length[lane]
        free = np.maximum(length / lanes.free_speed(lane, speed), service * lanes.serves[lane])
        slowed = np.bincount(person, free - (length + self._passages.standoff[lane]) / speed, count)
        queueing = np.isfinite(self._reaches)
        queueing[list(self._passages.called)] = True
        waiting = np.flatnonzero(queueing)
        last = self._passages.free_at[self._scene[waiting], self._choices.lane[waiting]]
        queueing[waiting] = last > frame * self.people.step - _STALLED
        goal = np.where(self._targets[:, -1:] >= 0, _array(self._points[:, -1]), np.nan)
        more = {"slowed": slowed.round(6), "queueing": queueing}
        return super().outcomes(frame).assign(**more, chosen_x=goal[:, 0], chosen_y=goal[:, 1])

    def _progress(self) -> float:
        turns = self._passages.turns
        return max(super()._progress(), turns[-1].begins + turns[-1].service if turns else 0)

    def _next_leg(self, who: np.ndarray, position: Tensor) -> None:
        self._is_new[who] = self._leg[who] < 0
        super()._next_leg(who, position)
        point, target = _array(self.people.goal[who]), self._targets[who, self._leg[who]]
        self._choices.set_out(who, _array(position), point, target)
        self._undecided[who], self._seen[who], self._made[who] = True, np.nan, self._speed[who]

    def _led(self, state: State, position: Tensor) -> Tensor:
        if not self._passages.called:
            return position
        who = _array(state.who)
        rows = np.flatnonzero(np.isin(who, list(self._passages.called)))
        ahead = self._passages.lead(self._now(state), who[rows], _array(position)[rows])
        return position.index_copy(0, state.who.new_tensor(rows), self._as_tensor(ahead))

    def _distance(self, who: np.ndarray) -> np.ndarray:
        """Add the shortest walks to the lanes that each has taken, and the lanes themselves."""
        extra, lanes = np.zeros(len(self.people)), self._network.lanes
        if self._walks:
            people, starts, taken = zip(*self._walks, strict=True)
            lane = np.concatenate(taken)
            walk = self._network.towards(_array(torch.cat(starts)), lanes.entry[lane])[1]
            np.add.at(extra, np.concatenate(people), walk + lanes.length[lane])
        return super()._distance(who) + extra[who]

    def _let_out(self, state: State) -> None:
        present = _array(state.who)
        crowd = _array(state.position), self._scene[present], self._held[present]
        who, spot, velocity = self._passages.let_out(self._now(state), *crowd)
        if len(who):
            self._set_off[who, self._leg[who]] = self._as_tensor(
                self._network.lanes.exit[self._choices.lane[who]]
            )
            self._choices.step_off(who)
            self._undecided[who], self._seen[who], self._made[who] = True, np.nan, self._speed[who]
            self.people.origin[who] = position = self._as_tensor(spot)
            state.add(state.who.new_tensor(who), position, self._as_tensor(velocity))

    def _approach(self, state: State, rows: np.ndarray) -> tuple[np.ndarray, Approach]:
        """Return those of the state's `rows` who make for a lane, and their ways."""
        who = _array(state.who)[rows]
        rows = rows[(self._choices.lane[who] != DIRECT) & ~self._undecided[who]]
        who, position, velocity = (
            _array(x)[rows] for x in (state.who, state.position, state.velocity)
        )
        waypoint, distance = self._network.towards(position, self._choices.aim(who))
        heading = (waypoint - position) / np.hypot(*(waypoint - position).T).clip(min=1e-6)[:, None]
        place = self._scene[who], self._choices.lane[who], position, velocity, heading, distance
        return rows, Approach(who, *place, self._speed[who])

    def _decide(
        self, state: State, who: np.ndarray, position: np.ndarray, people: Approach
    ) -> np.ndarray:
        """Let those of the walkers `who` choose whose time it is. Return who has a new aim."""
        choices, now, first = self._choices, self._now(state), self._undecided[who]
        glance, since = divmod(state.frame, max(1, round(_GLANCE / self.people.step)))
        shut = people.who[~self._passages.is_open[people.scene, people.lane]]
        again = ~first & (np.isin(who, shut) | (since == 0))
        if not (first | again).any():
            return who[:0]
        queues = Queues(now, self._passages, people[~self._is_called(people.who)])
        before = choices.lane[who], choices.aim(who)
        afar = again & (since == 0) & ((self._key[who] + glance) % _GLANCES == 0)
        holdups = self._holdups(who, position) if self._network.quickest and since == 0 else None
        for some, seen in ((again & afar, holdups), (again & ~afar, None)):
            if some.any():
                choices.reconsider(
                    who[some], position[some], afar[some], Outlook(now, queues, seen)
                )
        if holdups is not None:
            free = ~first & ~self._held[who]
            aim = choices.aim(who[free])
            self._tell(self._detours.consider(who[free], position[free], aim))
        if first.any():
            choices.choose(who[first], position[first], Outlook(now, queues))
            self._undecided[who[first]] = False
        return who[
            first | (choices.lane[who] != before[0]) | (choices.aim(who) != before[1]).any(1)
        ]

    def _holdups(self, who: np.ndarray, position: np.ndarray) -> Holdups:
        """Return the jams among the walkers `who`. Queues for lanes are counted by their clocks."""
        interval = max(1, round(_GLANCE / self.people.step)) * self.people.step
        speed = np.hypot(*(position - self._seen[who]).T) / interval
        self._made[who] = np.where(np.isnan(speed), self._made[who], (self._made[who] + speed) / 2)
        self._seen[who], free = position, np.isinf(self._reaches[who])
        who = who[free]
        return Holdups(self._scene[who], position[free], self._made[who], self._speed[who])

    def _redirect(
        self, state: State, changed: np.ndarray, rows: np.ndarray, people: Approach
    ) -> tuple[np.ndarray, Approach]:
        """Tell the simulator of the `changed` aims, and return `_approach` as it now is."""
        who, choices = _array(state.who), self._choices
        self._detours.by[changed] = np.nan
        self._tell(changed)
        self._points[changed, self._leg[changed]] = self._as_tensor(choices.point[changed])
        at, kept = np.flatnonzero(np.isin(who, changed)), ~np.isin(people.who, changed)
        theirs, new = self._approach(state, at)
        self._turn_to_lanes(state, theirs, new)
        self._is_new[changed] = False
        # Whoever changes to the next lane keeps the time that they have waited, but no one else.
        was = dict(zip(people.who[~kept], people.distance[~kept], strict=True))
        further = new.distance - np.array([was.get(person, -np.inf) for person in new.who])
        reaches = np.where(
            further < _GIVEN_UP, self._reaches[new.who] + further / new.speed, np.inf
        )
        self._reaches[changed], self._held[changed] = np.inf, False
        self._reaches[new.who] = reaches
        return np.concatenate([rows[kept], theirs]), people[kept].joined(new)

    def _tell(self, who: np.ndarray) -> None:
        """Give the simulator the point that `who` make for next."""
        by = self._detours.by[who]
        self.people.goal[who] = self._as_tensor(np.where(np.isnan(by), self._choices.aim(who), by))

    def _turn_to_lanes(self, state: State, rows: np.ndarray, people: Approach) -> None:
        """Those who have just entered were drawn facing their goal, and not the way to it."""
        if (new := self._is_new[people.who]).any():
            index = state.who.new_tensor(rows[new])
            speed = state.velocity[index].norm(dim=1, keepdim=True)
            turned = speed * self._as_tensor(people.heading[new])
            state.velocity = state.velocity.index_copy(0, index, turned)

    def _queue(self, state: State, now: float, rows: np.ndarray, people: Approach) -> None:
        """Call those whose turn is near, and hold back the others."""
        passages, index = self._passages, state.who.new_tensor(rows)
        arrives = passages.arrival(now, people.lane, people.distance, people.speed)
        passages.call(now, people, np.minimum(self._reaches[people.who], arrives))
        called = self._is_called(people.who)
        self.people.simulated[people.who[called]] = False
        scene = state.who.new_tensor(people.scene)
        edges = _array(neighbours(self.people.site, state.position[index], scene, SIGHT))
        limit = speed_limits(people, edges, called, self._held[people.who], self.people.step)
        self._held[people.who] = held = limit < people.speed
        if len(back := people.who[(held | called) & self._detours.are_on(people.who)]):
            self._detours.by[back] = np.nan
            self._tell(back)
        joins = held & np.isinf(self._reaches[people.who])
        self._reaches[people.who[joins]] = arrives[joins]
        index = state.who.new_tensor(rows[held])
        self._limit[index] = self._as_tensor(limit[held])
        self._heading[index] = self._as_tensor(people.heading[held])

    def _is_called(self, who: np.ndarray) -> np.ndarray:
        return np.isin(who, list(self._passages.called))

    def _among(self, state: State, who: np.ndarray) -> Tensor:
        return torch.isin(state.who, state.who.new_tensor(who))

    def _as_tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self.people.position)


def _array(values: Any) -> np.ndarray:
    values = values.cpu().numpy()
    return values.astype(float) if values.dtype.kind == "f" else values
