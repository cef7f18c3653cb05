"""The world of a scenario, in which people come in by entrances and go from stop to stop."""

from collections.abc import Callable, Sequence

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

# Others may be standing on the very spot. Whoever is held up this near to it waits where they are.
_NEAR = 2.0  # m
_HELD_UP = 0.25  # share of the preferred speed
_AHEAD = 1000  # people


class Journeys(World):
    """Takes the P people of several scenes from their entrance, by their stops, to their goal.

    They have arrived within `radius` m of that, and then `leave` or stay. Someone who waits at a
    stop has no goal and a declared pace of 0, like anybody who stands. A simulator that asks
    for the rules for jams gets these `rules`, or by default the fitted ones.
    """

    def __init__(
        self,
        scenes: Sequence[Population],
        like: Tensor,
        radius: float,
        leave: bool,
        rules: JamRules | None = None,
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

    def admit(self, state: State) -> None:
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
        state.add(state.who.new_tensor(who), position, self.people.velocity[who])

    def direct(self, state: State) -> Crowd:
        """Halt those who have just reached a stop, and send on those whose wait is over."""
        who = state.who.cpu().numpy()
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
            reached |= held_up & arrives(before, state.position, _NEAR)
            self._begin_wait(who[reached.cpu().numpy() & to_stop], state.frame)
        # As in a `Replay`, whoever arrives is still seen by the others during the next step.
        stays = np.isnan(self._leaves[who])
        self._leaves[who[arrived & stays & self._leave]] = state.frame
        if not stays.all():
            state.keep(state.who.new_tensor(np.flatnonzero(stays)))

    def outcomes(self, frame: int) -> pd.DataFrame:
        """Return each person's `enters, leaves, stopped, resumes` in s, and `distance` in m."""
        times = {
            "enters": self._enters,
            "leaves": self._leaves,
            "stopped": self._stopped - (self._resumes - frame).clip(min=0),
            "resumes": self._resumes,
        }
        distance, arrived = np.full(len(self.people), np.nan), np.isfinite(self._leaves)
        distance[arrived] = self._distance(np.flatnonzero(arrived))
        return (pd.DataFrame(times) * self.people.step).round(6).assign(distance=distance)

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
    """Step on to the frame `last`. Return `person, frame, x, y` from the state's own frame on."""
    first, seen, positions = state.frame, [], []
    room = MOST_ROWS_OF_A_RUN * len(state.world.people.scene.unique())
    while True:
        seen.append(state.who.cpu().numpy().copy())
        positions.append(state.position.cpu().numpy().copy())
        if (room := room - len(state.who)) < 0:
            raise NecsError(
                f"so few people leave that one run passes the {MOST_ROWS_OF_A_RUN:,} rows that "
                "it can hold; shorten scenario.duration, and see who is stuck"
            )
        if state.frame >= last:
            break
        step(simulator, state, noise)
        on_step()
    x, y = np.concatenate(positions, dtype=float).T
    frames = np.repeat(first + np.arange(len(seen)), [len(who) for who in seen])
    return pd.DataFrame({"person": np.concatenate(seen), "frame": frames, "x": x, "y": y})
