"""Set-ups like those of a model's training data, and the force of one stranger in each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from necs.crowd import Crowd
from necs.crowd.encounters import closest_approach
from necs.geometry.vectors import dot, left, to_frame
from necs.models.analytic.pair_law import Law, as_seen, pair_force
from necs.models.situations import COURSE_AXES, PAIR_AXES, SIZES, SPEEDS, bin_of
from necs.probes.lab import Lab
from necs.probes.verdict import LEAST_COVERAGE

_MOST_PEOPLE = 32  # around a walker, as the time of a trial grows with its square
_CANDIDATES = 40  # that are drawn for each set-up, so that rare encounters are among them
_NEAREST = 0.4  # m; nearer people touch, which none of the laws describes
_NEAR_MISS, _SOON = 0.9, 4.0  # m and s, of a closest approach that counts as an encounter
_FEW, _MANY = 2, 12  # other people within 5 m
_LEAST_SET_UPS = 100
_NUDGE = 0.2  # m/s to the side of the way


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


@dataclass(frozen=True, eq=False)
class Sample:
    """Set-ups, and the force `[S, 2]` in m/s² that the first neighbour of each added."""

    setups: SetUps
    force: Tensor
    chance: Tensor  # [S] m²/s⁴, the squared error that a model's random draws leave in that force

    @classmethod
    def mean_of(cls, samples: Sequence[Self]) -> Self:
        """Return the mean of samples that have the same set-ups and independent draws."""
        force = torch.stack([one.force for one in samples]).mean(0)
        chance = torch.stack([one.chance for one in samples]).mean(0) / len(samples)
        return cls(samples[0].setups, force, chance)

    def __getitem__(self, which: Tensor | slice) -> Self:
        return type(self)(self.setups[which], self.force[which], self.chance[which])

    @cached_property
    def total(self) -> float:
        """The force's sum of squares, less that of chance, which no law could explain."""
        return max(float(self.force.square().sum() - self.chance.sum()), 1e-30)

    def share_left(self, predicted: Tensor) -> float:
        """Return the share of that `total` which forces `[S, 2]` leave unexplained."""
        residual = (self.force - predicted).square().sum() - self.chance.sum()
        return max(float(residual), 0.0) / self.total

    def forces(self, law: Law, people: slice) -> Tensor:
        """Return the force `[S, K, 2]` that each of some neighbours would exert alone."""
        offset, velocity = -self.setups.offset[:, people], self.setups.velocity[:, people]
        force = pair_force(law, offset, self.setups.own_velocity[:, None], velocity)
        return as_seen(law, force, offset, offset.new_tensor([1.0, 0])).nan_to_num()

    def alone(self, law: Law) -> Tensor:
        """Return the force `[S, 2]` of the first neighbour, if there were no others."""
        return self.forces(law, slice(1))[:, 0]

    def predict(self, law: Law) -> Tensor:
        """Return what the first neighbour adds under a `law`, `[S, 2]`."""
        first = self.alone(law)
        if law.top_k is None or law.top_k >= self.setups.offset.shape[1]:
            return first
        return first - (1 - law.beyond) * self.demoted(law, first, law.top_k)[:, -1]

    def demoted(self, law: Law, first: Tensor, most: int) -> Tensor:
        """Return the force `[S, most, 2]` that drops out of the strongest k, for k up to `most`.

        It is the weaker of the `first` `[S, 2]`, who is added, and of the k-th of the others.
        """
        # The others are taken without blur, which would cost twelve times as much.
        others = self.forces(law.model_copy(update={"blur": 0.0}), slice(1, None))
        others = pad(others, (0, 0, 0, max(0, most - others.shape[1])))
        size, which = dot(others, others).topk(most)
        strongest = others.take_along_dim(which[..., None], dim=1)
        return strongest.where((dot(first, first)[:, None] > size)[..., None], first[:, None])

    def share_in_a_crowd(self, law: Law) -> float | None:
        """Return a neighbour's force among many others over that among few, in like positions.

        The `law` only says which positions are alike. None means that there were no such crowds.
        """
        others, alone = self.setups.offset[:, 1:, 0].isfinite().sum(1), self.alone(law)
        groups = others >= _MANY, others <= max(_FEW, int(others.min()))
        if others.min() >= _MANY or min(some.sum() for some in groups) < _LEAST_SET_UPS:
            return None
        many, few = (
            dot(self.force[some], alone[some]).sum() / dot(alone[some], alone[some]).sum()
            for some in groups
        )
        return float(many / few) if few > 0 and many.isfinite() else None

    def unexplained(self, law: Law) -> float:
        """Return the share that a law leaves unexplained, which is at most all."""
        return min(1.0, self.share_left(self.predict(law)))


class LawLab(Lab):
    def one_more(self, setups: SetUps, member: int) -> Sample:
        """Return the set-ups as they fit the floor, with the force that the first neighbour adds.

        This is the walker's acceleration among all neighbours less that without the first. Unlike
        Eq. 4, it does not ask a model that has only met crowds what it would do alone. It is taken
        twice, with draws that are this `member`'s own, to see how much of it is chance.
        """

        def read(crowd: Crowd, memory: Tensor, heading: Tensor) -> Tensor:
            walker = torch.arange(len(heading), device=heading.device)
            rest, forces = (crowd.key >> 32) != 1, []
            for turn in range(1 if self._is_exact else 2):
                noise = self._noise.fork("law", member, turn)
                among = self._acceleration(crowd, memory, noise)[walker]
                without = self._acceleration(crowd[rest], memory[rest], noise)[walker]
                forces.append(to_frame(among - without, heading))
            return torch.stack([forces[0], forces[-1]], dim=1)

        offsets, speed = setups.offset.double().numpy(), setups.speed.numpy()
        spots = self._find_spots(offsets[:, :1])
        offsets[~self._on_floor(spots, offsets)] = np.nan
        readings = self._run(read, (2, 2), spots, offsets, speed, setups.velocity.numpy())
        one, other = torch.tensor(readings).float().unbind(1)
        placed = replace(setups, offset=torch.tensor(offsets).float())
        return Sample(placed, (one + other) / 2, (one - other).square().sum(1) / 4)

    def walking(self, speeds: np.ndarray) -> dict[str, float]:
        """Return the `relaxation` in s and the `noise` in m/s per √s of lone walkers."""

        def read(crowd: Crowd, memory: Tensor, heading: Tensor) -> Tensor:
            leftward, rightward = (
                self._acceleration(
                    replace(crowd, velocity=crowd.velocity + nudge * left(heading)), memory
                )
                for nudge in (_NUDGE, -_NUDGE)
            )
            one, other = (self.simulator(crowd, memory, self._noise.fork(n)) for n in (1, 2))
            rate = to_frame(rightward - leftward, heading)[:, 1] / (2 * _NUDGE)
            return torch.column_stack([rate, (one.velocity - other.velocity).square().mean(1) / 2])

        nobody = np.full((len(speeds), 1, 2), np.nan)
        readings = self._run(read, (2,), self._find_spots(nobody), nobody, speeds, nobody)
        rate, variance = np.nanmean(readings, axis=0)
        return {"relaxation": 1 / max(rate, 0.1), "noise": np.sqrt(variance / self._stage.step)}
