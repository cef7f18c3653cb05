"""What a simulator needs in order to be built by name, saved and loaded."""

import logging
from typing import ClassVar
from weakref import WeakValueDictionary

from necs.crowd.simulator import Simulator
from necs.errors import NecsError
from necs.files.settings import Settings
from necs.geometry.site import Site
from necs.models.provenance import describe_edit, shared_floor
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
    return shared_floor(own, given) >= _LEAST_SHARED


def require_site(own: Site, given: Site, remedy: str) -> None:
    """Warn once of an edited copy of a model's `own` site, and refuse any other.

    `remedy` says what to do for another place.
    """
    same_floor = given.walkable.equals_exact(own.walkable, 1e-6)
    if (same_floor and given.exits == own.exits) or (id(own), id(given)) in _warned_of:
        return
    shared = shared_floor(own, given)
    if not is_same_place(own, given):
        raise NecsError(
            f"this model is tied to the site '{own.name}', and the geometry of '{given.name}' "
            f"differs: they share {shared:.0%} of their floor, and an edited copy must share "
            f"{_LEAST_SHARED:.0%}. If it is the same place, give site= as in training. {remedy}"
        )
    _warned_of[id(own), id(given)] = given
    if edit := describe_edit(own, given):
        log.warning("Warning: %s", edit)


def require_step(own: float, given: float) -> None:
    if abs(given - own) > 1e-6:
        raise NecsError(
            f"this model takes steps of {own:g} s, not {given:g} s; set data.step={own:g}"
        )
