"""Commands of an earlier release, whose presets were not today's, and the runs that they began."""

import logging
import math
from collections.abc import Mapping
from typing import Any

from torch import nn

from necs.files.settings import Settings, merge

log = logging.getLogger(__name__)

# The options that the authors' network has, and those of which it has only some values.
_FREE = {
    *("radius", "messages_to_context", "exit_nodes", "geometry_nodes", "global_nodes"),
    *("width", "message_width", "latent", "layers", "edge_correction", "edge_head_width"),
    *("temperature", "short_range_force", "loss", "training"),
}
_LIMITED: dict[str, tuple[object, ...]] = {
    "frame": ("world",),
    "position_inputs": (True,),
    "memory": ("decoder", "none"),
    "contact_correction": (False,),
    "shared_noise": (False,),
    "position_noise": (True,),
}
IMPLIED = {"model.pair_force": False}  # by a run that began before the option existed
REMADE = (
    "this necs simulates the synthetic platform a little differently from the one that began this "
    "run. It goes on with the new tracks, so it will not end exactly as an unbroken run would."
)
_PLATFORM = "synthetic platform"
_SAME_TRACKS_SINCE = 3  # the first format of checkpoints that have seen today's platform
_ALIKE = 0.1  # share by which its training time may differ, as the filters drop other segments

# Today's values of the options of model=necs_energy that had others in necs 0.1.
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


def kind_with_options(settings: Settings) -> str:
    """Return the authors' kind of network, unless `settings` ask for a part that it lacks."""
    foreign = [
        f"model.{name}"
        for name, field in type(settings).model_fields.items()
        if name not in _FREE
        and getattr(settings, name)
        not in _LIMITED.get(name, (field.get_default(call_default_factory=True),))
    ]
    if not foreign:
        return "authors"
    log.warning(
        "Warning: the authors' network has no such %s, so this is the network of "
        "model=necs_energy with the paper's sizes and recipe. It is not the published model, and "
        "can be unstable.",
        " or ".join(foreign),
    )
    return "neural"


def began_in(checkpoint: Mapping[str, Any]) -> int:
    """Return the format version of the first checkpoint that a run wrote."""
    return checkpoint.get("began_in", checkpoint["format_version"])


def hint_for(checkpoint: Mapping[str, Any], differing: list[str]) -> str:
    """Return what a refusal to resume should add, given the keys in which the run differs."""
    return (
        ". It began with necs 0.1, which split tracks at every fast step, so on jittery tracks add "
        "data.cleaning.jump_window=0"
    ) * ("data" in differing and began_in(checkpoint) == 1)


def is_remade(
    checkpoint: Mapping[str, Any], spans: Mapping[str, tuple[float, float]], step: float | None
) -> bool:
    """Return whether data of these `spans` and `step` are today's version of a run's platform."""
    model = checkpoint["model"]
    then, now = model["trained_spans"].get(_PLATFORM), spans.get(_PLATFORM)
    return (
        checkpoint["format_version"] < _SAME_TRACKS_SINCE
        and model["step"] == step
        and bool(then and now and math.isclose(then[1], now[1], rel_tol=_ALIKE))
    )


def config_as_it_began(config: Mapping[str, Any], checkpoint: Mapping[str, Any]) -> dict[str, Any]:
    """Return a model's `config` as the same command described it when the run began.

    Only the options whose preset has changed are taken from the checkpoint, so that a command
    which differs otherwise is still refused.
    """
    stored = _ABSENT | checkpoint["model"]["config"]
    changes: dict[str, Any] = {}
    if began_in(checkpoint) <= 2 and {config["kind"], stored["kind"]} <= {"neural", "authors"}:
        changes = _as_stored(_CHANGED_SINCE_2, config, stored)
        if began_in(checkpoint) == 1:
            changes |= _as_in_first_release(config, stored)
    elif began_in(checkpoint) <= 3 and _gained_rollouts(config, stored):
        calibration = _single_steps(config["kind"], config["calibration"], stored["calibration"])
        changes = {"calibration": calibration}
    return merge(config, changes)


def hand_back(given: nn.Module, trained: nn.Module) -> None:
    """Give the caller's model the parts of the one that was `trained`, as training is in place."""
    vars(given).clear()
    vars(given).update(vars(trained))
    given.__class__ = type(trained)  # the same name may have meant another network then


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
