"""What all analytic models share: an aim, sub-steps, noise, solid walls and a loss."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import torch
from pydantic import NonNegativeFloat, PositiveFloat, model_validator
from torch import Tensor

from necs.crowd import Crowd, Move, Noise, Outcome
from necs.crowd.crowd import Way, find_way
from necs.files.settings import Settings, Share
from necs.geometry.neighbours import neighbours, separation
from necs.geometry.site import Site
from necs.geometry.vectors import cross, dot, gather, left, length, limit, scatter, unit
from necs.geometry.walls import Walls
from necs.models.analytic.setting_off import SettingOff, journey_length
from necs.models.base import Model, alias
from necs.models.recipe import Calibration
from necs.models.sizes import Substep

_SKIN = 0.3  # m added to the search radius at most, so that one search serves many sub-steps
_OPEN = 5.0  # m from all walls, beyond which the nearest is looked up only once a step
_EXACT = 1e-3  # m by which two people may miss each other's centre, and still count as in line
_CLOSING = 0.05  # m/s, at least
_SIDESTEP = 0.1  # m
_BRISK = 0.5  # m/s, the fastest sidestep


class WalkerSettings(Settings):
    """`conf/model/straight.yaml` explains each."""

    pace_weight: Share
    mean_speed: NonNegativeFloat
    # Files from before these three keys existed lack them, and raise nobody's speed.
    slow_entry: NonNegativeFloat = 0.0
    start_speed: NonNegativeFloat = 1.34
    far_distance: PositiveFloat = 15.0
    relaxation: NonNegativeFloat
    noise: NonNegativeFloat
    max_speed: PositiveFloat
    substep: Substep
    surprise_gain: Share
    jam_rules: bool = False
    calibration: Calibration

    @model_validator(mode="after")
    def _ranges_name_parameters(self) -> Self:
        for name in self.calibration.ranges:
            if not isinstance(getattr(self, name, None), float):
                raise ValueError(f"calibration.ranges.{name} names no real-valued parameter")
        if (bounds := self.calibration.ranges.get("far_distance")) and not bounds[0]:
            raise ValueError("calibration.ranges.far_distance must start above 0")
        return self


class SocialSettings(WalkerSettings):
    radius: PositiveFloat  # m, beyond which people ignore each other


@dataclass(frozen=True, eq=False)
class Moment:
    """A crowd at one sub-step, with its instantaneous velocities."""

    crowd: Crowd
    substep: float  # s
    desired: Tensor  # [N, 2] m/s
    fresh: Tensor  # [N] bool: on the first sub-step after entering
    edges: Tensor  # [2, E]: sender, receiver
    offset: Tensor  # [E, 2] m, the receiver's position less the sender's
    walls: Walls
    nearest_wall: tuple[Tensor, Tensor]  # the distance `[N]` in m, and the direction `[N, 2]` away

    def of_sender(self, values: Tensor) -> Tensor:
        return gather(values, self.edges[0])

    def of_receiver(self, values: Tensor) -> Tensor:
        return gather(values, self.edges[1])

    def relative_velocity(self) -> Tensor:
        """Return the receiver's velocity less the sender's, `[E, 2]`."""
        return self.of_receiver(self.crowd.velocity) - self.of_sender(self.crowd.velocity)

    def facing(self) -> Tensor:
        """Return where each edge's receiver walks or, if at rest, wants to go, `[E, 2]`."""
        velocity = self.crowd.velocity
        return self.of_receiver(
            unit(velocity.where(length(velocity)[:, None] > 1e-3, self.desired))
        )

    def total(self, force: Tensor) -> Tensor:
        """Sum forces on edges `[E, 2]` at their receivers, `[N, 2]`."""
        return scatter(force, self.edges[1], len(self.crowd))

    def rank(self, values: Tensor) -> Tensor:
        """Number each receiver's edges `[E]` from 0, in the order of their `values` `[E]`."""
        order = values.argsort()
        grouped, regroup = self.edges[1, order].sort(stable=True)
        rank = torch.arange(len(order), device=order.device) - torch.searchsorted(grouped, grouped)
        return torch.empty_like(rank).index_copy(0, order[regroup], rank)

    def only(self, keep: Tensor) -> "Moment":
        """Return the moment with just the edges in the mask `keep`."""
        edges, offset = _only(self.edges, self.offset, keep)
        return replace(self, edges=edges, offset=offset)


