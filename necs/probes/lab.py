"""Setting up a walker and their neighbours on a model's site, many times over."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
import shapely
import torch
from numpy.typing import ArrayLike
from pydantic import Field
from torch import Tensor

from necs.crowd import Crowd, Noise, Simulator
from necs.crowd.step import State, World, step
from necs.errors import NecsError
from necs.geometry.vectors import from_frame, length, to_frame
from necs.limits import MOST_STEPS
from necs.machine.hashing import stable_hash
from necs.models.base import HasInstantForce, MayBeExact, ProbedAsPublished, provenance_of
from necs.probes.arrangement import Arrangement, Script
from necs.probes.staging import APPROACH, Stage, Trials, site_of, spots_of
from necs.probes.worlds import Approach, Meeting, Play

# In s, for a simulator that takes any step. The first is one sub-step of every shipped formula.
FORCE_STEP, _WALKING_STEP = 0.05, 0.2
_STEPS = 0.01, 10.0  # s, the shortest and the longest that can be asked for
Step = Annotated[float, Field(ge=_STEPS[0], le=_STEPS[1])]
_ONE_WAY = 0.7  # length of the mean direction, above which a model knows no other
_TRIES = 30  # to find a spot where a set-up fits
_BATCH_PEOPLE = 3000  # keeps a batch's edges in the CPU's cache

# From the walkers and their neighbours, their memory, and the walkers' headings `[S, 2]`.
Reading = Callable[[Crowd, Tensor, Tensor], Tensor]


class Lab:
    """Measures one simulator. Set-ups are given in the walker's frame: ahead, and to the left.

    Each trial is placed where somebody walked in the training data, facing their way. Without such
    `Experience`, the model of Minartz et al. (2025) is placed as in their paper, and any other on
    an open field. A trial that fits nowhere on the site gives NaN.

    Args:
        simulator: The simulator to measure.
        seed: Selects the places and the random draws. Labs with one seed share them.
        warm_up: Whether the walker first approaches alone for 2 s, to fill a learned model's
            memory. By default it does, except for the model of Minartz et al. (2025), who probe
            with an empty memory.
        step: The time step in s of a simulator that has no `fixed_step`. By default a force is
            measured over 0.05 s, and people walk in steps of 0.2 s.
        instantaneous: Whether an analytic model gives its force at one instant, and not over the
            step. Other simulators cannot.

    Attributes:
        step: The time in s between two frames of the tracks that it returns.
        force_step: The time in s over which a force is measured, which is 0 for an instant.
        random: A NumPy generator for drawing set-ups, which is the same for every simulator.
    """

    def __init__(
        self,
        simulator: Simulator,
        *,
        seed: int = 0,
        warm_up: bool | None = None,
        step: float | None = None,
        instantaneous: bool = False,
    ) -> None:
        if step is not None and not _STEPS[0] <= step <= _STEPS[1]:
            raise NecsError("step={} is not valid: give {:g} to {:g} s".format(step, *_STEPS))
        seen, published = (
            provenance_of(simulator).experience,
            isinstance(simulator, ProbedAsPublished),
        )
        self.simulator, self.warm_up = simulator, not published if warm_up is None else warm_up
        self.seed = seed
        self._asked: dict[str, Any] = {"step": step, "instantaneous": instantaneous}
        step = simulator.fixed_step or step
        self.step, self._accelerate = step or _WALKING_STEP, simulator.acceleration
        self.force_step = step or FORCE_STEP
        if isinstance(simulator, HasInstantForce):
            if instantaneous:
                self.force_step = 0.0
            else:
                self._accelerate = simulator.step_acceleration
        self.random = np.random.default_rng(stable_hash(seed, "set-ups") % 2**63)
        self._places = np.random.default_rng(stable_hash(seed, "places") % 2**63)
        self._is_exact = isinstance(simulator, MayBeExact) and simulator.is_exact()
        self._noise, self._remembers = Noise(seed), seen is not None or published
        self._stage = Stage(
            site_of(simulator),
            step or FORCE_STEP,
            one_way=published if seen is None else bool(length(seen.flow) > _ONE_WAY),
            knows_context=seen is None or bool(seen.context > 0.01),
            published=published,
            approaches=self.warm_up or not published,
        )
        self._walking_stage = replace(self._stage, step=self.step)
        simulator.check(self._stage.site, self.step)

    def interaction(
        self,
        neighbours: ArrayLike,
        *,
        speed: ArrayLike,
        velocity: ArrayLike = (0, 0),
        companions: bool = False,
    ) -> np.ndarray:
        """Measure the walker's acceleration with the neighbours less that without them.

        This is Eq. 4 of Minartz et al. (2025). Both terms have the same random draws and memory,
        and are taken over the `force_step`.

        Args:
            neighbours: The offsets `[S, K, 2]` in m of up to K people in each of S trials, with NaN
                for nobody.
            speed: The walker's speed in m/s, as one number or `[S]`.
            velocity: The neighbours' velocity in m/s, as `[2]`, `[S, 2]` or `[S, K, 2]`.
            companions: Whether the neighbours share the walker's entry and destination. By default
                they are strangers.

        Returns:
            The force per unit mass `[S, 2]` in m/s², ahead and to the left.
        """

        def read(crowd: Crowd, memory: Tensor, heading: Tensor) -> Tensor:
            walker = torch.arange(len(heading), device=heading.device)
            among = self._acceleration(crowd, memory)[walker]
            return to_frame(among - self._acceleration(crowd[walker], memory[walker]), heading)

        offsets = np.asarray(neighbours, dtype=float)
        motion = _per_trial(offsets, speed, velocity)
        return self._run(read, (2,), self._find_spots(offsets), offsets, *motion, companions)

    def encounter(
        self, neighbour: ArrayLike, *, speed: float, duration: float, blind: bool = False
    ) -> np.ndarray:
        """Let two strangers walk at each other.

        For a model that knows one direction only, the other is the walker's point reflection.

        Args:
            neighbour: The other's offset `[S, 2]` in m at the start of each of S trials.
            speed: The speed of both in m/s.
            duration: The time to simulate, in s.
            blind: Whether neither sees the other, which gives a control.

        Returns:
            The other's offset `[S, frames, 2]` in m, at each of the simulator's steps.
        """
        steps = self._steps(duration)

        def read(crowd: Crowd, memory: Tensor, heading: Tensor) -> Tensor:
            world = Meeting(_apart(crowd) if blind else crowd, self._stage.one_way)
            walker, other = self._tracks(world, memory, steps).tensor_split(2)
            return to_frame(other - walker, heading[:, None])

        offsets = np.asarray(neighbour, dtype=float)[:, None]
        motion = _per_trial(offsets, speed, (-speed, 0))
        spots = self._find_spots(offsets)
        return self._run(read, (steps + 1, 2), spots, offsets, *motion, walks=True)

    @torch.no_grad()
    def stage(
        self,
        position: ArrayLike,
        velocity: ArrayLike,
        *,
        duration: float,
        goal: ArrayLike = math.nan,
        pace: ArrayLike = math.nan,
        group: ArrayLike = -1,
        scripted: Sequence[int] = (),
        script: Script | None = None,
        blind: bool = False,
    ) -> np.ndarray:
        """Simulate any arrangement of N people, in each of S trials.

        Coordinates are ahead and to the left of the trial's place, where somebody walked along the
        first axis. The place is one where everybody's straight way lies on the floor for the whole
        `duration`. All that follows `position` may be given once for all trials.

        Args:
            position: `[S, N, 2]` in m at the start, with NaN for nobody.
            velocity: `[S, N, 2]` in m/s at the start.
            duration: The time to simulate, in s.
            goal: The destinations `[S, N, 2]` in m. With NaN, a person heads straight on.
            pace: The preferred speeds `[S, N]` in m/s. With NaN, it is the speed at the start, or
                1.3 m/s for somebody who stands and has a goal.
            group: A number `[S, N]` that companions share, and −1 for those who walk alone.
            scripted: The numbers of the M people who react to nobody. The others are free.
            script: Gets a time in s, and returns their velocities `[S, M, 2]` in m/s. By default
                they keep those of the start.
            blind: Whether nobody sees anybody, which gives a control.

        Returns:
            The positions `[S, frames, N, 2]` in m, from the start and `step` s apart.
        """
        steps = self._steps(duration)
        times = (np.arange(steps) + 0.5) * self.step
        people = Arrangement.of(position, velocity, goal, pace, group, scripted, script, times)
        spots, present = (
            self._find_spots(people.ways(self.step)),
            ~np.isnan(people.position[..., 0]),
        )
        tracks = np.full((len(spots), steps + 1, present.shape[1], 2), np.nan)
        for some in _batches(spots, present.sum(1)):
            row, slot = present[some].nonzero()
            trial, new = some[row], self.simulator.anchor.new_tensor
            spot = new(spots[trial])
            crowd = people.crowd(self._walking_stage, trial, slot, spot)
            place, heading = spot[:, None, :2], spot[:, None, 2:4]
            planned = from_frame(new(people.script[trial, slot]), heading).transpose(0, 1)
            follow = new(people.scripted[trial, slot]) > 0
            world = Play(_apart(crowd) if blind else crowd, follow, planned)
            walked = self._tracks(world, self._memory(_apart(crowd), len(crowd)), steps)
            tracks[trial, :, slot] = to_frame(walked - place, heading).cpu()
        return tracks

    @classmethod
    def like(cls, other: "Lab", **changes: Any) -> Self:
        """Return a fresh lab with the simulator and the options of an `other`."""
        return cls(
            other.simulator, seed=other.seed, warm_up=other.warm_up, **other._asked | changes
        )

    def _acceleration(self, crowd: Crowd, memory: Tensor, noise: Noise | None = None) -> Tensor:
        """Return the accelerations `[N, 2]` over the `force_step`.

        Recorded people were already responding in the step before, and a learned force holds that.
        A formula with sub-steps would only begin to respond, and come out a quarter too weak. So
        whatever has a memory but no training first takes that earlier step among the same people.
        """
        noise = noise or self._noise
        if self.warm_up and not self._remembers and memory.numel() and self.force_step > FORCE_STEP:
            earlier = replace(crowd, position=crowd.position - crowd.step * crowd.velocity)
            memory = self.simulator(earlier, memory, noise.fork("earlier")).memory
        return self._accelerate(crowd, memory, noise)

    def _steps(self, duration: float) -> int:
        if not 0 <= duration <= MOST_STEPS * self.step:
            raise NecsError(f"duration={duration} is not valid: give 0 to {MOST_STEPS:,} steps")
        return round(duration / self.step)

    def _tracks(self, world: World, memory: Tensor, steps: int) -> Tensor:
        """Return the positions `[N, 1 + steps, 2]` of a world's people."""
        # The first step ends at frame 0, and follows the approach.
        state = State.first(world, memory.shape[1], frame=-1)
        state.memory, frames = memory, [state.position]
        for _ in range(steps):
            step(self.simulator, state, self._noise)
            frames.append(state.position)
        return torch.stack(frames, dim=1)

    @torch.no_grad()
    def _run(
        self,
        read: Reading,
        shape: tuple[int, ...],
        spots: np.ndarray,
        offsets: np.ndarray,
        speeds: np.ndarray,
        velocities: np.ndarray,
        companions: bool = False,
        walks: bool = False,
    ) -> np.ndarray:
        results, anchor = np.full((len(offsets), *shape), np.nan), self.simulator.anchor
        trial = first = np.arange(len(offsets))
        if self._is_exact:
            first = _first_alike(spots, offsets, speeds, velocities)
        for some in _batches(spots, (first == trial) * (1 + np.isfinite(offsets[..., 0]).sum(1))):
            parts = (anchor.new_tensor(x[some]) for x in (spots, offsets, speeds, velocities))
            trials = Trials(torch.tensor(some, device=anchor.device), *parts)
            if walks:
                crowd = self._walking_stage.crowd(trials)
            else:
                crowd = self._stage.crowd(trials.off_line(), companions=companions)
            results[some] = read(crowd, self._memory(crowd, len(some)), trials.spot[:, 2:4]).cpu()
        return results[first]

    def _find_spots(self, offsets: np.ndarray) -> np.ndarray:
        """Return a spot `[S, 7]` for each trial at which everybody is on the floor, or NaN."""
        choice = spots_of(self.simulator, for_crowds=offsets.shape[1] > 1)
        chosen = np.full((len(offsets), choice.shape[1]), np.nan)
        for _ in range(_TRIES if len(choice) else 0):
            waiting = np.flatnonzero(np.isnan(chosen[:, 0]))
            spots = choice[self._places.integers(len(choice), size=len(waiting))]
            nobody = np.isnan(offsets[waiting, :, 0])
            fits = (self._on_floor(spots, offsets[waiting]) | nobody).all(1)
            chosen[waiting[fits]] = spots[fits]
        return chosen

    def _on_floor(self, spots: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        turned = from_frame(torch.tensor(offsets), torch.tensor(spots[:, None, 2:4]))
        x, y = (spots[:, None, :2] + turned.numpy()).transpose(2, 0, 1)
        return shapely.contains_xy(self._stage.site.walkable, x, y)

    def _memory(self, crowd: Crowd, walkers: int) -> Tensor:
        """Return an empty memory or, to warm up, that of a lone approach at a steady speed.

        Among the neighbours, a steady approach would tell a model that this person ignores them.
        """
        memory = crowd.position.new_zeros(len(crowd), self.simulator.memory_size)
        if self.warm_up and self._remembers:
            alone = crowd[torch.arange(walkers, device=memory.device)]
            steps = max(1, round(APPROACH / crowd.step))
            state = State.first(Approach(alone), memory.shape[1], frame=-1 - steps)
            for _ in range(steps):
                step(self.simulator, state, self._noise)
            memory[:walkers] = state.memory
        return memory


def _batches(spots: np.ndarray, people: np.ndarray) -> list[np.ndarray]:
    """Return the numbers of the trials that have a spot and some `people` `[S]`, in batches."""
    placed = np.flatnonzero(np.isfinite(spots[:, 0]) & (people > 0))
    count = min(len(placed), -(-people[placed].sum() // _BATCH_PEOPLE))
    return np.array_split(placed, count) if count else []


def _first_alike(*parts: np.ndarray) -> np.ndarray:
    """Return for each of S trials the first that is equal to it in all `parts` `[S, …]`."""
    rows = np.column_stack([part.reshape(len(part), math.prod(part.shape[1:])) for part in parts])
    known: dict[bytes, int] = {}
    return np.array([known.setdefault(row.tobytes(), n) for n, row in enumerate(rows)], dtype=int)


def _apart(crowd: Crowd) -> Crowd:
    """Return the crowd with everybody in a scene of their own."""
    return replace(crowd, scene=torch.arange(len(crowd), device=crowd.key.device))


def _per_trial(
    offsets: np.ndarray, speed: ArrayLike, velocity: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    if offsets.ndim != 3 or offsets.shape[2] != 2:
        raise NecsError(f"neighbours must be [trials, people, 2], not {list(offsets.shape)}")
    velocity = np.asarray(velocity, dtype=float)
    try:
        velocity = velocity[:, None] if velocity.ndim == 2 else velocity
        return np.broadcast_to(speed, len(offsets)), np.broadcast_to(velocity, offsets.shape)
    except ValueError:
        raise NecsError(
            "speed must be one number or [trials], and velocity [2], [trials, 2] or like neighbours"
        ) from None
