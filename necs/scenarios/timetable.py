"""How many people an inflow has brought by each time."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from necs.scenarios.parties import Inflow


@dataclass(frozen=True, eq=False)
class Timetable:
    """A rate that is constant in stretches, over one round that then repeats."""

    start: float  # s
    times: np.ndarray  # [K + 1] s since the round began; the last is its length
    people: np.ndarray  # [K + 1], who have come in the round by each of those times

    @classmethod
    def of(cls, inflow: Inflow, duration: float) -> Self:
        length = inflow.every or duration - inflow.start
        closes = length if inflow.end is None else min(inflow.end - inflow.start, length)
        rates = inflow.rate if isinstance(inflow.rate, dict) else {0.0: inflow.rate}
        rates = {0.0: 0.0} | {time: rates[time] for time in sorted(rates) if time < closes}
        times = np.array([*rates, closes, length])
        people = np.cumsum([0, *(np.diff(times) * [*rates.values(), 0])])
        return cls(inflow.start, times, people)

    def people_by(self, time: float) -> float:
        rounds, rest = divmod(time - self.start, float(self.times[-1]))
        if math.isinf(rounds):
            return math.inf
        return float(rounds * self.people[-1] + np.interp(rest, self.times, self.people))

    def time_of(self, people: np.ndarray) -> np.ndarray:
        """Return the time `[N]` in s at which the count passes each of `people` `[N]`."""
        rounds, rest = np.divmod(people, self.people[-1])
        return self.start + rounds * self.times[-1] + np.interp(rest, self.people, self.times)
