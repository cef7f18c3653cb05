"""Set-ups like those of a model's training data: a walker, a stranger, and the others around."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import torch
from torch import Tensor

from necs.crowd.encounters import closest_approach
from necs.models.situations import COURSE_AXES, PAIR_AXES, SIZES, SPEEDS, bin_of
from necs.probes.verdict import LEAST_COVERAGE

_MOST_PEOPLE = 32  # around a walker, as the time of a trial grows with its square
_CANDIDATES = 40  # that are drawn for each set-up, so that rare encounters are among them
_NEAREST = 0.4  # m; nearer people touch, which none of the laws describes
_NEAR_MISS, _SOON = 0.9, 4.0  # m and s, of a closest approach that counts as an encounter


@dataclass(frozen=True, eq=False)
class SetUps:
    """S walkers with K neighbours each, in the walker's frame. The first's force is measured."""

    speed: Tensor  # [S] m/s
    offset: Tensor  # [S, K, 2] m, NaN for nobody
    velocity: Tensor  # [S, K, 2] m/s
    coverage: Tensor  # [S], training steps with a stranger on a similar course

    def __len__(self) -> int:
        return len(self.speed)

    def __getitem__(self, which: Tensor | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def own_velocity(self) -> Tensor:
        """The walkers' velocities `[S, 2]` in m/s."""
        return torch.stack([self.speed, torch.zeros_like(self.speed)], dim=1)

    def course(self) -> tuple[Tensor, Tensor]:
        """Return the distance `[S]` in m and the time `[S]` in s of the closest approach."""
        return closest_approach(self.offset[:, 0], self.velocity[:, 0] - self.own_velocity)


def draw_setups(counts: Mapping[str, Tensor], size: int, random: np.random.Generator) -> SetUps:
    """Draw up to `size` set-ups from an experience's `by_speed`, all of them with coverage.

    Most neighbours are far off and do nothing. So half of the strangers are chosen among those
    who are about to pass close by, and the other half with a preference for the near ones.
    """
    strangers = counts["strangers"].double().numpy()
    bins = _draw_cells(
        strangers.sum((1, 2, 3, 4)), _CANDIDATES * size * int(strangers.any()), random
    )[0]
    speed, (offset, velocity) = _within(SPEEDS, bins, random), _people(strangers, bins, random)
    pool = SetUps(speed, offset[:, None], velocity[:, None], torch.zeros(len(speed)))
    (miss, time), distance = pool.course(), offset.norm(dim=1)
    coverage = counts["courses"].sum(0)[tuple(map(bin_of, (miss, time), COURSE_AXES))]
    covered = (coverage >= LEAST_COVERAGE) & (distance > _NEAREST)
    meets = (miss < _NEAR_MISS) & (time > 0) & (time < _SOON)
    weight = sum(x / x.sum().clamp(min=1e-9) for x in (covered & meets, covered / distance**2))
    chance = np.asarray(weight, dtype=float)
    count = min(size, int(np.count_nonzero(chance)))
    chosen = random.choice(len(chance), count, False, chance / chance.sum()) if count else bins[:0]
    others = _others(counts, bins[chosen], random)
    both = (
        torch.cat(x, dim=1)
        for x in zip((pool.offset[chosen], pool.velocity[chosen]), others, strict=True)
    )
    return SetUps(speed[chosen], *both, coverage[chosen])  # type: ignore[call-arg]


def ordinary_counts() -> dict[str, Tensor]:
    """Return the counts of an imagined open square, for a simulator that has no experience."""
    walking = (SPEEDS[:-1] >= 0.7) & (SPEEDS[:-1] < 1.5)
    area, plenty = PAIR_AXES[0].square().diff(), float(LEAST_COVERAGE)
    strangers = torch.zeros(len(walking), *(len(edges) - 1 for edges in PAIR_AXES))
    strangers[walking, :, :, :4] = area[:, None, None, None]
    return {
        "strangers": strangers,
        "courses": torch.full((1, *(len(edges) - 1 for edges in COURSE_AXES)), plenty),
        "around": plenty * walking[:, None] * (torch.arange(SIZES) <= _MOST_PEOPLE),
    }


def _others(
    counts: Mapping[str, Tensor], bins: np.ndarray, random: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Return the offsets and velocities `[S, K - 1, 2]` of the people around the first."""
    met = counts["around"].sum(0)[1:].double().numpy()
    met = np.append(met[: _MOST_PEOPLE - 1], met[_MOST_PEOPLE - 1 :].sum())
    # Small and large crowds must both be tried, to see whether forces add up.
    chance = (met >= min(LEAST_COVERAGE, met.max())) / np.arange(1, len(met) + 1)
    number = torch.tensor(_draw_cells(chance, len(bins), random)[0])
    most = int(np.flatnonzero(chance).max())
    people = _people(counts["strangers"].double().numpy(), bins.repeat(most), random)
    offset, velocity = (x.view(len(bins), most, 2) for x in people)
    present = (torch.arange(most) < number[:, None]) & (offset.norm(dim=2) > _NEAREST)
    return offset.where(present[..., None], torch.nan), velocity


def _people(
    strangers: np.ndarray, bins: np.ndarray, random: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Return an offset and a velocity `[n, 2]` for walkers whose speeds are in these `bins`."""
    cells = np.zeros((len(PAIR_AXES), len(bins)), dtype=int)
    for own in np.unique(bins):
        cells[:, bins == own] = _draw_cells(strangers[own], int((bins == own).sum()), random)
    distance, angle, speed, direction = (
        _within(edges, cell, random) for edges, cell in zip(PAIR_AXES, cells, strict=True)
    )
    side = torch.tensor(random.choice([-1.0, 1.0], len(bins)), dtype=torch.float32)
    offset, velocity = torch.polar(distance, side * angle), torch.polar(speed, side * direction)
    return torch.view_as_real(offset), torch.view_as_real(velocity)


def _draw_cells(counts: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    """Return `[axes, size]`: cells of a histogram, each as often as its count says."""
    if not size:
        return np.zeros((counts.ndim, 0), dtype=int)
    flat = random.choice(counts.size, size, p=counts.ravel() / counts.sum())
    return np.array(np.unravel_index(flat, counts.shape))


def _within(edges: Tensor, bins: np.ndarray, random: np.random.Generator) -> Tensor:
    return torch.lerp(edges[bins], edges[bins + 1], torch.tensor(random.random(len(bins))).float())
