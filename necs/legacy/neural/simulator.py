"""The neural model as a `Simulator`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from necs.crowd import Crowd, Move, Noise, Outcome, Segment, Tracks
from necs.crowd.rollout import rollout
from necs.geometry.neighbours import pieces, separation, spatial_order
from necs.geometry.site import Site
from necs.geometry.vectors import from_frame, to_frame
from necs.legacy.neural import equations
from necs.legacy.neural.crowd_loss import crowd_counts, crowd_loss
from necs.legacy.neural.links import Ends, Links, pair_force
from necs.legacy.neural.network import Decoded, Embedding, Network
from necs.legacy.neural.shared_noise import SharedNoise
from necs.legacy.neural.views import WalkerView, WorldView
from necs.models.authors.equations import relative_position_error, short_range_force
from necs.models.authors.graph import SOCIAL, Graph, GraphBuilder
from necs.models.authors.settings import NeuralSettings
from necs.models.authors.vae import ConditionalVAE
from necs.models.variational import Gaussian, annealed, latent_terms, negative_elbo

_LARGE = 4000  # people
_MOTION = 3  # memory begins with the last velocity, and whether there is one


@dataclass(frozen=True, eq=False)
class _Prediction:
    """The distribution of Eq. 9, after edge correction. Deviations are in the view's frame."""

    position: Tensor  # [N, 2] m
    velocity: Tensor  # [N, 2] m/s
    change: Tensor  # [N, 2], the decoder's own mean, in the view's frame and units
    std: Tensor  # [N, 2] in m/s, followed by [N, 2] in m if the position is noisy too
    sharing: Tensor | None  # [E]
    memory: Tensor


