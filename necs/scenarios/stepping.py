"""The world of a scenario, in which people come in by entrances and go from stop to stop."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
import shapely
import torch
from torch import Tensor

from necs.crowd import Crowd, Move, Noise, Simulator
from necs.crowd.jams import JamRules, Jams
from necs.crowd.step import State, World, arrives, step
from necs.errors import NecsError
from necs.geometry.routes import Routes
from necs.geometry.vectors import length
from necs.limits import MOST_ROWS_OF_A_RUN
from necs.models.preparation import misreads_aims, without_aims
from necs.scenarios.goals import reach_goals
from necs.scenarios.population import Population
from necs.scenarios.trains import Trains

# Others may be standing on the very spot. Whoever is held up this near to it waits where they are.
_NEAR = 2.0  # m
_HELD_UP = 0.25  # share of the preferred speed
_AHEAD = 1000  # people
HOPELESS = 300.0  # s without anybody getting anywhere, beyond a slow walk across the whole site


class Journeys(World):
    """Takes the P people of several scenes from their entrance, by their stops, to their goal.

    They have arrived within `radius` m of that, and then `leave` or stay. Someone who waits at a
    stop has no goal and a declared pace of 0, like anybody who stands. A simulator that asks
    for the rules for jams gets these `rules`, or by default the fitted ones. Whoever has a delay
    is context until it is over, so that nothing moves them.
    """

    def __init__(
        self,
        scenes: Sequence[Population],
        like: Tensor,
        radius: float,
        leave: bool,
        rules: JamRules | None = None,
        until_empty: bool = False,
    ) -> None:
        people = Crowd.join([scene.crowd for scene in scenes])
        self._scene, self._radius, self._leave = people.scene.numpy(), radius, leave
        super().__init__(people := people.to(like.device, like.dtype))
        self.jams, self._ruled = Jams(people, rules or JamRules()), False
        self._entrances = [scene.entrances() for scene in scenes]
        self._first = np.cumsum([0, *(len(scene.crowd) for scene in scenes)])
        self._goals, stops, waits = (
            np.concatenate([getattr(scene, name) for scene in scenes])
            for name in ("goals", "stops", "waits")
        )
        self._pace = people.pace.clone()
        # Each leg ends at a point, with a wait in frames. A wait of NaN leaves the leg out.
        self._points = torch.cat([people.goal.new_tensor(stops), people.goal[:, None]], dim=1)
        self._waits = np.column_stack([np.round(waits / people.step), np.zeros(len(people))])
        self._last = waits.shape[1]  # the number of the leg that ends at the goal
        self._leg = np.full(len(people), -1)
        self._set_off = torch.full_like(self._points, torch.nan)  # where each leg began
        self._routed = np.zeros(len(people), dtype=bool)
        self._enters, self._leaves = np.full((2, len(people)), np.nan)  # frames
        self._halts, self._resumes = np.full((2, len(people)), -1)  # frames, of the latest wait
        self._stopped = np.zeros(len(people), dtype=int)  # frames, with all of the latest wait
        table = pd.concat([scene.table for scene in scenes])
        self._delay = np.round(table["delay"].to_numpy() / people.step).astype(int)  # frames
        self._starts = np.full(len(people), -1)  # the frame at which a delay ends
        self._trains = [scene.trains for scene in scenes]
        self._boards = np.concatenate([trains.boards for trains in self._trains]) >= 0
        self._until_empty = until_empty
        self._should_arrive = (table["goal_x"].notna() & ~table["stays"]).to_numpy()

    def admit(self, state: State) -> None:
        if self._boards.any():
            self._wait_for_trains(state)
        busy = [scene for scene, doors in enumerate(self._entrances) if doors.is_busy(state.frame)]
        if not busy:
            return
        taken, scene_of = state.position.cpu().numpy(), self._scene[state.who.cpu().numpy()]
        admitted = [self._entrances[x].admit(state.frame, taken[scene_of == x]) for x in busy]
        who = np.concatenate([self._first[s] + x[0] for s, x in zip(busy, admitted, strict=True)])
        position = state.position.new_tensor(np.concatenate([spots for _, spots in admitted]))
        self._enters[who], self.people.origin[who] = state.frame, position
        self._prepare_routes(who)
        self._next_leg(who, position)
        if len(late := who[self._delay[who] > 0]):
            self.people.simulated[late], self._starts[late] = False, state.frame + self._delay[late]
        state.add(state.who.new_tensor(who), position, self.people.velocity[who])

    def direct(self, state: State) -> Crowd:
        """Halt those who have just reached a stop, and send on those whose wait is over."""
        who = state.who.cpu().numpy()
        if (starts := self._starts[who] == state.frame).any():
            self.people.simulated[who[starts]] = True
            state.memory = state.memory * state.memory.new_tensor(~starts)[:, None]
        if (goes_on := self._resumes[who] == state.frame).any():
            self._next_leg(who[goes_on], state.position[goes_on])
        if (changes := goes_on != (self._halts[who] == state.frame)).any():
            walks = self.people.has_goal.new_tensor(goes_on[changes])
            self.people.has_goal[who[changes]] = walks
            self.people.pace[who[changes]] = self._pace[who[changes]] * walks
            self.people.origin[who[changes]] = state.position[changes]
            # A model may keep the pace that it was told at entry, so a new pace is a new entry.
            state.memory = state.memory * state.memory.new_tensor(~changes)[:, None]
        return state.crowd

    def move(self, state: State, crowd: Crowd, simulator: Simulator, noise: Noise) -> Move:
        self._ruled = simulator.jam_rules
        shown = without_aims(crowd) if misreads_aims(simulator) else crowd
        return super().move(state, shown, simulator, noise)

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        if not crowd.simulated.all():
            own, led = crowd.simulated[:, None], self._led(state, crowd.position)
            velocity = move.velocity.where(own, (led - crowd.position) / crowd.step)
            move = replace(move, position=move.position.where(own, led), velocity=velocity)
        move = super().constrain(state, crowd, move)
        return self.jams.constrain(state.who, crowd, move) if self._ruled else move

    def leave(self, state: State, before: Crowd) -> None:
        who = state.who.cpu().numpy()
        to_stop, shapes = self._leg[who] < self._last, self._goals[who]
        shapes[to_stop] = None
        reached, point = reach_goals(before, state.position, shapes, self._radius)
        arrived = reached.cpu().numpy() & ~to_stop
        first = arrived & shapely.is_geometry(shapes)  # the distance counts to where they left
        self._points[who[first], -1], self._goals[who[first]] = point[first], None
        if to_stop.any():
            held_up = length(state.velocity) < _HELD_UP * before.pace
            waits = replace(
                before, has_goal=before.has_goal & held_up & held_up.new_tensor(to_stop)
            )
            reached |= arrives(waits, state.position, _NEAR)
            self._begin_wait(who[reached.cpu().numpy() & to_stop], state.frame)
        # As in a `Replay`, whoever arrives is still seen by the others during the next step.
        stays = np.isnan(self._leaves[who])
        self._leaves[who[arrived & stays & self._leave]] = state.frame
        if not stays.all():
            state.keep(state.who.new_tensor(np.flatnonzero(stays)))

    def seen(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Return who `[n]` has a row in the tracks at this frame, and where `[n, 2]`."""
        return state.who.cpu().numpy().copy(), state.position.cpu().numpy().copy()

    def is_over(self, state: State, last: int) -> bool:
        """Return whether a run that is planned up to the frame `last` ends here."""
        if not self._until_empty or not self._should_arrive.any():
            return state.frame >= last
        left, now = self._should_arrive & np.isnan(self._leaves), self._now(state)
        if self._boards.any():
            left &= ~(
                self._of_trains(lambda x, entered: x.are_gone(now, entered))
                & self._waits_for_train(state.frame + 1)
            )
        if not left.any() or state.frame < last:
            return not left.any()
        slow_walk = self.people.site.walkable.envelope.length / float(self._pace[left].min())
        return now > self._progress() + HOPELESS + slow_walk

    def outcomes(self, frame: int) -> pd.DataFrame:
        """Return each person's `enters, leaves, stopped, resumes` in s, and `distance` in m."""
        stopped = self._stopped + self._delay * (self._starts >= 0)
        resumes = np.maximum(self._resumes, self._starts)
        times = {
            "enters": self._enters,
            "leaves": self._leaves,
            "stopped": stopped - (resumes - frame).clip(min=0),
            "resumes": resumes,
        }
        distance, arrived = np.full(len(self.people), np.nan), np.isfinite(self._leaves)
        distance[arrived] = self._distance(np.flatnonzero(arrived))
        return (pd.DataFrame(times) * self.people.step).round(6).assign(distance=distance)

    def _now(self, state: State) -> float:
        return state.frame * self.people.step

    def _led(self, state: State, position: Tensor) -> Tensor:
        """Return where `[N, 2]` the world puts the context that stood at `position`."""
        return position

    def _progress(self) -> float:
        """Return the last time in s at which anybody has entered, set off or arrived, or will."""
        frames = self._enters, self._leaves, self._starts, self._resumes[~self._boards], self._halts
        return self.people.step * max(np.nanmax(x, initial=0) for x in frames)

    def _waits_for_train(self, until: int) -> np.ndarray:
        """Return who `[P]` is at their last stop before boarding, up to the frame `until`."""
        waits = self._boards & (self._resumes == until)
        later = np.arange(self._last) > self._leg[waits, None]
        waits[waits] = ~(later & ~np.isnan(self._waits[waits, :-1])).any(1)
        return waits

    def _wait_for_trains(self, state: State) -> None:
        """Add a frame to the waits that would end now, while their train is not open."""
        if (waits := self._waits_for_train(state.frame)).any():
            now, step = self._now(state), self.people.step
            waits &= ~self._of_trains(lambda x, entered: x.are_open(now, step, entered))
            self._resumes[waits] += 1
            self._stopped[waits] += 1

    def _of_trains(self, ask: Callable[[Trains, np.ndarray], np.ndarray]) -> np.ndarray:
        entered = np.split(self._enters * self.people.step, self._first[1:-1])
        return np.concatenate([ask(*scene) for scene in zip(self._trains, entered, strict=True)])

    def _prepare_routes(self, who: np.ndarray) -> None:
        """Have the routes of `who` `[n]` worked out, with those of the people who are due next.

        Routes are cached by goal, and adding to that cache at every step would slow a long run.
        """
        if len(new := who[~self._routed[who]]):
            soon = new.min() + np.flatnonzero(~self._routed[new.min() : new.max() + _AHEAD])
            self._routed[soon], ends = True, self._points[soon]
            start = self.people.position[soon, None].expand_as(ends)
            Routes.of(self.people.site, ends).towards(start.flatten(0, 1), ends.flatten(0, 1))

    def _next_leg(self, who: np.ndarray, position: Tensor) -> None:
        ahead = np.arange(self._last + 1) > self._leg[who, None]
        self._leg[who] = leg = (ahead & ~np.isnan(self._waits[who])).argmax(1)
        self.people.goal[who], self._set_off[who, leg] = self._points[who, leg], position

    def _begin_wait(self, who: np.ndarray, frame: int) -> None:
        wait = self._waits[who, self._leg[who]].astype(int)
        self._halts[who], self._resumes[who] = frame, frame + wait
        self._stopped[who] += wait

    def _distance(self, who: np.ndarray) -> np.ndarray:
        """Return the shortest walk `[n]` in m over the legs of `who`, less the radius on each."""
        start, end = self._set_off[who], self._points[who]
        walked = start[..., 0].isfinite()
        legs = torch.zeros_like(start[..., 0])
        legs[walked] = Routes.of(self.people.site, start).towards(start[walked], end[walked])[1]
        return (legs - self._radius).clamp(min=0).sum(1).cpu().double().numpy()


@torch.no_grad()
def record(
    simulator: Simulator,
    state: State,
    last: int,
    noise: Noise,
    on_step: Callable[[], object] = lambda: None,
) -> pd.DataFrame:
    """Step until the run is over, as at the frame `last`.

    Return `person, frame, x, y` from the state's own frame on.
    """
    world, first, seen, positions = cast(Journeys, state.world), state.frame, [], []
    room = MOST_ROWS_OF_A_RUN * len(state.world.people.scene.unique())
    while True:
        who, position = world.seen(state)
        seen.append(who)
        positions.append(position)
        if (room := room - len(who)) < 0:
            raise NecsError(
                f"so few people leave that one run passes the {MOST_ROWS_OF_A_RUN:,} rows that "
                "it can hold; shorten scenario.duration, and see who is stuck"
            )
        if world.is_over(state, last):
            break
        step(simulator, state, noise)
        on_step()
    x, y = np.concatenate(positions, dtype=float).T
    frames = np.repeat(first + np.arange(len(seen)), [len(who) for who in seen])
    return pd.DataFrame({"person": np.concatenate(seen), "frame": frames, "x": x, "y": y})
