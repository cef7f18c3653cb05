"""Bodies: what is left of everybody's stride if people are discs that cannot pass each other.

Each stride is a straight line that is walked at a constant speed, and a contact counts at any time
of the step. So nobody is fast enough to jump through somebody else.
"""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from necs.crowd.crowd import Crowd
from necs.crowd.simulator import Move
from necs.geometry.neighbours import neighbours, separation
from necs.geometry.vectors import TINY, dot, gather, length, nearest_on_segment, pick, scatter, unit
from necs.geometry.walls import Walls

CLOSEST = 0.21  # m between centres, which holds whatever the pushing achieves
_ROUNDS, _SWEEPS = 3, 4  # the walls hold after each round of sweeps
_MARGIN = 0.15  # m by which two may miss each other, and yet be pushed together within a round
_SLACK = 2e-3  # m of overlap that is left alone

# For pairs `[2, E]`: the distance `[E]` in m at which they touch, and the share `[E]` of a push
# that the first of them takes.
Contact = Callable[[Tensor], tuple[Tensor, Tensor]]


def keep_apart(
    crowd: Crowd, stride: Tensor, widest: float, contact: Contact, elbow: Tensor
) -> Tensor:
    """Return the strides `[N, 2]` in m that bodies and walls leave. Context keeps its own.

    No `stride` may cross a wall, and no `contact` be further apart than `widest` m. Nobody is
    pushed nearer to a wall than their `elbow` `[N]` in m.
    """
    for number in range(_ROUNDS):
        pairs = _meetings(crowd, stride, widest + _MARGIN)
        if pairs.shape[1] == 0 and number == 0:
            return stride
        pushed = _push(crowd, stride, pairs, *contact(pairs))
        if pushed is stride:
            break
        stride = held_at_walls(crowd, stride, _off_walls(crowd, stride, pushed, elbow))
    return _halt(crowd, stride)


def amended(crowd: Crowd, move: Move, wished: Tensor, stride: Tensor) -> Move:
    """Return a `move` with the `stride` `[N, 2]` in m, wherever that is not the `wished` one."""
    changed = (stride != wished).any(1, keepdim=True)
    position = crowd.site.wrap(crowd.position + stride).where(changed, move.position)
    velocity = (stride / crowd.step).where(changed, move.velocity)
    return replace(move, position=position, velocity=velocity)


def held_at_walls(crowd: Crowd, allowed: Tensor, stride: Tensor) -> Tensor:
    """Return what walls leave of a `stride` `[N, 2]`, where it is not the `allowed` one."""
    who = (stride != allowed).any(1).nonzero()[:, 0]
    held = Walls.of(crowd.site, stride).hold(pick(crowd.position, who), pick(stride, who))
    return stride.index_copy(0, who, held)


def _off_walls(crowd: Crowd, stride: Tensor, pushed: Tensor, elbow: Tensor) -> Tensor:
    """Return the `pushed` strides `[N, 2]`, with nobody pushed to within `elbow` of a wall."""
    who = (pushed != stride).any(1).nonzero()[:, 0]
    distance, inward = Walls.of(crowd.site, stride).nearest(pick(crowd.position + pushed, who))
    return pushed.index_add(0, who, (pick(elbow, who) - distance).clamp(min=0)[:, None] * inward)


