"""What a simulator needs in order to be built, fitted and stored, and what others may ask of it.

A simulator has an ability by defining the members of its protocol, and needs none in order to run.
"""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np
from torch import Tensor

from necs.crowd import Crowd, Move, Noise, Outcome, Simulator, Tracks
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
    learns_intentions: ClassVar[bool] = False  # whether its training ends with those for forecasts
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


@runtime_checkable
class HasLikelihood(Protocol):
    def negative_log_likelihood(self, terms: Mapping[str, Tensor]) -> Tensor:
        """Return that of each recorded step `[steps]` in nats, from the terms of a rollout."""


@runtime_checkable
class TaughtInPart(Protocol):
    def taught_by_rollouts(self) -> Iterable[Tensor]:
        """Return the weights that free rollouts may change. The others follow its loss alone."""


@runtime_checkable
class OwnsCrowdLoss(Protocol):
    """Compares its free rollouts with the recording otherwise than `training/crowd_loss.py`."""

    def free_counts(self, tracks: Tracks, noise: Noise, damping: float) -> dict[str, Tensor]: ...

    def crowd_loss(
        self, counts: Mapping[str, Tensor], earlier: dict[str, Tensor]
    ) -> tuple[Tensor, dict[str, Tensor]]: ...


@runtime_checkable
class Invertible(Protocol):
    """Has an energy that iterative Boltzmann inversion fits after the gradient steps."""

    def count_states(self, tracks: Tracks, recorded: Tracks) -> dict[str, Tensor]:
        """Return named histograms of `tracks`, which are `recorded` or a simulation of those."""

    def invert(
        self, simulated: Mapping[str, Tensor], recorded: Mapping[str, Tensor], gain: float
    ) -> None:
        """Correct the energy, so that the simulated histograms move towards the recorded ones."""


@runtime_checkable
class ProbedAsPublished(Protocol):
    """Is probed as in Minartz et al. (2025), with an empty memory and replayed neighbours."""

    def published_spots(self, for_crowds: bool) -> np.ndarray:
        """Return the spots `[S, 7]` at which a walker meets one person or, if asked, a crowd."""


@runtime_checkable
class HasInstantForce(Protocol):
    """Its `acceleration` is that of an instant, which no other kind of simulator can give."""

    def step_acceleration(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Tensor:
        """Return the acceleration `[N, 2]` in m/s² that a tracker would see over the next step."""


@runtime_checkable
class MayBeExact(Protocol):
    def is_exact(self) -> bool:
        """Return whether one set-up always comes out alike, whatever the keys and the noise."""


@runtime_checkable
class HasFormula(Protocol):
    def formula(self) -> tuple[str, dict[str, float]]:
        """Return the family of its pair force, and its values of that family's parameters."""


@runtime_checkable
class Biased(Protocol):
    def known_bias(self) -> str | None:
        """Return a sentence on an error in its forces that all members of an ensemble share."""


def is_learned(simulator: Simulator) -> bool:
    """Return whether it has weights, and so is only as good as its training data."""
    return next(simulator.parameters(), None) is not None


def provenance_of(simulator: Simulator) -> Provenance:
    """Return a model's own. Any other simulator may declare the `experience` of its training."""
    if isinstance(simulator, Model):
        return simulator.provenance
    return Provenance(
        getattr(simulator, "site", None), experience=getattr(simulator, "experience", None)
    )
