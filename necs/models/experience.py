"""What a learned model has seen, so that an experiment on it can say whether it has seen enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from necs.crowd import Crowd, Noise, Segment
from necs.crowd.crowd import find_way
from necs.geometry.neighbours import neighbours
from necs.geometry.site import Site
from necs.geometry.vectors import dot, length, unit
from necs.models.situations import ALIGNED, ALONG, SPEEDS, WALKING, Situations, measured_rows, walks

_SPOTS = 4000
_CLEAR_WAY = 5.0  # m to the next corner or the goal
_AT_ANY_SPEED = ("nearest", "lone", "in_front", "cluster", "opening")
_SIMILAR_SPEED = 0.25  # m/s
_ANYWHERE = (0, 0, 1, 0, 10, 0, 1.0)  # the spot of a model that has no site of its own
BINS = 64  # the last holds all larger values too
_RADIUS = 1.5  # m, within which neighbours are counted for a density
_DENSITY = 1 / (math.pi * _RADIUS**2)  # per m², of one neighbour
_SPEED = 0.1  # m/s, the width of a bin
_RARE = 0.005  # share of the training steps at either end, which teach too little
_FAR = 1.25  # times the end of the range that is left
_MANY = 0.1  # share of a run that must lie so far outside


@dataclass(frozen=True, eq=False)
class Experience:
    """Counts of the training steps on which a simulated person walked in some situation.

    Offsets are ahead and to the left of the walker, in 41 cells of 0.25 m around zero. An axis of
    two is for a neighbour who walks the other way, then the same way.

    Attributes:
        nearest: Steps `[2, 41, 41]` by the offset of the nearest neighbour.
        lone: Steps `[2, 41]` by the offset to the left of the only neighbour within 7.5 m.
        in_front: Steps `[64]` by the number of people in front, within 5 m.
        cluster: Steps `[64]` by the number of people who stand in the way.
        opening: Steps `[41]` by the width of the opening in a standing crowd ahead.
        spots: Places `[S, 7]` where people walked: position in m, heading, destination in m, and
            whether there is a destination.
        flow: The mean direction of walking `[2]`, whose length is 1 if all go one way.
        context: The share of neighbours who were replayed and not simulated.
        densities: Steps `[64]` by the number of people within 1.5 m, or None in older files.
        speeds: Steps `[64]` by speed in bins of 0.1 m/s, or None in older files.
        by_speed: The first five histograms and those of strangers' positions and velocities, each
            with the walker's speed as its first axis, or None in older files.
    """

    nearest: Tensor
    lone: Tensor
    in_front: Tensor
    cluster: Tensor
    opening: Tensor
    spots: Tensor
    flow: Tensor
    context: Tensor
    densities: Tensor | None = None
    speeds: Tensor | None = None
    by_speed: dict[str, Tensor] | None = None

    @classmethod
    def of(cls, segments: Sequence[Segment]) -> Self:
        """Count the situations in some segments.

        Args:
            segments: The segments that a model is trained on.

        Returns:
            Their histograms, and up to about 4,000 places where people walked.
        """
        counts: dict[str, Tensor] = {}
        totals: dict[str, Tensor] = {}
        spots, each = [], -(-_SPOTS // len(segments))
        for segment in segments:
            for met in Situations.in_parts(segment.tracks):
                counts, totals = _add(counts, met.count()), _add(totals, _totals(met))
            rows, _ = measured_rows(segment.tracks)
            spots.append(_spots(rows[walks(rows)], each))
        totals["flow"] = totals["flow"] / totals.pop("walkers").clamp(min=1)
        totals["context"] = totals["context"] / totals.pop("neighbours").clamp(min=1)
        totals |= {name: counts[name].sum(0) for name in _AT_ANY_SPEED}
        against, along = totals["nearest"].tensor_split([ALONG])
        totals["nearest"] = torch.stack([against[0], along.sum(0)])
        if len({segment.tracks.people.site for segment in segments}) > 1:
            # Places and directions mean nothing across sites, so it is probed on an open field.
            totals["flow"], spots = torch.zeros(2), [torch.tensor([_ANYWHERE])]
        return cls(**totals, spots=torch.cat(spots), by_speed=_compact(counts))

    def after(self, earlier: Self | None) -> Self:
        """Add the counts of an earlier training.

        Args:
            earlier: What the model had met before, or None.

        Returns:
            The sum of both counts. The places and the flow stay the latest.
        """
        if earlier is None:
            return self
        names = (*_AT_ANY_SPEED, "densities", "speeds")
        pairs = {name: (getattr(self, name), getattr(earlier, name)) for name in names}
        sums: dict[str, Any] = {k: None if b is None else a + b for k, (a, b) in pairs.items()}
        if self.by_speed and earlier.by_speed:
            wide = {name: counts.long() for name, counts in self.by_speed.items()}
            sums["by_speed"] = _compact(_add(wide, earlier.by_speed))
        return replace(self, **sums)


def steps_at(seen: Experience, name: str, slowest: float, fastest: float) -> Tensor:
    """Return a histogram of the steps at about these speeds in m/s, or an older file's of all."""
    if seen.by_speed is None:
        counts = getattr(seen, name)
        # Nor does it tell companions from strangers.
        return counts[[0, 1, 1]] if name == "nearest" else counts
    middle = (SPEEDS[1:] + SPEEDS[:-1]) / 2
    slowest = min(slowest, float(middle[-1]))
    similar = (middle >= slowest - _SIMILAR_SPEED) & (middle <= fastest + _SIMILAR_SPEED)
    return seen.by_speed[name][similar].sum(0)


