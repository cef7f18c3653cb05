"""Soft discs drawn to a point (Bottinelli et al. 2016)."""

import math

import torch
from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor

from necs.crowd import Crowd, Noise
from necs.files.settings import Share
from necs.geometry.neighbours import neighbours, separation
from necs.geometry.vectors import gather, length, nearest_on_segment, scatter, unit
from necs.geometry.walls import Walls
from necs.models.analytic import forces
from necs.models.analytic.walker import Moment, Walker, WalkerSettings


class DenseCrowdSettings(WalkerSettings):
    relaxation: PositiveFloat
    body_radius: PositiveFloat
    stiffness: NonNegativeFloat
    agitated_share: Share
    agitated_noise: NonNegativeFloat


class DenseCrowd(Walker):
    kind = "dense_crowd"
    settings_type = DenseCrowdSettings
    settings: DenseCrowdSettings

    @property
    def radius(self) -> float:
        return 2 * self.settings.body_radius

    @property
    def is_noisy(self) -> bool:
        return bool(self.settings.noise or self.settings.agitated_noise)

    def interaction(self, moment: Moment) -> Tensor:
        people = self._push(moment.offset, self.radius)
        person, away = _from_walls(moment.crowd, self.search_radius / 2)
        walls = scatter(self._push(away, self.radius / 2), person, len(moment.crowd))
        return moment.total(people) + walls

    def next_velocity(self, moment: Moment, draw: Tensor) -> Tensor:
        """Störmer–Verlet in its leapfrog form: velocities lie halfway between positions.

        So a person's first kick is half a one, and friction acts on the mean of the velocities
        before and after the kick. Both keep the scheme second order.
        """
        settings, velocity = self.settings, moment.crowd.velocity
        calm = ~self.agitated(moment.crowd)[:, None]
        jostle = (settings.noise * draw).where(calm, settings.agitated_noise * draw)
        force = (
            (moment.desired - velocity) / settings.relaxation + self.interaction(moment) + jostle
        )
        kick = moment.substep * (1 - moment.fresh.to(draw.dtype) / 2)[:, None]
        return velocity + kick * force / (1 + kick / (2 * settings.relaxation))

    def agitated(self, crowd: Crowd) -> Tensor:
        """Return who `[N]` is agitated. It follows from the key alone, so it lasts."""
        return Noise(0).fork("agitated").uniform(crowd.key, 1)[:, 0] < self.settings.agitated_share

    def _push(self, offset: Tensor, reach: float) -> Tensor:
        return (
            unit(offset)
            * forces.soft_disc(length(offset), reach, self.settings.stiffness)[..., None]
        )


def contact_pressure(crowd: Crowd, body_radius: float, stiffness: float) -> Tensor:
    """Return the sizes of each person's contact forces over their circumference, `[N]` in 1/s²."""
    edges = neighbours(crowd.site, crowd.position, crowd.scene, 2 * body_radius)
    distance = length(separation(crowd.site, crowd.position, edges))
    people = forces.soft_disc(distance, 2 * body_radius, stiffness)
    person, away = _from_walls(crowd, body_radius)
    walls = forces.soft_disc(length(away), body_radius, stiffness)
    total = torch.zeros_like(crowd.pace).index_add(0, edges[1], people).index_add(0, person, walls)
    return total / (2 * math.pi * body_radius)


def _from_walls(crowd: Crowd, reach: float) -> tuple[Tensor, Tensor]:
    """Return people `[E]` and their offsets `[E, 2]` from the walls that may be within `reach`."""
    walls = Walls.of(crowd.site, crowd.position)
    person, wall = walls.index.within(crowd.position.detach(), reach)
    position, start, end = gather(crowd.position, person), walls.start[wall], walls.end[wall]
    return person, position - nearest_on_segment(position, start, end)
