"""The model of `necs_energy`: the decoder proposes several steps, and a learned energy chooses."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from necs.crowd import Crowd, Move, Noise, Outcome, Segment, Tracks
from necs.geometry.site import Site
from necs.geometry.vectors import from_frame, planar
from necs.legacy.neural.drive import set_off
from necs.legacy.neural.energy import Energy, Pairs
from necs.legacy.neural.network import Embedding
from necs.legacy.neural.pace import LastingPace, shared_with_companions
from necs.legacy.neural.simulator import NeuralSimulator
from necs.models.authors.graph import SOCIAL
from necs.models.authors.settings import NeuralSettings
from necs.models.companions import ENTRY_SIZE, entry_of
from necs.models.recipe import Recipe
from necs.models.variational import Gaussian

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


@dataclass(frozen=True, eq=False)
class _Memory:
    network: Tensor  # [N, …]
    entry: Tensor  # [N, 3], as `entry_of` gives it
    pace: Tensor  # [N] m/s, the lasting latent
    is_new: Tensor  # [N] bool

    def after(self, move: Move, step: float) -> Move:
        """Return the network's `move`, with what lasts at the end of its memory."""
        parts = [move.memory, self.entry[:, 0] + step, self.entry[:, 1:], self.pace]
        return replace(move, memory=torch.column_stack(parts))