class Walker(Model):
    """Relaxes towards the desired velocity and ignores others: the model `straight`.

    The other models add an `interaction`, or change how the `next_velocity` follows.
    """

    kind = "straight"
    settings_type: ClassVar[type[WalkerSettings]] = WalkerSettings
    settings: WalkerSettings
    # The instantaneous velocity less the step's mean, and whether a step has been taken.
    memory_size = 3
    site, step = alias("site"), alias("step")

    def __init__(self, settings: WalkerSettings, site: Site | None, step: float | None) -> None:
        super().__init__()
        self.settings, self.site, self.step = settings, site, step
        self.jam_rules = settings.jam_rules

    @classmethod
    def from_options(
        cls, options: Mapping[str, Any], site: Site | None, step: float | None
    ) -> Self:
        return cls(cls.settings_type.parse(options, "model"), site, step)

    @property
    def radius(self) -> float:
        """The distance in m beyond which people ignore each other."""
        return self.settings.radius if isinstance(self.settings, SocialSettings) else 0.0

    @property
    def search_radius(self) -> float:
        """The `radius` as a plain number: under calibration it can be a tensor."""
        return self.radius.item() if isinstance(self.radius, Tensor) else self.radius

    @property
    def is_noisy(self) -> bool:
        """Whether `next_velocity` uses its draws."""
        return bool(self.settings.noise)

    def is_exact(self) -> bool:
        return not self.is_noisy

    def way(self, crowd: Crowd) -> Way:
        return find_way(crowd)

    def interaction(self, moment: Moment) -> Tensor:
        """Return the force `[N, 2]` in m/s² from other people and walls."""
        return torch.zeros_like(moment.desired)

    def next_velocity(self, moment: Moment, draw: Tensor) -> Tensor:
        """Return the velocity `[N, 2]` for the coming sub-step, given standard normal draws."""
        kick = self.settings.noise * math.sqrt(moment.substep) * draw
        force = self._drive(moment) + self.interaction(moment)
        return moment.crowd.velocity + moment.substep * force + kick

    def forward(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Move:
        size = 2 * self._substeps(crowd)
        draws = (
            noise.normal(crowd.key, size) if self.is_noisy else memory.new_zeros(len(crowd), size)
        )
        return self._advance(crowd, memory, draws.to(memory.dtype))

    def acceleration(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Tensor:
        """Return the force at this instant, without noise or any limit on speed."""
        moment = self.moment(crowd)
        return self._drive(moment) + self.interaction(moment)

    def step_acceleration(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Tensor:
        return (self(crowd, memory, noise).velocity - crowd.velocity) / crowd.step

    def moment(self, crowd: Crowd) -> Moment:
        """Return the crowd as it is now, as a sub-step sees it."""
        substep, edges = self.settings.substep, self._candidates(crowd, 0)
        desired = _desired(crowd, crowd, self.way(crowd), self._preferred_speed(crowd), substep)
        offset = separation(crowd.site, crowd.position, edges)
        walls, fresh = Walls.of(crowd.site, crowd.position), torch.zeros_like(crowd.simulated)
        return Moment(
            crowd, substep, desired, fresh, edges, offset, walls, walls.nearest(crowd.position)
        )

    @property
    def recipe(self) -> Calibration:
        return self.settings.calibration

    def learn(self, crowd: Crowd, memory: Tensor, noise: Noise, outcome: Outcome) -> Move:
        """Predict the step without noise, and return the error of its mean velocity in m/s."""
        move = self._advance(crowd, memory, memory.new_zeros(len(crowd), 2 * self._substeps(crowd)))
        residual = (outcome.velocity - move.velocity) * outcome.known[:, None]
        # Tracks give only the mean velocity over a step. Whoever was faster than predicted has
        # probably ended the step faster still; without this, fits overrate the relaxation time.
        offset = move.memory[:, :2] + self.settings.surprise_gain * residual
        scored = outcome.known & crowd.simulated & (memory[:, 2] > 0)
        terms = {"error": length(residual)[scored]}
        return replace(move, memory=torch.cat([offset, move.memory[:, 2:]], dim=1), terms=terms)

    def loss(self, terms: Mapping[str, Tensor], progress: float) -> dict[str, Tensor]:
        # Not squared: a few tracking errors and near misses would decide the fit.
        return {"loss": terms["error"].mean()}

    def _drive(self, moment: Moment) -> Tensor:
        relaxation = max(self.settings.relaxation, moment.substep)
        return (moment.desired - moment.crowd.velocity) / relaxation

    def _substeps(self, crowd: Crowd) -> int:
        return math.ceil(crowd.step / self.settings.substep - 1e-9)

    def _advance(self, start: Crowd, memory: Tensor, draws: Tensor) -> Move:
        substep = start.step / self._substeps(start)
        site, moved, fresh = start.site, start.simulated[:, None], memory[:, 2] == 0
        walls, way, pace = Walls.of(site, memory), self.way(start), self._preferred_speed(start)
        crowd = replace(start, velocity=start.velocity + memory[:, :2] * moved)
        fastest = (start.pace * start.pace_declared).clamp(min=self.settings.max_speed)
        travelled, held = torch.zeros_like(start.position), torch.zeros_like(fresh)
        reuses = int(_SKIN / (2 * self.settings.max_speed * substep) + 1e-9)
        nearest = walls.nearest(start.position)
        by_walls = (nearest[0] < _OPEN + fastest * start.step).nonzero()[:, 0]
        for number, draw in enumerate(draws.split(2, dim=1)):
            if number:
                nearest = _renewed(nearest, walls, crowd.position, by_walls)
            if number % (reuses + 1) == 0:
                candidates = _moving(self._candidates(crowd, _SKIN if reuses else 0), start)
                pairs = candidates[:, : candidates.shape[1] // 2]  # then come the same, reversed
            desired = _desired(start, crowd, way, pace, substep)
            near, offset = pairs, separation(site, crowd.position, pairs)
            if reuses:
                near, offset = _only(near, offset, dot(offset, offset) <= self.radius**2)
            if number == 0:
                aside = _sidestep(start, desired, near, offset)
            edges = torch.cat([near, near.flip(0)], dim=1) if reuses else candidates
            offset = torch.cat([offset.T, -offset.T], dim=1).T
            first = fresh & (number == 0)
            moment = Moment(crowd, substep, desired + aside, first, edges, offset, walls, nearest)
            stride = substep * limit(self.next_velocity(moment, draw), fastest)
            if start.walls_hold:
                wanted, stride = stride, walls.allow(crowd.position, stride, nearest[0])
                held = held | (stride != wanted).any(1)
            # Context keeps its velocity, because no simulator may see its recorded next position.
            stride = stride.where(moved, substep * crowd.velocity)
            position = site.wrap(crowd.position + stride)
            travelled = travelled + stride
            crowd = replace(crowd, position=position, velocity=stride / substep)
        mean = travelled / start.step
        memory = torch.column_stack([crowd.velocity - mean, torch.ones_like(pace)])
        return Move(crowd.position, mean, memory, held=held)

    def _candidates(self, crowd: Crowd, skin: float) -> Tensor:
        if not self.radius:
            return crowd.scene.new_zeros(2, 0)
        return neighbours(crowd.site, crowd.position, crowd.scene, self.search_radius + skin)

    def _preferred_speed(self, crowd: Crowd) -> Tensor:
        settings, weight = self.settings, self.settings.pace_weight
        rule = SettingOff(settings.slow_entry, settings.start_speed, settings.far_distance)
        pace = rule.raise_pace(crowd.pace, journey_length(crowd))
        guess = weight * pace + (1 - weight) * settings.mean_speed
        return crowd.pace.where(crowd.pace_declared, guess)


def _only(edges: Tensor, offset: Tensor, keep: Tensor) -> tuple[Tensor, Tensor]:
    index = keep.nonzero()[:, 0]
    return torch.stack([ends.index_select(0, index) for ends in edges]), gather(offset, index)


def _moving(edges: Tensor, crowd: Crowd) -> Tensor:
    """Leave out the edges `[2, E]` between two people who are both replayed, and feel no force."""
    return edges if crowd.simulated.all() else edges[:, crowd.simulated[edges].any(0)]


def _renewed(
    nearest: tuple[Tensor, Tensor], walls: Walls, position: Tensor, who: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the `nearest` walls, looked up anew for `who` `[M]`."""
    if len(who) == len(position):
        return walls.nearest(position)
    if len(who) == 0:
        return nearest
    distance, inward = walls.nearest(position[who])
    return nearest[0].index_copy(0, who, distance), nearest[1].index_put((who,), inward)


def _desired(start: Crowd, now: Crowd, way: Way, pace: Tensor, substep: float) -> Tensor:
    """Head for a goal in sight without overshooting it; otherwise hold the step's direction.

    People without an aim want to go on the way they are going.
    """
    direction = (way.waypoint - start.position).where(way.aims[:, None], now.velocity)
    in_sight = start.has_goal & (way.waypoint == way.goal).all(1)
    rest = way.goal - now.position
    speed = pace.where(~in_sight, torch.minimum(pace, length(rest) / substep))
    return speed[:, None] * unit(rest.where(in_sight[:, None], direction))


def _sidestep(crowd: Crowd, desired: Tensor, pairs: Tensor, offset: Tensor) -> Tensor:
    """Return a velocity `[N, 2]` to add to the `desired` one for this step; zero for nearly all.

    Between people who head exactly for each other's centre, forces have no side to push to. They
    keep right. People on one spot each go a way that follows from their key. `pairs` `[2, E]`
    lists neighbours once, and `offset` `[E, 2]` leads from the first to the second.
    """
    intent = desired.where(crowd.simulated[:, None], crowd.velocity).detach()
    offset = offset.detach()
    closing = gather(intent, pairs[0]) - gather(intent, pairs[1])
    squared = dot(closing, closing)
    together = dot(offset, offset) < _EXACT**2
    in_line = (cross(offset, closing).square() < _EXACT**2 * squared) & (squared > _CLOSING**2)
    tied = (together | (in_line & (dot(offset, closing) > 0))).nonzero()[:, 0]
    if len(tied) == 0:
        return torch.zeros_like(desired)
    who = pairs[:, tied].flatten()
    right = left(unit(torch.cat([-offset[tied], offset[tied]])))
    # Whoever stands has no reason to give way.
    right = right * (dot(intent[who], intent[who]) > _CLOSING**2)[:, None]
    angle = 2 * math.pi * Noise(0).fork("parting").uniform(crowd.key[who], 1).to(right.dtype)
    apart = torch.cat([angle.cos(), angle.sin()], dim=1)
    total = scatter(apart.where(together[tied].repeat(2)[:, None], right), who, len(crowd))
    return unit(total) * min(_SIDESTEP / crowd.step, _BRISK)
