"""Resuming a run of necs 0.1, whose presets were not today's, by repeating its command."""

import logging
from collections.abc import Mapping
from typing import Any

from necs.core.settings import merge
from necs.models.base import Model
from necs.models.catalogue import LEARNED, config_of, model_from_config

log = logging.getLogger(__name__)

# Today's values of the options of model=necs that had others in necs 0.1.
_CHANGED = {
    "contact_correction": False,
    "shared_noise": False,
    "training": {"time_limit": 840.0, "free_rollouts": {"weight": 0.0}},
}


def began_in(checkpoint: Mapping[str, Any]) -> int:
    """Return the format version of the first checkpoint that a run wrote."""
    return checkpoint.get("began_in", checkpoint["format_version"])


def as_it_began(model: Model, checkpoint: Mapping[str, Any]) -> Model:
    """Return `model` or, for a run of version 1, the one that its command described then.

    Only the options whose preset has changed are taken from the checkpoint, so that a command
    which differs otherwise is still refused.
    """
    stored, config = checkpoint["model"]["config"], config_of(model)
    if began_in(checkpoint) > 1 or not {model.kind, stored["kind"]} <= set(LEARNED):
        return model
    if model.kind != stored["kind"]:  # model=paper was not yet the authors' network
        changes = {name: stored[name] for name in ("kind", "edge_head_width")}
        changes["training"] = {"start_between_steps": False, "keep_best": None}
    else:
        changes = _as_stored(_CHANGED, config, stored)
    then = merge(config, changes | {"proposals": 1, "lasting_pace": False})
    if then == config:
        return model
    log.info("This run began with the model and recipe of necs 0.1, and keeps them.")
    return model_from_config(then, model.site, model.step)


def _as_stored(
    presets: Mapping[str, Any], given: Mapping[str, Any], stored: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the `stored` value of each option that is `given` as in `presets`."""
    return {
        key: _as_stored(value, given[key], stored[key]) if isinstance(value, dict) else stored[key]
        for key, value in presets.items()
        if isinstance(value, dict) or given[key] == value
    }
