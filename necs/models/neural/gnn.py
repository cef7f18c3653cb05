"""Message passing (Eq. 8) with weights for each kind of node and each pair of kinds."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu
from torch_geometric.nn import MessagePassing

from necs.models.neural.graph import Graph, Relation

Nodes = dict[str, Tensor]  # [nodes, width] for each kind
Edges = dict[Relation, Tensor]  # [E, features] for each relation


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.GELU(), nn.Linear(hidden, outputs))


class Messages(MessagePassing):
    """φ of Eq. 8: a two-layer MLP of sender, receiver and edge, summed at the receiver.

    Its first layer is split in three, so that nodes are projected before they are gathered onto
    edges. That gives the same output for half the work.
    """

    def __init__(self, width: int, edge_width: int, message_width: int) -> None:
        super().__init__(aggr="sum")
        self.sender = nn.Linear(width, message_width, bias=False)
        self.receiver = nn.Linear(width, message_width, bias=False)
        self.edge = nn.Linear(edge_width, message_width)
        self.output = nn.Linear(message_width, message_width)

    def forward(
        self, senders: Tensor, receivers: Tensor, index: Tensor, edge: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return each receiver's sum `[R, message_width]` and the messages `[E, message_width]`."""
        ends = self.sender(senders), self.receiver(receivers)
        messages = self.edge_updater(index, end=ends, edge=edge)
        size = len(senders), len(receivers)
        return self.propagate(index, messages=messages, size=size), messages

    def edge_update(self, end_i: Tensor, end_j: Tensor, edge: Tensor) -> Tensor:
        return self.output(gelu(end_i + end_j + self.edge(edge)))

    def message(self, messages: Tensor) -> Tensor:
        return messages


class _Layer(nn.Module):
    def __init__(self, edge_widths: Mapping[Relation, int], width: int, message_width: int) -> None:
        super().__init__()
        self.relations = list(edge_widths)
        self.messages = nn.ModuleDict(
            {
                "_to_".join(r): Messages(width, size, message_width)
                for r, size in edge_widths.items()
            }
        )
        receivers = dict.fromkeys(receiver for _, receiver in edge_widths)
        self.updates = nn.ModuleDict(
            {kind: mlp(width + message_width, width, width) for kind in receivers}
        )

    def forward(self, graph: Graph, nodes: Nodes, edges: Edges) -> tuple[Nodes, Edges]:
        received: Nodes = {}
        messages = {}
        for relation, network in zip(self.relations, self.messages.values(), strict=True):
            sender, receiver = relation
            total, messages[relation] = network(
                nodes[sender], nodes[receiver], graph.edges[relation], edges[relation]
            )
            received[receiver] = received[receiver] + total if receiver in received else total
        updated = {
            kind: nodes[kind] + update(torch.cat([nodes[kind], received[kind]], dim=1))
            for kind, update in self.updates.items()
        }
        return nodes | updated, messages


class GNN(nn.Module):
    """Residual message-passing layers; each layer's messages are the next one's edge features."""

    def __init__(
        self, layers: int, edge_widths: Mapping[Relation, int], width: int, message_width: int
    ) -> None:
        super().__init__()
        later = dict.fromkeys(edge_widths, message_width)
        self.layers = nn.ModuleList(
            _Layer(later if depth else edge_widths, width, message_width) for depth in range(layers)
        )

    def forward(self, graph: Graph, nodes: Nodes, edges: Edges) -> tuple[Nodes, Edges]:
        for layer in self.layers:
            nodes, edges = layer(graph, nodes, edges)
        return nodes, edges
