"""The authors' model as a `Simulator`."""

import math
from collections.abc import Mapping

import numpy as np
import shapely
import torch
from torch import Tensor

from necs.crowd import Crowd, Move, Noise, Outcome
from necs.geometry.site import Site
from necs.geometry.vectors import dot, gather, scatter
from necs.models.authors import equations
from necs.models.authors.graph import SOCIAL
from necs.models.authors.inputs import STATE, UNIT, Inputs, Instant
from necs.models.authors.network import Embedding, Network
from necs.models.authors.settings import NeuralSettings
from necs.models.authors.vae import ConditionalVAE
from necs.models.variational import Gaussian, annealed, latent_terms, negative_elbo

_GRID = 4000  # points over the site's bounding box, at which it is probed


class AuthorsSimulator(ConditionalVAE, kind="authors"):
    """Minartz et al. (2025), §6. It is tied to its site, and is told nobody's destination."""

    stored_as = "its run folder or the authors' NeCS_state_dict.pt"

    def __init__(self, settings: NeuralSettings, site: Site, step: float) -> None:
        super().__init__(settings, site, step)
        self.inputs = Inputs(settings, site)
        self.network = Network(settings, self.inputs.graph.relations)
        self.memory_size = self.network.memory_size
        self.provenance.knows_places = True

    def forward(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Move:
        embedding = self.network.embed(self.inputs(crowd))
        prior = self.network.prior(embedding)
        latent = prior.mean + prior.std * self._latent_draws(embedding.instant, noise)
        push: Tensor | float = 0.0
        if self.settings.short_range_force:  # along the model's axes, which are y and x
            push = equations.short_range_force(crowd, embedding.instant.index[SOCIAL]).flip(1)
        output, memory = self.predict(embedding, latent, memory, push)
        draws = noise.fork("output").normal(crowd.key, STATE)
        state = output.mean + self.settings.temperature * output.std * draws
        return Move(*self.inputs.motion(state), memory)

    def predict(
        self, embedding: Embedding, latent: Tensor, memory: Tensor, push: Tensor | float = 0.0
    ) -> tuple[Gaussian, Tensor]:
        """Return the distribution of the next state `[N, 4]` (Eqs. 9 and 10), and the memory.

        Context is predicted like anyone else. `push` is a further acceleration in m/s².
        """
        instant, decoded = embedding.instant, self.network.decode(embedding, latent, memory)
        position, velocity = instant.state["person"].tensor_split(2, dim=1)
        velocity = velocity + decoded.change + self.step * push
        position = position + self.step * velocity / UNIT
        if decoded.edge_weight is not None:
            sender, receiver = instant.index[SOCIAL]
            apart = instant.shortest(gather(position, receiver) - gather(position, sender))
            shifts = decoded.edge_weight * apart / (1 + dot(apart, apart))[:, None]
            position = position + scatter(shifts, receiver, len(position))
        return Gaussian(torch.cat([position, velocity], dim=1), decoded.std), decoded.memory

    def learn(self, crowd: Crowd, memory: Tensor, noise: Noise, outcome: Outcome) -> Move:
        instant, known = self.inputs(crowd), outcome.known
        embedding = self.network.embed(instant)
        # Whoever's next state was not measured is shown to the posterior at constant velocity.
        steady = self.inputs.state(crowd.position + crowd.step * crowd.velocity, crowd.velocity)
        target = self.inputs.state(outcome.position, outcome.velocity).where(known[:, None], steady)
        prior, posterior = self.network.prior(embedding), self.network.posterior(embedding, target)
        counted = torch.cat([known, known.new_ones(len(prior.mean) - len(known))])
        draws = self._latent_draws(instant, noise)
        latent = (posterior.mean + posterior.std * draws).where(
            counted[:, None], prior.mean + prior.std * draws
        )
        output, memory = self.predict(embedding, latent, memory)
        # Context counts in the value of the loss, but its outputs pass no gradient.
        mean, std = (
            x.where(crowd.simulated[:, None], x.detach()) for x in (output.mean, output.std)
        )
        reconstruction = Gaussian(mean, std).nll(target).sum(1)
        kl, edges = posterior.divergence(prior)[counted], instant.index[SOCIAL]
        error = UNIT * (mean - target)[:, :2]
        # Any node's latent can tell of a walker's step, so the walkers share the KL of all nodes.
        own = reconstruction[known & crowd.simulated] + 2 * math.log(UNIT)  # a density per m²
        terms = {
            "reconstruction": reconstruction[known],
            "kl": kl,
            "relative_position": equations.relative_position_error(
                error, edges[:, known[edges].all(0)]
            ),
            "nll": own + kl.sum() / max(len(own), 1),
        }
        return Move(*self.inputs.motion(mean), memory, terms)

    def loss(self, terms: Mapping[str, Tensor], progress: float) -> dict[str, Tensor]:
        """Return (NLL + β KL + α Σ relative-position errors in 10 m) / nodes, and its parts.

        Both β and α rise from zero, together unless α has a `position_anneal` of its own.
        """
        weights, nodes = self.settings.loss, max(len(terms["kl"]), 1)
        rise = weights.anneal if weights.position_anneal is None else weights.position_anneal
        beta = annealed(progress, weights.anneal) * weights.beta
        alpha = annealed(progress, rise) * weights.relative_position
        reconstruction, kl = terms["reconstruction"].sum() / nodes, terms["kl"].sum(0) / nodes
        errors = terms["relative_position"]
        bound = negative_elbo(reconstruction, kl, beta, weights.free_bits)
        return {
            "loss": bound + alpha * errors.sum() / UNIT / nodes,
            "reconstruction": reconstruction,
            "relative_position": errors.sum() / max(len(errors), 1),  # m, the mean of an edge
            **latent_terms(kl),
            "beta": bound.new_tensor(beta),
        }

    def published_spots(self, for_crowds: bool) -> np.ndarray:
        """Follow §A.1.2, in which the walker heads for negative x.

        Pairs meet all over the floor. Crowds stand at larger x than the store, or any obstacle.
        """
        floor = self.site.walkable
        left, bottom, right, top = floor.bounds
        spacing = np.sqrt((right - left) * (top - bottom) / _GRID)
        if for_crowds:
            left = max((hole.bounds[2] for hole in floor.interiors), default=left)
        spans = (left, right), (bottom, top)
        axes = (np.arange(low + spacing / 2, high, spacing) for low, high in spans)
        x, y = (axis.ravel() for axis in np.meshgrid(*axes))
        places = np.column_stack([x, y])[shapely.contains_xy(floor, x, y)]
        return np.column_stack([places, np.tile([-1, 0, 0, 0, 0], (len(places), 1))])

    def _latent_draws(self, instant: Instant, noise: Noise) -> Tensor:
        size = self.settings.latent
        return torch.cat([noise.fork(kind).normal(key, size) for kind, key in instant.key.items()])
