"""When people who wait for a train may board it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from necs.scenarios.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Trains:
    """The C calls of the trains that some of a run's P people board. A train is an inflow."""

    train: np.ndarray  # [C], its number among the inflows
    arrives: np.ndarray  # [C] s
    departs: np.ndarray  # [C] s
    boards: np.ndarray  # [P], the train that each person waits for, or −1
    alights: np.ndarray  # [P], the call at which they get off, or −1

    @classmethod
    def of(cls, scenario: Scenario, people: pd.DataFrame) -> Self:
        """`people` says when each is `due` in s, on which `train`, and what each `boards`."""
        boards, alights = np.full((2, len(people)), -1)
        calls: list[tuple[int, float, float]] = []
        for number, (name, inflow) in enumerate(scenario.inflows.items()):
            if (waiting := (people["boards"] == name).to_numpy()).any():
                rounds, theirs = inflow.rounds_within(scenario.duration), people["train"] == name
                times = inflow.opens + (inflow.every or 0) * np.arange(rounds)
                call = np.searchsorted(times, people.loc[theirs, "due"], side="right") - 1
                boards[waiting], alights[theirs] = number, len(calls) + call.clip(min=0)
                calls += [(number, time, time + (inflow.stay or 0)) for time in times]
        train, arrives, departs = np.array(calls).reshape(-1, 3).T
        return cls(train.astype(int), arrives, departs, boards, alights)

    def are_open(self, now: float, step: float, entered: np.ndarray) -> np.ndarray:
        """Return for whom `[P]` the doors are open, given when `[P]` each has `entered`, in s.

        They open once everybody is off, and for one step even if that took the whole dwell.
        """
        cleared, alighting = self.arrives.copy(), self.alights >= 0
        times = np.nan_to_num(entered[alighting], nan=np.inf) + step
        np.maximum.at(cleared, self.alights[alighting], times)
        is_open = (cleared <= now + 1e-6) & (now < np.maximum(self.departs, cleared + step))
        return np.isin(self.boards, self.train[is_open])

    def are_gone(self, now: float, entered: np.ndarray) -> np.ndarray:
        """Return whose `[P]` last train has left."""
        to_come = self.departs > now
        to_come[self.alights[(self.alights >= 0) & np.isnan(entered)]] = True
        return (self.boards >= 0) & ~np.isin(self.boards, self.train[to_come])
