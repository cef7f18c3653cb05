"""What a simulator needs in order to be built by name, saved and loaded."""

import logging
from typing import ClassVar
from weakref import WeakValueDictionary

from necs.core.errors import NecsError
from necs.core.settings import Settings
from necs.core.simulator import Simulator
from necs.core.site import Site
from necs.models.recipe import Calibration, Recipe

log = logging.getLogger(__name__)

_LEAST_SHARED = 0.7  # of the floor that either site has
# Every rollout checks its site, and training makes thousands of them.
_warned_of: WeakValueDictionary[tuple[int, int], Site] = WeakValueDictionary()


class Model(Simulator):
    """A simulator that its settings, its weights and the data it was made for describe in full."""

    kind: ClassVar[str]
    settings_type: ClassVar[type[Settings]]

    def __init__(self, settings: Settings, site: Site | None, step: float | None) -> None:
        super().__init__()
        self.settings = settings
        self.site = site
        self.step = step

    @property
    def recipe(self) -> Recipe | Calibration:
        """How to train this model."""
        raise NotImplementedError


def is_same_place(own: Site, given: Site) -> bool:
    """Return whether a site is a model's `own`, or an edited copy of it."""
    return _shared_floor(own, given) >= _LEAST_SHARED


def _shared_floor(own: Site, given: Site) -> float:
    return (own.walkable & given.walkable).area / (own.walkable | given.walkable).area


def require_site(own: Site, given: Site, remedy: str) -> None:
    """Warn once of an edited copy of a model's `own` site, and refuse any other.

    `remedy` says what to do for another place.
    """
    same_floor = given.walkable.equals_exact(own.walkable, 1e-6)
    if (same_floor and given.exits == own.exits) or (id(own), id(given)) in _warned_of:
        return
    shared = _shared_floor(own, given)
    if not is_same_place(own, given):
        raise NecsError(
            f"this model is tied to the site '{own.name}', and the geometry of '{given.name}' "
            f"differs: they share {shared:.0%} of their floor, and an edited copy must share "
            f"{_LEAST_SHARED:.0%}. If it is the same place, give site= as in training. {remedy}"
        )
    _warned_of[id(own), id(given)] = given
    if shared < 1 - 1e-9 and not (own.walled or given.walled or own.exits or given.exits):
        log.warning(
            "Warning: this model has learned where people walk within an outline from which this "
            "one differs in %.2g %% of its floor. Neither is a wall, so that does no harm if the "
            "place and its coordinates are those of the training. Anywhere else, the model's "
            "people keep the habits of the old layout.",
            100 * (1 - shared),
        )
    elif shared < 1 - 1e-9 or (own.exits and given.exits != own.exits):
        edit = f"{100 * (1 - shared):.2g} % of its floor" if shared < 1 - 1e-9 else "its exits"
        log.warning(
            "Warning: this model has learned where people walk on the site '%s', from which %s "
            "differs in %s. Its people keep the habits of the old layout, so check "
            "the result against an analytic model.",
            own.name,
            "this copy" if given.name == own.name else f"'{given.name}'",
            edit,
        )


def require_step(own: float, given: float) -> None:
    if abs(given - own) > 1e-6:
        raise NecsError(
            f"this model takes steps of {own:g} s, not {given:g} s; set data.step={own:g}"
        )
