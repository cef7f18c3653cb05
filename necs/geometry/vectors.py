"""Plane geometry on tensors `[..., 2]`, with finite values and gradients at zero.

Lists of unequal length, such as each person's neighbours, are stored end to end.
"""

import torch
from torch import Tensor

TINY = 1e-12


def gather(a: Tensor, index: Tensor) -> Tensor:
    """Return `a[index]` for `a` `[N, 2]`, stored as all x and then all y.

    Results inherit that layout, in which a CPU computes on whole vector registers.
    """
    if not a.requires_grad:  # where torch has a fast way, which uses all cores
        return a.T.gather(1, index.expand(a.shape[1], -1)).T
    return torch.stack([part.contiguous().index_select(0, index) for part in a.unbind(1)]).T


def planar(a: Tensor) -> Tensor:
    """Return `a` stored as all x and then all y, which `gather` reads without a copy."""
    return a.movedim(-1, 0).contiguous().movedim(0, -1)


def scatter(a: Tensor, index: Tensor, size: int) -> Tensor:
    """Return the sums `[size, 2]` of the rows of `a` `[E, 2]` that share an `index` `[E]`."""
    # One component at a time: a CPU adds along a flat tensor several times faster.
    sums = [a.new_zeros(size).scatter_add_(0, index, part.contiguous()) for part in a.unbind(1)]
    return torch.stack(sums, dim=1)


def dot(a: Tensor, b: Tensor) -> Tensor:
    # Several times faster on a CPU than a sum over an axis of two.
    (ax, ay), (bx, by) = a.unbind(-1), b.unbind(-1)
    return torch.addcmul(ax * bx, ay, by)


def cross(a: Tensor, b: Tensor) -> Tensor:
    """Positive where `b` points to the left of `a`."""
    (ax, ay), (bx, by) = a.unbind(-1), b.unbind(-1)
    return ax * by - ay * bx


def root(squared: Tensor) -> Tensor:
    """The square root, in a form that a CPU computes in half the time of `sqrt`."""
    squared = squared.clamp(min=TINY)
    return squared * squared.rsqrt()


def length(a: Tensor) -> Tensor:
    return dot(a, a).clamp(min=TINY).sqrt()


def unit(a: Tensor) -> Tensor:
    """The direction of `a`; zero for a zero vector."""
    return a / length(a)[..., None]


def left(a: Tensor) -> Tensor:
    """`a` turned by a quarter, anticlockwise."""
    return torch.stack([-a[..., 1], a[..., 0]], dim=-1)


def limit(a: Tensor, longest: float | Tensor) -> Tensor:
    """`a`, shortened where it is longer than `longest`."""
    return a * (longest / length(a)).clamp(max=1)[..., None]


def to_frame(a: Tensor, heading: Tensor) -> Tensor:
    """The parts of `a` along and to the left of the unit vector `heading`."""
    return torch.stack([dot(heading, a), cross(heading, a)], dim=-1)


def from_frame(a: Tensor, heading: Tensor) -> Tensor:
    """The inverse of `to_frame`."""
    return a[..., :1] * heading + a[..., 1:] * left(heading)


def nearest_on_segment(point: Tensor, start: Tensor, end: Tensor) -> Tensor:
    along = end - start
    share = (dot(point - start, along) / dot(along, along).clamp(min=TINY)).clamp(0, 1)
    return start + share[..., None] * along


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