class NeuralSimulator(ConditionalVAE):
    """Our network, which by itself draws each step from its decoder."""

    other_site = "For another, train a model with model.position_inputs=false and no virtual nodes"

    def __init__(self, settings: NeuralSettings, site: Site, step: float) -> None:
        super().__init__(settings, site, step)
        self.graph = GraphBuilder(settings, site)
        self.view = WalkerView(settings, site) if settings.frame == "walker" else WorldView()
        self.network = Network(settings, self.view, self.graph)
        self.memory_size = _MOTION + self.network.memory_size
        self.provenance.knows_places = settings.position_inputs or bool(self.graph.kinds)

    def prepare(self, segments: Sequence[Segment]) -> None:
        if self.provenance.data is None:
            self.view.prepare(segments)
        super().prepare(segments)

    def forward(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Move:
        if len(crowd) < _LARGE:
            return self._draw(crowd, memory, noise)
        # With neighbours near each other in memory too, edges find their ends in the cache.
        order = spatial_order(crowd.position, crowd.scene, 2 * self.settings.radius)
        move, back = self._draw(crowd[order], memory.index_select(0, order), noise), order.argsort()
        return Move(move.position[back], move.velocity[back], move.memory.index_select(0, back))

    def _draw(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Move:
        embedding, heading = self._embed(crowd, memory)
        prior = self.network.prior(embedding)
        draws = noise.normal(crowd.key, self.settings.latent + 4).to(heading.dtype)
        latent = prior.mean + prior.std * draws[:, 4:]
        mean = self._predict(crowd, embedding, heading, latent, self._short_range(crowd, embedding))
        deviation = draws[:, : mean.std.shape[1]]
        if shared := self._shared(crowd.simulated, crowd, embedding, heading, mean):
            deviation = torch.cat([shared.mix(part) for part in deviation.split(2, dim=1)], dim=1)
        spread = self.settings.temperature * mean.std * deviation
        kick = from_frame(spread[:, :2], heading)
        shift = (
            from_frame(spread[:, 2:], heading)
            if self.settings.position_noise
            else crowd.step * kick
        )
        return Move(mean.position + shift, mean.velocity + kick, mean.memory)

    def learn(self, crowd: Crowd, memory: Tensor, noise: Noise, outcome: Outcome) -> Move:
        embedding, heading = self._embed(crowd, memory)
        known, scored = outcome.known[:, None], outcome.known & crowd.simulated
        extrapolated = Outcome(
            crowd.position + crowd.step * crowd.velocity, crowd.velocity, outcome.known
        )
        change = self._difference(outcome, extrapolated, heading) / self._units(4)
        prior = self.network.prior(embedding)
        posterior = self.network.posterior(embedding, torch.cat([change.asinh() * known, known], 1))
        draws = noise.normal(crowd.key, self.settings.latent).to(heading.dtype)
        # Only latents that pay for their KL may know the outcome.
        latent = (posterior.mean + posterior.std * draws).where(
            scored[:, None], prior.mean + prior.std * draws
        )
        mean = self._predict(crowd, embedding, heading, latent, 0.0)

        residual = self._difference(outcome, mean, heading)[:, : mean.std.shape[1]]
        std = mean.std
        if shared := self._shared(scored, crowd, embedding, heading, mean):
            own = [shared.unmix(part) for part in (residual / std).split(2, dim=1)]
            std = std / shared.scale
            residual = std * torch.cat(own, dim=1)
        # Context is replayed, so it stands exactly where it was recorded.
        error = (mean.position - outcome.position) * scored[:, None]
        edges = embedding.graph.edges[SOCIAL]
        edges = edges[:, outcome.known[edges[0]] & scored[edges[1]]]
        spread = Gaussian(torch.zeros_like(residual[scored]), std[scored])
        terms = {
            "reconstruction": spread.nll(residual[scored]).sum(1),
            "kl": posterior.divergence(prior)[scored],
            "relative_position": relative_position_error(error, edges),
        }
        # Minus the ELBO, which is an upper bound.
        terms["nll"] = terms["reconstruction"] + terms["kl"].sum(1)
        return Move(mean.position, mean.velocity, mean.memory, terms)

    def loss(self, terms: Mapping[str, Tensor], progress: float) -> dict[str, Tensor]:
        weights = self.settings.loss
        mean = {name: values.sum(0) / max(len(values), 1) for name, values in terms.items()}
        beta = weights.beta * annealed(progress, weights.anneal)
        bound = negative_elbo(mean["reconstruction"], mean["kl"], beta, weights.free_bits)
        alpha = weights.relative_position * annealed(progress, weights.position_anneal or 0)
        return {
            "loss": bound + alpha * mean["relative_position"],
            "reconstruction": mean["reconstruction"],
            "relative_position": mean["relative_position"],
            **latent_terms(mean["kl"]),
            "beta": bound.new_tensor(beta),
        }

    def free_counts(self, tracks: Tracks, noise: Noise, damping: float) -> dict[str, Tensor]:
        return crowd_counts(rollout(self, tracks, noise, damping=damping), tracks)

    crowd_loss = staticmethod(crowd_loss)

    def _embed(
        self, crowd: Crowd, memory: Tensor, graph: Graph | None = None
    ) -> tuple[Embedding, Tensor]:
        graph = graph or self.graph(crowd)
        change = (crowd.velocity - memory[:, :2]) * memory[:, 2:_MOTION]
        observation = self.view(crowd, graph, change)
        embedding = self.network.embed(graph, observation, memory[:, _MOTION:], crowd.source)
        return embedding, observation.heading

    def _predict(
        self,
        crowd: Crowd,
        embedding: Embedding,
        heading: Tensor,
        latent: Tensor,
        push: Tensor | float,
    ) -> _Prediction:
        decoded = self.network.decode(embedding, latent)
        change = _with_pushes(crowd, embedding, heading, decoded) * self.view.velocity_unit
        # Context keeps its velocity, because no simulator may see its recorded next position.
        acceleration = (change / crowd.step + push) * crowd.simulated[:, None]
        position, velocity = equations.integrate(
            crowd.position, crowd.velocity, acceleration, crowd.step
        )
        if decoded.edge_weight is not None:
            edges = embedding.graph.edges[SOCIAL]
            offset = -separation(crowd.site, position, edges)
            weight, contact = decoded.edge_weight.tensor_split([2], dim=1)
            shift = equations.edge_correction(offset, edges[1], weight, heading)
            if self.settings.contact_correction:
                shift = shift + equations.contact_correction(offset, edges[1], contact, len(crowd))
            position = position + shift
            if not self.settings.position_noise:
                velocity = velocity + shift / crowd.step
        memory = torch.column_stack([crowd.velocity, torch.ones_like(crowd.pace), decoded.memory])
        std = decoded.std * self._units(decoded.std.shape[1])
        return _Prediction(position, velocity, decoded.change, std, decoded.sharing, memory)

    @staticmethod
    def _shared(
        who: Tensor, crowd: Crowd, embedding: Embedding, heading: Tensor, mean: _Prediction
    ) -> SharedNoise | None:
        if mean.sharing is None:
            return None
        return SharedNoise.among(
            who, crowd.key, embedding.graph.edges[SOCIAL], mean.sharing, heading
        )

    def _units(self, size: int) -> Tensor:
        """Return the units of velocity and position, in the order of `_difference`."""
        return torch.stack([self.view.velocity_unit, self.view.position_unit]).repeat_interleave(2)[
            :size
        ]

    @staticmethod
    def _difference(outcome: Outcome, other: Outcome | _Prediction, heading: Tensor) -> Tensor:
        """Return `[N, 4]`: how velocity and position exceed `other`, in the view's frame."""
        parts = outcome.velocity - other.velocity, outcome.position - other.position
        return torch.cat([to_frame(part, heading) for part in parts], dim=1)

    def _short_range(self, crowd: Crowd, embedding: Embedding) -> Tensor | float:
        if not self.settings.short_range_force:
            return 0.0
        return short_range_force(crowd, embedding.graph.edges[SOCIAL])


def _with_pushes(crowd: Crowd, embedding: Embedding, heading: Tensor, decoded: Decoded) -> Tensor:
    """Return the decoder's change in velocity `[N, 2]` in the site's frame, with the pair force."""
    change = from_frame(decoded.change, heading)
    if decoded.pair_weight is not None:
        ends, edges = Ends.of_people(crowd, heading), pieces(embedding.graph.edges[SOCIAL])
        weights = decoded.pair_weight.split([index.shape[1] for index in edges])
        for index, weight in zip(edges, weights, strict=True):
            change = change + pair_force(Links(crowd.site, ends, ends, index), weight)
    return change
