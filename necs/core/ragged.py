"""Lists of unequal length, stored end to end."""

import torch
from torch import Tensor


def pick(values: Tensor, index: Tensor) -> Tensor:
    """Return `values[index]`, several times faster on a CPU."""
    return values.index_select(0, index)


def expand(first: Tensor, count: Tensor) -> tuple[Tensor, Tensor]:
    """Return the number `[E]` of the range and the value `[E]` of all that N ranges hold."""
    owner = torch.repeat_interleave(count)
    shift = first + count - count.cumsum(0)
    return owner, torch.arange(len(owner), device=owner.device) + pick(shift, owner)


def least(values: Tensor, owner: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Return each owner's least value `[size]`, and its first index `[size]` in `values` `[E]`.

    An owner without values gets infinity, and an index that is valid unless E is 0.
    """
    smallest = values.new_full((size,), torch.inf).scatter_reduce_(0, owner, values, "amin")
    last = max(len(values) - 1, 0)
    index = torch.arange(len(values), device=values.device)
    index.masked_fill_(values != pick(smallest, owner), last)
    return smallest, owner.new_full((size,), last).scatter_reduce_(0, owner, index, "amin")
