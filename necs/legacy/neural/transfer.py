"""Carrying the weights of `model=necs_energy` or `model=paper` to a new site or new sources."""

import logging
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from necs.geometry.site import Site
from necs.legacy.neural.network import HABITS
from necs.legacy.neural.simulator import NeuralSimulator
from necs.legacy.neural.views import WalkerView
from necs.models.authors.vae import ConditionalVAE
from necs.models.base import Model
from necs.models.provenance import is_same_place
from necs.models.transfer import clash

log = logging.getLogger(__name__)

State = dict[str, Tensor]

_PERSON = "network.inputs.person.0.weight"
_PACE = "pace.network.hidden"
_PLACES_OF_PACE = 4  # the last of its inputs, before the bias
_VIRTUAL = ("exit", "geometry", "global")
# Options that change what the first layer's weights mean. Others show in the weights' shapes.
_MEANING = ("frame", "memory", "radius", "width", "route_inputs", "relaxation")


def remembering_walls(config: Mapping[str, Any], initial: Model, site: Site) -> dict[str, Any]:
    """Return the config of a model that keeps its inputs for walls on a `site` that has none."""
    before = initial.provenance.site
    sees_walls = isinstance(initial, ConditionalVAE) and config["frame"] == "walker"
    loses_walls = sees_walls and before is not None and before.walled and not site.walled
    return {**config, "met_walls": True} if loses_walls else dict(config)


def transfer(initial: Model, model: Model) -> None:
    """Give `model` the weights, units and tables of `initial`. New inputs start at zero."""
    old, new = initial.state_dict(), model.state_dict()
    before, after = initial.settings.model_dump(), model.settings.model_dump()
    if initial.kind != model.kind or any(before[key] != after[key] for key in _MEANING):
        raise clash(initial, model)
    if initial.memory_size != model.memory_size:  # one has an energy, and the other none
        raise clash(initial, model)
    then, now = initial.provenance.site, model.provenance.site
    moved = not (then and now and is_same_place(then, now))
    # Where the virtual nodes lie is the site's to say, and so is the centre of a new one.
    state = old | {
        k: x for k, x in new.items() if k.endswith("_places") or (moved and k.endswith(".centre"))
    }
    if isinstance(initial, NeuralSimulator) and isinstance(model, NeuralSimulator):
        state |= _new_inputs(initial, model, moved)
    # Virtual nodes may be left out, as a new site need not have exits. Nothing else may.
    lost = [key for key in state.keys() - new.keys() if not any(x in key for x in _VIRTUAL)]
    if lost or any(key not in state or state[key].shape != x.shape for key, x in new.items()):
        raise clash(initial, model)
    model.load_state_dict({key: state[key] for key in new})


def _new_inputs(initial: NeuralSimulator, model: NeuralSimulator, moved: bool) -> State:
    """Return the tensors that read inputs of which the `initial` model knew more, or fewer."""
    old, new = initial.state_dict(), model.state_dict()
    forgotten: set[str] = set()
    state: State = {}
    if isinstance(initial.view, WalkerView) and isinstance(model.view, WalkerView):
        if model.view.knows_walls and not initial.view.knows_walls:
            forgotten.add("walls")  # whose weights are still the random ones
        places = initial.view.position_inputs, model.view.position_inputs
        if any(places) and (moved or not all(places)):
            forgotten.add("place")
            if model.view.position_inputs:
                log.info("The position inputs start at zero, as init= does not know this site.")
            readers = (f"network.inputs.{kind}.0.weight" for kind in model.graph.kinds)
            state |= {key: torch.zeros_like(new[key]) for key in readers}
            if _PACE in old and _PACE in new:
                state[_PACE] = _pace_without_places(old[_PACE], *places)
    state[_PERSON] = _person_weights(initial, model, forgotten)
    if model.network.habits is not None:
        state["network.habits"] = _habits(initial, model.settings.sources)
    return state


def _person_weights(
    initial: NeuralSimulator, model: NeuralSimulator, forgotten: set[str]
) -> Tensor:
    learned, fresh = _columns(initial), _columns(model)
    # Vectors start at zero, so the weights that read them stay random, or neither would ever move.
    blank = {name: x if name == "habits" else torch.zeros_like(x) for name, x in fresh.items()}
    kept = {name: x for name, x in learned.items() if name in fresh and name not in forgotten}
    return torch.cat(list((blank | kept).values()), dim=1)


def _columns(model: NeuralSimulator) -> State:
    """Return the first layer's weights `[width, n]` for each group of a person's inputs."""
    sizes = {**model.view.person_groups, "habits": HABITS * bool(model.settings.sources)}
    parts = model.state_dict()[_PERSON].split(list(sizes.values()), dim=1)
    return {name: part for name, part in zip(sizes, parts, strict=True) if part.shape[1]}


def _habits(initial: NeuralSimulator, sources: tuple[str, ...]) -> Tensor:
    """Return the vectors `[sources, HABITS]`; that of a new source is the neutral one."""
    known = dict(
        zip(initial.settings.sources, initial.state_dict().get("network.habits", ()), strict=True)
    )
    return torch.stack([known.get(name, initial.anchor.new_zeros(HABITS)) for name in sources])


def _pace_without_places(hidden: Tensor, had: bool, has: bool) -> Tensor:
    own, bias = hidden[: -1 - _PLACES_OF_PACE * had], hidden[-1:]
    return torch.cat([own, own.new_zeros(_PLACES_OF_PACE * has, own.shape[1]), bias])
