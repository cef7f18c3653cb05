"""What a simulator needs in order to be built by name, saved and loaded."""

from typing import ClassVar

from necs.core.errors import NecsError
from necs.core.settings import Settings
from necs.core.simulator import Simulator
from necs.core.site import Site


class Model(Simulator):
    """A simulator that its settings, its weights and the data it was made for describe in full."""

    kind: ClassVar[str]
    settings_type: ClassVar[type[Settings]]

    def __init__(self, settings: Settings, site: Site | None, step: float | None) -> None:
        super().__init__()
        self.settings = settings
        self.site = site
        self.step = step


def require_site(own: Site, given: Site, remedy: str) -> None:
    """Refuse a geometry other than a model's `own`; `remedy` says what to do for another place."""
    if not given.walkable.equals_exact(own.walkable, 1e-6):
        raise NecsError(
            f"this model is tied to the site '{own.name}', and the geometry of '{given.name}' "
            f"differs; if it is the same place, give site= as in training. {remedy}"
        )


def require_step(own: float, given: float) -> None:
    if abs(given - own) > 1e-6:
        raise NecsError(
            f"this model takes steps of {own:g} s, not {given:g} s; set data.step={own:g}"
        )
