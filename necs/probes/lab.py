"""Setting up a walker and their neighbours on a model's site, many times over."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from necs.core.crowd import Crowd
from necs.core.errors import NecsError
from necs.core.noise import Noise, stable_hash
from necs.core.simulator import Simulator
from necs.core.vectors import from_frame, length, to_frame, unit
from necs.probes.places import site_of, spots_of

_OPEN_STEP = 0.2  # s, for a simulator that takes any
_ONE_WAY = 0.7  # length of the mean direction, above which a model knows no other
_WARM_UP = 2.0  # s
_TRIES = 30  # to find a spot where a set-up fits
_BATCH_PEOPLE = 3000  # keeps a batch's edges in the CPU's cache


class Lab:
    """Measures one simulator. Set-ups are given in the walker's frame: ahead, and to the left.

    Each of S trials has a walker of some `speed` at the origin, and up to K `neighbours`
    `[S, K, 2]` in m, NaN for none. It is placed where somebody walked in the training data, facing
    their way. Without such `Experience`, the model of Minartz et al. (2025) is placed as in their
    paper, and any other on an open field. A trial that fits nowhere on the site gives NaN.

    With `warm_up` the walker first approaches alone, to fill a learned model's memory. By default
    it does, except for the model of Minartz et al., who probe with an empty memory.
    """

    def __init__(self, simulator: Simulator, *, seed: int = 0, warm_up: bool | None = None) -> None:
        self.simulator, published = simulator, simulator.probed_as_published
        self.warm_up = not published if warm_up is None else warm_up
        self.random = np.random.default_rng(stable_hash(seed, "set-ups") % 2**63)
        self._places = np.random.default_rng(stable_hash(seed, "places") % 2**63)
        self._noise = Noise(seed)
        self._step = simulator.fixed_step or _OPEN_STEP
        seen = simulator.experience
        self._site = site_of(simulator)
        self._one_way = published if seen is None else bool(length(seen.flow) > _ONE_WAY)
        self._knows_context = seen is None or bool(seen.context > 0.01)
        simulator.check(self._site, self._step)

    def interaction(
        self, neighbours: ArrayLike, *, speed: ArrayLike, velocity: ArrayLike = (0, 0)
    ) -> np.ndarray:
        """Return Eq. 4, `[S, 2]` in m/s²: the walker's acceleration with less without neighbours.

        Both have the same random draws and memory. `velocity` is the neighbours', in m/s.
        """

        def measure(crowd: Crowd, memory: Tensor, heading: Tensor) -> Tensor:
            walker = torch.arange(len(heading), device=heading.device)
            among = self.simulator.acceleration(crowd, memory, self._noise)[walker]
            alone = self.simulator.acceleration(crowd[walker], memory[walker], self._noise)
            return to_frame(among - alone, heading)

        return self._run(measure, (2,), neighbours, speed, velocity)

    def encounter(
        self, neighbour: ArrayLike, *, speed: float, duration: float, blind: bool = False
    ) -> np.ndarray:
        """Let two people walk at each other; return the other's offset `[S, frames, 2]`.

        For a model that knows one direction only, the other is the walker's point reflection.
        If `blind`, neither sees the other.
        """
        steps = round(duration / self._step)

        def measure(crowd: Crowd, memory: Tensor, heading: Tensor) -> Tensor:
            centre = crowd.position.view(2, -1, 2).mean(0)
            frames = [crowd.position]
            if blind:
                crowd = replace(crowd, scene=torch.arange(len(crowd), device=heading.device))
            for step in range(steps):
                move = self.simulator(crowd, memory, self._noise.fork(step))
                position, velocity, memory = move.position, move.velocity, move.memory
                if self._one_way:
                    position, velocity = position[: len(centre)], velocity[: len(centre)]
                    position, velocity = (
                        torch.cat([position, 2 * centre - position]),
                        torch.cat([velocity, -velocity]),
                    )
                crowd = replace(crowd, position=position, velocity=velocity)
                frames.append(position)
            walker, other = torch.stack(frames, dim=1).tensor_split(2)
            return to_frame(other - walker, heading[:, None])

        return self._run(
            measure, (steps + 1, 2), np.asarray(neighbour)[:, None], speed, (-speed, 0)
        )

    @torch.no_grad()
    def _run(
        self,
        measure: Callable[[Crowd, Tensor, Tensor], Tensor],
        shape: tuple[int, ...],
        neighbours: ArrayLike,
        speed: ArrayLike,
        velocity: ArrayLike,
    ) -> np.ndarray:
        offsets = np.asarray(neighbours, dtype=float)
        speeds, velocities = _per_trial(offsets, speed, velocity)
        spots = self._find_spots(offsets)
        placed = np.flatnonzero(np.isfinite(spots[:, 0]))
        people = len(placed) + np.isfinite(offsets[placed, :, 0]).sum()
        results = np.full((len(offsets), *shape), np.nan)
        for trials in np.array_split(placed, -(-people // _BATCH_PEOPLE)) if people else []:
            spot, *parts = (
                self.simulator.anchor.new_tensor(x[trials])
                for x in (spots, offsets, speeds, velocities)
            )
            crowd = self._crowd(torch.tensor(trials, device=spot.device), spot, *parts)
            results[trials] = measure(crowd, self._memory(crowd, len(trials)), spot[:, 2:4]).cpu()
        return results

    def _find_spots(self, offsets: np.ndarray) -> np.ndarray:
        """Return a spot `[S, 7]` for each trial at which everybody is on the floor, or NaN."""
        choice = spots_of(self.simulator, for_crowds=offsets.shape[1] > 1)
        chosen = np.full((len(offsets), choice.shape[1]), np.nan)
        for _ in range(_TRIES if len(choice) else 0):
            waiting = np.flatnonzero(np.isnan(chosen[:, 0]))
            spots = choice[self._places.integers(len(choice), size=len(waiting))]
            turned = from_frame(torch.tensor(offsets[waiting]), torch.tensor(spots[:, None, 2:4]))
            x, y = (spots[:, None, :2] + turned.numpy()).transpose(2, 0, 1)
            fits = (shapely.contains_xy(self._site.walkable, x, y) | np.isnan(x)).all(1)
            chosen[waiting[fits]] = spots[fits]
        return chosen

    def _crowd(
        self, number: Tensor, spot: Tensor, offsets: Tensor, speed: Tensor, velocity: Tensor
    ) -> Crowd:
        """Return all the walkers, followed by their neighbours."""
        trial, slot = offsets[..., 0].isfinite().nonzero().T
        place, heading, goal, has_goal = spot.split(2, dim=1)
        own = velocity[trial, slot]
        moves, motion = length(own) > 1e-3, from_frame(own, heading[trial])
        # Neighbours are context only where the model has met context: standing or coming at it.
        # The paper's protocol makes context of someone who walks alongside too.
        replayed = ~moves | ((own[:, 0] < 0) & self._one_way)
        replayed |= (own[:, 0] >= 0) & self.simulator.probed_as_published
        context = replayed & self._knows_context
        # Who walks the walker's way is going to the same place, as on the paper's platform.
        along = (own[:, 0] > 0) & (has_goal[trial, 0] > 0) & ~context
        aims = has_goal[trial] * ~(context | along)[:, None]
        offset = from_frame(offsets[trial, slot], heading[trial])
        position = torch.cat([place, place[trial] + offset])
        velocity = torch.cat([speed[:, None] * heading, motion])
        return Crowd.entering(
            self._site,
            self._step,
            position,
            velocity,
            origin=position - self.warm_up * _WARM_UP * velocity,
            goal=torch.cat([goal, (goal[trial] + offset) * along[:, None]]),
            has_goal=torch.cat([has_goal[:, 0] > 0, along]),
            bearing=torch.cat(
                [0 * goal, aims * unit(motion).where(moves[:, None], heading[trial])]
            ),
            simulated=torch.cat([torch.ones_like(number, dtype=torch.bool), ~context]),
            pace=torch.cat([speed, length(motion)]),
            scene=torch.cat([number, number[trial]]),
            # The walker's key is the lowest in the scene, and so selects its virtual nodes' draws.
            key=torch.cat([number, number[trial] + ((slot + 1) << 32)]),
        )

    def _memory(self, crowd: Crowd, walkers: int) -> Tensor:
        """Let the walkers approach their spots alone, at a steady speed.

        Among the neighbours, a steady approach would tell a model that this person ignores them.
        """
        memory = crowd.position.new_zeros(len(crowd), self.simulator.memory_size)
        if self.warm_up and (self.simulator.experience or self.simulator.probed_as_published):
            alone = crowd[torch.arange(walkers, device=memory.device)]
            for step in range(max(1, round(_WARM_UP / self._step)), 0, -1):
                earlier = replace(
                    alone, position=alone.position - step * self._step * alone.velocity
                )
                move = self.simulator(earlier, memory[:walkers], self._noise.fork(-step))
                memory[:walkers] = move.memory
        return memory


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
