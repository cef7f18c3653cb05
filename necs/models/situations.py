"""Histograms of the situations in which recorded people walked.

Offsets are ahead and to the left of the walker. The first axis of each histogram is the walker's
speed. They hold counts alone, so a model can be passed on without passing on a recorded row.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from necs.crowd import Crowd, Tracks
from necs.crowd.encounters import LIKELY_COMPANIONS, NEAR, closest_approach
from necs.crowd.size import whole_instants
from necs.geometry.neighbours import neighbours, separation
from necs.geometry.vectors import gather, length, pick, to_frame, unit

CELL = 0.25  # m, of the histograms over space, whose cells are centred on its multiples
CELLS = 20  # to each side of zero
SIZES = 64  # the largest count holds all larger ones too
WALKING = 0.3  # m/s; slower people stand
ALIGNED = 0.7  # cosine, for walking with or against someone
RANGE = 5.0  # m, within which neighbours are counted
AGAINST, ALONG, COMPANION = range(3)  # kinds of neighbour; the first two are strangers

# The edges of bins. The last bin of a speed holds all higher ones too.
SPEEDS = torch.cat([torch.tensor([WALKING]), torch.arange(0.5, 3.1, 0.25)])  # m/s
# Of a stranger: distance in m, angle off the walker's course, speed in m/s, and direction.
# Those on the right are mirrored to the left.
PAIR_AXES = (
    torch.tensor([0, 0.4, 0.7, 1, 1.5, 2, 3, 4, RANGE]),
    torch.linspace(0, math.pi, 7),
    torch.tensor([0, WALKING, 0.7, 1.1, 1.5, 2, 3]),
    torch.linspace(-math.pi, math.pi, 13),
)
# Of a stranger's closest approach at constant velocity: its distance in m, and the time in s.
COURSE_AXES = (
    torch.tensor([0, 0.2, 0.4, 0.6, 0.9, 1.3, RANGE]),
    torch.tensor([0, 0.01, 0.4, 0.8, 1.2, 1.8, 2.6, 4, 8]),
)

_ALONE = 7.5  # m, in which a lone pair has no third
_CLUSTER_NEAR, _CLUSTER_SIDE = 1.5, 2.0  # m ahead and aside
_FLANK = 6  # people standing on each side of a gap, at least
_SIDE = 2 * CELLS + 1
_PIECE = 2**14  # pairs of people who are followed through all frames together


def cell_of(offset: Tensor) -> Tensor:
    return (offset / CELL).round().long() + CELLS


def bin_of(values: Tensor, edges: Tensor) -> Tensor:
    """Return the bin of each value. Those beyond the `edges` count to the outermost bins."""
    return torch.bucketize(values.contiguous(), edges[1:-1].to(values), right=True)


@dataclass(frozen=True, eq=False)
class Situations:
    """N people, each at one instant of a segment, and the E neighbours of those who walk."""

    crowd: Crowd
    walks: Tensor  # [N] bool
    walker: Tensor  # [E]
    other: Tensor  # [E]
    offset: Tensor  # [E, 2] m, in the walker's frame
    velocity: Tensor  # [E, 2] m/s, the neighbour's own, in that frame
    companions: Tensor  # [E] bool

    @classmethod
    def in_parts(cls, tracks: Tracks) -> Iterator[Self]:
        """Yield those of a segment, a few instants at a time."""
        everybody, person = measured_rows(tracks)
        companions = _companions(tracks, everybody, person)
        for rows in whole_instants(everybody.scene):
            crowd, who = everybody[rows], person[rows]
            edges = _around_walkers(crowd, _ALONE)
            (other, walker), offset = edges, -separation(crowd.site, crowd.position, edges)
            heading = gather(unit(crowd.velocity), walker)
            seen = to_frame(offset, heading), to_frame(gather(crowd.velocity, other), heading)
            together = _is_among(pick(who, other), pick(who, walker), companions, tracks)
            yield cls(crowd, walks(crowd), walker, other, *seen, together)

    @cached_property
    def _distance(self) -> Tensor:
        return length(self.offset)

    @cached_property
    def _speed(self) -> Tensor:
        """The neighbours' `[E]`, in m/s."""
        return length(self.velocity)

    @cached_property
    def _own_bin(self) -> Tensor:
        return bin_of(length(self.crowd.velocity), SPEEDS)

    def count(self) -> dict[str, Tensor]:
        strangers = self._only(~self.companions & (self._distance < RANGE))
        return self._passers_by() | self._crowds() | strangers._states()

    def _only(self, which: Tensor) -> Self:
        index = which.nonzero()[:, 0]
        walker, other = pick(self.walker, index), pick(self.other, index)
        seen = gather(self.offset, index), gather(self.velocity, index)
        return type(self)(self.crowd, self.walks, walker, other, *seen, self.companions[index])

    def _passers_by(self) -> dict[str, Tensor]:
        """Count those who walk with or against the walker, if they are the nearest or alone."""
        distance, (ahead, aside) = self._distance, cell_of(self.offset).T
        cosine, everybody = unit(self.velocity)[:, 0], torch.ones_like(self.companions)
        passes = (self._speed > WALKING) & (cosine.abs() > ALIGNED)
        passes &= (aside >= 0) & (aside < _SIDE)
        nearest = passes & (ahead >= 0) & (ahead < _SIDE)
        nearest &= distance == self._least(distance, everybody)[self.walker]
        lone = passes & (self._number(everybody)[self.walker] == 1)
        way = (cosine > 0).long()
        kind = way * (1 + self.companions)
        return {
            "nearest": self._of_pairs(nearest, (kind, 3), (ahead, _SIDE), (aside, _SIDE)),
            "lone": self._of_pairs(lone, (way, 2), (aside, _SIDE)),
        }

    def _crowds(self) -> dict[str, Tensor]:
        (ahead, aside), near = self.offset.T, self._distance < RANGE
        blocks = near & (self._speed <= WALKING) & (ahead > _CLUSTER_NEAR)
        flanks = blocks & (aside > 0), blocks & (aside <= 0)
        flanked = torch.minimum(*map(self._number, flanks)) >= _FLANK
        width = self._least(aside.abs(), flanks[0]) + self._least(aside.abs(), flanks[1])
        return {
            "around": self._by_size(near),
            "in_front": self._by_size(near & (ahead > 0)),
            "cluster": self._by_size(blocks & (aside.abs() < _CLUSTER_SIDE)),
            "opening": self._histogram(flanked, flanked, (cell_of(width) - CELLS, _SIDE)),
        }

    def _states(self) -> dict[str, Tensor]:
        """Count all neighbours as strangers, by where they are and by their course."""
        (ahead, aside), (forward, leftward) = self.offset.T, self.velocity.T
        state = (
            self._distance,
            aside.abs().atan2(ahead),
            self._speed,
            leftward.where(aside >= 0, -leftward).atan2(forward),
        )
        own = length(self.crowd.velocity)[self.walker]
        course = closest_approach(self.offset, torch.stack([forward - own, leftward], dim=1))

        def binned(values: tuple[Tensor, ...], axes: tuple[Tensor, ...]) -> Tensor:
            bins = [
                (bin_of(x, edges), len(edges) - 1) for x, edges in zip(values, axes, strict=True)
            ]
            return self._of_pairs(slice(None), *bins)

        return {"strangers": binned(state, PAIR_AXES), "courses": binned(course, COURSE_AXES)}

    def _number(self, which: Tensor) -> Tensor:
        return torch.bincount(self.walker[which], minlength=len(self.crowd))

    def _least(self, values: Tensor, which: Tensor) -> Tensor:
        far = torch.full_like(self.crowd.pace, _ALONE)
        return far.scatter_reduce(0, self.walker[which], values[which], "amin")

    def _by_size(self, which: Tensor) -> Tensor:
        number = self._number(which).clamp(max=SIZES - 1)
        return self._histogram(self.walks, self.walks, (number, SIZES))

    def _of_pairs(self, which: Tensor | slice, *axes: tuple[Tensor, int]) -> Tensor:
        return self._histogram(self.walker[which], which, *axes)

    def _histogram(self, who: Tensor, which: Tensor | slice, *axes: tuple[Tensor, int]) -> Tensor:
        """Count the rows `which` of each axis's bins, by the speed of their walkers `who`."""
        shape = [len(SPEEDS) - 1, *(size for _, size in axes)]
        code = self._own_bin[who]
        for bins, size in axes:
            code = code * size + bins[which]
        return torch.bincount(code, minlength=math.prod(shape)).view(shape)


