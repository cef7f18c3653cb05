"""Networks so small that they are fitted once, before the main one, to all their examples."""

from collections.abc import Callable

import torch
from torch import Tensor, nn


class SmallNetwork(nn.Module):
    """One hidden layer, whose outputs start at `bias`.

    Its weights are buffers, which the main network's optimiser leaves alone.
    """

    def __init__(self, inputs: int, hidden: int, bias: list[float]) -> None:
        super().__init__()
        self.hidden: Tensor  # the last row of each is its bias
        self.output: Tensor
        self.register_buffer("hidden", torch.randn(inputs + 1, hidden) / inputs**0.5)
        self.register_buffer("output", torch.tensor([[0.0] * len(bias)] * hidden + [bias]))

    def forward(self, features: Tensor) -> Tensor:
        return _outputs(self.hidden, self.output, features)

    def fit(self, features: Tensor, misfit: Callable[[Tensor], Tensor]) -> None:
        """Minimise the `misfit` in nats of all outputs, with a standard normal prior on weights."""
        hidden, output = (x.to(features).clone().requires_grad_() for x in self.buffers())
        optimizer = torch.optim.LBFGS([hidden, output], max_iter=100, line_search_fn="strong_wolfe")

        def loss() -> Tensor:
            optimizer.zero_grad()
            penalty = (hidden[:-1].square().sum() + output[:-1].square().sum()) / 2
            (total := misfit(_outputs(hidden, output, features)) + penalty).backward()
            return total

        optimizer.step(loss)
        self.hidden.copy_(hidden.detach())
        self.output.copy_(output.detach())


def _outputs(hidden: Tensor, output: Tensor, features: Tensor) -> Tensor:
    return torch.tanh(features @ hidden[:-1] + hidden[-1]) @ output[:-1] + output[-1]
