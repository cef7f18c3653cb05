"""The groups of one party: when they come, how large they are, and which places they choose.

Scenarios are compared in pairs, so each group has a key, and all of its draws follow from that. The
key depends on the run, the party's name and the group's number, and on nothing else in a scenario.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from necs.crowd import Noise
from necs.machine.hashing import scramble, stable_hash
from necs.scenarios.goals import deal_lanes
from necs.scenarios.parties import Inflow, InitialCrowd

# Multiples of an irrational number, modulo 1, fill the unit interval more evenly than random draws,
# so that shares are met to within a few groups. Roots of different primes fill it independently.
_STRIDES = {"size": 2**0.5, "origin": 3**0.5, "kept": 11**0.5, "destination": 7**0.5}


def uniform(noise: Noise, key: np.ndarray, size: int) -> np.ndarray:
    """Return draws `[N, size]` in (0, 1) for the keys `[N]`."""
    return noise.uniform(torch.tensor(key), size).double().numpy()


def normal(noise: Noise, key: np.ndarray) -> np.ndarray:
    """Return one standard normal draw `[N]` for each key."""
    return noise.normal(torch.tensor(key), 1)[:, 0].double().numpy()


def log_normal(mean: Any, spread: Any, draws: np.ndarray) -> np.ndarray:
    """Return times with this `mean` and standard deviation, for standard normal `draws`."""
    variance = 2 * np.log(np.hypot(1, spread / np.where(mean, mean, np.inf)))
    return mean * np.exp(variance**0.5 * draws - variance / 2)


def draw_groups(
    party: InitialCrowd | Inflow, noise: Noise, demand: float, duration: float
) -> pd.DataFrame:
    """Return `key, due, size, extra, lane, origin, destination` for each group.

    `due` is in s. A group is `extra` if it comes only at a demand above 1. The last two columns
    number the party's origins and destinations.
    """
    if isinstance(party, InitialCrowd):
        groups = _at_the_start(party, noise, demand)
    else:
        groups = _over_time(party, noise, demand, duration)
    number = groups.pop("number").to_numpy()
    return groups.assign(
        lane=deal_lanes(number.max(initial=-1) + 1)[number],
        origin=_choose(party.origins.values(), _evenly(noise, "origin", number)),
        destination=_choose(party.destinations.values(), _evenly(noise, "destination", number)),
    )


def _at_the_start(crowd: InitialCrowd, noise: Noise, demand: float) -> pd.DataFrame:
    whole = crowd.group_size if isinstance(crowd.group_size, int) else 1
    people = whole * round(demand * crowd.people / whole)
    number = np.arange(people)
    size = _sizes(crowd, noise, number)
    before = size.cumsum() - size
    groups = {
        "number": number,
        "key": _keys(noise, number),
        "due": 0.0,
        "size": np.minimum(size, people - before),
        "extra": before >= crowd.people,
    }
    return pd.DataFrame(groups)[before < people]


def _over_time(inflow: Inflow, noise: Noise, demand: float, duration: float) -> pd.DataFrame:
    """A demand of 2.3 is two whole layers of the inflow, and an even 30 % of a third.

    So more demand only adds people, and all others come when they did.
    """
    timetable = Timetable.of(inflow, duration)
    people = timetable.people_by(duration)
    per_layer = max(1, round(people / inflow.mean_size))
    layers, rest = divmod(round(demand * people / inflow.mean_size), per_layer)
    last = layers * per_layer + np.arange(per_layer if rest else 0)
    kept = np.sort(last[np.argsort(_evenly(noise, "kept", last))[:rest]])
    number = np.concatenate([np.arange(layers * per_layer), kept])
    layer, turn = np.divmod(number, per_layer)
    key = _keys(noise, (layer << 32) + turn)
    chance = uniform(noise.fork("due"), key, 1)[:, 0]
    share = (turn + chance) / per_layer if inflow.arrivals == "even" else chance
    groups = {
        "number": number,
        "key": key,
        "due": timetable.time_of(share * people),
        "size": _sizes(inflow, noise, number),
        "extra": layer > 0,
    }
    return pd.DataFrame(groups)


def _keys(noise: Noise, number: np.ndarray) -> np.ndarray:
    return scramble(torch.tensor(number) ^ stable_hash(noise.seed)).numpy()


def _sizes(party: InitialCrowd | Inflow, noise: Noise, number: np.ndarray) -> np.ndarray:
    sizes = party.sizes
    return np.array(list(sizes))[_choose(sizes.values(), _evenly(noise, "size", number))]


def _evenly(noise: Noise, purpose: str, number: np.ndarray) -> np.ndarray:
    """Return draws `[N]` in [0, 1) that are each uniform, and together evenly spread."""
    return (noise.fork(purpose).seed / 2**64 + number * _STRIDES[purpose]) % 1


def _choose(shares: Iterable[float], draws: np.ndarray) -> np.ndarray:
    edges = np.cumsum(list(shares))
    return np.searchsorted(edges[:-1] / edges[-1], draws, side="right")


@dataclass(frozen=True, eq=False)
class Timetable:
    """A rate that is constant in stretches, over one round that then repeats."""

    start: float  # s
    times: np.ndarray  # [K + 1] s since the round began; the last is its length
    people: np.ndarray  # [K + 1], who have come in the round by each of those times
    rounds: float = math.inf

    @classmethod
    def of(cls, inflow: Inflow, duration: float) -> Self:
        length = inflow.every or duration - inflow.start
        closes = length if inflow.end is None else min(inflow.end - inflow.start, length)
        rates = inflow.rate if isinstance(inflow.rate, dict) else {0.0: inflow.rate}
        rates = {0.0: 0.0} | {time: rates[time] for time in sorted(rates) if time < closes}
        times = np.array([*rates, closes, length])
        people = np.cumsum([0, *(np.diff(times) * [*rates.values(), 0])])
        return cls(inflow.start, times, people, inflow.rounds or math.inf)

    def people_by(self, time: float) -> float:
        rounds, rest = divmod(time - self.start, float(self.times[-1]))
        if rounds >= self.rounds:
            rounds, rest = self.rounds, 0.0
        if math.isinf(rounds):
            return math.inf
        return float(rounds * self.people[-1] + np.interp(rest, self.times, self.people))

    def time_of(self, people: np.ndarray) -> np.ndarray:
        """Return the time `[N]` in s at which the count passes each of `people` `[N]`."""
        rounds, rest = np.divmod(people, self.people[-1])
        return self.start + rounds * self.times[-1] + np.interp(rest, self.people, self.times)
