"""Starting a model from a learned one. The kind of that one decides how."""

from collections.abc import Mapping
from typing import Any

from necs.errors import NecsError
from necs.files.settings import merge
from necs.geometry.site import Site
from necs.legacy.neural import transfer as earlier
from necs.models.base import Model
from necs.models.learned import transfer as learned
from necs.models.learned.simulator import LearnedSimulator
from necs.models.transfer import copy_weights
from necs.store.catalogue import LEARNED

_LEARNING_RATE = 2e-3  # of a fine-tuning, at most
_GAIN = 0.25  # of its rounds of inversion, at most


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
    if config.get("kind") not in (LearnedSimulator.kind, *LEARNED):
        return merge(config, {"training": changes})
    # Without the KL term at first, the posterior would drift away from the learned prior.
    return merge(config, {"training": changes, "loss": {"anneal": 0.0}})


def for_site(config: Mapping[str, Any], initial: Model, site: Site) -> dict[str, Any]:
    """Return the config of a model that can take the weights of `initial` on this `site`."""
    return earlier.remembering_walls(config, initial, site)


def transfer(initial: Model, model: Model, tracks: int) -> None:
    """Give `model` all that `initial` has learned, or refuse if its options do not allow that.

    `tracks` is the number that it will be tuned on.
    """
    if isinstance(initial, LearnedSimulator) and isinstance(model, LearnedSimulator):
        learned.transfer(initial, model, tracks)
    elif initial.kind in LEARNED:
        earlier.transfer(initial, model)
    else:
        copy_weights(initial, model)
