"""Building models from their configs."""

from collections.abc import Mapping
from typing import Any

import torch

from necs.core.errors import NecsError
from necs.core.noise import stable_hash
from necs.core.site import Site
from necs.models.analytic.dense_crowd import DenseCrowd
from necs.models.analytic.groups import Groups
from necs.models.analytic.isotropic import IsotropicForce
from necs.models.analytic.orca import Orca
from necs.models.analytic.power_law import PowerLaw
from necs.models.analytic.social_force import SocialForce
from necs.models.analytic.walker import Walker
from necs.models.base import Model
from necs.models.neural.simulator import NeuralSimulator

_KINDS: dict[str, type[Model]] = {
    model.kind: model
    for model in (
        NeuralSimulator,
        Walker,
        SocialForce,
        IsotropicForce,
        PowerLaw,
        Orca,
        Groups,
        DenseCrowd,
    )
}


def model_from_config(
    config: Mapping[str, Any], site: Site | None = None, step: float | None = None, seed: int = 0
) -> Model:
    """Build the untrained model that a `model` config describes, for data on `site` at `step`."""
    options = dict(config)
    kind = options.pop("kind", None)
    if kind not in _KINDS:
        raise NecsError(f"model.kind={kind} is not valid: choose from {', '.join(_KINDS)}")
    settings = _KINDS[kind].settings_type.parse(options, "model")
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(stable_hash(seed, "weights"))
        return _KINDS[kind](settings, site, step)


def config_of(model: Model) -> dict[str, Any]:
    return {"kind": model.kind, **model.settings.model_dump(mode="json")}
