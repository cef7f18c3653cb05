"""The untrained model for a data set."""

import math
from collections.abc import Mapping
from typing import Any

from necs.crowd.segment import Segment, evenly
from necs.data.dataset import Dataset, subsets
from necs.data.several import ANY_SITE
from necs.files.settings import merge
from necs.models.base import Model
from necs.models.catalogue import config_for, model_from_config, suited_to
from necs.models.trainable import TrainableSimulator

_FIRST_LOOK = 100  # segments read before the first step, so that a large data set starts at once


def build_model(
    name: str | type[TrainableSimulator], data: Dataset, *, seed: int = 0, **changes: Any
) -> Model:
    """Return an untrained model for a data set.

    Args:
        name: A preset of `conf/model`, such as `necs` or `social_force`, the name of an installed
            model, or a subclass of `TrainableSimulator`.
        data: The data set, from which the model takes its site and its time step.
        seed: The seed of the initial weights.
        **changes: Keys of the preset, such as `width=32`, with nested keys as dictionaries.
            `necs train model=NAME --help` explains each, with its unit.

    Returns:
        The model, for `train`.
    """
    return model_for(data, merge(config_for(name), changes), seed)


def model_for(data: Dataset, config: Mapping[str, Any], seed: int) -> Model:
    """Build the model of a `config`, with a vector for each source if `data` has several."""
    sources = [subset.name for subset in subsets(data, "train") if subset.name]
    config = suited_to(config, sources, one_site=data.site.name != ANY_SITE)
    return model_from_config(config, data.site, data.step, seed)


def first_look(data: Dataset) -> list[Segment]:
    """Return the training segments that a model is prepared with."""
    return [
        segment
        for subset in subsets(data, "train")
        for segment in evenly(subset.segments, math.ceil(subset.weight * _FIRST_LOOK))
    ]
