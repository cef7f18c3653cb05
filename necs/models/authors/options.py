"""Which options of the learned models the authors' network has."""

from necs.models.neural.settings import NeuralSettings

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


def foreign_options(settings: NeuralSettings) -> list[str]:
    """Return the options that ask for a part which only the network of `model=necs` has."""
    return [
        name
        for name, field in NeuralSettings.model_fields.items()
        if name not in _FREE
        and getattr(settings, name)
        not in _LIMITED.get(name, (field.get_default(call_default_factory=True),))
    ]
