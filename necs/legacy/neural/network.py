"""The conditional VAE of §6.1: embedding, prior, posterior and decoder."""

from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, linear, softplus

from necs.legacy.neural.drive import Drive
from necs.legacy.neural.edges import Edges, EdgeValues, Nodes
from necs.legacy.neural.gnn import GNN
from necs.legacy.neural.links import AXES
from necs.legacy.neural.views import Observation, View
from necs.models.authors.graph import SOCIAL, Graph, GraphBuilder, mlp
from necs.models.authors.settings import NeuralSettings
from necs.models.variational import Gaussian

OUTCOME_FEATURES = 5
_PIECE = 16384  # people
_LEAST_STD = 0.01
HABITS = 8  # numbers in the vector of a source


@dataclass(frozen=True, eq=False)
class Embedding:
    graph: Graph
    nodes: Nodes
    edges: Edges
    memory: Tensor  # [N, 2 * width], the LSTM's hidden and cell state
    drive: Drive | None

    def driven(self, change: Tensor) -> Tensor:
        """Return the decoder's `change` `[N, L, 2]`, joined with the drive if there is one."""
        return change if self.drive is None else self.drive(change)


@dataclass(frozen=True, eq=False)
class Decoded:
    """The decoder's outputs, in the view's frame and units."""

    change: Tensor  # [N, 2], the mean change in velocity
    std: Tensor  # [N, 2] of the velocity, then [N, 2] of the position if that is noisy too
    edge_weight: Tensor | None  # [E, 2], φₑ of Eq. 10, then [E, 1] for a contact correction
    pair_weight: Tensor | None  # [E, 5], the size of the sender's push along each axis
    sharing: Tensor | None  # [E], how much of the sender's noise the receiver takes on
    memory: Tensor


class _Stage(nn.Module):
    """A GNN on the embedding, after mixing `extra` inputs into each person's node."""

    def __init__(
        self, settings: NeuralSettings, builder: GraphBuilder, layers: int, extra: int
    ) -> None:
        super().__init__()
        width, messages = settings.width, settings.message_width
        self.mix = nn.Linear(width + extra, width) if extra else None
        self.gnn = GNN(layers, dict.fromkeys(builder.relations, messages), width, messages)

    def forward(
        self, embedding: Embedding, extra: Tensor | None = None
    ) -> tuple[Tensor, EdgeValues]:
        """Return the people's nodes `[N, width]` and the last messages between them."""
        nodes = embedding.nodes
        if self.mix is not None and extra is not None:
            mixed = gelu(self.mix(torch.cat([nodes["person"], extra], dim=1)))
            nodes = nodes | {"person": mixed}
        nodes, edges = self.gnn(embedding.graph, nodes, embedding.edges)
        return nodes["person"], edges[SOCIAL]


