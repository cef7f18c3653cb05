"""One forecast: the state is warmed up, copied for each sample, and rolled out as a whole scene."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from necs.crowd import Crowd, Noise, Simulator
from necs.crowd.step import State, step
from necs.forecasting import drawing
from necs.forecasting.beyond import Destinations, Newcomers, speed_and_heading
from necs.forecasting.drawing import Pick
from necs.forecasting.worlds import Intended, Plans, Quiet, responsiveness, warmed_up
from necs.geometry.resampling import at_times
from necs.geometry.site import Site
from necs.geometry.vectors import length
from necs.machine.hashing import stable_hash
from necs.models.intentions import AHEAD, PAST, TICK, Alternatives, Intentions, Sighting
from necs.models.situations import WALKING
from necs.scenarios.scenario import Scenario

_CLEAR = 3.0  # m that must be left to a destination, in a forecast that nobody leaves


class Futures(NamedTuple):
    """K samples of a scene. Positions are in m at the data's next T steps, and NaN if not there."""

    known: np.ndarray  # [K, N, T, 2], of those who were seen
    newcomers: np.ndarray  # [M, T, 2]
    sample: np.ndarray  # [M], in which each newcomer comes


@dataclass(frozen=True, eq=False)
class _Present:
    """What all samples of one origin share."""

    state: State
    key: Tensor  # [N]
    sighting: Sighting
    alternatives: Alternatives
    noise: Noise


