"""The conditional VAE around the mean step: its prior, its posterior and its decoder.

Two latent variables are the step's own deviation, along and across the way. The others set its
size and its skew. Whatever they are, the mean of the deviation is zero, so that they can take no
share of the force.
"""

from dataclasses import dataclass
from typing import Self, cast

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from necs.crowd import Crowd
from necs.geometry.vectors import pick
from necs.models.learned.force import MESSAGE
from necs.models.learned.layers import mlp
from necs.models.learned.pairs import Pairs
from necs.models.variational import Gaussian

# The standard deviation that the decoder adds after the edge correction, over that of the latent
# step. Left to the ELBO it would take all of the noise, and leave the correction nothing to act on.
BLUR = 0.3
_LEAST_SCALE = 0.03
_BONDED = 0.5


@dataclass(frozen=True, eq=False)
class Decoder:
    """How the latents of N people become deviations, in their frames and the model's unit."""

    scale: Tensor  # [N, 2]
    weights: Tensor  # [N, 3, 2, L], of the L shaping latents on the scale, the shift and the skew

    def shaped(self, shape: Tensor) -> Gaussian:
        """Return the deviation's distribution `[N, 2]`, given the shaping latents `[N, L]`."""
        terms = torch.stack([shape, shape, (shape.square() - 1) / 3], dim=1)[:, :, None]
        first, *others = (self.weights * terms).unbind(3)  # a CPU is slow to sum over a short axis
        widening, shift, skew = sum(others, first).unbind(1)
        return Gaussian(self.scale * (shift + skew), self.scale * widening.exp())

    def __call__(self, latent: Tensor) -> Tensor:
        shaped = self.shaped(latent[:, 2:])
        return shaped.mean + shaped.std * latent[:, :2]


@dataclass(frozen=True, eq=False)
class Prior:
    """Standard normal, but that a companion shares in the latents of the group's first."""

    leader: Tensor  # [N], a row
    share: Tensor  # [N, 2 + L], the correlation with them, which is zero for one who leads

    def given(self, latent: Tensor) -> Gaussian:
        return Gaussian(self.share * pick(latent, self.leader), (1 - self.share.square()).sqrt())

    def draw(self, draws: Tensor) -> Tensor:
        given = self.given(draws)
        return given.mean + given.std * draws

    def among(self, scored: Tensor) -> Self:
        """Return it with only those as leaders whose latents are inferred."""
        return type(self)(self.leader, self.share * pick(scored, self.leader)[:, None])


class Latents(nn.Module):
    def __init__(self, width: int, shaping: int) -> None:
        super().__init__()
        self.shaping = shaping
        self.decoding = mlp(width + MESSAGE, width // 2, 2 + 6 * shaping, gain=0.1)
        self.encoding = mlp(4 + 6 * shaping, width // 2, 2 * shaping, gain=0.3)
        self.sharing = nn.Parameter(torch.zeros(2, 2 + shaping))
        with torch.no_grad():  # a latent that starts with no effect would never get one
            start = cast(nn.Linear, self.decoding[-1]).bias[2:].view(3, 2, shaping)
            start[0, :, :1], start[2, 0, 1:2] = 0.5, -0.3

    def decoder(self, node: Tensor, messages: Tensor, factor: Tensor) -> Decoder:
        output = self.decoding(torch.cat([node, messages.asinh()], dim=1))
        scale = (softplus(2 * output[:, :2]) + _LEAST_SCALE) * factor
        return Decoder(scale, output[:, 2:].tanh().view(len(node), 3, 2, self.shaping))

    def prior(self, crowd: Crowd, pairs: Pairs) -> Prior:
        """Each follows the companion with the lowest key, if that is lower than their own."""
        rows = torch.arange(len(crowd), device=crowd.key.device)
        alone = self.sharing.new_zeros(len(crowd), 2 + self.shaping)
        if len(bonded := (pairs.bond > _BONDED).nonzero()[:, 0]) == 0:
            return Prior(rows, alone)
        pairs = pairs.only(bonded)
        own, other = (pick(crowd.key, end) for end in (pairs.receiver, pairs.sender))
        lowest = crowd.key.scatter_reduce(0, pairs.receiver, other, "amin")
        leads = (other == pick(lowest, pairs.receiver)) & (other < own)
        pairs = pairs.only(leads.nonzero()[:, 0])
        nearness = torch.exp(-pairs.distance)[:, None]
        share = 0.95 * torch.tanh(2 * self.sharing[0] + 4 * self.sharing[1] * nearness)
        followers = (pairs.receiver,)
        return Prior(rows.index_put(followers, pairs.sender), alone.index_put(followers, share))

    def infer(self, decoder: Decoder, deviation: Tensor, draws: Tensor) -> tuple[Gaussian, Tensor]:
        """Return the posterior `[N, 2 + L]` given the recorded `deviation`, and a draw from it."""
        relative = (deviation / decoder.scale).asinh()
        seen = torch.cat([relative, relative.abs() - 1, decoder.weights.flatten(1)], dim=1)
        mean, spread = self.encoding(seen).tensor_split(2, dim=1)
        std = 2 * torch.sigmoid(spread)
        shaped = decoder.shaped(mean + std * draws[:, 2:])
        # Given the shaping latents the decoder is linear, so this posterior is the exact one.
        step = (deviation - shaped.mean) / shaped.std / (1 + BLUR**2)
        sure = torch.full_like(step, BLUR / (1 + BLUR**2) ** 0.5)
        posterior = Gaussian(torch.cat([step, mean], dim=1), torch.cat([sure, std], dim=1))
        return posterior, posterior.mean + posterior.std * draws
