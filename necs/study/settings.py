"""The options of a study."""

import math
from typing import Annotated

from pydantic import Field, field_validator

from necs.files.settings import Listed, Settings
from necs.store.catalogue import analytic_presets
from necs.study.steps import probe_names
from necs.training.ensemble import MOST_MEMBERS
from necs.training.settings import Duration

_LEAST_BUDGET = 60.0  # s
_FEWEST, _MOST = 4, 16  # members, unless the user says how many


class StudySettings(Settings):
    """`conf/study.yaml` explains each."""

    budget: Duration
    ensemble: Annotated[int, Field(ge=2, le=MOST_MEMBERS, strict=True)] | None
    baselines: Listed
    probes: Listed | None
    seed: int

    def members(self, cores: int) -> int:
        """Return the size of the ensemble. By default the last to train leave no core idle."""
        return self.ensemble or min(_MOST, cores * math.ceil(_FEWEST / cores))

    @field_validator("budget")
    @classmethod
    def _is_enough(cls, budget: float) -> float:
        if budget < _LEAST_BUDGET:
            raise ValueError("a study needs a minute at least; write minutes as 15m")
        return budget

    @field_validator("baselines")
    @classmethod
    def _are_analytic(cls, names: list[str]) -> list[str]:
        return _among(names, analytic_presets())

    @field_validator("probes")
    @classmethod
    def _are_probes(cls, names: list[str] | None) -> list[str] | None:
        return names and _among(names, probe_names())


def _among(names: list[str], known: list[str]) -> list[str]:
    if set(names) - set(known):
        raise ValueError(f"choose from {', '.join(known)}")
    return list(dict.fromkeys(names))
