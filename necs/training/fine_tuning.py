"""Starting a training run from a learned model."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from necs.crowd.segment import Segment
from necs.data.dataset import Dataset
from necs.errors import NecsError
from necs.files.settings import merge
from necs.models.base import Model
from necs.models.catalogue import config_of
from necs.models.experience import Experience
from necs.models.storage import load_simulator
from necs.models.transfer import transfer
from necs.training.building import first_look, model_for

_LEARNING_RATE = 2e-3  # at most
_PASSES = 40  # over each recorded step, at most; with more, a minute of tracks is learned by heart
_GAIN = 0.25  # of the rounds of inversion, at most
_STEP_RATIO = 2.0  # by which the step may differ from the initial model's
_PLENTY = 500  # tracks, from which the priors of bonds and pace are fitted anew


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
            recipe.

    Returns:
        The new model.
    """
    initial = load_initial(init)
    _require_near(initial.fixed_step or data.step, data.step)
    sample = first_look(data)
    config = merge(_with_fewer_epochs(gentler(config_of(initial)), sample), changes)
    if config["kind"] != initial.kind:
        raise NecsError(
            f"the model of init= is of kind {initial.kind}, not {config['kind']}; leave model= out"
        )
    if (
        config["frame"] == "walker"
        and initial.site
        and initial.site.walled
        and not data.site.walled
    ):
        config["met_walls"] = True
    model = model_for(data, config, seed)
    transfer(initial, model)
    model.initial = initial.trained_on, _digest(initial)
    model.initial_experience = initial.experience
    model.trained_on, model.trained_spans = initial.trained_on, dict(initial.trained_spans)
    if sum(int(segment.tracks.people.simulated.sum()) for segment in sample) >= _PLENTY:
        model.prepare(sample)
    else:
        model.experience = Experience.of(sample)
    model.experience = model.experience and model.experience.after(initial.experience)
    return model


def shorter(config: Mapping[str, Any], data: Dataset) -> dict[str, Any]:
    """Return the config with fewer epochs if `data` has short segments, as little data does."""
    return _with_fewer_epochs(config, first_look(data))


def _with_fewer_epochs(config: Mapping[str, Any], sample: Sequence[Segment]) -> dict[str, Any]:
    recipe = config["training"]
    frames = sum(len(segment.tracks) for segment in sample) / len(sample)
    passes = recipe["windows_per_segment"] * min(1, recipe["rollout_steps"] / frames)  # an epoch
    return merge(
        config, {"training": {"epochs": min(recipe["epochs"], math.ceil(_PASSES / passes))}}
    )


def load_initial(init: Model | str | PathLike[str]) -> Model:
    initial = init if isinstance(init, Model) else load_simulator(init)
    if not initial.has_weights:
        raise NecsError(
            f"init= takes a learned model, and this one is analytic; calibrate it with "
            f"model={initial.kind} instead"
        )
    return initial


def gentler(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a learned model's config with a recipe that does not undo what it has learned."""
    if "training" not in config:
        raise NecsError(f"init= starts a learned model, and model.kind={config['kind']} is none")
    recipe = config["training"]
    changes = {"learning_rate": min(recipe["learning_rate"], _LEARNING_RATE)}
    if recipe.get("mirror"):
        changes["mirror"] = False  # the people of one place do prefer a side
    if "inversion" in recipe:
        changes["inversion"] = {"gain": min(recipe["inversion"]["gain"], _GAIN)}
    # Without the KL term at first, the posterior would drift away from the learned prior.
    return merge(config, {"training": changes, "loss": {"anneal": 0.0}})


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
