"""The authors' conditional VAE: embedding, prior, posterior and decoder."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, softplus

from necs.models.authors.gnn import GNN
from necs.models.authors.inputs import EDGE, STATE, STATIC, Edges, Instant, Nodes
from necs.models.neural.equations import Gaussian
from necs.models.neural.gnn import mlp
from necs.models.neural.graph import SOCIAL, Relation
from necs.models.neural.settings import NeuralSettings

_LEAST_STD = 0.01
_HEAD_GAIN = 0.5  # of the default weights, as positions reach 4 units at the ends of the platform


@dataclass(frozen=True, eq=False)
class Embedding:
    instant: Instant
    nodes: Nodes  # [nodes, 6 + width]: the static inputs, then the embedding
    edges: Edges  # [E, message_width]

    def with_nodes(self, extra: Tensor) -> Nodes:
        """Append a row of `extra` to each node; its rows are the people's, then the others'."""
        parts = extra.split([len(values) for values in self.nodes.values()])
        return {
            kind: torch.cat([values, part], dim=1)
            for (kind, values), part in zip(self.nodes.items(), parts, strict=True)
        }


@dataclass(frozen=True, eq=False)
class Decoded:
    """The decoder's outputs for N people, in the model's units."""

    change: Tensor  # [N, 2], the mean change in velocity
    std: Tensor  # [N, 4], of position and velocity
    edge_weight: Tensor | None  # [E, 2], φₑ of Eq. 10 for the edges between people
    memory: Tensor  # [N, 2 * width], the LSTM's hidden and cell state


class _Latent(nn.Module):
    """A GNN, and one linear layer each for the mean and the deviation of every node's latent."""

    def __init__(self, gnn: GNN, latent: int) -> None:
        super().__init__()
        self.gnn = gnn
        self.mean, self.std = nn.Linear(gnn.outputs, latent), nn.Linear(gnn.outputs, latent)
        for head in (self.mean, self.std):
            head.weight.data *= _HEAD_GAIN

    def forward(self, instant: Instant, nodes: Nodes, edges: Edges) -> Gaussian:
        found, _ = self.gnn(instant.index, nodes, edges)
        rows = torch.cat([found[kind] for kind in nodes])
        return Gaussian(self.mean(rows), softplus(self.std(rows)) + _LEAST_STD)


class Network(nn.Module):
    """Latents have one row for each node: the people first, then the virtual nodes."""

    def __init__(self, settings: NeuralSettings, relations: Sequence[Relation]) -> None:
        super().__init__()
        width, edge, latent = settings.width, settings.message_width, settings.latent
        node, layers = STATIC + width, settings.layers
        self.node_input = nn.Linear(STATE + STATIC, width)
        self.embedding = GNN(settings, relations, layers.embedding, width, EDGE)
        self.prior_net = _Latent(GNN(settings, relations, layers.prior, node, edge), latent)
        self.next_input = nn.Sequential(nn.Linear(STATE, width), nn.ReLU(), nn.Linear(width, width))
        self.posterior_net = _Latent(
            GNN(settings, relations, layers.posterior, node + width, edge + EDGE), latent
        )
        self.decoder = GNN(
            settings, relations, layers.decoder, node + latent, edge, people_only=True
        )
        remembers = settings.memory != "none"
        self.lstm = nn.LSTMCell(self.decoder.outputs, width) if remembers else None
        self.memory_size = 2 * width * remembers
        last = width if remembers else self.decoder.outputs
        self.change_head, self.std_head = mlp(last, width, 2), mlp(last, width, STATE)
        corrects = settings.edge_correction
        self.edge_head = mlp(edge, settings.edge_head_width, 2) if corrects else None

    def embed(self, instant: Instant) -> Embedding:
        nodes = {
            kind: self.node_input(torch.cat([state, instant.static[kind]], dim=1))
            for kind, state in instant.state.items()
        }
        found, edges = self.embedding(instant.index, nodes, instant.edge_inputs(instant.state))
        nodes = {kind: torch.cat([instant.static[kind], found[kind]], dim=1) for kind in nodes}
        return Embedding(instant, nodes, edges)

    def prior(self, embedding: Embedding) -> Gaussian:
        return self.prior_net(embedding.instant, embedding.nodes, embedding.edges)

    def posterior(self, embedding: Embedding, next_state: Tensor) -> Gaussian:
        """Read the people's absolute `next_state` `[N, 4]`.

        Handed the residual instead, the posterior would carry the whole step at so small a β, and
        the prior could not take its place in simulation.
        """
        instant = embedding.instant
        state = instant.state | {"person": next_state}
        nodes = embedding.with_nodes(self.next_input(torch.cat(list(state.values()))))
        edges = {
            relation: torch.cat([embedding.edges[relation], inputs], dim=1)
            for relation, inputs in instant.edge_inputs(state).items()
        }
        return self.posterior_net(instant, nodes, edges)

    def decode(self, embedding: Embedding, latent: Tensor, memory: Tensor) -> Decoded:
        nodes, messages = self.decoder(
            embedding.instant.index, embedding.with_nodes(latent), embedding.edges
        )
        person = nodes["person"]
        if self.lstm is not None:
            person, cell = self.lstm(person, memory.tensor_split(2, dim=1))
            memory = torch.cat([person, cell], dim=1)
        person = gelu(person)
        weight = None if self.edge_head is None else self.edge_head(messages[SOCIAL]).tanh()
        std = softplus(self.std_head(person)) + _LEAST_STD
        return Decoded(self.change_head(person), std, weight, memory)
