"""Composing a command as an earlier release did, where `legacy/routing.py` finds a reason to."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from necs.cli.presets import quoted, typed_keys
from necs.cli.sweep import running_sweep, swept_overrides
from necs.files.settings import nested, preset_names
from necs.legacy import routing
from necs.models.base import Model
from necs.models.learned.simulator import LearnedSimulator
from necs.store.catalogue import LEARNED
from necs.store.storage import PRETRAINED


def routed_model(model: dict[str, Any], out: Path) -> dict[str, Any]:
    """Return the options of the model that the running job means, if it has no `init`."""
    if not _may_build_on_necs(model) or not (reason := _reason(model, out)):
        return model
    return _as_earlier(model, reason)


def routed_init(init: str, options: Mapping[str, Any], out: Path) -> str:
    """Return the model that `init` means, given the `options` that the command line asks for."""
    if init != PRETRAINED:
        return init
    if not (reason := routing.by_options_of_pretrained(options) or _reason(options, out)):
        return init
    routing.announce(reason, f"init={routing.PRETRAINED}")
    return routing.PRETRAINED


def model_for_initial(model: dict[str, Any], initial: Model) -> dict[str, Any]:
    """Return the options of the running job's model, where it starts from the `initial` one."""
    if initial.kind not in LEARNED or not _may_build_on_necs(model):
        return model
    reason = "init= has the weights of the model of earlier releases"
    return _as_earlier(model, reason if "model" in typed_keys() else None)


def for_help(
    model: dict[str, Any], command: str, overrides: Sequence[str], folders: Iterable[Path]
) -> tuple[dict[str, Any], str] | None:
    """Return the earlier model's options and its preset, if the options of `model` ask for it."""
    if model.get("kind") != LearnedSimulator.kind or not routing.by_options(model):
        return None
    return _compose(command, overrides, [f"file://{x.resolve()}" for x in folders])


def _may_build_on_necs(model: Mapping[str, Any]) -> bool:
    """Return whether the job's preset is `necs` or one of the user's."""
    if not HydraConfig.initialized() or "kind" not in model:
        return False
    preset = HydraConfig.get().runtime.choices["model"]
    return preset == "necs" or preset not in preset_names("model")


def _reason(options: Mapping[str, Any], out: Path) -> str | None:
    """All jobs of a sweep take the same model, or they could not be compared."""
    sweep = running_sweep()
    reasons = map(routing.by_options, [options, *(_swept_options(sweep) if sweep else ())])
    return next(filter(None, reasons), None) or routing.by_folder(out, sweep)


def _swept_options(sweep: Path) -> Iterator[dict[str, Any]]:
    """Yield each value that a sweep lists for a key of the model."""
    for override in swept_overrides(sweep):
        group, dot, key = override.key_or_group.partition(".")
        if group == "model" and dot and override.is_choice_sweep():
            yield from (nested({key: value}) for value in override.sweep_iterator())


def _as_earlier(todays: dict[str, Any], reason: str | None) -> dict[str, Any]:
    """Return the job's model as earlier releases composed it. Give the `reason` if it differs."""
    job = HydraConfig.get()
    sources = [f"{x.schema}://{x.path}" for x in job.runtime.config_sources if x.path]
    overrides = cast(list[str], OmegaConf.to_container(cast(Any, job.overrides.task)))
    if (chosen := job.runtime.choices["model"]) != "necs":  # which need not have been typed
        overrides.append(f"model={chosen}")
    model, preset = _compose(str(job.job.config_name), overrides, sources, job.job.name)
    if reason and model != todays:
        is_own = preset not in (routing.PRESET, routing.STUDY_PRESET)
        base = f"model={routing.PRESET} as the base of " * is_own
        routing.announce(reason, f"{base}model={preset}")
    return model


def _compose(
    command: str, overrides: Sequence[str], sources: Sequence[str], job: str = "necs"
) -> tuple[dict[str, Any], str]:
    """Return the model's options and its preset, with `routing.CONF` searched before `sources`."""
    search = f"hydra.searchpath=[{','.join(map(quoted, sources))}]"
    GlobalHydra.instance().clear()  # a sweep that is running keeps a loader of its own
    with hydra.initialize_config_dir(str(routing.CONF), job, version_base="1.3"):
        config = hydra.compose(f"earlier_{command}", [*overrides, search], return_hydra_config=True)
    model = cast(dict[str, Any], OmegaConf.to_container(config.model, resolve=True))
    preset = config.hydra.runtime.choices.model
    return model, routing.PRESET if preset == "necs" else preset