def walking_speed(seen: Experience) -> float | None:
    """Return the median speed in m/s of those who walked, if the file has their speeds."""
    if seen.speeds is None:
        return None
    walking = seen.speeds * (torch.arange(BINS) > round(WALKING / _SPEED))
    return round(_SPEED * _quantile(walking, 0.5), 1) if walking.any() else None


def _add(totals: dict[str, Tensor], more: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name: counts + totals.get(name, 0) for name, counts in more.items()}


def _compact(counts: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name: x.clamp(max=2**31 - 1).int() for name, x in counts.items()}


def _totals(met: Situations) -> dict[str, Tensor]:
    crowd = met.crowd
    return {
        "densities": count_densities(crowd.site, crowd.position, crowd.scene, crowd.simulated),
        "speeds": count_speeds(length(crowd.velocity)[crowd.simulated]),
        "flow": unit(crowd.velocity)[met.walks].sum(0),
        "walkers": met.walks.sum(),
        "context": (~crowd.simulated[met.other]).sum(),
        "neighbours": torch.tensor(len(met.other)),
    }


def _spots(walkers: Crowd, count: int) -> Tensor:
    """Pick places where somebody walked, preferring those with a long, straight way ahead."""
    chance = Noise(0).uniform(torch.arange(len(walkers)), 1)[:, 0]
    walkers = walkers[chance.argsort()[: 4 * count]]
    way = find_way(walkers)
    ahead = (way.waypoint - walkers.position).where(
        way.aims[:, None], _CLEAR_WAY * walkers.velocity
    )
    clear = (length(ahead) >= _CLEAR_WAY) & (dot(unit(ahead), unit(walkers.velocity)) > ALIGNED)
    spots = torch.column_stack([walkers.position, unit(ahead), way.goal, way.aims])
    return (spots[clear] if clear.any() else spots[length(ahead) > 0])[:count]


def count_densities(site: Site, position: Tensor, scene: Tensor, simulated: Tensor) -> Tensor:
    """Return the histogram `[BINS]` of the numbers of neighbours that the `simulated` have."""
    receiver = neighbours(site, position, scene, _RADIUS, through_walls=True)[1]
    return _histogram(torch.bincount(receiver, minlength=len(position))[simulated])


def count_speeds(speed: Tensor) -> Tensor:
    """Return the histogram `[BINS]` of speeds `[n]` in m/s."""
    return _histogram((speed / _SPEED).round().long())


def describe_densities(trained: Tensor, met: Tensor) -> str | None:
    """Say so if many of the densities that were `met` lie far outside the `trained` ones."""
    if not (found := _far_outside(trained, met)):
        return None
    share, usual, low, high = found
    return (
        f"was trained at densities of {low * _DENSITY:.1f} to {high * _DENSITY:.1f} people per m² "
        f"(neighbours within {_RADIUS:g} m), but spends {100 * share:.0f} % of these steps far "
        f"outside them, at about {usual * _DENSITY:.1f}"
    )


def describe_speeds(trained: Tensor, met: Tensor) -> str | None:
    """Say so if many of the people's own speeds lie far outside the `trained` ones."""
    if not (found := _far_outside(trained, met)):
        return None
    share, usual, low, high = found
    return (
        f"was trained at speeds of {low * _SPEED:.1f} to {high * _SPEED:.1f} m/s, but "
        f"{100 * share:.0f} % of these people are to walk far outside them, at about "
        f"{usual * _SPEED:.1f} m/s"
    )


def _histogram(bins: Tensor) -> Tensor:
    return torch.bincount(bins.clamp(max=BINS - 1), minlength=BINS).cpu()


def _far_outside(trained: Tensor, met: Tensor) -> tuple[float, int, int, int] | None:
    """Return the share that is far outside, its median bin, and the ends of the trained range."""
    low, high = _quantile(trained, _RARE), _quantile(trained, 1 - _RARE)
    bins = torch.arange(BINS)
    # One bin more, as counts are whole numbers.
    far = met * ((bins < low / _FAR - 1) | (bins > high * _FAR + 1))
    share = float(far.sum() / met.sum().clamp(min=1))
    return (share, _quantile(far, 0.5), low, high) if share >= _MANY else None


def _quantile(counts: Tensor, share: float) -> int:
    return int((counts.cumsum(0) < share * counts.sum()).sum())
