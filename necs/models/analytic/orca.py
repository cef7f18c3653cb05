"""Optimal reciprocal collision avoidance (van den Berg et al. 2011)."""

from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from necs.crowd.crowd import Crowd
from necs.crowd.noise import Noise
from necs.files.settings import Share
from necs.models.analytic.orca_planes import orca_velocities
from necs.models.analytic.walker import Moment, SocialSettings, Walker


class OrcaSettings(SocialSettings):
    body_radius: PositiveFloat
    radius_spread: Share = 0.0
    horizon: PositiveFloat
    wall_horizon: PositiveFloat
    max_neighbours: PositiveInt


class Orca(Walker):
    kind = "orca"
    settings_type = OrcaSettings
    settings: OrcaSettings

    def acceleration(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Tensor:
        """ORCA has no force: this is its change in velocity over one sub-step."""
        moment = self.moment(crowd)
        return (self.next_velocity(moment, 0 * crowd.velocity) - crowd.velocity) / moment.substep

    def next_velocity(self, moment: Moment, draw: Tensor) -> Tensor:
        settings = self.settings
        return orca_velocities(
            moment.crowd.position,
            moment.crowd.velocity,
            super().next_velocity(moment, draw),
            moment.edges,
            moment.offset,
            moment.walls,
            body_radius=settings.body_radius,
            max_speed=settings.max_speed,
            horizon=settings.horizon,
            wall_horizon=settings.wall_horizon,
            max_neighbours=settings.max_neighbours,
            step=moment.substep,
            own_radii=self._radii(moment.crowd) if settings.radius_spread else None,
        )

    def _radii(self, crowd: Crowd) -> Tensor:
        """Return each person's radius `[N]` in m. It is uniformly distributed, and lasts."""
        draw = Noise(0).fork("radius").uniform(crowd.key, 1)[:, 0].to(crowd.position.dtype)
        return self.settings.body_radius * (1 + self.settings.radius_spread * (2 * draw - 1))
