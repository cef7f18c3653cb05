"""The small networks of which the model is made."""

from itertools import pairwise

import torch
from torch import Tensor, nn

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
        beyond = (values - (self.at + self.width * shift)) * (sharper.exp() / self.width)
        return 1 - torch.sigmoid(deeper - 1) * torch.sigmoid(beyond)
