"""Building models from their configs."""

import logging
from collections.abc import Mapping
from typing import Any

import torch

from necs.core.errors import NecsError
from necs.core.noise import stable_hash
from necs.core.settings import merge
from necs.core.site import Site
from necs.models.analytic.dense_crowd import DenseCrowd
from necs.models.analytic.groups import Groups
from necs.models.analytic.isotropic import IsotropicForce
from necs.models.analytic.orca import Orca
from necs.models.analytic.power_law import PowerLaw
from necs.models.analytic.social_force import SocialForce
from necs.models.analytic.walker import Walker
from necs.models.authors.options import foreign_options
from necs.models.authors.simulator import AuthorsSimulator
from necs.models.base import Model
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
    if isinstance(settings, NeuralSettings):
        kind = _network_for(kind, settings)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(stable_hash(seed, "weights"))
        return _KINDS[kind](settings, site, step)


def _network_for(kind: str, settings: NeuralSettings) -> str:
    """Return the kind of learned model that has all the parts that `settings` ask for."""
    if kind != AuthorsSimulator.kind or not (foreign := foreign_options(settings)):
        return kind
    log.warning(
        "Warning: the authors' network has no such %s, so this is the network of model=necs with "
        "the paper's sizes and recipe. It is not the published model, and can be unstable.",
        " or ".join(f"model.{name}" for name in foreign),
    )
    return NeuralSimulator.kind


def as_it_began(model: Model, stored: Mapping[str, Any]) -> Model:
    """Return the model to resume a run with, given the config `stored` in its checkpoint.

    That is `model`, unless the run began when `model=paper` named a network of kind `neural`.
    """
    if (model.kind, stored["kind"]) != (AuthorsSimulator.kind, NeuralSimulator.kind):
        return model
    then = {
        "kind": stored["kind"],
        "edge_head_width": stored["edge_head_width"],
        "training": {"start_between_steps": False, "keep_best": None},
    }
    log.info("This run began with another network than the authors', and keeps it.")
    return model_from_config(merge(config_of(model), then), model.site, model.step)


def config_of(model: Model) -> dict[str, Any]:
    return {"kind": model.kind, **model.settings.model_dump(mode="json")}
