"""What a learned model has seen, so that an experiment on it can say whether it has seen enough."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from necs.core.conditions import count_densities, count_speeds
from necs.core.crowd import Crowd
from necs.core.neighbours import neighbours, separation
from necs.core.noise import Noise
from necs.core.routes import find_way
from necs.core.segment import Segment
from necs.core.vectors import dot, length, to_frame, unit

CELL = 0.25  # m, of all histograms over space
CELLS = 20  # to each side of zero
SIZES = 64  # the largest count holds all larger ones too
_WALKING = 0.3  # m/s; slower people stand
_ALIGNED = 0.7  # cosine, for walking with or against someone
_ALONE = 7.5  # m, in which a lone pair has no third
_RANGE = 5.0  # m, within which a crowd is counted
_CLUSTER_NEAR, _CLUSTER_SIDE = 1.5, 2.0  # m ahead and aside
_FLANK = 6  # people standing on each side of a gap, at least
_SPOTS = 4000
_CLEAR_WAY = 5.0  # m to the next corner or the goal
_COUNTS = ("nearest", "lone", "in_front", "cluster", "opening", "densities", "speeds")
_ANYWHERE = (0, 0, 1, 0, 10, 0, 1.0)  # the spot of a model that has no site of its own


@dataclass(frozen=True, eq=False)
class Experience:
    """Counts of the steps on which a simulated person walked in some situation.

    Offsets are ahead and to the left of the walker, in cells centred on multiples of `CELL`. An
    axis of two is for a neighbour who walks the other way, then the same way.
    """

    nearest: Tensor  # [2, 2 * CELLS + 1, 2 * CELLS + 1], by the nearest neighbour's offset
    lone: Tensor  # [2, 2 * CELLS + 1], by the offset to the left, with nobody else near
    in_front: Tensor  # [SIZES], by the number of people in front
    cluster: Tensor  # [SIZES], by the number who stand in the way
    opening: Tensor  # [2 * CELLS + 1], by the width of the opening in a standing crowd ahead
    spots: Tensor  # [S, 7]: position, heading, goal, and whether there is a goal
    flow: Tensor  # [2], the mean direction of walking; its length is 1 if all go one way
    context: Tensor  # [], the share of neighbours that were not simulated
    # Of all simulated people, as `conditions` counts them. Older files have none.
    densities: Tensor | None = None  # [BINS]
    speeds: Tensor | None = None  # [BINS]

    @classmethod
    def of(cls, segments: Sequence[Segment]) -> Self:
        totals: dict[str, Tensor] = {}
        spots, each = [], -(-_SPOTS // len(segments))
        for segment in segments:
            crowd = _all_instants(segment)
            walks = crowd.simulated & (length(crowd.velocity) > _WALKING)
            for name, counts in (_count(crowd, walks) | _conditions(crowd)).items():
                totals[name] = totals.get(name, 0) + counts
            spots.append(_spots(crowd[walks], each))
        steps = {name: totals.pop(name).clamp(min=1) for name in ("walkers", "neighbours")}
        totals["flow"] = totals["flow"] / steps["walkers"]
        totals["context"] = totals["context"] / steps["neighbours"]
        if len({segment.tracks.people.site for segment in segments}) > 1:
            # Places and directions mean nothing across sites, so it is probed on an open field.
            return cls(**totals | {"flow": torch.zeros(2)}, spots=torch.tensor([_ANYWHERE]))
        return cls(**totals, spots=torch.cat(spots))

    def after(self, earlier: Self | None) -> Self:
        """Add the counts of an `earlier` training. The places and the flow stay the latest."""
        if earlier is None:
            return self
        pairs = {name: (getattr(self, name), getattr(earlier, name)) for name in _COUNTS}
        sums: dict[str, Any] = {k: None if b is None else a + b for k, (a, b) in pairs.items()}
        return replace(self, **sums)


def cell_of(offset: Tensor) -> Tensor:
    return (offset / CELL).round().long() + CELLS


def _all_instants(segment: Segment) -> Crowd:
    tracks = segment.tracks
    frame, person = tracks.measured.nonzero().T
    position, velocity = tracks.position[frame, person], tracks.velocity[frame, person]
    return replace(tracks.people[person], position=position, velocity=velocity, scene=frame)


def _conditions(crowd: Crowd) -> dict[str, Tensor]:
    return {
        "densities": count_densities(crowd.site, crowd.position, crowd.scene, crowd.simulated),
        "speeds": count_speeds(length(crowd.velocity)[crowd.simulated]),
    }


def _count(crowd: Crowd, walks: Tensor) -> dict[str, Tensor]:
    edges = neighbours(crowd.site, crowd.position, crowd.scene, _ALONE)
    edges = edges[:, walks[edges[1]]]
    other, walker = edges
    heading, side = unit(crowd.velocity), 2 * CELLS + 1
    offset = to_frame(-separation(crowd.site, crowd.position, edges), heading[walker])
    (ahead, aside), distance, cell = offset.T, length(offset), cell_of(offset)

    def number(which: Tensor) -> Tensor:
        return torch.bincount(walker[which], minlength=len(crowd))

    def least(values: Tensor, which: Tensor) -> Tensor:
        far = torch.full_like(crowd.pace, _ALONE)
        return far.scatter_reduce(0, walker[which], values[which], "amin")

    def by_size(which: Tensor) -> Tensor:
        return torch.bincount(number(which)[walks].clamp(max=SIZES - 1), minlength=SIZES)

    stands = length(crowd.velocity)[other] <= _WALKING
    cosine = dot(heading[walker], heading[other])
    kind, everybody = (cosine > 0).long(), torch.ones_like(stands)
    passes = ~stands & (cosine.abs() > _ALIGNED) & (cell[:, 1] >= 0) & (cell[:, 1] < side)
    nearest = (
        passes
        & (distance == least(distance, everybody)[walker])
        & (cell[:, 0] >= 0)
        & (cell[:, 0] < side)
    )
    lone = passes & (number(everybody)[walker] == 1)
    in_front = (ahead > 0) & (distance < _RANGE)
    blocks = in_front & stands & (ahead > _CLUSTER_NEAR)
    flanks = blocks & (aside > 0), blocks & (aside <= 0)
    flanked = torch.minimum(*map(number, flanks)) >= _FLANK
    width = least(aside.abs(), flanks[0]) + least(aside.abs(), flanks[1])
    return {
        "nearest": torch.bincount(
            ((kind * side + cell[:, 0]) * side + cell[:, 1])[nearest], minlength=2 * side**2
        ).view(2, side, side),
        "lone": torch.bincount((kind * side + cell[:, 1])[lone], minlength=2 * side).view(2, side),
        "in_front": by_size(in_front),
        "cluster": by_size(blocks & (aside.abs() < _CLUSTER_SIDE)),
        "opening": torch.bincount((cell_of(width) - CELLS)[flanked], minlength=side),
        "flow": heading[walks].sum(0),
        "walkers": walks.sum(),
        "context": (~crowd.simulated[other]).sum(),
        "neighbours": everybody.sum(),
    }


def _spots(walkers: Crowd, count: int) -> Tensor:
    """Pick places where somebody walked, preferring those with a long, straight way ahead."""
    chance = Noise(0).uniform(torch.arange(len(walkers)), 1)[:, 0]
    walkers = walkers[chance.argsort()[: 4 * count]]
    way = find_way(walkers)
    ahead = (way.waypoint - walkers.position).where(
        way.aims[:, None], _CLEAR_WAY * walkers.velocity
    )
    clear = (length(ahead) >= _CLEAR_WAY) & (dot(unit(ahead), unit(walkers.velocity)) > _ALIGNED)
    spots = torch.column_stack([walkers.position, unit(ahead), way.goal, way.aims])
    return (spots[clear] if clear.any() else spots[length(ahead) > 0])[:count]