class Network(nn.Module):
    def __init__(self, settings: NeuralSettings, view: View, builder: GraphBuilder) -> None:
        super().__init__()
        width, messages, latent = settings.width, settings.message_width, settings.latent
        layers = settings.layers
        self.remembers_after = settings.memory
        self.lstm = None if settings.memory == "none" else nn.LSTMCell(width, width)
        self.memory_size = 0 if self.lstm is None else 2 * width
        self.sources, self.source = settings.sources, settings.source
        # The neutral vector is zero, so the first layer's bias learns what all sources share.
        self.habits = nn.Parameter(torch.zeros(len(self.sources), HABITS)) if self.sources else None
        inputs = {"person": view.person_features + HABITS * bool(self.sources)}
        inputs |= dict.fromkeys(builder.kinds, view.place_features)
        self.inputs = nn.ModuleDict(
            {kind: mlp(size, width, width) for kind, size in inputs.items()}
        )
        edge_widths = dict.fromkeys(builder.relations, view.edge_features)
        self.embedding = GNN(layers.embedding, edge_widths, width, messages)
        self.prior_stage = _Stage(settings, builder, layers.prior, 0)
        self.posterior_stage = _Stage(settings, builder, layers.posterior, OUTCOME_FEATURES)
        self.decoder_stage = _Stage(settings, builder, layers.decoder, latent)
        self.prior_head = mlp(width, width, 2 * latent)
        self.posterior_head = mlp(width, width, 2 * latent)
        self.decoder_head = _quiet(mlp(width, width, 6 if settings.position_noise else 4))
        self.corrections = (2 + settings.contact_correction) * settings.edge_correction
        self.shares = settings.shared_noise
        outputs = self.corrections + self.shares
        hidden = settings.edge_head_width
        self.edge_head = _quiet(mlp(messages, hidden, outputs)) if outputs else None
        self.pair_head = _quiet(mlp(messages, hidden, AXES)) if settings.pair_force else None
        # Default weights would let the network all but ignore a few inputs among a hundred.
        for stage in (self.posterior_stage, self.decoder_stage):
            if stage.mix is not None:
                extra = stage.mix.weight.data[:, width:]
                nn.init.normal_(extra, std=extra.shape[1] ** -0.5)

    def embed(
        self, graph: Graph, observation: Observation, memory: Tensor, source: str | None
    ) -> Embedding:
        nodes = observation.nodes | {
            "person": self._with_habits(observation.nodes["person"], source)
        }
        nodes = {kind: network(nodes[kind]) for kind, network in self.inputs.items()}
        nodes, edges = self.embedding(graph, nodes, observation.edges)
        if self.remembers_after == "embedding":
            nodes["person"], memory = self._remember(nodes["person"], memory)
        return Embedding(graph, nodes, edges, memory, observation.drive)

    def prior(self, embedding: Embedding) -> Gaussian:
        return _gaussian(self.prior_head(self.prior_stage(embedding)[0]))

    def posterior(self, embedding: Embedding, outcome: Tensor) -> Gaussian:
        return _gaussian(self.posterior_head(self.posterior_stage(embedding, outcome)[0]))

    def decode(self, embedding: Embedding, latent: Tensor) -> Decoded:
        person, messages = self.decoder_stage(embedding, latent)
        memory = embedding.memory
        if self.remembers_after == "decoder":
            person, memory = self._remember(person, memory)
        output = self.decoder_head(person)
        weight = sharing = None
        if self.edge_head is not None:
            on_edges = messages.through(self.edge_head).T.contiguous()
            weight = on_edges[: self.corrections].tanh().T if self.corrections else None
            sharing = on_edges[-1] if self.shares else None
        pushes = None if self.pair_head is None else messages.through(self.pair_head)
        change = embedding.driven(output[:, None, :2])[:, 0]
        return Decoded(change, _positive(output[:, 2:]), weight, pushes, sharing, memory)

    def propose(self, embedding: Embedding, latents: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `change` and `std` `[N, L, 2]` of `decode`, for `latents` `[N, L, latent]`."""
        stage = self.decoder_stage
        if len(stage.gnn.layers) or self.remembers_after == "decoder":
            each = [self.decode(embedding, latent) for latent in latents.unbind(1)]
            return torch.stack([x.change for x in each], 1), torch.stack([x.std for x in each], 1)
        # A decoder that is only an MLP takes all latents at once, and reads each node once.
        mix, person = cast(nn.Linear, stage.mix), embedding.nodes["person"]
        of_node, of_latent = mix.weight.tensor_split([person.shape[1]], dim=1)
        pieces = zip(
            linear(person, of_node, mix.bias).split(_PIECE // 8),
            latents.split(_PIECE // 8),
            strict=True,
        )
        output = torch.cat(
            [self.decoder_head(gelu(node[:, None] + linear(z, of_latent))) for node, z in pieces]
        )
        return embedding.driven(output[..., :2]), _positive(output[..., 2:])

    def _with_habits(self, person: Tensor, source: str | None) -> Tensor:
        """Append the vector of a source to each person's inputs; an unknown one is neutral."""
        if self.habits is None:
            return person
        chosen = person.new_tensor([name == (self.source or source) for name in self.sources])
        return torch.cat([person, (chosen @ self.habits).expand(len(person), -1)], dim=1)

    def _remember(self, person: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        if self.lstm is None:
            return person, memory
        # In pieces, as the gates of a large crowd would not fit a CPU's cache.
        pieces = zip(person.split(_PIECE), memory.split(_PIECE), strict=True)
        states = [torch.cat(self.lstm(x, own.tensor_split(2, dim=1)), dim=1) for x, own in pieces]
        memory = torch.cat(states)
        return person + memory[:, : person.shape[1]], memory


def _positive(raw: Tensor) -> Tensor:
    return softplus(raw) + _LEAST_STD


def _gaussian(raw: Tensor) -> Gaussian:
    mean, std = raw.tensor_split(2, dim=1)
    return Gaussian(mean, _positive(std))


@torch.no_grad()
def _quiet(head: nn.Sequential) -> nn.Sequential:
    """Shrink a head's output, so that an untrained model moves at nearly constant velocity."""
    for parameter in head[-1].parameters():
        parameter.mul_(0.01)
    return head