class ChoosingSimulator(NeuralSimulator, kind="neural"):
    """Its network is trained first, without the energy. It reads the lasting latent as `pace`.

    Where the settings leave a single draw for each step, it is the network alone.
    """

    def __init__(self, settings: NeuralSettings, site: Site, step: float) -> None:
        super().__init__(settings, site, step)
        self.chooses = _has_proposals(settings)
        if self.chooses:
            self.energy = Energy(settings)
            places = site if settings.position_inputs else None
            reads_pace = settings.lasting_pace and settings.frame == "walker"
            self.pace = LastingPace(places, settings.pace_reads_crowding) if reads_pace else None
            self.memory_size += ENTRY_SIZE + 1

    @property
    def recipe(self) -> Recipe:
        return (
            self.settings.training if self.chooses else self.settings.training.without_inversion()
        )

    def prepare(self, segments: Sequence[Segment]) -> None:
        super().prepare(segments)
        if self.chooses:
            self.energy.bonds.fit(segments, self.settings.radius)
            if self.pace is not None:
                self.pace.fit(segments)

    def count_states(self, tracks: Tracks, recorded: Tracks) -> dict[str, Tensor]:
        return self.energy.count(tracks, recorded)

    def invert(
        self, simulated: Mapping[str, Tensor], recorded: Mapping[str, Tensor], gain: float
    ) -> None:
        self.energy.invert(simulated, recorded, gain)

    def acceleration(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Tensor:
        """Return that of the proposals' weighted mean, which is smooth where a draw would jump."""
        if not self.chooses:
            return super().acceleration(crowd, memory, noise)
        pairs, proposals, _ = self._propose(crowd, self._recall(crowd, memory, noise), noise)
        return (mean_velocity(self.energy, pairs, proposals) - crowd.velocity) / crowd.step

    def learn(self, crowd: Crowd, memory: Tensor, noise: Noise, outcome: Outcome) -> Move:
        if not self.chooses:
            return super().learn(crowd, memory, noise, outcome)
        kept, kl = self._recall(crowd, memory, noise), memory.new_zeros(())
        if self.pace is not None and outcome.mean_speed is not None:
            # Only latents that pay for their KL may know the outcome, and this one pays once.
            inferred = (kept.is_new | crowd.pace_declared) & crowd.simulated
            pace, each = self.pace.infer(crowd, outcome.mean_speed, _pace_draws(crowd, noise))
            kept, kl = replace(kept, pace=pace.where(inferred, kept.pace)), each[inferred].sum()
        move = super().learn(replace(crowd, pace=kept.pace), kept.network, noise, outcome)
        nll = move.terms["nll"]
        terms = {**move.terms, "nll": nll + kl / max(len(nll), 1)}
        return kept.after(replace(move, terms=terms), crowd.step)

    def _draw(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Move:
        if not self.chooses:
            return super()._draw(crowd, memory, noise)
        kept = self._recall(crowd, memory, noise)
        if self.training and torch.is_grad_enabled():  # a free rollout that trains the network
            move = super()._draw(replace(crowd, pace=kept.pace), kept.network, noise)
            return kept.after(move, crowd.step)
        pairs, proposals, memory = self._propose(crowd, kept, noise)
        temperature = self.settings.temperature
        velocity = choose_velocity(self.energy, pairs, proposals, noise.fork("choice"), temperature)
        move = Move(crowd.position + crowd.step * velocity, velocity, memory)
        return kept.after(move, crowd.step)

    def _recall(self, crowd: Crowd, memory: Tensor, noise: Noise) -> _Memory:
        """Split the memory, and fill in what lasts for those who have just entered."""
        network, entry, pace = memory.tensor_split([-ENTRY_SIZE - 1, -1], dim=1)
        is_new, drawn = entry[:, 0] == 0, crowd.pace
        if self.pace is not None and (is_new & ~crowd.pace_declared).any():
            drawn = self.pace.draw(crowd, self.settings.pace_spread * _pace_draws(crowd, noise))
        if self.settings.relaxation is not None:
            drawn = set_off(crowd, drawn)
        # A declared speed may change on the way, as at a stop.
        pace = crowd.pace.where(crowd.pace_declared, drawn.where(is_new, pace[:, 0]))
        return _Memory(network, entry_of(crowd, entry).detach(), pace, is_new)

    def _propose(
        self, crowd: Crowd, kept: _Memory, noise: Noise
    ) -> tuple[Pairs, Proposals, Tensor]:
        """Return the pairs, two proposals for each of several latents, and the network's memory."""
        graph, walks = self.graph(crowd), ~(crowd.pace_declared & (crowd.pace == 0))[:, None]
        pairs = self.energy.pairs(crowd, kept.entry, graph.edges[SOCIAL])
        crowd = replace(crowd, pace=kept.pace)
        if self.pace is not None:
            crowd = replace(crowd, pace=shared_with_companions(kept.pace, pairs.edges, pairs.bond))
        embedding, heading = self._embed(crowd, kept.network, graph)
        prior, push = self.network.prior(embedding), self._short_range(crowd, embedding)
        # The edge correction and the memory follow from the prior's mean, and serve all proposals.
        centre = self._predict(crowd, embedding, heading, prior.mean, push)
        decoded, draws = self._decode_several(crowd, embedding, prior, noise)
        # Someone who is told to stand keeps only the bold proposals, with which to step aside.
        unit = self.view.velocity_unit * self.energy.spread * walks[..., None]
        decoded = Gaussian(unit * (decoded.mean - centre.change[:, None]), unit * decoded.std)
        proposals = Proposals.around(centre.velocity * walks, heading, decoded, draws)
        return self.energy.that_matter(pairs, proposals.expected), proposals, centre.memory

    def _decode_several(
        self, crowd: Crowd, embedding: Embedding, prior: Gaussian, noise: Noise
    ) -> tuple[Gaussian, Tensor]:
        """Return the decoder's output `[N, K / 2, 2]` for mirrored latents, and a draw for each."""
        count, size = self.settings.proposals // 4, 4 + self.settings.latent
        draws = noise.normal(crowd.key, count * size).to(prior.mean).view(-1, count, size)
        mirrored = torch.cat([draws[..., 4:], -draws[..., 4:]], dim=1)
        latents = prior.mean[:, None] + prior.std[:, None] * mirrored
        change, std = self.network.propose(embedding, latents)
        return Gaussian(change, std), draws[..., :4].reshape_as(std)


def _has_proposals(settings: NeuralSettings) -> bool:
    noises = [name for name in ("shared_noise", "position_noise") if getattr(settings, name)]
    if noises and settings.proposals > 1:
        logging.getLogger(__name__).warning(
            "Warning: with model.%s=true each step is a single draw, so no energy chooses among "
            "proposals and the crowd avoids less. model=necs_direct is made for a single draw.",
            noises[0],
        )
    return settings.proposals > 1 and not noises


def _pace_draws(crowd: Crowd, noise: Noise) -> Tensor:
    return noise.fork("pace").normal(crowd.key, 1)[:, 0].to(crowd.pace.dtype)
