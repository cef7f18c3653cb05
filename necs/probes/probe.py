"""What a probe is, and what it gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from necs.limits import MOST_TRIALS
from necs.models.base import Model
from necs.models.experience import Experience, steps_at
from necs.probes.lab import Lab
from necs.probes.verdict import Summary

Measure = Callable[[Lab, pd.DataFrame], np.ndarray]
Samples = Annotated[int, Field(gt=0, le=MOST_TRIALS)]
Speed = Annotated[float, Field(ge=0.3, le=5)]  # m/s; slower people count as standing


@dataclass(frozen=True)
class Wording:
    """How a report presents a probe.

    Attributes:
        title: The heading of its section and its chart.
        caption: Sentences that say what is done, and how to read the chart.
        variables: A label with its unit for each column of the probe's points.
        value: The label of the measured value, with its unit.
        sentence: Says in a full sentence what a simulator's summary has found.
    """

    title: str
    caption: str = ""
    variables: tuple[str, ...] = ()
    value: str = "value"
    sentence: Callable[[dict[str, Any]], str] | None = None


@dataclass(frozen=True, eq=False)
class Probe:
    """A virtual experiment.

    Attributes:
        name: The key of its results, and the name of its files.
        points: One row for each set-up, with a column for each variable.
        measure: Gets a `Lab` and the points, each repeated for its share of the samples, and
            returns a value for each row.
        samples: The number of trials, which are shared evenly among the points.
        coverage: Counts the training steps in a situation like each point.
        summarise: Gets the supported points with their `value`, and returns metrics by name and
            perhaps a `finding` in words. The members of an ensemble must agree on all of them.
        control: Measures what comes out with no interaction. Without it the value is taken to be a
            force in m/s², whose control is zero.
        wording: Its title, caption and labels in a report. By default they follow from the names.
    """

    name: str
    points: pd.DataFrame
    measure: Measure
    samples: int = 3000
    coverage: Callable[[Experience, pd.DataFrame], np.ndarray] | None = None
    summarise: Callable[[pd.DataFrame], Summary] | None = None
    control: Measure | None = None
    wording: Wording | None = None


@dataclass(frozen=True, eq=False)
class ProbeResult:
    """What one probe has found in several simulators.

    Attributes:
        probe: The probe that was run.
        table: A row for each simulator and point, with `simulator`, the probe's variables, `value`,
            its 95 % interval `ci_low, ci_high`, `samples`, `coverage`, `supported`, the `control`
            with `control_low, control_high`, and whether the value `differs` from it.
        members: The `value` of each `member` of each `simulator` at each point.
        summary: For each simulator, the metrics, their `intervals`, the `verdict` and its `reason`.
        experience: What each learned simulator met in training.
        sources: The name of the data that each simulator was trained on, if it was.
        laws: The analytic model that the probe `law` has fitted to each simulator, if one fits.
    """

    probe: Probe
    table: pd.DataFrame
    members: pd.DataFrame
    summary: dict[str, dict[str, Any]]
    experience: dict[str, Experience]
    sources: dict[str, str]
    laws: dict[str, Model] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Examined:
    """One simulator's part of a `ProbeResult`."""

    table: pd.DataFrame
    members: list[pd.DataFrame]
    summary: dict[str, Any]
    law: Model | None = None


def with_baseline(seen: Experience, counts: np.ndarray, *speeds: float) -> np.ndarray:
    """Cap counts at the steps walked with nobody in front, since Eq. 4 subtracts such a step."""
    return np.minimum(counts, int(steps_at(seen, "in_front", *speeds)[0]))
