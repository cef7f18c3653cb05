"""The message passing (Eq. 8) on the graph of people and virtual nodes."""

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, linear
from torch_geometric.nn import MessagePassing

from necs.geometry.neighbours import pieces
from necs.legacy.neural.edges import EdgeValues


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
