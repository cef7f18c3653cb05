"""The learned model as a `Simulator`: a drive, a sum of pair forces, and noise around the two."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor, nn

from necs.crowd import Crowd, Move, Noise, Outcome, Segment, Tracks
from necs.geometry.site import Site
from necs.geometry.vectors import from_frame, to_frame
from necs.machine.hashing import scramble
from necs.models.base import alias
from necs.models.companions import Bonds
from necs.models.learned.correction import EdgeCorrection
from necs.models.learned.drive import Aim, Arrival, Drive, Known, Places, liveliness
from necs.models.learned.force import PairForce
from necs.models.learned.latent import BLUR, Decoder, Latents, Prior
from necs.models.learned.memory import SIZES, History, Memory
from necs.models.learned.pairs import Pairs, find_pairs
from necs.models.learned.settings import LearnedSettings
from necs.models.provenance import describe_edit, is_same_place
from necs.models.recipe import Recipe
from necs.models.trainable import TrainableSimulator, recorded_steps
from necs.models.variational import Gaussian, annealed, latent_terms, negative_elbo

log = logging.getLogger(__name__)

_LIKELY_COMPANIONS, _SHARPNESS = 0.11, 1.5  # soft, so that the force can tell sure from likely
_UNTOLD = 0.3  # share of the tracks that are learned without their site and their declared speed
_RESTRAINT = 0.3  # the weight of the edge correction's squared size at recorded steps
_ALONGSIDE = (
    "Between two people who move alike, this model tends to find too little of a force, and its "
    "intervals miss the truth more often than they should."
)


@dataclass(frozen=True, eq=False)
class _Expectation:
    """All that is known of the coming step of N people, before anything is drawn."""

    heading: Tensor  # [N, 2]
    pairs: Pairs
    velocity: Tensor  # [N, 2] m/s, by the drive and the force
    decoder: Decoder
    prior: Prior
    memory: Memory


class LearnedSimulator(TrainableSimulator, kind="necs"):
    settings_type, learns_intentions = LearnedSettings, True
    settings: LearnedSettings
    site, step = alias("site"), alias("step")

    def __init__(self, settings: LearnedSettings, site: Site, step: float) -> None:
        super().__init__()
        self.settings, self.site, self.step = settings, site, step
        width, self.jam_rules = settings.width, settings.jam_rules
        self.bonds = Bonds(_LIKELY_COMPANIONS, _SHARPNESS)
        self.force = PairForce(settings.message_width, settings.radius)
        self.drive = Drive(width, settings.memory != "none")
        self.places = Places(site, width) if settings.position_inputs else None
        self.provenance.knows_places = settings.position_inputs
        self._last_site = site, True  # and whether it is the model's own, which takes time to tell
        self.habits = nn.Parameter(torch.zeros(len(settings.sources), width))
        self.latents = Latents(width, settings.latent)
        self.correction = EdgeCorrection() if settings.edge_correction else None
        self.arrival = Arrival()
        self.unit: Tensor  # m/s², a typical acceleration in the training data
        self.register_buffer("unit", torch.tensor(0.4))
        self.memory_size = sum(SIZES) + self.drive.lstm_size

    @property
    def recipe(self) -> Recipe:
        return self.settings.training.recipe(fine_tunes=self.provenance.initial is not None)

    def prepare(self, segments: Sequence[Segment]) -> None:
        if self.provenance.data is None:
            changes = [x.tracks.velocity.diff(dim=0)[x.tracks.learnable()] for x in segments]
            self.unit.copy_(torch.cat(changes).square().mean().sqrt().clamp(min=0.01) / self.step)
        super().prepare(segments)
        self.bonds.fit(segments, self.settings.radius)

    def forward(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Move:
        expected = self._expect(crowd, History.of_one_step(memory))
        blur, draws = self._draws(crowd.key, noise).tensor_split([2], dim=1)
        latent = expected.prior.draw(draws)
        shaped, heat = expected.decoder.shaped(latent[:, 2:]), self.settings.temperature
        deviation = shaped.mean + shaped.std * (latent[:, :2] + BLUR * blur)
        velocity = self._corrected(crowd, expected, heat * deviation)
        return Move(crowd.position + crowd.step * velocity, velocity, expected.memory.joined())

    def acceleration(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Tensor:
        """Return the mean over a draw and its opposite, in which the noise itself cancels."""
        expected = self._expect(crowd, History.of_one_step(memory))
        latent = expected.prior.draw(self._draws(crowd.key, noise)[:, 2:])
        deviation = self.settings.temperature * expected.decoder(latent)
        one, other = (self._corrected(crowd, expected, sign * deviation) for sign in (1, -1))
        return ((one + other) / 2 - crowd.velocity) / crowd.step

    def learn(self, crowd: Crowd, memory: Tensor, noise: Noise, outcome: Outcome) -> Move:
        expected = self._expect_in_training(crowd, History.of_one_step(memory), noise)
        velocity, terms = self._explain(crowd, expected, self._draws(crowd.key, noise), outcome)
        position = crowd.position + crowd.step * velocity
        return Move(position, velocity, expected.memory.joined(), terms)

    def learn_tracks(self, tracks: Tracks, noise: Noise) -> Mapping[str, Tensor]:
        """Return the terms that `learn` gives along recorded tracks, in one pass over all steps."""
        (crowd, outcome), (frame, who) = recorded_steps(tracks), tracks.present[:-1].nonzero().T
        memory = Memory.of(crowd.position.new_zeros(len(tracks.people), self.memory_size))
        age = frame - tracks.present.int().argmax(0)[who]
        history = History(memory, who, age, len(tracks) - 1)
        expected = self._expect_in_training(crowd, history, noise)
        draws = self._draws(scramble(crowd.key + frame), noise)
        return self._explain(crowd, expected, draws, outcome)[1]

    def loss(self, terms: Mapping[str, Tensor], progress: float) -> dict[str, Tensor]:
        weights = self.settings.loss
        mean = {name: values.sum(0) / max(len(values), 1) for name, values in terms.items()}
        beta = weights.beta * annealed(progress, weights.anneal)
        bound = negative_elbo(mean["reconstruction"], mean["kl"], beta, weights.free_bits)
        return {
            "loss": bound + _RESTRAINT * mean["correction"],
            "correction": mean["correction"],
            "reconstruction": mean["reconstruction"],
            **latent_terms(mean["kl"]),
            "beta": bound.new_tensor(beta),
        }

    def negative_log_likelihood(self, terms: Mapping[str, Tensor]) -> Tensor:
        return terms["reconstruction"] + terms["kl"].sum(1)

    def known_bias(self) -> str | None:
        return _ALONGSIDE

    def taught_by_rollouts(self) -> Iterator[Tensor]:
        """Yield those of the noise. The drive and the force are the likelihood's alone."""
        yield from self.latents.decoding.parameters()
        yield self.latents.sharing
        if self.correction is not None:
            yield from self.correction.parameters()

    def check(self, site: Site, step: float) -> None:
        """Refuse no site, since on another one the model runs without its places."""
        is_new = site is not self._last_site[0]
        if self.places is not None and not self._knows(site):
            if is_new:
                log.warning("Warning: %s", describe_edit(self.site, site))
            site = self.site
        super().check(site, step)

    def _knows(self, site: Site) -> bool:
        if site is not self._last_site[0]:
            self._last_site = site, is_same_place(self.site, site)
        return self._last_site[1]

    def _expect_in_training(self, crowd: Crowd, history: History, noise: Noise) -> _Expectation:
        """Keep the site from some people, and their declared speed from some, as new data does."""
        if not self.training:  # a likelihood that is reported is that of the model as it runs
            return self._expect(crowd, history)
        no_site, no_pace = (noise.fork("untold").uniform(crowd.key, 2) < _UNTOLD).unbind(1)
        crowd = replace(crowd, pace_declared=crowd.pace_declared & ~no_pace)
        return self._expect(crowd, history, no_site)

    def _expect(self, crowd: Crowd, history: History, untold: Tensor | None = None) -> _Expectation:
        aim, entry, step = Aim.of(crowd), history.entry(crowd), crowd.step
        pairs = self._pairs(crowd, history, entry)
        force, messages = self.force(crowd, aim.heading, pairs)
        kept, force = self.arrival(crowd, aim, self.unit * force)
        relaxed = self.drive.relaxed(step)
        carried = (1 - relaxed) * kept + step * force
        site = self._site(crowd, aim, untold)
        wanted, node, memory = self.drive(crowd, aim, history, carried, site, self.unit * step)
        velocity = carried + relaxed * from_frame(wanted, aim.heading)
        return _Expectation(
            aim.heading,
            pairs,
            # Context keeps its velocity, because no simulator may see its recorded next position.
            velocity.where(crowd.simulated[:, None], crowd.velocity),
            self.latents.decoder(node, messages, liveliness(crowd)),
            self.latents.prior(crowd, pairs),
            replace(memory, entry=entry),
        )

    def _pairs(self, crowd: Crowd, history: History, entry: Tensor) -> Pairs:
        """Companions are told by the `entry` `[N, 4]` at which the model first saw each person."""
        origin, velocity = entry.detach().tensor_split(2, dim=1)
        age = (history.of_person(history.memory.steps)[:, 0].detach() + history.age) * crowd.step
        crowd = replace(crowd, origin=origin)
        bond_of = partial(self.bonds, crowd, torch.column_stack([age, velocity]))
        return find_pairs(crowd, self.settings.radius, bond_of)

    def _site(self, crowd: Crowd, aim: Aim, untold: Tensor | None) -> Known:
        name, sources = self.settings.source or crowd.source, self.settings.sources
        features = self.habits.new_tensor([name == x for x in sources]) @ self.habits
        told = torch.full_like(crowd.simulated, name in sources)
        if self.places is not None and self._knows(crowd.site):
            features, told = features + self.places(crowd, aim.heading), torch.ones_like(told)
        return Known(features, (told if untold is None else told & ~untold)[:, None])

    def _draws(self, key: Tensor, noise: Noise) -> Tensor:
        """Return `[N, 4 + latent]`: two for the decoder's own noise, then those of the latents."""
        return noise.normal(key, 4 + self.settings.latent).to(self.unit.dtype)

    def _in_world(self, crowd: Crowd, expected: _Expectation, deviation: Tensor) -> Tensor:
        return from_frame(deviation, expected.heading) * (self.unit * crowd.step)

    def _corrected(self, crowd: Crowd, expected: _Expectation, deviation: Tensor) -> Tensor:
        drawn = self._in_world(crowd, expected, deviation) * crowd.simulated[:, None]
        velocity = expected.velocity + drawn
        return velocity + self._correction(crowd, expected, velocity)

    def _correction(self, crowd: Crowd, expected: _Expectation, velocity: Tensor) -> Tensor:
        if self.correction is None:
            return torch.zeros_like(velocity)
        return self.unit * self.correction(expected.pairs, velocity, crowd.step)

    def _explain(
        self, crowd: Crowd, expected: _Expectation, draws: Tensor, outcome: Outcome
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """Return the decoder's mean given the posterior's latents, and the terms of the ELBO."""
        scored, unit = outcome.known & crowd.simulated, self.unit * crowd.step
        recorded = outcome.velocity.where(scored[:, None], expected.velocity)
        deviation = to_frame(recorded - expected.velocity, expected.heading) / unit
        posterior, latent = self.latents.infer(expected.decoder, deviation, draws[:, 2:])
        # Only latents that pay for their KL may know the outcome.
        latent = latent.where(scored[:, None], draws[:, 2:])
        decoded, std = expected.decoder(latent), expected.decoder.shaped(latent[:, 2:]).std
        error = Gaussian(unit * decoded, unit * BLUR * std).nll(unit * deviation)
        correction = self._correction(crowd, expected, recorded.detach())
        cost = to_frame(correction, expected.heading) / (unit * expected.decoder.scale.detach())
        terms = {
            "reconstruction": error.sum(1),
            "kl": posterior.divergence(expected.prior.among(scored).given(latent)),
            "correction": cost.square().sum(1) / 2,
        }
        velocity = expected.velocity + self._in_world(crowd, expected, decoded)
        return velocity, {name: values[scored] for name, values in terms.items()}
