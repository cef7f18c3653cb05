"""The crowd of a batch of trials: where it stands, who is simulated, and where each is going.

A spot is a row of seven: the walker's position, heading and goal, and whether there is a goal.

A learned model tells companions by their entries and destinations. Those of a companion lie 0.7 m
beside the walker's, and those of a stranger 10 m or more from them where the floor has room.
`model=paper` is set up as its authors do: its memory is empty, and a neighbour who walks alongside
is replayed.
"""

from dataclasses import dataclass, replace

import numpy as np
import shapely
import torch
from torch import Tensor
from torch.nn.functional import pad

from necs.crowd import Crowd, Simulator
from necs.geometry.site import Site
from necs.geometry.vectors import dot, from_frame, left, length, unit
from necs.geometry.walls import Walls
from necs.models.base import ProbedAsPublished, provenance_of

APPROACH = 2.0  # s for which a walker has been under way
_ABREAST = 0.7  # m between the entries of companions, and between their destinations
_APART = 10.0  # m between those of strangers, where the floor has room
_WAYS = (20.0, 14.0, 10.0, 7.0, 5.0, 3.0)  # m that a stranger may have left to walk
_LEAST_MISS = 0.0015  # m
_OPEN_FIELD = Site("open field", shapely.box(-500, -500, 500, 500))


@dataclass(frozen=True, eq=False)
class Trials:
    """S walkers, each with up to K neighbours who are given in the walker's frame."""

    number: Tensor  # [S], which selects the random draws
    spot: Tensor  # [S, 7]
    offsets: Tensor  # [S, K, 2] m, NaN for none
    speed: Tensor  # [S] m/s
    velocity: Tensor  # [S, K, 2] m/s

    def off_line(self) -> "Trials":
        """Return them with nobody heading exactly for a walker's centre.

        There a formula has no side to push to and steps aside, which would pass for a force.
        """
        closing = pad(self.speed[:, None, None], (0, 1)) - self.velocity
        across = left(unit(closing))
        miss = dot(self.offsets, across)
        tied = (miss.abs() < _LEAST_MISS) & (dot(self.offsets, closing) > 0)
        shift = (_LEAST_MISS - miss).where(tied, 0)
        return replace(self, offsets=self.offsets + shift[..., None] * across)


@dataclass(frozen=True, eq=False)
class Stage:
    """How trials are set up for one simulator."""

    site: Site
    step: float  # s
    one_way: bool  # whether all whom it has simulated went one way
    knows_context: bool  # whether it has met people who were replayed
    published: bool  # whether to follow §A.1.2 of Minartz et al. (2025)
    approaches: bool  # whether people entered some way back, and not where they stand

    def crowd(self, trials: Trials, *, companions: bool = False) -> Crowd:
        """Return all the walkers, followed by their neighbours."""
        place, heading, goal, has_goal = trials.spot.split(2, dim=1)
        velocity = trials.speed[:, None] * heading
        walkers = Crowd.entering(
            self.site,
            self.step,
            place,
            velocity,
            origin=place - self.approaches * APPROACH * velocity,
            goal=goal,
            has_goal=has_goal[:, 0] > 0,
            pace=trials.speed,
            group=torch.full_like(trials.number, 0 if companions else -1),
            scene=trials.number,
            key=trials.number,
        )
        others = self._neighbours(trials, walkers, companions)
        joined = {
            name: torch.cat([value, getattr(others, name)])
            for name, value in vars(walkers).items()
            if isinstance(value, Tensor)
        }
        return replace(walkers, groups_declared=True, **joined)  # type: ignore[arg-type]

    def _neighbours(self, trials: Trials, walkers: Crowd, companions: bool) -> Crowd:
        trial, slot = trials.offsets[..., 0].isfinite().nonzero().T
        walker, heading = walkers[trial], trials.spot[trial, 2:4]
        offset, own = trials.offsets[trial, slot], trials.velocity[trial, slot]
        position, velocity = walker.position + from_frame(offset, heading), from_frame(own, heading)
        context = self._is_context(own)
        if companions:
            beside = _ABREAST * left(heading) * offset[:, 1:].sign()
            origin, goal = walker.origin + beside, walker.goal + beside
        else:
            origin, goal = self._journeys_of_strangers(walker, position, velocity)
        if self.published:
            origin = position - self.approaches * APPROACH * velocity
        return replace(
            walker,
            position=position,
            velocity=velocity,
            origin=origin,
            goal=goal,
            # As in a recording, whoever is replayed has no destination.
            has_goal=walker.has_goal & ~context,
            simulated=~context,
            pace=length(own),
            # The walker's key is the lowest in the scene, and so selects its virtual nodes' draws.
            key=walker.key + ((slot + 1) << 32),
        )

    def _is_context(self, velocity: Tensor) -> Tensor:
        """Replay neighbours only where the model has met that: standing, or coming at it."""
        replayed = (length(velocity) < 1e-3) | ((velocity[:, 0] < 0) & self.one_way)
        # The paper's protocol replays someone who walks alongside too.
        replayed |= (velocity[:, 0] >= 0) & self.published
        return replayed & self.knows_context

    def _journeys_of_strangers(
        self, walker: Crowd, position: Tensor, velocity: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return entries and destinations `[n, 2]` far from the walker's, whatever the offset.

        A learned model tells companions by these. Each destination lies straight ahead, so that
        nobody wants to turn. Whoever stands has entered on the spot, and is to stay there.
        """
        moves = length(velocity)[:, None] > 1e-3
        direction = unit(velocity) * moves
        ways = position.new_tensor(_WAYS).repeat(len(position), 1)
        ways[:, 0] = ways[:, 0].maximum(length(walker.goal - walker.position))
        goals = position[:, None] + ways[..., None] * direction[:, None]
        apart = length(goals - walker.goal[:, None]).clamp(max=_APART)
        merit = apart * self._in_sight(position, goals) + 1e-3 * ways
        goal = goals[torch.arange(len(goals), device=goals.device), merit.argmax(1)]
        return (walker.origin - _APART * direction).where(moves, position), goal

    def _in_sight(self, position: Tensor, goals: Tensor) -> Tensor:
        """Return which `goals` `[n, G, 2]` are on the floor, with no wall on the way to them."""
        x, y = goals.cpu().numpy().transpose(2, 0, 1)
        on_floor = goals.new_tensor(shapely.contains_xy(self.site.walkable, x, y)) > 0
        if (walls := Walls.of(self.site, position)).can_hide and on_floor.any():
            who, which = on_floor.nonzero().T
            on_floor[who, which] = ~walls.separate(position[who], goals[who, which] - position[who])
        return on_floor


def site_of(simulator: Simulator) -> Site:
    """Return a learned simulator's own site. A formula gets an open field."""
    own = provenance_of(simulator)
    learned = own.experience is not None or isinstance(simulator, ProbedAsPublished)
    return own.site if learned and own.site is not None else _OPEN_FIELD


def spots_of(simulator: Simulator, *, for_crowds: bool) -> np.ndarray:
    """Return the spots `[S, 7]` for a walker who meets one person or, `for_crowds`, several."""
    if (seen := provenance_of(simulator).experience) is not None:
        return seen.spots.double().numpy()
    if isinstance(simulator, ProbedAsPublished):
        return simulator.published_spots(for_crowds)
    return np.array([[0, 0, 1, 0, 100, 0, 1.0]])
