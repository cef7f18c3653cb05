"""The time-to-collision power law (Karamouzas et al. 2014)."""

from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor

from necs.geometry.vectors import limit
from necs.models.analytic import forces
from necs.models.analytic.walker import Moment, SocialSettings, Walker

_FORESIGHT = 12.0  # s; a wall further ahead would push with under 0.001 m/s²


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
