"""Reading a state dict in the layout of the authors' code, such as their NeCS_state_dict.pt."""

import re
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from necs.errors import NecsError

SITE, STEP = "platform", 1.0  # what their model was trained on; the file does not say

_WIDEST = 1024
_STAGES = {
    "embedding": "engine.proc.arch.0",
    "prior": "engine.dec.prior_net.0",
    "posterior": "engine.dec.encoder_net.0",
    "decoder": "engine.dec.end_arch",
}
# Parts of our names, and theirs. They number people 1 and exits 2, and name the receiver first.
_NAMES = {
    "node_input.": "engine.enc.arch.0.",
    "embedding.layers": f"{_STAGES['embedding']}.forward_network",
    "prior_net.gnn.layers": f"{_STAGES['prior']}.forward_network",
    "posterior_net.gnn.layers": f"{_STAGES['posterior']}.forward_network",
    "decoder.layers": f"{_STAGES['decoder']}.forward_network",
    "messages.person_to_person": "edge_mlps.1_1",
    "messages.exit_to_person": "edge_mlps.1_2",
    ".first.": ".0.",
    ".second.": ".2.",
    "updates.person": "node_mlps.1",
    "updates.exit": "node_mlps.2",
    "prior_net.mean": "engine.dec.prior_mu",
    "prior_net.std": "engine.dec.prior_log_sigma",
    "posterior_net.mean": "engine.dec.enc_mu",
    "posterior_net.std": "engine.dec.enc_log_sigma",
    "next_input": "engine.dec.x_true_embedder",
    "change_head.0": "emb_to_mu.1",
    "change_head.2": "emb_to_mu.3",
    "std_head.0": "emb_to_std.1",
    "std_head.2": "emb_to_std.3",
    "edge_head": "edge_corr_coef_net",
}
# Their heads have an output for each of a node's ten inputs, of which only these are used.
_ROWS = {"emb_to_mu.3": slice(2, 4), "emb_to_std.3": slice(0, 4)}


def is_state_dict(content: Any) -> bool:
    """Whether the content of a file has the authors' keys."""
    prefixes = tuple(_STAGES.values())
    return isinstance(content, Mapping) and any(str(key).startswith(prefixes) for key in content)


def sizes_of(state: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of `model=paper` that the shapes in `state` decide."""
    first_message = f"{_STAGES['embedding']}.forward_network.0.edge_mlps.1_1.2.weight"
    return {
        "width": _size(state, "engine.dec.x_true_embedder.2.weight"),
        "message_width": _size(state, first_message),
        "latent": _size(state, "engine.dec.prior_mu.weight"),
        "layers": {name: _depth(state, prefix) for name, prefix in _STAGES.items()},
    }


def load_weights(network: nn.Module, state: Mapping[str, Any]) -> None:
    """Fill `network` from `state`. Weights that their code never uses are left aside."""
    found = {}
    for name, own in network.state_dict().items():
        theirs = _their_name(name)
        values = _weights(state, theirs)[_ROWS.get(theirs.rpartition(".")[0], slice(None))]
        if values.shape != own.shape:
            raise NecsError(f"{theirs} has the shape {list(values.shape)}, not {list(own.shape)}")
        found[name] = values
    network.load_state_dict(found)


def _their_name(name: str) -> str:
    if name.startswith("lstm."):
        return f"recurrent_unit.{name.removeprefix('lstm.')}_l0"
    for ours, theirs in _NAMES.items():
        name = name.replace(ours, theirs)
    return name


def _size(state: Mapping[str, Any], name: str) -> int:
    """Return a layer's outputs. The limit keeps a damaged shape from filling the memory."""
    if (size := len(_weights(state, name))) > _WIDEST:
        raise NecsError(f"{name} has {size:,} outputs, and the limit is {_WIDEST:,}")
    return size


def _depth(state: Mapping[str, Any], prefix: str) -> int:
    pattern = re.compile(rf"{re.escape(prefix)}\.forward_network\.(\d+)\.")
    layers = {match[1] for key in state if (match := pattern.match(str(key)))}
    if not layers:
        raise NecsError(f"it lacks {prefix}")
    return len(layers)


def _weights(state: Mapping[str, Any], name: str) -> Tensor:
    values = state.get(name)
    if not isinstance(values, Tensor) or values.ndim == 0:
        raise NecsError(f"it lacks {name}")
    if not torch.isfinite(values).all():
        raise NecsError(f"{name} is not finite")
    return values
