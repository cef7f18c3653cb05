"""The formulas of Minartz et al. (2025, §6), apart from any network."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from necs.crowd import Crowd
from necs.geometry.neighbours import separation
from necs.geometry.vectors import cross, dot, from_frame, gather, length, scatter
from necs.models.analytic.forces import exponential_repulsion

_SHORT_RANGE = {"strength": 0.5, "reach": 0.125}  # U0 in m²/s² and R in m, §A.2
_ACTIVE = 0.01  # nats of KL above the free bits, for a latent dimension to count as used


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Independent normal distributions, `[N, D]` each.

    Even without its checks, `torch.distributions.Normal` takes about a fifth longer for a step's
    likelihood and KL divergence with their gradients, on a CPU and for 30 to 1,000 people. Its
    sampling would go unused, because every draw comes from `Noise`. A test holds the two equal.
    """

    mean: Tensor
    std: Tensor

    def nll(self, value: Tensor) -> Tensor:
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
    facing, decay = gather(heading, receiver), 1 / (1 + dot(offset, offset))
    parts = weight[:, 0] * dot(facing, offset), weight[:, 1] * cross(facing, offset)
    return from_frame(scatter(torch.stack(parts).mul(decay).T, receiver, len(heading)), heading)


def contact_correction(offset: Tensor, receiver: Tensor, weight: Tensor, people: int) -> Tensor:
    """Return a shift `[N, 2]` like that of Eq. 10, but confined to the width of a body.

    Eq. 10 is almost linear below a metre, so it cannot tell touching from passing. Here each of E
    edges moves its receiver by up to half a metre times its `weight` `[E, 1]`, along the `offset`.
    """
    squared = dot(offset, offset)
    size = weight[:, 0] * torch.exp(-2 * squared.clamp(max=16)) * (squared + 0.01).rsqrt() / 2
    return scatter(size[:, None] * offset, receiver, people)


def negative_elbo(nll: Tensor, kl: Tensor, beta: float, free_bits: float) -> Tensor:
    """Return minus Eq. 12, from the mean NLL and the mean KL `[latent]` of a batch."""
    return nll + beta * kl.clamp(min=free_bits).sum()


def active_latents(kl: Tensor, free_bits: float) -> Tensor:
    return (kl > free_bits + _ACTIVE).sum()


def short_range_force(crowd: Crowd, edges: Tensor) -> Tensor:
    """Return the force of §A.2, `[N, 2]` in m/s²."""
    force = exponential_repulsion(separation(crowd.site, crowd.position, edges), **_SHORT_RANGE)
    return scatter(force, edges[1], len(crowd))


def relative_position_error(error: Tensor, edges: Tensor) -> Tensor:
    """Return how wrong each edge's offset is, `[E]` in m, from position errors `[N, 2]`."""
    return length(error.index_select(0, edges[0]) - error.index_select(0, edges[1]))
