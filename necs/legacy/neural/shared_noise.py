"""Noise that neighbours share, with an exact likelihood.

People are put in order by their random keys, and each takes on some of the deviation e of those
before them: eᵢ = (εᵢ + Σⱼ aᵢⱼ eⱼ) / √(1 + Σⱼ aᵢⱼ²), with independent standard normal ε. For a pair,
both deviations keep a variance of 1, and their correlation is a / √(1 + a²).
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from necs.geometry.vectors import from_frame, gather, scatter, to_frame
from necs.machine.hashing import scramble

_LONGEST_CHAIN = 4  # of people through whom a draw is passed on; the rest is negligible


@dataclass(frozen=True, eq=False)
class SharedNoise:
    """Deviations are `[N, 2]`, in units of the standard deviation and in each person's frame."""

    edges: Tensor  # [2, E], from an earlier person to a later one
    weight: Tensor  # [E], a
    scale: Tensor  # [N, 1], the root in the formula
    heading: Tensor  # [N, 2]

    @classmethod
    def among(
        cls, who: Tensor, key: Tensor, edges: Tensor, weight: Tensor, heading: Tensor
    ) -> Self:
        """Couple the people in the mask `who` `[N]` along `edges` `[2, E]` of `weight` `[E]`."""
        rank, limits = scramble(key), torch.iinfo(key.dtype)
        sends, takes = rank.where(who, limits.max), rank.where(who, limits.min)
        used = (sends.index_select(0, edges[0]) < takes.index_select(0, edges[1])).nonzero()[:, 0]
        edges = torch.stack([end.index_select(0, used) for end in edges])
        weight = weight.index_select(0, used)
        variance = weight.new_ones(len(key)).scatter_add(0, edges[1], weight.square())
        return cls(edges, weight, variance.sqrt()[:, None], heading)

    def mix(self, draws: Tensor) -> Tensor:
        """Return the deviations e that follow from independent `draws` ε."""
        deviation = draws / self.scale
        for _ in range(_LONGEST_CHAIN):
            deviation = (draws + self._inherited(deviation)) / self.scale
        return deviation

    def unmix(self, deviation: Tensor) -> Tensor:
        """Return the draws ε behind deviations e. Each row's Jacobian is `scale` squared."""
        return self.scale * deviation - self._inherited(deviation)

    def _inherited(self, deviation: Tensor) -> Tensor:
        sent = gather(from_frame(deviation, self.heading), self.edges[0]) * self.weight[:, None]
        return to_frame(scatter(sent, self.edges[1], len(deviation)), self.heading)
