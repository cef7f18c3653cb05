"""Which segments are kept and who is simulated in them (Minartz and others, §2)."""

from typing import Self

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, model_validator

from necs.core.recipe import Share
from necs.core.settings import Settings


class Selection(Settings):
    """The `data.selection` options; `None` switches a rule off."""

    exit_direction: tuple[float, float] | None
    min_people: NonNegativeInt | None
    max_people: NonNegativeInt | None
    min_flow_speed: float | None  # m/s towards the exit, the mean over all rows
    min_flow_share: Share | None  # of people who end nearer the exit than they began
    min_advance: float | None  # m towards the exit within the segment, to be simulated

    @model_validator(mode="after")
    def _has_direction(self) -> Self:
        rules = (self.min_flow_speed, self.min_flow_share, self.min_advance)
        if any(rule is not None for rule in rules) and not any(self.exit_direction or ()):
            raise ValueError("rules about the flow need an exit_direction, such as [-1,0]")
        return self

    def rejects(self, rows: pd.DataFrame) -> str | None:
        """Return the name of the first filter that a segment's rows fail."""
        people = rows["id"].nunique()
        if self.min_people is not None and people < self.min_people:
            return "min_people"
        if self.max_people is not None and people > self.max_people:
            return "max_people"
        if self.min_flow_speed is not None:
            speed = self._towards_exit(rows[["vx", "vy"]]).mean()
            if speed < self.min_flow_speed:
                return "min_flow_speed"
        if self.min_flow_share is not None:
            share = (self._advance(rows, "id") > 0).mean()
            if share < self.min_flow_share:
                return "min_flow_share"
        return None

    def simulated(self, rows: pd.DataFrame) -> np.ndarray:
        """Return for each track of a segment, in order, whether a model is to move it."""
        if self.min_advance is None:
            return np.ones(rows["track"].nunique(), dtype=bool)
        return self._advance(rows, "track") >= self.min_advance

    def _advance(self, rows: pd.DataFrame, by: str) -> np.ndarray:
        groups = rows.groupby(by)[["x", "y"]]
        return self._towards_exit(groups.last() - groups.first())

    def _towards_exit(self, vectors: pd.DataFrame) -> np.ndarray:
        direction = np.array(self.exit_direction)
        return vectors.to_numpy() @ direction / np.linalg.norm(direction)
