"""The values on the nodes and the edges of the graph."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from necs.models.authors.graph import Relation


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
