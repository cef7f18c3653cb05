"""Measured forces, and what a law would give in their place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from necs.geometry.vectors import dot
from necs.models.analytic.pair_law import Law, pair_force, view_weight
from necs.probes.law.setups import SetUps

_FEW, _MANY = 2, 12  # other people within 5 m
_LEAST_SET_UPS = 100


@dataclass(frozen=True, eq=False)
class Sample:
    """Set-ups, and the force `[S, 2]` in m/s² that the first neighbour of each added."""

    setups: SetUps
    force: Tensor
    chance: Tensor  # [S] m²/s⁴, the squared error that a model's random draws leave in that force

    @classmethod
    def mean_of(cls, samples: Sequence[Self]) -> Self:
        """Return the mean of samples that have the same set-ups and independent draws."""
        force = torch.stack([one.force for one in samples]).mean(0)
        chance = torch.stack([one.chance for one in samples]).mean(0) / len(samples)
        return cls(samples[0].setups, force, chance)

    def __getitem__(self, which: Tensor | slice) -> Self:
        return type(self)(self.setups[which], self.force[which], self.chance[which])

    @cached_property
    def total(self) -> float:
        """The force's sum of squares, less that of chance, which no law could explain."""
        return max(float(self.force.square().sum() - self.chance.sum()), 1e-30)

    def share_left(self, predicted: Tensor) -> float:
        """Return the share of that `total` which forces `[S, 2]` leave unexplained."""
        residual = (self.force - predicted).square().sum() - self.chance.sum()
        return max(float(residual), 0.0) / self.total

    def forces(self, law: Law, people: slice) -> Tensor:
        """Return the force `[S, K, 2]` that each of some neighbours would exert alone."""
        offset, velocity = -self.setups.offset[:, people], self.setups.velocity[:, people]
        force = pair_force(law, offset, self.setups.own_velocity[:, None], velocity)
        if law.half_angle is not None:
            force = force * view_weight(law, offset, offset.new_tensor([1.0, 0]))[..., None]
        return force.nan_to_num()

    def alone(self, law: Law) -> Tensor:
        """Return the force `[S, 2]` of the first neighbour, if there were no others."""
        return self.forces(law, slice(1))[:, 0]

    def predict(self, law: Law) -> Tensor:
        """Return what the first neighbour adds under a `law`, `[S, 2]`."""
        first = self.alone(law)
        if law.top_k is None or law.top_k >= self.setups.offset.shape[1]:
            return first
        return first - (1 - law.beyond) * self.demoted(law, first, law.top_k)[:, -1]

    def demoted(self, law: Law, first: Tensor, most: int) -> Tensor:
        """Return the force `[S, most, 2]` that drops out of the strongest k, for k up to `most`.

        It is the weaker of the `first` `[S, 2]`, who is added, and of the k-th of the others.
        """
        # The others are taken without blur, which would cost twelve times as much.
        others = self.forces(law.model_copy(update={"blur": 0.0}), slice(1, None))
        others = pad(others, (0, 0, 0, max(0, most - others.shape[1])))
        size, which = dot(others, others).topk(most)
        strongest = others.take_along_dim(which[..., None], dim=1)
        return strongest.where((dot(first, first)[:, None] > size)[..., None], first[:, None])

    def share_in_a_crowd(self, law: Law) -> float | None:
        """Return a neighbour's force among many others over that among few, in like positions.

        The `law` only says which positions are alike. None means that there were no such crowds.
        """
        others, alone = self.setups.offset[:, 1:, 0].isfinite().sum(1), self.alone(law)
        groups = others >= _MANY, others <= max(_FEW, int(others.min()))
        if others.min() >= _MANY or min(some.sum() for some in groups) < _LEAST_SET_UPS:
            return None
        many, few = (
            dot(self.force[some], alone[some]).sum() / dot(alone[some], alone[some]).sum()
            for some in groups
        )
        return float(many / few) if few > 0 and many.isfinite() else None

    def unexplained(self, law: Law) -> float:
        """Return the share that a law leaves unexplained, which is at most all."""
        return min(1.0, self.share_left(self.predict(law)))
