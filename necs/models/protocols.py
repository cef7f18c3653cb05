"""All that code outside `models` may ask about the simulator that it holds.

A simulator has an ability by defining its members, and needs none of them in order to run.
"""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np
from torch import Tensor

from necs.crowd import Simulator, Tracks
from necs.models.base import Model
from necs.models.provenance import Provenance


@runtime_checkable
class HasLikelihood(Protocol):
    def negative_log_likelihood(self, terms: Mapping[str, Tensor]) -> Tensor:
        """Return that of each recorded step `[steps]` in nats, from the terms of a rollout."""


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