def measured_rows(tracks: Tracks) -> tuple[Crowd, Tensor]:
    """Return the R measured rows as a crowd with a scene for each frame, and their people `[R]`."""
    frame, person = tracks.measured.nonzero().T
    position, velocity = tracks.position[frame, person], tracks.velocity[frame, person]
    return replace(tracks.people[person], position=position, velocity=velocity, scene=frame), person


def walks(crowd: Crowd) -> Tensor:
    """Return who `[N]` is simulated, and does not stand."""
    return crowd.simulated & (length(crowd.velocity) > WALKING)


def _around_walkers(crowd: Crowd, radius: float) -> Tensor:
    edges = neighbours(crowd.site, crowd.position, crowd.scene, radius)
    return edges[:, pick(walks(crowd), edges[1])]


def _companions(tracks: Tracks, rows: Crowd, person: Tensor) -> Tensor:
    """Return the sorted codes `[C]` of all who stay close to a walker, each with that walker."""
    count, codes = len(tracks.people), []
    for some in whole_instants(rows.scene):
        crowd = rows[some]
        edges = _around_walkers(crowd, 1.01 * NEAR)  # so that rounding loses nobody
        close = length(separation(crowd.site, crowd.position, edges)) < NEAR
        other, walker = person[some][edges[:, close]]
        codes.append(other * count + walker)
    code, frames = torch.cat(codes).unique(return_counts=True)
    # Neighbours are listed only while the second of them walks.
    walking = tracks.measured & (length(tracks.velocity) > WALKING)
    common = [
        (tracks.measured[:, x // count] & walking[:, x % count]).sum(0) for x in code.split(_PIECE)
    ]
    return code[LIKELY_COMPANIONS.holds(frames, torch.cat(common), tracks.people.step)]


def _is_among(other: Tensor, walker: Tensor, companions: Tensor, tracks: Tracks) -> Tensor:
    """Return whether the people `other` `[E]` are `companions` of each `walker` `[E]`."""
    code = other * len(tracks.people) + walker
    ended = torch.cat([companions, companions.new_tensor([-1])])
    return pick(ended, torch.searchsorted(companions, code)) == code
