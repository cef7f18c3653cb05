"""Walkers who are pushed by a pair force.

These are the social force of Helbing and Molnár (1995), the isotropic force of Minartz et al.
(2025) with its top-k and field-of-view variants, and the power law of Karamouzas et al. (2014).
"""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from necs.files.settings import Share
from necs.geometry.vectors import dot, length, limit, unit
from necs.models.analytic import forces
from necs.models.analytic.walker import Moment, SocialSettings, Walker

HalfAngle = Annotated[float, Field(gt=0, le=180)]
_FORESIGHT = 12.0  # s; a wall further ahead would push with under 0.001 m/s²


class SocialForceSettings(SocialSettings):
    strength: NonNegativeFloat
    reach: PositiveFloat
    stride_time: NonNegativeFloat
    half_angle: HalfAngle
    behind: Share
    wall_strength: NonNegativeFloat
    wall_reach: PositiveFloat
    speed_ratio: PositiveFloat


class SocialForce(Walker):
    kind = "social_force"
    settings_type = SocialForceSettings
    settings: SocialForceSettings

    def interaction(self, moment: Moment) -> Tensor:
        settings, crowd = self.settings, moment.crowd
        facing = unit(moment.desired)
        stride = moment.of_sender(settings.stride_time * crowd.velocity)
        pair = forces.elliptical_repulsion(moment.offset, stride, settings.strength, settings.reach)
        seen = forces.in_view(moment.offset, moment.of_receiver(facing), settings.half_angle)
        weight = settings.behind + (1 - settings.behind) * seen.to(pair.dtype)
        push = settings.wall_strength / settings.wall_reach
        wall = forces.wall_repulsion(*moment.nearest_wall, push, settings.wall_reach)
        # Walls steer but do not brake, or a slow walker would stall in front of an ordinary door.
        wall = wall - facing * dot(wall, facing).clamp(max=0)[:, None]
        return moment.total(pair * weight[:, None]) + wall

    def next_velocity(self, moment: Moment, draw: Tensor) -> Tensor:
        fastest = self.settings.speed_ratio * length(moment.desired)
        return limit(super().next_velocity(moment, draw), fastest)


class IsotropicSettings(SocialSettings):
    strength: NonNegativeFloat
    reach: PositiveFloat
    top_k: PositiveInt | None
    half_angle: HalfAngle | None


class IsotropicForce(Walker):
    kind = "isotropic_force"
    settings_type = IsotropicSettings
    settings: IsotropicSettings

    def interaction(self, moment: Moment) -> Tensor:
        settings = self.settings
        if settings.half_angle is not None:
            moment = moment.only(
                forces.in_view(moment.offset, moment.facing(), settings.half_angle)
            )
        if settings.top_k is not None:
            # The force falls with distance, so the nearest are the strongest.
            moment = moment.only(moment.rank(length(moment.offset)) < settings.top_k)
        return moment.total(
            forces.exponential_repulsion(moment.offset, settings.strength, settings.reach)
        )


class PowerLawSettings(SocialSettings):
    strength: NonNegativeFloat
    horizon: PositiveFloat
    body_radius: PositiveFloat
    max_force: PositiveFloat
    stiffness: NonNegativeFloat


class PowerLaw(Walker):
    kind = "power_law"
    settings_type = PowerLawSettings
    settings: PowerLawSettings

    def interaction(self, moment: Moment) -> Tensor:
        settings, crowd = self.settings, moment.crowd
        width = 2 * settings.body_radius
        people = forces.disc_collision(moment.offset, moment.relative_velocity(), width)
        wall = forces.wall_collision(
            moment.walls, crowd.position, crowd.velocity, width / 2, _FORESIGHT
        )
        touch = forces.contact(moment.offset, width, settings.stiffness)
        distance, inward = moment.nearest_wall
        lean = inward * (settings.stiffness * (width / 2 - distance).clamp(0, width / 2))[:, None]
        return moment.total(self._avoid(*people) + touch) + self._avoid(*wall) + lean

    def _avoid(self, time: Tensor, slope: Tensor) -> Tensor:
        force = forces.anticipation(time, slope, self.settings.strength, self.settings.horizon)
        return limit(force, self.settings.max_force)
