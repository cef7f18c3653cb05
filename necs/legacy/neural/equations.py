"""The step and the edge correction of Minartz et al. (2025, §6), in a walker's frame."""

import torch
from torch import Tensor

from necs.geometry.vectors import cross, dot, from_frame, gather, scatter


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
