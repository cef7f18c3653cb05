"""The formulas of Minartz and others, §6, apart from any network."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from necs.core.vectors import dot, from_frame, length, to_frame


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Independent normal distributions, `[N, D]` each."""

    mean: Tensor
    std: Tensor

    def surprise(self, value: Tensor) -> Tensor:
        """Return the negative log density `[N, D]` in nats."""
        deviation = (value - self.mean) / self.std
        return deviation.square() / 2 + self.std.log() + math.log(2 * math.pi) / 2

    def divergence(self, prior: "Gaussian") -> Tensor:
        """Return KL[self ‖ prior], `[N, D]` in nats."""
        ratio, shift = self.std / prior.std, (self.mean - prior.mean) / prior.std
        return (ratio.square() + shift.square() - 1) / 2 - ratio.log()


def integrate(
    position: Tensor, velocity: Tensor, acceleration: Tensor, step: float
) -> tuple[Tensor, Tensor]:
    """Return the means of Eq. 9, each `[N, 2]`: v' = v + Δt·a and x' = x + Δt·v'."""
    velocity = velocity + step * acceleration
    return position + step * velocity, velocity


def edge_correction(offset: Tensor, receiver: Tensor, weight: Tensor, heading: Tensor) -> Tensor:
    """Return the shift `[N, 2]` of Eq. 10: Σⱼ wᵢⱼ ⊙ (xⱼ − xᵢ) / (1 + |xⱼ − xᵢ|²), in metres.

    Each of E edges has an `offset` xⱼ − xᵢ, a `receiver` i and a `weight` `[E, 2]`. The product is
    taken along and across the receiver's `heading` `[N, 2]`.
    """
    pull = weight * to_frame(offset, heading[receiver]) / (1 + dot(offset, offset))[:, None]
    return from_frame(torch.zeros_like(heading).index_add(0, receiver, pull), heading)


def negative_elbo(surprise: Tensor, kl: Tensor, beta: float, free_bits: float) -> Tensor:
    """Return minus Eq. 12, from the mean surprise and the mean KL `[latent]` of a batch."""
    return surprise + beta * kl.clamp(min=free_bits).sum()


def relative_position_error(error: Tensor, edges: Tensor) -> Tensor:
    """Return how wrong each edge's offset is, `[E]` in m, from position errors `[N, 2]`."""
    return length(error.index_select(0, edges[0]) - error.index_select(0, edges[1]))
