"""What a simulator needs in order to be built by name, saved and loaded."""

from typing import ClassVar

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
