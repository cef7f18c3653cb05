"""The message passing (Eq. 8) on the graph of people and virtual nodes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, linear
from torch_geometric.nn import MessagePassing

from necs.geometry.neighbours import pieces
from necs.models.authors.graph import Graph, Relation, mlp


@dataclass(frozen=True, eq=False)
class EdgeValues:
    """A vector on each edge: `pending` applied to `parts`, which are cut like `pieces`.

    Whatever reads a message begins with a linear layer, so the message's own last layer is never
    run on the edges; it is folded into the reader's weights.
    """

    parts: Iterable[Tensor]  # a view makes its features only as the first layer reads them
    pending: nn.Linear | None = None

    def read_once(self) -> "EdgeValues":
        """Let go of each part once it is read, so that its memory serves the next layer's."""
        parts = cast(list[Tensor], self.parts)
        return EdgeValues((parts.pop(0) for _ in range(len(parts))), self.pending)

    def fold(self, reader: nn.Linear) -> tuple[Tensor, Tensor]:
        """Return the weight and bias that take `parts` to the output of `reader`."""
        if self.pending is None:
            return reader.weight, reader.bias
        return reader.weight @ self.pending.weight, reader(self.pending.bias)

    def through(self, network: nn.Sequential) -> Tensor:
        """Return the output `[E, outputs]` of a network whose first layer is linear."""
        first, *rest = network
        weight, bias = self.fold(cast(nn.Linear, first))
        rest_of_it = nn.Sequential(*rest)
        return torch.cat([rest_of_it(linear(part, weight, bias)) for part in self.parts])


Nodes = dict[str, Tensor]  # [nodes, width] for each kind
Edges = dict[Relation, EdgeValues]


class Messages(MessagePassing):
    """φ of Eq. 8: a two-layer MLP of sender, receiver and edge, summed at the receiver.

    Nodes are projected before they are gathered onto edges, and the second layer follows the sum.
    That gives the same output for a quarter of the work.
    """

    def __init__(self, width: int, edge_width: int, message_width: int) -> None:
        super().__init__(aggr="sum")
        self.sender = nn.Linear(width, message_width, bias=False)
        self.receiver = nn.Linear(width, message_width, bias=False)
        self.edge = nn.Linear(edge_width, message_width)
        self.output = nn.Linear(message_width, message_width)

    def forward(
        self, senders: Tensor, receivers: Tensor, index: Tensor, edge: EdgeValues
    ) -> tuple[Tensor, EdgeValues]:
        """Return each receiver's sum `[R, message_width]`, and the messages."""
        weight, bias = edge.fold(self.edge)
        ends = self.sender(senders), linear(receivers, self.receiver.weight, bias)
        total, parts = torch.zeros_like(ends[1]), []
        for piece, values in zip(pieces(index), edge.parts, strict=True):
            parts.append(self.edge_updater(piece, end=ends, edge=values, weight=weight))
            total = self.propagate(piece, hidden=parts[-1], total=total)
        count = torch.bincount(index[1], minlength=len(receivers))[:, None]
        summed = linear(total, self.output.weight) + count * self.output.bias
        return summed, EdgeValues(parts, self.output)

    def edge_update(self, end_i: Tensor, end_j: Tensor, edge: Tensor, weight: Tensor) -> Tensor:
        hidden = end_i.add_(end_j).addmm_(edge, weight.T)
        return gelu(hidden) if hidden.requires_grad else torch.ops.aten.gelu_(hidden)

    def message(self, hidden: Tensor) -> Tensor:
        return hidden

    def aggregate(self, inputs: Tensor, index: Tensor, total: Tensor) -> Tensor:
        return total.index_add_(0, index, inputs)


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
        for depth, layer in enumerate(self.layers):
            if depth:  # nobody else holds these messages
                edges = {relation: values.read_once() for relation, values in edges.items()}
            nodes, edges = layer(graph, nodes, edges)
        return nodes, edges
