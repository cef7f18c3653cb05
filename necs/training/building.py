"""The untrained model for a data set."""

import logging
import math
from collections.abc import Mapping
from typing import Any

from necs.crowd.segment import Segment, evenly
from necs.data.dataset import Dataset, subsets
from necs.data.several import ANY_SITE
from necs.errors import NecsError
from necs.files.settings import merge, read_preset
from necs.models.base import Model
from necs.models.catalogue import LEARNED, model_from_config
from necs.models.neural.settings import NEUTRAL
from necs.models.neural.simulator import NeuralSimulator

log = logging.getLogger(__name__)

_FIRST_LOOK = 100  # segments read before the first step, so that a large data set starts at once
_TIED = ("exit_nodes", "geometry_nodes", "global_nodes")


def build_model(name: str, data: Dataset, *, seed: int = 0, **changes: Any) -> Model:
    """Return an untrained model for a data set.

    Args:
        name: A preset of `conf/model`, such as `necs` or `social_force`.
        data: The data set, from which the model takes its site and its time step.
        seed: The seed of the initial weights.
        **changes: Keys of the preset, such as `width=32`, with nested keys as dictionaries.
            `necs train model=NAME --help` explains each, with its unit.

    Returns:
        The model, for `train`.
    """
    return model_for(data, merge(read_preset("model", name), changes), seed)


def model_for(data: Dataset, config: Mapping[str, Any], seed: int) -> Model:
    """Build the model of a `config`, with a vector for each source if `data` has several."""
    config = dict(config)
    if data.site.name == ANY_SITE and config.get("kind") in LEARNED:
        config = _without_places(config)
    names = [subset.name for subset in subsets(data, "train")]
    if NEUTRAL in names:
        raise NecsError(f"the name '{NEUTRAL}' is kept for new places; give the source another")
    if len(set(names)) > 1 and config.get("kind") == NeuralSimulator.kind:
        config["sources"] = list(dict.fromkeys([*config.get("sources", ()), *names]))
    return model_from_config(config, data.site, data.step, seed)


def first_look(data: Dataset) -> list[Segment]:
    """Return the training segments that a model is prepared with."""
    return [
        segment
        for subset in subsets(data, "train")
        for segment in evenly(subset.segments, math.ceil(subset.weight * _FIRST_LOOK))
    ]


def _without_places(config: dict[str, Any]) -> dict[str, Any]:
    tied = [f"model.{key}" for key in _TIED if config.get(key)]
    if config.get("frame") == "world":
        tied = ["model.frame=world"]
    if tied:
        raise NecsError(
            f"{tied[0]} ties a model to one site, and these data have several; use model=necs "
            "without virtual nodes, or choose one source with data.only="
        )
    if config.get("position_inputs"):
        log.info("These data have several sites, so the model gets no position inputs.")
    return config | {"position_inputs": False}
