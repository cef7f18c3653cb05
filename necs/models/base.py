"""What a simulator needs in order to be built by name, fitted, saved and loaded."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from torch import Tensor

from necs.crowd import Crowd, Move, Noise, Outcome, Simulator
from necs.files.settings import Settings
from necs.geometry.site import Site
from necs.models.provenance import Provenance
from necs.models.recipe import Calibration, Recipe


def alias(name: str) -> Any:
    """Return a property that stands for a field of the model's provenance."""
    return property(
        lambda model: getattr(model.provenance, name),
        lambda model, value: setattr(model.provenance, name, value),
    )


class Model(Simulator):
    """A simulator that its kind, settings, weights and provenance describe in full."""

    kind: ClassVar[str]
    settings: Settings

    experience = alias("experience")
    resampled = alias("resampled")
    trained_on = alias("data")
    trained_spans = alias("spans")

    def __init__(self) -> None:
        super().__init__()
        self.provenance = Provenance()

    @classmethod
    def from_options(
        cls, options: Mapping[str, Any], site: Site | None, step: float | None
    ) -> Self:
        """Return the untrained model for data on `site` at `step`, having checked the options."""
        raise NotImplementedError

    @property
    def recipe(self) -> Recipe | Calibration:
        """How to fit this model."""
        raise NotImplementedError

    def learn(self, crowd: Crowd, memory: Tensor, noise: Noise, outcome: Outcome) -> Move:
        raise NotImplementedError

    def loss(self, terms: Mapping[str, Tensor], progress: float) -> dict[str, Tensor]:
        raise NotImplementedError

    def parameter(self, name: str) -> float:
        return getattr(self.settings, name)

    def assign(self, values: Mapping[str, float | Tensor]) -> None:
        """Set parameters that a `Calibration` names; they are tensors while gradients are taken."""
        self.settings = self.settings.model_copy(update=values)
