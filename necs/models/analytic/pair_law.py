"""The family of pair forces that `probe=law` fits to a learned interaction."""

import math
from typing import Literal

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from necs.files.settings import Settings, Share
from necs.geometry.vectors import length, limit
from necs.models.analytic import forces
from necs.models.analytic.forces import HalfAngle
from necs.models.analytic.walker import Moment, SocialSettings, Walker

Form = Literal["distance", "ellipse", "collision"]
SHARP = 0.02  # m of blur, up to which there is none


def _normal_points(count: int) -> Tensor:
    """Return `[2 * count, 2]`: evenly spread points of a standard normal distribution."""
    place = torch.arange(count) + 0.5
    radius = (-2 * torch.log(1 - place / count)).sqrt()
    points = torch.view_as_real(torch.polar(radius, math.pi * (3 - math.sqrt(5)) * place))
    return torch.cat([points, -points])


_JITTER = _normal_points(6)


class Law(Settings):
    """`conf/model/pair_law.yaml` explains each."""

    form: Form
    strength: NonNegativeFloat
    reach: PositiveFloat
    stride_time: NonNegativeFloat
    exponent: PositiveFloat
    horizon: PositiveFloat
    body_radius: PositiveFloat
    blur: NonNegativeFloat
    max_force: PositiveFloat
    half_angle: HalfAngle | None
    behind: Share
    top_k: PositiveInt | None
    beyond: Share


class PairLawSettings(Law, SocialSettings):
    pass


def pair_force(law: Law, offset: Tensor, own: Tensor, other: Tensor) -> Tensor:
    """Return the force `[..., 2]` in m/s² of one neighbour in full view.

    `offset` is the walker's position less the neighbour's. `own` and `other` are their velocities.
    """
    if law.form == "distance":
        return forces.exponential_repulsion(offset, law.strength, law.reach)
    if law.form == "ellipse":
        return forces.elliptical_repulsion(offset, law.stride_time * other, law.strength, law.reach)
    if law.blur <= SHARP:
        return _anticipation(law, offset, own - other)
    jittered = offset[..., None, :] + law.blur * _JITTER.to(offset)
    return _anticipation(law, jittered, (own - other)[..., None, :]).mean(-2)


def _anticipation(law: Law, offset: Tensor, velocity: Tensor) -> Tensor:
    collision = forces.disc_collision(offset, velocity, 2 * law.body_radius)
    force = forces.anticipation(*collision, law.strength, law.horizon, law.exponent)
    return limit(force, law.max_force)


def view_weight(law: Law, offset: Tensor, facing: Tensor) -> Tensor:
    """Return the weight `[...]` of a neighbour: 1 within the field of view, `behind` outside it."""
    seen = forces.in_view(offset, facing, law.half_angle or 180) | (law.half_angle is None)
    return law.behind + (1 - law.behind) * seen.to(offset.dtype)


class PairLaw(Walker):
    kind = "pair_law"
    settings_type = PairLawSettings
    settings: PairLawSettings

    def interaction(self, moment: Moment) -> Tensor:
        law, velocity = self.settings, moment.crowd.velocity
        own, other = moment.of_receiver(velocity), moment.of_sender(velocity)
        weight = view_weight(law, moment.offset, moment.facing())
        force = pair_force(law, moment.offset, own, other) * weight[:, None]
        if law.top_k is not None:
            counts = moment.rank(-length(force)) < law.top_k
            force = force.where(counts[:, None], law.beyond * force)
        return moment.total(force)
