"""The authors' conditional VAE, and the message passing (Eq. 8) in each of its stages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, linear, softplus

from necs.models.authors.graph import SOCIAL, Relation, mlp
from necs.models.authors.inputs import EDGE, STATE, STATIC, Edges, Instant, Nodes
from necs.models.authors.settings import NeuralSettings
from necs.models.variational import Gaussian

# The authors start from torch's default weights, which suit inputs of size 1. A sum of dozens of
# messages is larger, and would grow from layer to layer in a dense crowd or among many exits.
_SUM_GAIN = 0.25
_LEAST_STD = 0.01
_HEAD_GAIN = 0.5  # of the default weights, as positions reach 4 units at the ends of the platform


class Message(nn.Module):
    """φ of Eq. 8: Linear, GELU, Linear, GELU of receiver, sender and edge.

    The first layer is one matrix, initialised over its whole fan-in. Without that and the last
    GELU, an untrained network explodes in a crowd.
    """

    def __init__(self, node_size: int, edge_size: int, width: int) -> None:
        super().__init__()
        self.sizes = [node_size, node_size, edge_size]
        self.first = nn.Linear(sum(self.sizes), width)
        self.second = nn.Linear(width, width)

    def forward(self, senders: Tensor, receivers: Tensor, index: Tensor, edge: Tensor) -> Tensor:
        """Return the messages `[E, width]` along `index` `[2, E]`."""
        # Nodes are projected before they are gathered, as there are far fewer of them than edges.
        of_receiver, of_sender, of_edge = self.first.weight.split(self.sizes, dim=1)
        hidden = linear(receivers, of_receiver, self.first.bias).index_select(0, index[1])
        hidden.add_(linear(senders, of_sender).index_select(0, index[0])).addmm_(edge, of_edge.T)
        return _gelu(self.second(_gelu(hidden)))


def _gelu(values: Tensor) -> Tensor:
    return gelu(values) if values.requires_grad else torch.ops.aten.gelu_(values)


class _Layer(nn.Module):
    def __init__(
        self,
        settings: NeuralSettings,
        relations: Sequence[Relation],
        updated: Sequence[str],
        node_size: int,
        edge_size: int,
    ) -> None:
        super().__init__()
        self.width, self.message_width = settings.width, settings.message_width
        self.relations = [relation for relation in relations if relation[1] in updated]
        self.messages = nn.ModuleDict(
            {
                "_to_".join(relation): Message(node_size, edge_size, self.message_width)
                for relation in self.relations
            }
        )
        self.updates = nn.ModuleDict(
            {kind: mlp(node_size + self.message_width, self.width, self.width) for kind in updated}
        )
        for update in self.updates.values():
            update.get_parameter("0.weight").data[:, node_size:] *= _SUM_GAIN

    def forward(
        self, index: Mapping[Relation, Tensor], nodes: Nodes, edges: Edges
    ) -> tuple[Nodes, Edges]:
        # A node that receives nothing, such as an exit, is updated all the same.
        received = {kind: x.new_zeros(len(x), self.message_width) for kind, x in nodes.items()}
        messages = {}
        for relation, network in zip(self.relations, self.messages.values(), strict=True):
            source, target = relation
            sent = network(nodes[source], nodes[target], index[relation], edges[relation])
            received[target].index_add_(0, index[relation][1], sent)
            messages[relation] = sent
        updated = {
            kind: nodes[kind][:, : self.width] + update(torch.cat([nodes[kind], received[kind]], 1))
            for kind, update in self.updates.items()
        }
        return updated, messages


class GNN(nn.Module):
    """Residual layers, of which each reads the messages of the one before as its edge inputs.

    With `people_only`, the last layer leaves out the virtual nodes, which nothing would read.
    """

    def __init__(
        self,
        settings: NeuralSettings,
        relations: Sequence[Relation],
        depth: int,
        node_size: int,
        edge_size: int,
        *,
        people_only: bool = False,
    ) -> None:
        super().__init__()
        kinds = list(dict.fromkeys(source for source, _ in relations))
        self.layers = nn.ModuleList()
        for number in range(1, depth + 1):
            updated = ["person"] if people_only and number == depth else kinds
            self.layers.append(_Layer(settings, relations, updated, node_size, edge_size))
            node_size, edge_size = settings.width, settings.message_width
        self.outputs = node_size

    def forward(
        self, index: Mapping[Relation, Tensor], nodes: Nodes, edges: Edges
    ) -> tuple[Nodes, Edges]:
        for layer in self.layers:
            nodes, edges = layer(index, nodes, edges)
        return nodes, edges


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
