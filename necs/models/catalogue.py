"""Building models from their configs."""

import logging
from collections.abc import Mapping
from typing import Any

import torch

from necs.crowd.noise import stable_hash
from necs.errors import NecsError
from necs.geometry.site import Site
from necs.models.analytic.dense_crowd import DenseCrowd
from necs.models.analytic.force_models import IsotropicForce, PowerLaw, SocialForce
from necs.models.analytic.groups import Groups
from necs.models.analytic.orca import Orca
from necs.models.analytic.pair_law import PairLaw
from necs.models.analytic.walker import Walker
from necs.models.authors.options import foreign_options
from necs.models.authors.simulator import AuthorsSimulator
from necs.models.base import Model
from necs.models.neural.choosing import ChoosingSimulator
from necs.models.neural.settings import NeuralSettings
from necs.models.neural.simulator import NeuralSimulator

log = logging.getLogger(__name__)

LEARNED = (NeuralSimulator.kind, AuthorsSimulator.kind)
_KINDS: dict[str, type[Model]] = {
    model.kind: model
    for model in (
        NeuralSimulator,
        AuthorsSimulator,
        Walker,
        SocialForce,
        IsotropicForce,
        PowerLaw,
        PairLaw,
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
    build = _network_for(kind, settings) if isinstance(settings, NeuralSettings) else _KINDS[kind]
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(stable_hash(seed, "weights"))
        return build(settings, site, step)


def _network_for(kind: str, settings: NeuralSettings) -> type[Model]:
    """Return the learned model that has all the parts that `settings` ask for."""
    if kind == AuthorsSimulator.kind:
        if not (foreign := foreign_options(settings)):
            return AuthorsSimulator
        log.warning(
            "Warning: the authors' network has no such %s, so this is the network of model=necs "
            "with the paper's sizes and recipe. It is not the published model, and can be "
            "unstable.",
            " or ".join(f"model.{name}" for name in foreign),
        )
    if settings.proposals == 1:
        return NeuralSimulator
    if noises := [name for name in ("shared_noise", "position_noise") if getattr(settings, name)]:
        log.warning(
            "Warning: with model.%s=true each step is a single draw, so no energy chooses among "
            "proposals and the crowd avoids less. model=necs_direct is made for a single draw.",
            noises[0],
        )
        return NeuralSimulator
    return ChoosingSimulator


def config_of(model: Model) -> dict[str, Any]:
    return {"kind": model.kind, **model.settings.model_dump(mode="json")}