class Forecaster:
    """Looks `horizon` steps of `step` s ahead. The simulator takes its own steps, if it has any."""

    def __init__(
        self,
        simulator: Simulator,
        intentions: Intentions,
        site: Site,
        step: float,
        horizon: int,
        seed: int,
        demand: Scenario | None,
    ) -> None:
        self.simulator, self.intentions, self.site = simulator, intentions, site
        self.step, self.horizon, self._noise = step, horizon, Noise(seed).fork("forecast")
        self._interval = simulator.fixed_step or step
        simulator.check(site, self._interval)
        self._steps = math.ceil(horizon * step / self._interval - 1e-6)
        self._on_route = min(self._steps, math.ceil(AHEAD * TICK / self._interval - 1e-6))
        self.destinations = Destinations(simulator, site) if self._on_route < self._steps else None
        # In a forecast that is not long, nobody leaves, so that each track has all its rows.
        self.is_long = self.destinations is not None and horizon > AHEAD
        self._newcomers = demand and Newcomers.of(demand, self._interval, self._steps, seed)
        with torch.no_grad():
            self.responsiveness = responsiveness(simulator, site, self._interval)

    @torch.no_grad()
    def futures(
        self, origin: float, ids: np.ndarray, past: np.ndarray, samples: int, picks: list[Pick]
    ) -> dict[Pick, Futures]:
        """Forecast the people `ids` `[N]` from their `past` `[N, T, 2]`, which ends at `origin`."""
        seen, like = torch.from_numpy(past).float(), self.simulator.anchor
        # One later id of 7.5 would make all of them floats.
        key = torch.tensor([stable_hash(str(person).removesuffix(".0")) for person in ids])
        watched = max(2, 1 + int((past.shape[1] - 1) * self.step / self._interval + 1e-6))
        steps = _resampled(seen, self._interval / self.step, watched).to(like)
        state = warmed_up(self.simulator, self.site, self._interval, steps, key.to(like.device))
        ticks = _resampled(seen, TICK / self.step, PAST)
        sighting = Sighting.of(ticks, self.site, torch.zeros_like(key))
        noise = self._noise.fork(round(origin * 1000))
        present = _Present(state, key, sighting, self.intentions(sighting), noise)
        return {pick: self._rolled_out(present, samples, pick) for pick in picks}

    def _rolled_out(self, present: _Present, samples: int, pick: Pick) -> Futures:
        plans, like = self._plans(present, samples, pick), self.simulator.anchor
        world = Intended(plans.like(like), self.responsiveness)
        state = world.start(present.state.memory.repeat(samples, 1))
        tracks = like.new_full((len(plans.people), self._steps + 1, 2), torch.nan)
        tracks[state.who, 0] = state.position
        for frame in range(1, self._steps + 1):
            step(self.simulator, state, present.noise if pick == "fair" else Quiet(0))
            tracks[state.who, frame] = state.position
        frames = torch.arange(1, self.horizon + 1) * (self.step / self._interval)
        known, others = at_times(tracks, frames).cpu().tensor_split([len(plans.routes)])
        sample = plans.people.scene[len(known) :]
        return Futures(known.unflatten(0, (samples, -1)).numpy(), others.numpy(), sample.numpy())

    def _plans(self, present: _Present, samples: int, pick: Pick) -> Plans:
        """Lay the samples side by side, as scenes of one crowd."""
        key = drawing.keys_of(present.key, samples)
        found, noise = present.alternatives, present.noise
        chance = noise if pick == "fair" else Quiet(0)
        leader = drawing.draw_groups(found, present.sighting.who, key, chance)
        shared = key.gather(0, leader)  # so that companions choose alike
        choose = drawing.fair_routes if pick == "fair" else drawing.representative_routes
        routes = choose(found, shared, noise).transpose(0, 1).flatten(0, 1)
        who = torch.arange(len(key)).repeat(samples)
        people = present.state.crowd.to("cpu", torch.float32)[who]
        scene = torch.arange(samples).repeat_interleave(len(key))
        people = replace(
            people, scene=scene, key=key.T.flatten(), group=leader.T.flatten(), groups_declared=True
        )
        routes = people.position[:, None] + torch.cat([0 * routes[:, :1], routes], dim=1)
        people, due = self._bound(people, routes, shared.T.flatten(), noise), who[:0]
        if self._newcomers:
            others, due = self._newcomers.draw(samples, self._steps, noise)
            people = _joined(people, others)
        return Plans(people, self._at_steps(routes), due)

    def _at_steps(self, routes: Tensor) -> Tensor:
        """Return `routes` `[N, 13, 2]` at the simulator's steps, of which the last may be later."""
        ticks = torch.arange(self._on_route + 1) * (self._interval / TICK)
        beyond = (ticks - AHEAD).clamp(min=0)[:, None] * (routes[:, -1:] - routes[:, -2:-1])
        return at_times(routes, ticks.clamp(max=AHEAD)) + beyond

    def _bound(self, people: Crowd, routes: Tensor, key: Tensor, noise: Noise) -> Crowd:
        """Return the people as they go on after their `routes`. Those who stand keep standing."""
        if self.destinations is None:
            return people
        speed, heading = speed_and_heading(routes, TICK)
        walks = speed > WALKING
        goal, has_goal = people.goal, torch.zeros_like(walks)
        if self.destinations:
            goal = self.destinations.draw(routes[:, -1], heading, key, noise)
            reach = _CLEAR + speed * (self._steps - self._on_route) * self._interval
            has_goal = walks & (self.is_long | (length(goal - routes[:, -1]) > reach))
        bearing = heading * (walks & ~has_goal)[:, None]
        aimed = replace(people, goal=goal, has_goal=has_goal, bearing=bearing)
        # On the way to a destination the simulator sets the pace, as it does on a recording.
        return replace(aimed, pace=speed * walks, pace_declared=~has_goal)


def _resampled(seen: Tensor, rows: float, count: int) -> Tensor:
    """Return the last `count` positions of `seen` `[N, T, 2]`, each so many `rows` after another.

    Somebody who was seen too briefly for two of them still has their last velocity.
    """
    past = at_times(seen, seen.shape[1] - 1 + rows * torch.arange(1 - count, 1))
    steady = seen[:, -1] - rows * (seen[:, -1] - seen[:, -2])
    past[:, -2] = past[:, -2].where(past[:, -2].isfinite(), steady)
    return past


def _joined(known: Crowd, others: Crowd) -> Crowd:
    others = replace(others, group=(others.group + len(known)).where(others.group >= 0, -1))
    known = replace(known, lane=torch.zeros_like(known.pace))
    names = [x.name for x in fields(Crowd) if torch.is_tensor(getattr(known, x.name))]
    both: dict[str, Any] = {x: torch.cat([getattr(known, x), getattr(others, x)]) for x in names}
    return replace(known, **both)