def _meetings(crowd: Crowd, stride: Tensor, within: float) -> Tensor:
    """Return the pairs `[2, E]` who come `within` m during the step, unless both are context."""
    site, reach = crowd.site, within + float(length(stride).max())
    edges = neighbours(site, crowd.position + stride / 2, crowd.scene, reach, through_walls=True)
    pairs = edges[:, : edges.shape[1] // 2]
    start, end = _offsets(crowd, stride, pairs)
    moved = pick(crowd.simulated, pairs[0]) | pick(crowd.simulated, pairs[1])
    near = (moved & (_least_distance(start, end) < within)).nonzero()[:, 0]
    pairs, walls = pairs[:, near], Walls.of(site, stride)
    if not walls.can_hide or len(near) == 0:
        return pairs
    # Two who round a corner from either side of it do meet, so a wall must part them throughout.
    first = gather(crowd.position, pairs[0])
    parted = walls.separate(first, start[near])
    if parted.any():
        parted &= walls.separate(site.wrap(first + gather(stride, pairs[0])), end[near])
    return pairs[:, ~parted]


def _offsets(crowd: Crowd, stride: Tensor, pairs: Tensor) -> tuple[Tensor, Tensor]:
    """Return the way `[E, 2]` from the first of each pair to the second, before and after."""
    start = separation(crowd.site, crowd.position, pairs)
    return start, start + gather(stride, pairs[1]) - gather(stride, pairs[0])


def _least_distance(start: Tensor, end: Tensor) -> Tensor:
    return length(nearest_on_segment(torch.zeros_like(start), start, end))


def _push(crowd: Crowd, stride: Tensor, pairs: Tensor, width: Tensor, share: Tensor) -> Tensor:
    """Take from each pair the part of their approach that comes after they touch.

    Returns `stride` itself if nobody touches.
    """
    start = separation(crowd.site, crowd.position, pairs)
    # Two on one spot have no line between them, so they part along x in the order of their keys.
    side = (pick(crowd.key, pairs[1]) > pick(crowd.key, pairs[0])).to(start.dtype) - 0.5
    start[:, 0] += _SLACK * side * (length(start) < _SLACK / 4)
    free = [pick(crowd.simulated, ends) for ends in pairs]
    share = share.where(free[0] & free[1], free[0].to(share.dtype))
    who, shares = pairs.flatten(), torch.cat([-share, 1 - share])
    for _ in range(_SWEEPS):
        closing = gather(stride, pairs[1]) - gather(stride, pairs[0])
        normal, depth = _overlap(start, closing, width)
        if not depth.any():
            break
        # Pushes that add up from many sides would overshoot.
        load = stride.new_zeros(len(stride)).scatter_add_(
            0, who, shares.abs() * (depth > 0).repeat(2)
        )
        push = (depth[:, None] * normal).repeat(2, 1) * shares[:, None]
        stride = stride + scatter(push, who, len(stride)) / load.clamp(min=1).sqrt()[:, None]
    return stride


def _overlap(start: Tensor, closing: Tensor, width: Tensor) -> tuple[Tensor, Tensor]:
    """Return the normal `[E, 2]` at which pairs first touch, and how far `[E]` they go on along it.

    Their offset runs from `start` to `start + closing`. The depth is 0 for those who never touch.
    """
    speed, towards = dot(closing, closing).clamp(min=TINY), -dot(start, closing)
    clear = dot(start, start) - width.square()
    discriminant = towards.square() - speed * clear
    when = ((towards - discriminant.clamp(min=0).sqrt()) / speed).clamp(0, 1)
    normal = unit(start + when[:, None] * closing)
    depth = width - dot(normal, start + closing)
    touches = (clear < 0) | ((discriminant > 0) & (towards > 0))
    return normal, depth * (touches & (depth > _SLACK))


def _halt(crowd: Crowd, stride: Tensor) -> Tensor:
    """Stop all who would still come within `CLOSEST`, and then those who would walk into them.

    This ends, since people who all stand come no closer than they were.
    """
    while (pairs := _meetings(crowd, stride, CLOSEST)).shape[1]:
        start, end = _offsets(crowd, stride, pairs)
        nearer = _least_distance(start, end) < length(start) - 1e-6
        # Context cannot be stopped, and to stand in its way would not help.
        who = pairs[:, nearer & crowd.simulated[pairs].all(0)].flatten()
        if not stride[who].any():
            break
        stride = stride.index_fill(0, who, 0)
    return stride
