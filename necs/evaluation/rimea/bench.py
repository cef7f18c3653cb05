"""What every RiMEA test is made of: a scenario that is run, and values that are checked."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from necs.crowd import Simulator
from necs.geometry.site import Site
from necs.scenarios.scenario import Scenario
from necs.scenarios.simulation import ScenarioResult, run_scenario
from necs.stats.lines import compute_crossings


@dataclass(frozen=True)
class Check:
    """A value with its bounds. They are `ours` where the guideline gives no number."""

    measure: str
    value: float
    low: float = -math.inf
    high: float = math.inf
    ours: bool = False
    strictly: bool = False

    @property
    def passes(self) -> bool:
        """A value that does not exist, as when people never arrive, does not."""
        on_bound = self.strictly and self.value in (self.low, self.high)
        return bool(self.low <= self.value <= self.high) and not on_bound

    @property
    def criterion(self) -> str:
        low, high = (f"{x:.3g}".replace("-", "−") for x in (self.low, self.high))
        if self.high == math.inf:
            return f"{'over' if self.strictly else 'at least'} {low}"
        if self.low == -math.inf:
            return f"{'under' if self.strictly else 'at most'} {high}"
        return low if low == high else f"{low} to {high}"


def positive(measure: str, value: float, ours: bool = False) -> Check:
    return Check(measure, value, low=0, ours=ours, strictly=True)


@dataclass(frozen=True)
class Bench:
    simulator: Simulator
    seed: int

    def run(self, site: Any, duration: float, **keys: Any) -> ScenarioResult:
        """Run a scenario until all have arrived. A `site` may be just its floor."""
        site = Site("RiMEA", site.simplify(0)) if isinstance(site, BaseGeometry) else site
        scenario = Scenario(name="RiMEA", site=site, duration=duration, until_empty=True, **keys)
        return run_scenario(self.simulator, scenario, seed=self.seed)


def rooms(*boxes: tuple[float, float, float, float]) -> BaseGeometry:
    """Return the floor that rectangles make together, each given as left, bottom, right, top."""
    return shapely.union_all([shapely.box(*box) for box in boxes])


def across(x: float, low: float = 0, high: float = 2) -> shapely.LineString:
    """Return a line across a corridor that runs along x."""
    return shapely.LineString([(x, low), (x, high)])


def one_at(x: float, y: float, speed: float, **keys: Any) -> dict[str, Any]:
    return {"area": shapely.Point(x, y), "people": 1, "speed": speed, "speed_spread": 0, **keys}


def standing_in(area: Any, people: int, goal: Any, **keys: Any) -> dict[str, Any]:
    return {"area": area, "people": people, "goal": goal, "at_rest": True, **keys}


def clearance(result: ScenarioResult) -> float:
    """Return the mean over the runs of the last arrival in s, or NaN if anybody fails to arrive."""
    leaves = result.people.groupby("segment")["leaves"]
    return float(leaves.max().mean()) if result.people["leaves"].notna().all() else math.nan


def time_between(result: ScenarioResult, first: BaseGeometry, last: BaseGeometry) -> pd.Series:
    """Return the time in s that each person takes from one line to another."""
    crossings = compute_crossings(result.recording, {"first": first, "last": last})
    times = crossings.groupby(["id", "line"])["t"].first().unstack()
    times = times.reindex(index=result.people["id"], columns=["first", "last"])
    return times["last"] - times["first"]
