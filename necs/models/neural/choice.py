"""Choosing among the decoder's proposals: each has the weight exp(−energy)."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from necs.crowd.noise import Noise
from necs.geometry.vectors import from_frame, planar
from necs.models.neural.energy import Energy
from necs.models.neural.equations import Gaussian
from necs.models.neural.pair_states import Pairs

# Recorded people are seldom about to collide, so the decoder proposes few steps that would save
# them. Every third proposal is therefore stretched, and handicapped so that it is seldom chosen.
_STRETCH = 2.0
_SWERVE = 0.3  # m/s added to its standard deviation, as that of smooth tracks is next to nothing
_HANDICAP = 3.0  # nats
_SWEEPS = 3  # in which all choose at once, with the same draws, in place of one after another


@dataclass(frozen=True, eq=False)
class Proposals:
    """K velocities that each of N people might take next."""

    expected: Tensor  # [N, 2] m/s, what neighbours reckon with until a person has chosen
    velocity: Tensor  # [N, K, 2] m/s
    handicap: Tensor  # [K] nats

    @classmethod
    def around(cls, expected: Tensor, heading: Tensor, decoded: Gaussian, draws: Tensor) -> Self:
        """Return two proposals for each of K / 2 latents, `draws` deviations to either side.

        `decoded` and `draws` are `[N, K / 2, 2]`, in m/s from `expected` and in each one's frame.
        """
        bold = (torch.arange(draws.shape[1], device=draws.device) % 3 == 1).to(draws)[:, None]
        stretch = 1 + (_STRETCH - 1) * bold
        mean, deviation = stretch * decoded.mean, (stretch * decoded.std + _SWERVE * bold) * draws
        kicks = from_frame(torch.cat([mean + deviation, mean - deviation], dim=1), heading[:, None])
        return cls(expected, planar(expected[:, None] + kicks), _HANDICAP * bold[:, 0].repeat(2))

    def weighted_mean(self, energy: Tensor) -> Tensor:
        """Return the mean velocity `[N, 2]`, given the `energy` `[N, K]` of each proposal."""
        return (torch.softmax(-energy - self.handicap, dim=1)[..., None] * self.velocity).sum(1)


def mean_velocity(energy: Energy, pairs: Pairs, proposals: Proposals) -> Tensor:
    """Return the weighted mean `[N, 2]` among neighbours who do as expected. It has no jumps."""
    own = energy.of_people(pairs.crowd, proposals.velocity)
    shared = energy.of_pairs(pairs, proposals.velocity, proposals.expected)
    return proposals.weighted_mean(own + shared)


def choose_velocity(
    energy: Energy, pairs: Pairs, proposals: Proposals, noise: Noise, temperature: float
) -> Tensor:
    """Draw one proposal `[N, 2]` each; `temperature` scales its distance from the weighted mean.

    People choose in a random order, and each sees what those before them would choose. Without
    that, both of a pair dodge to one side as often as not, and companions never sway together.
    """
    crowd, (sender, receiver), velocity = pairs.crowd, pairs.edges, proposals.velocity
    draws = noise.uniform(crowd.key, velocity.shape[1] + 1)
    turn, gumbel = draws[:, 0], -torch.log(-torch.log(draws[:, 1:])) - proposals.handicap
    is_earlier = (turn[sender] < turn[receiver]) & crowd.simulated[sender]
    earlier, later = pairs.only(is_earlier), pairs.only(~is_earlier)
    fixed = energy.of_people(crowd, velocity) + energy.of_pairs(later, velocity, proposals.expected)
    everybody = torch.arange(len(crowd), device=sender.device)
    chosen, total, rethinks = proposals.expected, fixed, torch.ones_like(crowd.simulated)
    for _ in range(_SWEEPS):
        stale = earlier.only(rethinks[earlier.edges[1]])
        total = (fixed + energy.of_pairs(stale, velocity, chosen)).where(rethinks[:, None], total)
        before, chosen = chosen, velocity[everybody, (gumbel - total).argmax(1)]
        moved = (chosen != before).any(1)[earlier.edges[0]]
        rethinks = torch.zeros_like(rethinks).index_fill(0, earlier.edges[1, moved], True)
    return torch.lerp(proposals.weighted_mean(total), chosen, temperature)
