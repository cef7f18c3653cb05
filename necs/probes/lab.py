"""Setting up a walker and their neighbours on a model's site, many times over."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from necs.crowd import Crowd, Move, Noise, Simulator
from necs.crowd.step import State, World, step
from necs.errors import NecsError
from necs.geometry.vectors import from_frame, length, to_frame
from necs.machine.hashing import stable_hash
from necs.models.base import ProbedAsPublished, provenance_of
from necs.probes.staging import APPROACH, Stage, Trials, site_of, spots_of

_OPEN_STEP = 0.2  # s, for a simulator that takes any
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
    """

    def __init__(self, simulator: Simulator, *, seed: int = 0, warm_up: bool | None = None) -> None:
        seen, published = (
            provenance_of(simulator).experience,
            isinstance(simulator, ProbedAsPublished),
        )
        self.simulator, self.warm_up = simulator, not published if warm_up is None else warm_up
        self.seed = seed
        self.random = np.random.default_rng(stable_hash(seed, "set-ups") % 2**63)
        self._places = np.random.default_rng(stable_hash(seed, "places") % 2**63)
        self._noise, self._remembers = Noise(seed), seen is not None or published
        self._stage = Stage(
            site_of(simulator),
            simulator.fixed_step or _OPEN_STEP,
            one_way=published if seen is None else bool(length(seen.flow) > _ONE_WAY),
            knows_context=seen is None or bool(seen.context > 0.01),
            published=published,
            approaches=self.warm_up or not published,
        )
        simulator.check(self._stage.site, self._stage.step)

    def interaction(
        self,
        neighbours: ArrayLike,
        *,
        speed: ArrayLike,
        velocity: ArrayLike = (0, 0),
        companions: bool = False,
    ) -> np.ndarray:
        """Measure the walker's acceleration with the neighbours less that without them.

        This is Eq. 4 of Minartz et al. (2025). Both terms have the same random draws and memory.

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
            among = self.simulator.acceleration(crowd, memory, self._noise)[walker]
            alone = self.simulator.acceleration(crowd[walker], memory[walker], self._noise)
            return to_frame(among - alone, heading)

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
        steps = round(duration / self._stage.step)

        def read(crowd: Crowd, memory: Tensor, heading: Tensor) -> Tensor:
            if blind:
                crowd = replace(crowd, scene=torch.arange(len(crowd), device=heading.device))
            # The first step ends at frame 0, and follows the approach.
            state = State.first(_Meeting(crowd, self._stage.one_way), memory.shape[1], frame=-1)
            state.memory, frames = memory, [state.position]
            for _ in range(steps):
                step(self.simulator, state, self._noise)
                frames.append(state.position)
            walker, other = torch.stack(frames, dim=1).tensor_split(2)
            return to_frame(other - walker, heading[:, None])

        offsets = np.asarray(neighbour, dtype=float)[:, None]
        motion = _per_trial(offsets, speed, (-speed, 0))
        return self._run(read, (steps + 1, 2), self._find_spots(offsets), offsets, *motion)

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
    ) -> np.ndarray:
        placed = np.flatnonzero(np.isfinite(spots[:, 0]))
        people = len(placed) + np.isfinite(offsets[placed, :, 0]).sum()
        results, anchor = np.full((len(offsets), *shape), np.nan), self.simulator.anchor
        for some in np.array_split(placed, -(-people // _BATCH_PEOPLE)) if people else []:
            parts = (anchor.new_tensor(x[some]) for x in (spots, offsets, speeds, velocities))
            trials = Trials(torch.tensor(some, device=anchor.device), *parts)
            crowd = self._stage.crowd(trials, companions=companions)
            results[some] = read(crowd, self._memory(crowd, len(some)), trials.spot[:, 2:4]).cpu()
        return results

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
            state = State.first(_Approach(alone), memory.shape[1], frame=-1 - steps)
            for _ in range(steps):
                step(self.simulator, state, self._noise)
            memory[:walkers] = state.memory
        return memory


class _Approach(World):
    """Keeps walkers on the straight line that brings them to their place at frame −1."""

    def direct(self, state: State) -> Crowd:
        people, ahead = self.people, -1 - state.frame
        return replace(people, position=people.position - ahead * people.step * people.velocity)

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        return move


class _Meeting(World):
    """Walkers, followed by one stranger each, who is their point reflection if `mirrored`.

    No wall holds them, so that what parts the two is the simulator's own doing.
    """

    def __init__(self, people: Crowd, mirrored: bool) -> None:
        super().__init__(people)
        self._mirrored, self._centre = mirrored, people.position.view(2, -1, 2).mean(0)

    def constrain(self, state: State, crowd: Crowd, move: Move) -> Move:
        if not self._mirrored:
            return move
        position, velocity = (x[: len(self._centre)] for x in (move.position, move.velocity))
        positions = torch.cat([position, 2 * self._centre - position])
        return Move(positions, torch.cat([velocity, -velocity]), move.memory)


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
