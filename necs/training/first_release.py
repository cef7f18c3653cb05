"""Resuming a run of necs 0.1, whose presets were not today's, by repeating its command."""

import logging
from collections.abc import Mapping
from typing import Any

from necs.core.settings import merge
from necs.models.base import Model
from necs.models.catalogue import LEARNED, config_of, model_from_config

log = logging.getLogger(__name__)


def began_in(checkpoint: Mapping[str, Any]) -> int:
    """Return the format version of the first checkpoint that a run wrote."""
    return checkpoint.get("began_in", checkpoint["format_version"])


def as_it_began(model: Model, checkpoint: Mapping[str, Any]) -> Model:
    """Return `model` or, for a run of version 1, the one that its command described then.

    Only the options whose preset has changed are taken from the checkpoint, so that a command
    which differs in any other is still refused.
    """
    stored, config = checkpoint["model"]["config"], config_of(model)
    if began_in(checkpoint) > 1 or not {model.kind, stored["kind"]} <= set(LEARNED):
        return model
    if model.kind != stored["kind"]:  # model=paper was not yet the authors' network
        names = ["kind", "edge_head_width"]
        recipe = {"start_between_steps": False, "keep_best": None}
    else:
        names = ["contact_correction", "shared_noise"]
        recipe = {key: stored["training"][key] for key in ("epochs", "time_limit", "free_rollouts")}
    changes = {name: stored[name] for name in names} | {"training": recipe}
    then = merge(config, changes | {"proposals": 1, "lasting_pace": False})
    if then == config:
        return model
    log.info("This run began with the model and recipe of necs 0.1, and keeps them.")
    return model_from_config(then, model.site, model.step)
