"""How large a model may be. The limits also hold for the config in a stored file."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import torch
from pydantic import Field
from torch.overrides import TorchFunctionMode

from necs.errors import NecsError

MOST_FEATURES = 4096  # of a node, a message, a hidden layer or the latent
MOST_LAYERS = 64  # of one stage
MOST_WEIGHTS = 100_000_000  # 400 MB
MOST_TENSORS = 20_000
MOST_PROPOSALS = 1024
MOST_EXIT_NODES = 1000  # along one exit
MOST_THREADS = 1024
MOST_WINDOWS = 10_000  # in a batch, from a segment, or in a calibration
LONGEST_WINDOW = 10_000  # steps

Features = Annotated[int, Field(gt=0, le=MOST_FEATURES)]
Depth = Annotated[int, Field(ge=0, le=MOST_LAYERS)]
Windows = Annotated[int, Field(gt=0, le=MOST_WINDOWS)]
Steps = Annotated[int, Field(gt=0, le=LONGEST_WINDOW)]
Neighbours = Annotated[int, Field(gt=0, le=1_000_000)]
Substep = Annotated[float, Field(ge=1e-4)]  # s; the noise of all sub-steps is drawn at once

_ALLOCATING = (torch.empty, torch.zeros, torch.ones, torch.full, torch.rand, torch.randn)


class WeightLimit(TorchFunctionMode):
    """Stops a network's constructor before it allocates the tensor that would pass a limit.

    The size of a user's network does not follow from its options. Nor can it be built on torch's
    meta device first, as a constructor may read the values of its tensors.
    """

    def __init__(self) -> None:
        super().__init__()
        self.weights = self.tensors = 0

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if func in _ALLOCATING:
            shape = args[0] if args and isinstance(args[0], Sequence) else kwargs.get("size", args)
            self._count(math.prod(map(int, shape)))
        elif func is torch.Tensor.clone:  # how a stack of layers is copied from its first
            self._count(args[0].numel())
        return func(*args, **kwargs)

    def _count(self, weights: int) -> None:
        self.weights, self.tensors = self.weights + weights, self.tensors + 1
        if self.weights > MOST_WEIGHTS or self.tensors > MOST_TENSORS:
            raise NecsError(
                f"this network is over the limit of {MOST_WEIGHTS:,} weights in {MOST_TENSORS:,} "
                "tensors; make its layers narrower or fewer"
            )
