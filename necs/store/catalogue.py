"""Building models from their configs."""

import logging
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from pydantic import ValidationError

from necs.errors import NecsError
from necs.files.settings import preset_names, read_preset
from necs.geometry.site import Site
from necs.legacy.neural.choosing import ChoosingSimulator
from necs.legacy.runs import kind_with_options
from necs.machine.hashing import stable_hash
from necs.models.analytic.dense_crowd import DenseCrowd
from necs.models.analytic.forces import IsotropicForce, PowerLaw, SocialForce
from necs.models.analytic.groups import Groups
from necs.models.analytic.orca import Orca
from necs.models.analytic.pair_law import PairLaw
from necs.models.analytic.walker import Walker
from necs.models.authors.settings import NeuralSettings
from necs.models.authors.simulator import AuthorsSimulator
from necs.models.base import Model
from necs.models.learned.simulator import LearnedSimulator
from necs.models.plugins import TARGET, import_target, installed_models, offered_targets
from necs.models.provenance import NEUTRAL
from necs.models.trainable import DEFINED, SCRIPT, TrainableSimulator

log = logging.getLogger(__name__)

LEARNED = (ChoosingSimulator.kind, AuthorsSimulator.kind)  # the kinds with `NeuralSettings`
_ANALYTIC = (Walker, SocialForce, IsotropicForce, PowerLaw, PairLaw, Orca, Groups, DenseCrowd)
_KINDS: dict[str, type[Model]] = {
    model.kind: model
    for model in (LearnedSimulator, ChoosingSimulator, AuthorsSimulator, *_ANALYTIC)
}
_TIED = ("exit_nodes", "geometry_nodes", "global_nodes")


def analytic_presets() -> list[str]:
    kinds = {model.kind for model in _ANALYTIC}
    return [x for x in preset_names("model") if read_preset("model", x)["kind"] in kinds]


def config_for(name: str | type[TrainableSimulator]) -> dict[str, Any]:
    """Return the config of a preset, of an installed model or of a class."""
    if not isinstance(name, str):
        return {TARGET: name}
    if name not in preset_names("model") and name in (installed := installed_models()):
        return {TARGET: installed[name]}
    return read_preset("model", name)


def config_of(model: Model) -> dict[str, Any]:
    return {"kind": model.kind, **model.settings.model_dump(mode="json")}


def with_defaults(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a config with all its keys. That of a user's class may leave any out."""
    if TARGET not in config:
        _check_each_key(config)
        return {**config, "kind": class_of(config).kind}
    options = _named_class(config[TARGET]).parse_options(_options(config)).model_dump(mode="json")
    recipe = options.pop("training")
    return {TARGET: config[TARGET], **options, "training": recipe}


def _check_each_key(config: Mapping[str, Any]) -> None:
    """Refuse a bad value at once. Whether the keys suit each other depends on the data."""
    if settings := getattr(class_of(config), "settings_type", None):
        try:
            settings.model_validate(_options(config))
        except ValidationError as error:
            if any(problem["loc"] for problem in error.errors()):
                settings.parse(_options(config), "model")


def class_of(config: Mapping[str, Any]) -> type[Model]:
    """Return the class that the user names by `_target_`, or else that of the config's `kind`."""
    if TARGET in config:
        return _named_class(config[TARGET])
    if (kind := str(config.get("kind"))) in _KINDS:
        return _KINDS[kind]
    if "." in kind:
        return _offered_class(kind)
    raise NecsError(
        f"model.kind={kind[:100]} is not valid: choose from {', '.join(_KINDS)}, or give your "
        f"preset a line such as `{TARGET}: module.Class`"
    )


def model_from_config(
    config: Mapping[str, Any], site: Site | None = None, step: float | None = None, seed: int = 0
) -> Model:
    """Build the untrained model that a `model` config describes, for data on `site` at `step`."""
    build, options = class_of(config), _options(config)
    if build is AuthorsSimulator:
        build = _KINDS[kind_with_options(NeuralSettings.parse(options, "model"))]
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(stable_hash(seed, "weights"))
        return build.from_options(options, site, step)


def suited_to(config: Mapping[str, Any], sources: Sequence[str], one_site: bool) -> dict[str, Any]:
    """Return the config with a vector for each of several `sources`, and no places but of one."""
    config = dict(config)
    if NEUTRAL in sources:
        raise NecsError(f"the name '{NEUTRAL}' is kept for new places; give the source another")
    if not one_site and config.get("kind") in (*LEARNED, LearnedSimulator.kind):
        config = _without_places(config)
    if len(set(sources)) > 1 and config.get("kind") in (
        LearnedSimulator.kind,
        ChoosingSimulator.kind,
    ):
        config["sources"] = list(dict.fromkeys([*config.get("sources", ()), *sources]))
    return config


def _without_places(config: dict[str, Any]) -> dict[str, Any]:
    tied = [f"model.{key}" for key in _TIED if config.get(key)]
    if config.get("frame") == "world":
        tied = ["model.frame=world"]
    if tied:
        raise NecsError(
            f"{tied[0]} ties a model to one site, and these data have several; use model=necs, "
            "or choose one source with data.only="
        )
    if config.get("position_inputs"):
        log.info("These data have several sites, so the model gets no position inputs.")
    return config | {"position_inputs": False}


def _options(config: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config.items() if key not in ("kind", TARGET)}


def _named_class(target: object) -> type[TrainableSimulator]:
    found = import_target(target) if isinstance(target, str) else target
    if not (isinstance(found, type) and issubclass(found, TrainableSimulator)):
        name = getattr(target, "__name__", target if isinstance(target, str) else "an instance")
        raise NecsError(f"{name} is not a subclass of necs.TrainableSimulator; name such a class")
    return found


def _offered_class(kind: str) -> type[TrainableSimulator]:
    """Find the class that a file asks for, without importing anything on the file's word."""
    package, name = kind.partition(".")[0], kind.rpartition(".")[2]
    for target in () if kind in DEFINED else offered_targets():
        if target.partition(".")[0] == package or target.endswith(f".{name}"):
            import_target(target)
    if kind in DEFINED:
        return DEFINED[kind]
    # A file that was run as a script has its own name when it is imported, and the other way round.
    alike = [x for x in DEFINED if x.endswith(f".{name}") and SCRIPT in (package, x.split(".")[0])]
    if len(alike) == 1:
        return DEFINED[alike[0]]
    shown = kind if kind.isprintable() and len(kind) < 200 else reprlib.repr(kind)
    raise NecsError(
        f"this model needs the class {shown}, and necs imports nothing on a file's word. Install "
        "the package that declares it, or pass the --config-dir that it was trained with. In "
        f"Python, import the class first, or give load_simulator {TARGET}= if it has moved"
    )
