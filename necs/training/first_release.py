"""Resuming a run of an earlier format, whose presets were not today's, by repeating its command."""

import logging
from collections.abc import Mapping
from typing import Any

from necs.files.settings import merge
from necs.models.base import Model
from necs.models.catalogue import LEARNED, config_of, model_from_config

log = logging.getLogger(__name__)

# Today's values of the options of model=necs that had others in necs 0.1.
_CHANGED = {
    "contact_correction": False,
    "shared_noise": False,
    "training": {"time_limit": 840.0, "free_rollouts": {"weight": 0.0}},
}
# Likewise in format 2, and what a file without them means.
_CHANGED_SINCE_2 = {"reach": 1.6, "fit_spread": True, "pace_spread": 0.25}
_ABSENT = {"reach": None, "fit_spread": False, "pace_spread": 0.5}

# Today's values of the options that had others when a calibration fitted only single steps.
_CALIBRATION_CHANGED = {"evaluations": 150, "time_limit": 270.0}
_RANGES_CHANGED: dict[str, dict[str, list[float]]] = {
    "orca": {"relaxation": [0.2, 8.0], "radius_spread": [0.0, 1.0]},
    "power_law": {"body_radius": [0.08, 0.7], "stiffness": [0.3, 50.0]},
}


def began_in(checkpoint: Mapping[str, Any]) -> int:
    """Return the format version of the first checkpoint that a run wrote."""
    return checkpoint.get("began_in", checkpoint["format_version"])


def as_it_began(model: Model, checkpoint: Mapping[str, Any]) -> Model:
    """Return `model` or, for a run of an earlier version, the one that its command described then.

    Only the options whose preset has changed are taken from the checkpoint, so that a command
    which differs otherwise is still refused.
    """
    stored, config = _ABSENT | checkpoint["model"]["config"], config_of(model)
    changes: dict[str, Any] = {}
    if began_in(checkpoint) <= 2 and {model.kind, stored["kind"]} <= set(LEARNED):
        changes = _as_stored(_CHANGED_SINCE_2, config, stored)
        if began_in(checkpoint) == 1:
            changes |= _as_in_first_release(config, stored)
    elif began_in(checkpoint) <= 3 and _gained_rollouts(config, stored):
        changes = {
            "calibration": _single_steps(model.kind, config["calibration"], stored["calibration"])
        }
    if (then := merge(config, changes)) == config:
        return model
    log.info("This run began with the model and recipe of an earlier necs, and keeps them.")
    return model_from_config(then, model.site, model.step)


def _gained_rollouts(config: Mapping[str, Any], stored: Mapping[str, Any]) -> bool:
    now, then = (
        x.get("calibration", {}).get("free_rollouts", {}).get("parameters")
        for x in (config, stored)
    )
    return config["kind"] == stored["kind"] and bool(now) and not then


def _single_steps(kind: str, given: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    presets = _CALIBRATION_CHANGED | {"ranges": _RANGES_CHANGED.get(kind, {})}
    changes = _as_stored(presets, given, merge({"ranges": {"radius_spread": None}}, stored))
    return changes | {"free_rollouts": {"evaluations": 0, "parameters": []}}


def _as_in_first_release(config: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    if config["kind"] != stored["kind"]:  # model=paper was not yet the authors' network
        changes = {name: stored[name] for name in ("kind", "edge_head_width")}
        changes["training"] = {"start_between_steps": False, "keep_best": None}
    else:
        changes = _as_stored(_CHANGED, config, stored)
    return changes | {"proposals": 1, "lasting_pace": False}


def _as_stored(
    presets: Mapping[str, Any], given: Mapping[str, Any], stored: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the `stored` value of each option that is `given` as in `presets`."""
    return {
        key: _as_stored(value, given[key], stored[key]) if isinstance(value, dict) else stored[key]
        for key, value in presets.items()
        if isinstance(value, dict) or given.get(key) == value
    }
