"""The social force model (Helbing and Molnár 1995)."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat
from torch import Tensor

from necs.files.settings import Share
from necs.geometry.vectors import dot, length, limit, unit
from necs.models.analytic import forces
from necs.models.analytic.walker import Moment, SocialSettings, Walker

HalfAngle = Annotated[float, Field(gt=0, le=180)]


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
