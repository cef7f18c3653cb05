"""Layers of messages on the graph of people and virtual nodes."""

from collections.abc import Mapping

import torch
from torch import nn

from necs.legacy.neural.edges import Edges, Nodes
from necs.models.authors.graph import Graph, Relation, mlp


class _Layer(nn.Module):
    def __init__(self, edge_widths: Mapping[Relation, int], width: int, message_width: int) -> None:
        # Here, as PyTorch Geometric takes over a second and 150 MB to load.
        from necs.legacy.neural.messages import Messages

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
        for depth, layer in enumerate(self.layers):
            if depth:  # nobody else holds these messages
                edges = {relation: values.read_once() for relation, values in edges.items()}
            nodes, edges = layer(graph, nodes, edges)
        return nodes, edges
