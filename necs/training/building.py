"""The model that a run starts from: a new one, or a learned one that is adapted to other data."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, cast

from necs.crowd import Segment, Simulator
from necs.crowd.segment import evenly
from necs.data.dataset import Dataset, subsets
from necs.data.several import ANY_SITE
from necs.errors import NecsError
from necs.files.settings import merge
from necs.legacy import routing
from necs.models.base import Model, is_learned
from necs.models.experience import Experience
from necs.models.provenance import Initial
from necs.models.trainable import TrainableSimulator
from necs.store.catalogue import class_of, config_for, config_of, model_from_config, suited_to
from necs.store.storage import load_simulator, require_model
from necs.store.transfer import for_site, gentler, transfer

_FIRST_LOOK = 100  # segments read before the first step, so that a large data set starts at once
_PASSES = 40  # over each recorded step, at most; with more, a minute of tracks is learned by heart
_STEP_RATIO = 2.0  # by which the step may differ from the initial model's
_PLENTY = 500  # tracks, from which the priors of bonds and pace are fitted anew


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
            `necs train model=NAME --help` explains each, with its unit. A key that only
            `necs_energy` has makes `necs` mean that preset, as it did in earlier releases.

    Returns:
        The model, for `train`.
    """
    if name == "necs" and (reason := routing.by_options(changes)):
        routing.announce(reason)
        name = routing.PRESET
    model = model_for(data, merge(config_for(name), changes), seed)
    if name == "necs":
        model.provenance.earlier = partial(build_model, routing.PRESET, seed=seed, **changes)
    return model


def as_begun(model: Model, data: Dataset, out: Path) -> Model:
    """Return the model, or its earlier namesake if an earlier release began the run in `out`."""
    earlier = require_model(model).provenance.earlier
    if earlier is None or not (reason := routing.by_folder(out)):
        return model
    is_shipped = model.provenance.data is not None
    routing.announce(reason, routing.PRETRAINED if is_shipped else f"model={routing.PRESET}")
    return earlier(data)


def default_for_study(data: Dataset, out: Path) -> Model:
    """Return the model of a study that is given none, which earlier releases chose otherwise."""
    if reason := routing.by_folder(out):
        routing.announce(reason, f"model={routing.STUDY_PRESET}")
    return build_model(routing.STUDY_PRESET if reason else "necs", data)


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


def adapt_model(
    init: Model | str | PathLike[str], data: Dataset, *, seed: int = 0, **changes: Any
) -> Model:
    """Return a copy of a learned model for `train` to fine-tune on other data.

    On a new site the weights of the position inputs start at zero, and a new source starts at the
    neutral vector.

    Args:
        init: `pretrained`, a run folder, a file or a model, which is left as it is.
        data: The data set to fine-tune on. Its time step must be within a factor of 2 of the
            model's.
        seed: The seed of any weights that `init` lacks.
        **changes: Options of the model. By default it has those of `init`, with a gentler training
            recipe. A key that only `pretrained_energy` has makes `pretrained` mean that.

    Returns:
        The new model.
    """
    initial = load_initial(init)
    earlier = initial.provenance.earlier if initial.provenance.data else None  # of `pretrained`
    if earlier and (reason := routing.by_options_of_pretrained(changes)):
        routing.announce(reason, routing.PRETRAINED)
        initial, earlier = earlier(data), None
    _require_near(initial.fixed_step or data.step, data.step)
    sample = first_look(data)
    config = merge(_with_fewer_epochs(gentler(config_of(initial)), sample), changes)
    if (kind := class_of(config).kind) != initial.kind:
        raise NecsError(
            f"the model of init= is of kind {initial.kind}, not {kind}; leave model= out"
        )
    model = model_for(data, for_site(config, initial, data.site), seed)
    tracks = sum(int(segment.tracks.people.simulated.sum()) for segment in sample)
    transfer(initial, model, tracks)
    before, own = initial.provenance, model.provenance
    own.initial = Initial(_digest(initial), before.data, before.experience)
    own.data, own.spans = before.data, dict(before.spans)
    if tracks >= _PLENTY:
        cast(TrainableSimulator, model).prepare(sample)
    else:
        own.experience = Experience.of(sample)
    own.experience = own.experience and own.experience.after(before.experience)
    own.earlier = earlier and partial(_adapt_earlier, earlier, seed, changes)
    return model


def _adapt_earlier(
    load: Callable[[Dataset], Model], seed: int, changes: Mapping[str, Any], data: Dataset
) -> Model:
    return adapt_model(load(data), data, seed=seed, **changes)


def shorter(config: Mapping[str, Any], data: Dataset) -> dict[str, Any]:
    """Return the config with fewer epochs if `data` has short segments, as little data does."""
    return _with_fewer_epochs(config, first_look(data))


def _with_fewer_epochs(config: Mapping[str, Any], sample: Sequence[Segment]) -> dict[str, Any]:
    recipe = config["training"]
    frames = sum(len(segment.tracks) for segment in sample) / len(sample)
    windows = recipe.get("windows_per_segment")  # without that key, an epoch is one pass
    passes = windows * min(1, recipe["rollout_steps"] / frames) if windows else 1
    return merge(
        config, {"training": {"epochs": min(recipe["epochs"], math.ceil(_PASSES / passes))}}
    )


def load_initial(init: Model | str | PathLike[str]) -> Model:
    initial = require_model(init) if isinstance(init, Simulator) else load_simulator(init)
    if not is_learned(initial):
        raise NecsError(
            f"init= takes a learned model, and this one is analytic; calibrate it with "
            f"model={initial.kind} instead"
        )
    return initial


def _require_near(learned: float, step: float) -> None:
    if max(step / learned, learned / step) > _STEP_RATIO + 1e-6:
        raise NecsError(
            f"the model of init= takes steps of {learned:g} s, which is too far from {step:g} s; "
            f"choose a data.step from {learned / _STEP_RATIO:g} to {learned * _STEP_RATIO:g}"
        )


def _digest(model: Model) -> str:
    hasher = hashlib.blake2b(digest_size=8)
    for values in model.state_dict().values():
        hasher.update(values.cpu().numpy().tobytes())
    return hasher.hexdigest()
