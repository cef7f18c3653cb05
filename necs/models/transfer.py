"""What all networks share when one starts from the weights of another."""

from necs.errors import NecsError
from necs.models.base import Model

# Options that may change without a new training.
_FREE = (
    *("training", "loss", "position_inputs", "sources", "source", "met_walls"),
    *("temperature", "jam_rules"),
)


def copy_weights(initial: Model, model: Model) -> None:
    """Give `model` the weights of `initial`. Only their shapes can tell whether they fit."""
    old, new = initial.state_dict(), model.state_dict()
    if {k: x.shape for k, x in old.items()} != {k: x.shape for k, x in new.items()}:
        raise clash(initial, model)
    model.load_state_dict(old)


def clash(initial: Model, model: Model) -> NecsError:
    """Return the refusal of a `model` that cannot take the weights of `initial`."""
    before, after = (x.settings.model_dump(mode="json") for x in (initial, model))
    changed = [key for key in before if before[key] != after.get(key) and key not in _FREE]
    options = ", ".join(f"model.{key}={before[key]}" for key in changed[:4]) or "other inputs"
    return NecsError(
        f"the weights of init= do not fit these options: it has {options}; leave those as they "
        "are, or train without init="
    )
