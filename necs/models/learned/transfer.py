"""Starting the learned model from the weights of another, on a new site or with new sources."""

import logging

import torch
from torch import Tensor, nn

from necs.models.learned.drive import Places
from necs.models.learned.simulator import LearnedSimulator
from necs.models.provenance import is_same_place
from necs.models.transfer import clash

log = logging.getLogger(__name__)

_PLACES = "places."
_FEW_TRACKS = 100  # fewer hold so few close encounters that a model would unlearn avoidance


def transfer(initial: LearnedSimulator, model: LearnedSimulator, tracks: int) -> None:
    """Give `model` the weights and units of `initial`. What is new to it starts at zero.

    The time step may differ, since the weights describe rates and accelerations. `tracks` is the
    number that it will be tuned on.
    """
    state = {key: x for key, x in initial.state_dict().items() if not key.startswith(_PLACES)}
    state["habits"] = _habits(initial, model)
    places = model.places and _known_places(initial, model)
    if model.places is not None:
        state |= (places or _without_effect(model.places)).state_dict(prefix=_PLACES)
    shapes = [{key: x.shape for key, x in one.items()} for one in (state, model.state_dict())]
    # The radius changes what the force's weights mean, though not their shapes.
    if shapes[0] != shapes[1] or initial.settings.radius != model.settings.radius:
        raise clash(initial, model)
    model.load_state_dict(state)
    if places is None and (model.places is not None or not initial.settings.sources):
        model.drive.forget_site()
    if tracks < _FEW_TRACKS:
        log.warning(
            "Warning: With fewer than %d training tracks, the force between people stays that of "
            "init=, so a probe of this model says nothing about these people.",
            _FEW_TRACKS,
        )
        for part in filter(None, (model.force, model.correction)):
            part.requires_grad_(False)


def _habits(initial: LearnedSimulator, model: LearnedSimulator) -> Tensor:
    """Return the vectors `[sources, width]`; that of a new source is zero."""
    known = dict(zip(initial.settings.sources, initial.habits.detach(), strict=True))
    habits = initial.habits.new_zeros(len(model.settings.sources), initial.habits.shape[1])
    for row, name in enumerate(model.settings.sources):
        habits[row] = known.get(name, 0.0)
    return habits


def _known_places(initial: LearnedSimulator, model: LearnedSimulator) -> Places | None:
    then, now = initial.provenance.site, model.provenance.site
    return initial.places if then and now and is_same_place(then, now) else None


@torch.no_grad()
def _without_effect(places: Places) -> Places:
    """Only the last layer starts at zero. If the first did too, neither would ever move."""
    log.info("The position inputs start at zero, as init= does not know this site.")
    last = [layer for layer in places.modules() if isinstance(layer, nn.Linear)][-1]
    for weights in last.parameters():
        weights.zero_()
    return places
