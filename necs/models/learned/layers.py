"""The small networks of which the model is made."""

from collections.abc import Iterable
from itertools import pairwise
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

# Values `[E]`, and the factor and the shift that bring them to about unit size.
Feature = tuple[Tensor, float, float]

_CACHED = 2**15  # edges whose hidden features fit a CPU's cache
_BRISK = 4.0  # an `Edge` has three weights with far to go, so each takes longer steps


def mlp(*sizes: int, gain: float = 1.0) -> nn.Sequential:
    """Return linear layers with SiLU between them. The last one's weights are scaled by `gain`."""
    layers = [nn.Linear(inputs, outputs) for inputs, outputs in pairwise(sizes)]
    with torch.no_grad():
        for hidden in layers[:-1]:
            nn.init.normal_(hidden.weight, std=(2 / hidden.in_features) ** 0.5)
        layers[-1].weight.mul_(gain)
        layers[-1].bias.zero_()
    return nn.Sequential(*[x for layer in layers for x in (nn.SiLU(inplace=True), layer)][1:])


def on_edges(network: nn.Sequential, features: list[Feature]) -> Tensor:
    """Apply an `mlp` to the `features` of E edges, and return its outputs `[outputs, E]`.

    The features' factors and shifts go into the first layer, which saves a pass over the edges.
    """
    first, *hidden, last = cast(Iterable[nn.Linear], network)
    values, *changes = zip(*features, strict=True)
    factor, shift = first.weight.new_tensor(changes)
    weight, bias = first.weight * factor, first.bias.addmv(first.weight, shift)
    columns, outputs = torch.stack(values), []
    for rows in columns.T.split(_CACHED if columns.is_cpu else max(columns.shape[1], 1)):
        rows = linear(rows, weight, bias)
        for layer in hidden:
            rows = layer(rows)
        outputs.append(torch.addmm(last.bias[:, None], last.weight, rows.T))
    return torch.cat(outputs, dim=1) if len(outputs) > 1 else outputs[0]


class Edge(nn.Module):
    """A weight that falls from 1 to a floor as its variable passes a threshold.

    The threshold, the width of the fall and the floor are learned, from a soft and shallow start.
    A network of smooth units would need far more tracks to learn an edge that is sharp.
    """

    def __init__(self, at: float, width: float) -> None:
        super().__init__()
        self.at, self.width = at, width
        self.change = nn.Parameter(torch.zeros(3))

    def forward(self, values: Tensor) -> Tensor:
        shift, sharper, deeper = _BRISK * self.change
        slope, depth = sharper.exp(), torch.sigmoid(deeper - 1)
        beyond = torch.addcmul((-self.at / self.width - shift) * slope, values, slope / self.width)
        return 1 - depth * torch.sigmoid(beyond)
