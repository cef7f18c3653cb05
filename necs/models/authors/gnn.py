"""Message passing (Eq. 8), with weights for each kind of node and each pair of kinds."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, linear

from necs.models.authors.inputs import Edges, Nodes
from necs.models.neural.gnn import mlp
from necs.models.neural.graph import Relation
from necs.models.neural.settings import NeuralSettings

# The authors start from torch's default weights, which suit inputs of size 1. A sum of dozens of
# messages is larger, and would grow from layer to layer in a dense crowd or among many exits.
_SUM_GAIN = 0.25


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
