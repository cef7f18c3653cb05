"""Stepping scenes in which people come and go. A step handles only those who are on the floor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from necs.crowd.crowd import Crowd
from necs.crowd.noise import Noise
from necs.crowd.rollout import advance
from necs.crowd.simulator import Simulator
from necs.errors import NecsError
from necs.limits import MOST_ROWS_OF_A_RUN
from necs.scenarios.journeys import Journeys
from necs.scenarios.population import Population


@dataclass(frozen=True, eq=False)
class _Present:
    """The N people on the floor."""

    who: np.ndarray  # [N], their numbers among the people of all scenes
    position: Tensor  # [N, 2] m
    velocity: Tensor  # [N, 2] m/s
    memory: Tensor  # [N, memory_size]


class Stepper:
    """Simulates the P people of several scenes together, and keeps what became of each."""

    def __init__(
        self, simulator: Simulator, scenes: Sequence[Population], radius: float, leave: bool
    ) -> None:
        """People have arrived within `radius` m of their goal, and then `leave` or stay."""
        people = Crowd.join([scene.crowd for scene in scenes])
        self._simulator, self._leave, self._scene = simulator, leave, people.scene.numpy()
        self._people = people.to(simulator.anchor.device, simulator.anchor.dtype)
        self._entrances = [scene.entrances() for scene in scenes]
        self._first = np.cumsum([0, *(len(scene.crowd) for scene in scenes)])
        goals = np.concatenate([scene.goals for scene in scenes])
        stops = np.concatenate([scene.stops for scene in scenes])
        waits = np.concatenate([scene.waits for scene in scenes])
        self._journeys = Journeys(self._people, goals, stops, waits, radius)
        self._enters, self._leaves = np.full((2, len(people)), np.nan)  # frames

    @torch.no_grad()
    def run(
        self, frames: int, noise: Noise, on_step: Callable[[], object] = lambda: None
    ) -> pd.DataFrame:
        """Return `person, frame, x, y` for everybody on the floor at each of `frames` frames."""
        nobody = np.zeros(0, dtype=int)
        present = self._entering(nobody, np.zeros((0, 2)))
        seen, positions, rows = [], [], 0
        for frame in range(frames):
            if len(present.who):
                present = self._step(present, frame, noise)
            present = self._admit(present, frame)
            seen.append(present.who)
            positions.append(present.position.cpu().numpy().copy())
            if (rows := rows + len(present.who)) > MOST_ROWS_OF_A_RUN * len(self._entrances):
                raise NecsError(
                    f"so few people leave that one run passes the {MOST_ROWS_OF_A_RUN:,} rows that "
                    "it can hold; shorten scenario.duration, and see who is stuck"
                )
            if frame:
                on_step()
        x, y = np.concatenate(positions, dtype=float).T
        times = np.repeat(np.arange(frames), [len(who) for who in seen])
        return pd.DataFrame({"person": np.concatenate(seen), "frame": times, "x": x, "y": y})

    def outcomes(self, frames: int) -> pd.DataFrame:
        """Return each person's `enters, leaves, stopped, resumes` in s, and `distance` in m."""
        journeys, arrived = self._journeys, np.flatnonzero(np.isfinite(self._leaves))
        distance = np.full(len(self._people), np.nan)
        distance[arrived] = journeys.distance(arrived)
        times = {
            "enters": self._enters,
            "leaves": self._leaves,
            "stopped": journeys.stopped - (journeys.resumes - (frames - 1)).clip(min=0),
            "resumes": journeys.resumes,
        }
        return (pd.DataFrame(times) * self._people.step).round(6).assign(distance=distance)

    def _step(self, present: _Present, frame: int, noise: Noise) -> _Present:
        who = present.who
        crowd = self._people[torch.as_tensor(who, device=present.position.device)]
        crowd = replace(crowd, position=present.position, velocity=present.velocity)
        move = advance(self._simulator, crowd, present.memory, noise, frame)
        # As in `rollout`, those who arrived at the last frame were still seen during this step.
        stays = np.isnan(self._leaves[who])
        arrived, changed = self._journeys.follow(frame, who, crowd, move)
        self._leaves[who[arrived & stays & self._leave]] = frame
        # A model may keep the pace that it was told at entry, so a new pace is a new entry.
        memory = move.memory * move.memory.new_tensor(~changed)[:, None]
        return _Present(who[stays], move.position[stays], move.velocity[stays], memory[stays])

    def _admit(self, present: _Present, frame: int) -> _Present:
        busy = [scene for scene, doors in enumerate(self._entrances) if doors.is_busy(frame)]
        if not busy:
            return present
        taken, scene_of = present.position.cpu().numpy(), self._scene[present.who]
        admitted = [self._entrances[scene].admit(frame, taken[scene_of == scene]) for scene in busy]
        who = np.concatenate([self._first[s] + x[0] for s, x in zip(busy, admitted, strict=True)])
        self._enters[who] = frame
        new = self._entering(who, np.concatenate([spots for _, spots in admitted]))
        return _Present(
            np.concatenate([present.who, who]),
            torch.cat([present.position, new.position]),
            torch.cat([present.velocity, new.velocity]),
            torch.cat([present.memory, new.memory]),
        )

    def _entering(self, who: np.ndarray, spots: np.ndarray) -> _Present:
        position = self._people.position.new_tensor(spots)
        self._people.origin[who] = position
        self._journeys.prepare(who)
        self._journeys.set_off(who, position)
        memory = position.new_zeros(len(who), self._simulator.memory_size)
        return _Present(who, position, self._people.velocity[who], memory)
