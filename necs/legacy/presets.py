"""`model=paper` of necs 0.1, which was our own network and so took all of its options."""

import logging

from necs.files.settings import Settings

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
        "Warning: the authors' network has no such %s, so this is the network of model=necs with "
        "the paper's sizes and recipe. It is not the published model, and can be unstable.",
        " or ".join(foreign),
    )
    return "neural"
