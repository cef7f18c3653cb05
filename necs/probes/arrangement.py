"""Any people whom a user stages: checking what is said of them, and making them a crowd."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from necs.crowd import Crowd
from necs.errors import NecsError
from necs.geometry.vectors import from_frame, length, unit
from necs.probes.staging import APPROACH, Stage

Script = Callable[[float], ArrayLike]

_MOVING, _USUAL_PACE = 1e-3, 1.3  # m/s
_MARKS = 6  # points of each way that must lie on the floor


@dataclass(frozen=True, eq=False)
class Arrangement:
    """S trials of N people, in the frame of a spot. NaN is nobody, or nothing declared."""

    position: np.ndarray  # [S, N, 2] m
    velocity: np.ndarray  # [S, N, 2] m/s
    goal: np.ndarray  # [S, N, 2] m
    pace: np.ndarray  # [S, N] m/s
    group: np.ndarray  # [S, N]
    scripted: np.ndarray  # [S, N] bool
    script: np.ndarray  # [S, N, steps, 2] m/s, which for the free is their first velocity

    @classmethod
    def of(
        cls,
        position: ArrayLike,
        velocity: ArrayLike,
        goal: ArrayLike,
        pace: ArrayLike,
        group: ArrayLike,
        scripted: Sequence[int],
        script: Script | None,
        times: np.ndarray,
    ) -> Self:
        """Check what `Lab.stage` is given. The `script` is asked at the `times` `[steps]` in s."""
        places = _numbers("position", position)
        if places.ndim != 3 or places.shape[2] != 2 or not places.shape[1]:
            raise NecsError(f"position must be [trials, people, 2], not {list(places.shape)}")
        shape, present = places.shape, np.isfinite(places).all(2)
        who = _scripted(scripted, script, shape[1])
        velocities = _for_each("velocity", velocity, shape)
        planned = np.repeat(velocities[:, :, None], len(times), axis=2)
        for number, time in enumerate(times if script else ()):
            asked = _for_each("script(t)", script and script(float(time)), (shape[0], len(who), 2))
            planned[:, who, number] = asked
        if not (np.isfinite(velocities[present]).all() and np.isfinite(planned[present]).all()):
            raise NecsError("everybody who has a position needs a finite velocity")
        paces, groups = _for_each("pace", pace, shape[:2]), _for_each("group", group, shape[:2])
        if (paces < 0).any():
            raise NecsError("pace must not be negative")
        is_scripted = np.broadcast_to(np.isin(np.arange(shape[1]), who), shape[:2])
        goals = np.where(is_scripted[..., None], np.nan, _for_each("goal", goal, shape))
        places, speeds = np.where(present[..., None], places, np.nan), np.hypot(*velocities.T).T
        sets_off = np.isfinite(goals).all(2) & (speeds <= _MOVING)
        paces = np.where(np.isnan(paces), np.where(sets_off, _USUAL_PACE, speeds), paces)
        return cls(places, velocities, goals, paces, groups, is_scripted, planned)

    def ways(self, step: float) -> np.ndarray:
        """Return points `[S, K, 2]` on everybody's straight or scripted way, or NaN."""
        walked = step * np.pad(self.script, ((0, 0), (0, 0), (1, 0), (0, 0))).cumsum(2)
        marks = walked[:, :, np.linspace(0, walked.shape[2] - 1, _MARKS).round().astype(int)]
        way, walkable = self.goal - self.position, self.pace * step * self.script.shape[2]
        way = way * np.minimum(1, walkable / np.maximum(np.hypot(*way.T).T, _MOVING))[..., None]
        to_goal = way[:, :, None] * np.linspace(0, 1, _MARKS)[:, None]
        points = self.position[:, :, None] + np.where(np.isnan(to_goal), marks, to_goal)
        return points.reshape(len(points), self.position.shape[1] * _MARKS, 2)

    def crowd(self, stage: Stage, trial: np.ndarray, slot: np.ndarray, spot: Tensor) -> Crowd:
        """Return the n people who have a `slot` in a `trial`, each trial at its `spot` `[n, 7]`."""
        position, velocity, goal, pace, group, scripted = (
            spot.new_tensor(x[trial, slot])
            for x in (self.position, self.velocity, self.goal, self.pace, self.group, self.scripted)
        )
        place, heading, aims = spot[:, :2], spot[:, 2:4], spot[:, 6] > 0
        position, velocity = place + from_frame(position, heading), from_frame(velocity, heading)
        # A model that has never met somebody replayed is shown the scripted as one of its own.
        simulated = (scripted == 0) | (not stage.knows_context)
        aims, moves = aims & simulated, length(velocity) > _MOVING
        has_goal = aims & goal.isfinite().all(1)
        number, order = (torch.tensor(x, device=spot.device) for x in (trial, slot))
        people = Crowd.entering(
            stage.site,
            stage.step,
            position,
            velocity,
            origin=position - stage.approaches * APPROACH * velocity,
            goal=(place + from_frame(goal, heading)).where(has_goal[:, None], position),
            has_goal=has_goal,
            bearing=unit(velocity) * (aims & moves & ~has_goal)[:, None],
            simulated=simulated,
            pace=pace,
            group=group.nan_to_num(-1).long(),
            scene=number,
            key=number + (order << 32),
        )
        return replace(people, groups_declared=True, walls_hold=False)


def _scripted(scripted: Sequence[int], script: Script | None, people: int) -> list[int]:
    who = np.atleast_1d(scripted)
    if len(who) and (who.dtype.kind not in "iu" or who.min() < 0 or who.max() >= people):
        raise NecsError(f"scripted must list numbers of people, from 0 to {people - 1}")
    if script and not len(who):
        raise NecsError("a script needs people; list their numbers in scripted")
    return who.tolist()


def _numbers(name: str, given: object) -> np.ndarray:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise NecsError(f"{name} must be an array of numbers") from None


def _for_each(name: str, given: object, shape: tuple[int, ...]) -> np.ndarray:
    values = _numbers(name, given)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise NecsError(
            f"{name} must be {list(shape[1:])}, or {list(shape)} to differ between the trials, "
            f"and not {list(values.shape)}"
        ) from None
