"""The pairs that a statistic counts, found without trying all those of a large crowd."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from scipy.spatial import cKDTree

from necs.crowd.encounters import Course
from necs.geometry.neighbours import neighbours
from necs.geometry.site import Site

_BATCH = 16_384  # pairs at a time, which stay in the processor's cache
_MANY = 600  # people at one instant, up to which trying all pairs is quicker than a search
_FASTEST = 8  # people, who are tried with everybody, so that a wild jump does not widen the search
_STRIDE = 1.5  # m that a person goes between two looks into the future
_MOST_LOOKS = 64
_ALL_PAIRS, _NEAREST, _DRAWN = 2000, 100, 1_000_000  # people, neighbours and pairs
_SLACK = 1e-4  # m, so that rounding loses no pair


def all_pairs(instant: np.ndarray) -> Iterator[np.ndarray]:
    """Yield, in batches `[2, n]`, the pairs of rows that share a (sorted) `instant`."""
    rows = np.arange(len(instant))
    later = np.searchsorted(instant, instant, side="right") - rows - 1
    for batch in np.split(rows, np.flatnonzero(np.diff(later.cumsum() // _BATCH)) + 1):
        count = later[batch]
        i = np.repeat(batch, count)
        yield np.stack([i, i + 1 + np.arange(len(i)) - np.repeat(count.cumsum() - count, count)])


def pairs_in_reach(
    site: Site, state: np.ndarray, instant: np.ndarray, reach: float, contact: float
) -> Iterator[np.ndarray]:
    """Yield `all_pairs`, less some that are neither within `reach` m nor collide in `reach` s.

    `state` `[rows, 4]` holds positions and velocities. Two people collide at `contact` m.
    """
    _, first, size = np.unique(instant, return_index=True, return_counts=True)
    few = np.flatnonzero(np.repeat(size <= _MANY, size))
    if math.isinf(reach) or len(few) == len(instant):
        yield from all_pairs(instant)
        return
    yield from (few[pairs] for pairs in all_pairs(instant[few]))
    for begin, count in zip(first[size > _MANY], size[size > _MANY], strict=True):
        position, velocity = np.hsplit(state[begin : begin + count], 2)
        pairs = _search(site, position, velocity, reach, contact)
        for start in range(0, pairs.shape[1], _BATCH):
            yield begin + pairs[:, start : start + _BATCH]


def _search(
    site: Site, position: np.ndarray, velocity: np.ndarray, reach: float, contact: float
) -> np.ndarray:
    """Return such pairs `[2, E]` of the people at one instant, each once."""
    near, people = pairs_within(site, position, reach), len(position)
    codes = []
    for pairs in _might_meet(site, position, velocity, reach, contact):
        offset, relative = (x.take(pairs[0], 0) - x.take(pairs[1], 0) for x in (position, velocity))
        course = Course.of(torch.from_numpy(site.shortest(offset)), torch.from_numpy(relative))
        closest = course.distance_after(course.closest_time(horizon=reach, at_rest=1e-18))
        far = course.squared_distance > (reach + _SLACK) ** 2
        one, other = np.sort(pairs[:, (far & (closest < contact + _SLACK)).numpy()], axis=0)
        codes.append(one * people + other)
    return np.hstack([near, np.divmod(np.unique(np.concatenate(codes)), people)])


def _might_meet(
    site: Site, position: np.ndarray, velocity: np.ndarray, horizon: float, contact: float
) -> Iterator[np.ndarray]:
    """Yield pairs `[2, E]`, among which are all who come within `contact` in `horizon` s."""
    velocity = velocity - np.median(velocity, axis=0)  # a shared drift brings nobody closer
    people, speed = len(position), np.hypot(*velocity.T)
    usual, fastest = np.split(speed.argsort(), [-_FASTEST])
    yield np.stack([fastest.repeat(people), np.tile(np.arange(people), len(fastest))])
    way = horizon * speed[usual[-1]]
    looks = int(np.clip(np.ceil(way / _STRIDE), 1, _MOST_LOOKS))
    for time in (np.arange(looks) + 0.5) * horizon / looks:
        # At the look that is nearest to their contact, each is half a stride from it at most.
        then = position[usual] + time * velocity[usual]
        yield usual[pairs_within(site, then, contact + way / looks)]


def pairs_within(site: Site, position: np.ndarray, radius: float) -> np.ndarray:
    """Return each pair `[2, E]` of `position` `[N, 2]` within about `radius` once, and no fewer."""
    scene = torch.zeros(len(position), dtype=torch.long)
    edges = neighbours(site, torch.tensor(position), scene, radius + _SLACK, through_walls=True)
    return edges[:, : edges.shape[1] // 2].numpy()  # then come the same, reversed


def sampled_pairs(
    site: Site, position: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return pairs `[2, E]` of `position` `[N, 2]`, their distances and for how many each stands.

    Up to 2,000 people, these are all pairs. Beyond that they are all near pairs, of about 100 for
    each person, and a uniform sample of the others.
    """
    people = len(position)

    def distance(pairs: np.ndarray) -> np.ndarray:
        return np.linalg.norm(site.shortest(position[pairs[0]] - position[pairs[1]]), axis=1)

    if people <= _ALL_PAIRS:
        pairs = np.stack(np.triu_indices(people, 1))
        return pairs, distance(pairs), np.ones(pairs.shape[1])
    radius = float(np.median(cKDTree(position).query(position, [_NEAREST])[0]))
    near, far = pairs_within(site, position, radius), random.integers(people, size=(2, _DRAWN))
    near, far = near[:, distance(near) <= radius], far[:, distance(far) > radius]
    pairs, others = np.hstack([near, far]), math.comb(people, 2) - near.shape[1]
    weight = np.repeat([1, others / max(far.shape[1], 1)], [near.shape[1], far.shape[1]])
    return pairs, distance(pairs), weight
