"""Which segments are kept and who is simulated in them (Minartz et al. 2025, §2)."""

from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, model_validator

from necs.files.settings import Settings, Share


class Selection(Settings):
    """The `data.selection` options; `None` switches a rule off."""

    exit_direction: tuple[float, float] | None
    min_people: NonNegativeInt | None
    max_people: NonNegativeInt | None
    min_flow_speed: float | None  # m/s towards the exit, the mean over all rows
    min_flow_share: Share | None  # of people who end nearer the exit than they began
    min_advance: float | None  # m towards the exit within the segment, to be simulated
    advance: Literal["ends", "extremes"] = "ends"  # the points of a track between which it counts

    @model_validator(mode="after")
    def _has_direction(self) -> Self:
        rules = (self.min_flow_speed, self.min_flow_share, self.min_advance)
        if any(rule is not None for rule in rules) and not any(self.exit_direction or ()):
            raise ValueError("rules about the flow need an exit_direction, such as [-1,0]")
        return self

    def failures(self, pieces: pd.DataFrame) -> pd.DataFrame:
        """Return for each window which filters it fails, in the order in which they count.

        A piece is one track within one window, in order of window, id and time. It has `window,
        id, rows`, its first position `x0, y0`, its last `x1, y1`, and the sums `vx, vy`.
        """
        ends = {"x0": "first", "y0": "first", "x1": "last", "y1": "last"}
        people = pieces.groupby(["window", "id"], sort=False).agg(ends)
        count = people.groupby("window").size()
        failed = pd.DataFrame(index=count.index)
        if self.min_people is not None:
            failed["min_people"] = count < self.min_people
        if self.max_people is not None:
            failed["max_people"] = count > self.max_people
        if self.min_flow_speed is not None:
            sums = pieces.groupby("window")[["vx", "vy", "rows"]].sum()
            speed = self._towards_exit(sums["vx"], sums["vy"]) / sums["rows"]
            failed["min_flow_speed"] = speed < self.min_flow_speed
        if self.min_flow_share is not None:
            share = (self._advance(people) > 0).groupby("window").mean()
            failed["min_flow_share"] = share < self.min_flow_share
        return failed.add_prefix("data.selection.")

    def simulated(self, rows: pd.DataFrame) -> np.ndarray:
        """Return for each piece whether a model is to move it, from rows of `piece, x, y`."""
        if self.min_advance is None:
            return np.ones(rows["piece"].nunique(), dtype=bool)
        way = self._towards_exit(rows["x"], rows["y"]).groupby(rows["piece"], sort=False)
        if self.advance == "ends":
            return (way.last() - way.first() >= self.min_advance).to_numpy()
        in_order = way.idxmin() < way.idxmax()
        return (in_order & (way.max() - way.min() >= self.min_advance)).to_numpy()

    def _advance(self, ends: pd.DataFrame) -> pd.Series:
        return self._towards_exit(ends["x1"] - ends["x0"], ends["y1"] - ends["y0"])

    def _towards_exit(self, x: pd.Series, y: pd.Series) -> pd.Series:
        direction = np.array(self.exit_direction)
        return (x * direction[0] + y * direction[1]) / np.linalg.norm(direction)
