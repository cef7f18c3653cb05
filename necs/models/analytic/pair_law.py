"""A model of any of the `FAMILIES` of pair forces, in which a fitted formula is stored."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import torch
from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor

from necs.files.settings import Settings, Share
from necs.geometry.vectors import length
from necs.models.analytic.families import FAMILIES, Family, Parameter
from necs.models.analytic.forces import HalfAngle, view_weight
from necs.models.analytic.walker import Moment, SocialSettings, Walker
from necs.models.sizes import Neighbours

# Configs and stored files fix these names and units, which differ in places from the families'.
Form = Literal["distance", "ellipse", "collision", "moussaid"]
FORMS: dict[Form, Family] = {
    "distance": FAMILIES["exponential"],
    "ellipse": FAMILIES["ellipse"],
    "collision": FAMILIES["power_law"],
    "moussaid": FAMILIES["moussaid"],
}
_KEYS = {"radius": "body_radius"}  # a model's `radius` is that within which people interact
_POTENTIALS = ("distance", "ellipse")  # their `strength` is in m²/s²: the family's times the reach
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
    # Files from before the form moussaid existed lack its three keys.
    velocity_weight: NonNegativeFloat = 2.0
    turn_sharpness: NonNegativeFloat = 2.0
    brake_sharpness: NonNegativeFloat = 3.0
    half_angle: HalfAngle | None
    behind: Share
    top_k: Neighbours | None
    beyond: Share


class PairLawSettings(Law, SocialSettings):
    pass


def parameters_by_key(form: Form) -> dict[str, Parameter]:
    """Return the parameters of a form's family, under their keys in a `Law`."""
    return {_KEYS.get(name, name): x for name, x in FORMS[form].parameters.items()}


def law_options(family: str, values: Mapping[str, float], k: int | None) -> dict[str, Any]:
    """Return the options of `pair_law` for one of the `FAMILIES` with these `values`.

    The values include `half_angle` and `behind` only if the view is limited. `k` is the number of
    strongest forces that act, or None for all.
    """
    form = {one.name: form for form, one in FORMS.items()}[family]
    options = {_KEYS.get(name, name): float(value) for name, value in values.items()}
    if form in _POTENTIALS:
        options["strength"] *= options["reach"]
    return {"form": form, "half_angle": None, **options, "top_k": k}


def _family_values(law: Law) -> dict[str, float]:
    """Return the arguments of the law's family: the inverse of `law_options`."""
    values = {name: getattr(law, _KEYS.get(name, name)) for name in FORMS[law.form].parameters}
    if law.form in _POTENTIALS:
        values["strength"] = law.strength / law.reach
    return values


def pair_force(law: Law, offset: Tensor, own: Tensor, other: Tensor) -> Tensor:
    """Return the force `[..., 2]` in m/s² of one neighbour in full view.

    `offset` is the walker's position less the neighbour's. `own` and `other` are their velocities.
    """
    force, values = FORMS[law.form].force, _family_values(law)
    if law.form != "collision" or law.blur <= SHARP:
        return force(offset, own, other, **values)
    jittered = offset[..., None, :] + law.blur * _JITTER.to(offset)
    return force(jittered, own[..., None, :], other[..., None, :], **values).mean(-2)


def as_seen(law: Law, force: Tensor, offset: Tensor, facing: Tensor) -> Tensor:
    """Return a neighbour's `force` `[..., 2]`, weakened if they are outside the law's view."""
    if law.half_angle is None:
        return force
    return force * view_weight(offset, facing, law.half_angle, law.behind)[..., None]


class PairLaw(Walker):
    kind = "pair_law"
    settings_type = PairLawSettings
    settings: PairLawSettings

    def formula(self) -> tuple[str, dict[str, float]]:
        return FORMS[self.settings.form].name, _family_values(self.settings)

    def interaction(self, moment: Moment) -> Tensor:
        law, velocity = self.settings, moment.crowd.velocity
        own, other = moment.of_receiver(velocity), moment.of_sender(velocity)
        force = pair_force(law, moment.offset, own, other)
        force = as_seen(law, force, moment.offset, moment.facing())
        if law.top_k is not None:
            counts = moment.rank(-length(force)) < law.top_k
            force = force.where(counts[:, None], law.beyond * force)
        return moment.total(force)
