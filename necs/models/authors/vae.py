"""What the authors' network has in common with that of `model=necs_energy`."""

from collections.abc import Mapping

from torch import Tensor

from necs.geometry.site import Site
from necs.models.authors.settings import NeuralSettings
from necs.models.base import alias
from necs.models.trainable import TrainableSimulator

_WEAK_PAIR_FORCE = (
    "This network can find a force too weak by a fifth, and its intervals do not show that. To "
    "measure a force, train model=necs."
)
_NO_PAIR_FORCE = (
    "A network without a pair force can find as little as a quarter of a force with sharp edges, "
    "and its intervals do not show that. To measure a force, train model=necs."
)


class ConditionalVAE(TrainableSimulator):
    settings_type = NeuralSettings
    settings: NeuralSettings
    site, step = alias("site"), alias("step")

    def __init__(self, settings: NeuralSettings, site: Site, step: float) -> None:
        super().__init__()
        self.settings, self.site, self.step = settings, site, step

    def known_bias(self) -> str | None:
        return _WEAK_PAIR_FORCE if self.settings.pair_force else _NO_PAIR_FORCE

    def negative_log_likelihood(self, terms: Mapping[str, Tensor]) -> Tensor:
        return terms["nll"]
