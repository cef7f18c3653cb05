"""The isotropic force of Minartz et al. (2025, Eq. A2), and its top-k and vision variants."""

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from necs.geometry.vectors import length
from necs.models.analytic import forces
from necs.models.analytic.social_force import HalfAngle
from necs.models.analytic.walker import Moment, SocialSettings, Walker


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
