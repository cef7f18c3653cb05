"""What a probe is, how its points are measured, and what it gives."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from necs.crowd import Simulator
from necs.errors import NecsError
from necs.limits import MOST_TRIALS
from necs.models.base import Model, is_learned, provenance_of
from necs.models.experience import Experience, steps_at
from necs.probes.fitting import NOTHING, pool
from necs.probes.lab import Lab
from necs.probes.verdict import FEWEST_TRIALS, LEAST_COVERAGE, Summary, judge

Measure = Callable[[Lab, pd.DataFrame], np.ndarray]
Samples = Annotated[int, Field(gt=0, le=MOST_TRIALS)]
Speed = Annotated[float, Field(ge=0.3, le=5)]  # m/s; slower people count as standing

_CONTROL_SHARE = 4  # trials for each one of the control
# m/s²; from people who ignore each other, ensembles learn a force of 0.01 to 0.02.
RESOLUTION = 0.03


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
        lowest: The least value that is possible, such as 0 for a distance. No interval passes it.
    """

    name: str
    points: pd.DataFrame
    measure: Measure
    samples: int = 3000
    coverage: Callable[[Experience, pd.DataFrame], np.ndarray] | None = None
    summarise: Callable[[pd.DataFrame], Summary] | None = None
    control: Measure | None = None
    wording: Wording | None = None
    lowest: float | None = None
    _unpaced: "Unpaced | None" = None
    # Gets a member's table, its trials a point and its lab, and returns more columns.
    # Those that begin with an underscore serve only the summary.
    _further: Callable[[pd.DataFrame, float, Lab], pd.DataFrame] | None = None

    # Of a probe that answers several questions, with a panel for each value of a column of points.
    questions: ClassVar[tuple[str, ...]] = ()
    panels_by: ClassVar[str | None] = None

    def examine(self, ensemble: "Ensemble") -> "Examined":
        """Measure the points on each member of one simulator, and give the verdict."""
        points, repeats = self.points.reset_index(drop=True), self.samples / len(self.points)
        # A control of a few trials would be so wide that it held any effect.
        fewer = max(repeats / _CONTROL_SHARE, min(repeats, FEWEST_TRIALS))
        members, values, controls, further = ensemble.members, [], [], []
        for lab in ensemble.labs:
            values.append(_repeat(self.measure, lab, points, repeats))
            if self.control:
                controls.append(_repeat(self.control, Lab.like(lab), points, fewer))
            if self._further:
                further.append(
                    self._further(points.assign(value=values[-1].mean(axis=1)), repeats, lab)
                )
        table = points.join(pool(values)).assign(coverage=_coverage(self, members, points))
        table = with_control(table, members, pool(controls) if controls else None)
        own = [table.assign(value=value.mean(axis=1)) for value in values]
        for rows, control in zip(own, controls, strict=False):
            rows["control"] = control.mean(axis=1)
        if further:
            table = table.join(sum(further[1:], further[0]) / len(further))
            own = [rows.join(more) for rows, more in zip(own, further, strict=True)]
        summary = judge(self.summarise, members, table, own)
        return Examined(self._as_reported(table), own, summary)

    def _as_reported(self, table: pd.DataFrame) -> pd.DataFrame:
        ends = {end: table[end].clip(lower=self.lowest) for end in ("ci_low", "control_low")}
        private = [x for x in table if x not in self.points and str(x).startswith("_")]
        return table.assign(**ends).drop(columns=private)


@dataclass(frozen=True, eq=False)
class Unpaced:
    """How to build a shipped probe anew, once the simulators tell at which speed people walk."""

    build: Callable[..., Probe]
    as_loaded: Probe

    def at(self, speed: float, probe: Probe) -> Probe:
        """Return the `probe` at this speed, with whatever a program has replaced in it."""
        paced = self.build(speed=speed)
        parts = "measure", "coverage", "control", "wording", "_further"
        own = [name for name in parts if getattr(probe, name) is getattr(self.as_loaded, name)]
        return replace(probe, _unpaced=None, **{name: getattr(paced, name) for name in own})


@dataclass(frozen=True, eq=False)
class ProbeResult:
    """What one probe has found in several simulators.

    Attributes:
        probe: The probe that was run.
        table: A row for each simulator and point, with `simulator`, the probe's variables, `value`,
            its 95 % interval `ci_low, ci_high`, the trials' `std`, `samples`, `coverage`,
            `supported`, the `control` with `control_low, control_high`, and whether the value
            `differs` from it.
        members: The `value` of each `member` of each `simulator` at each point.
        summary: For each simulator, the metrics, their `intervals`, the `verdict` and its `reason`,
            and the `step_s` over which it was measured.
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
class Ensemble:
    """One simulator, as a probe is given it."""

    members: Sequence[Simulator]
    labs: Iterable[Lab]  # one for each, under a progress bar
    experience: Experience | None  # its own or, so that the two compare, the first learned model's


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


def resolution(members: Sequence[Simulator]) -> float:
    """Return the least force in m/s² that counts as an interaction."""
    return RESOLUTION if any(map(is_learned, members)) else NOTHING


def with_control(
    table: pd.DataFrame, members: Sequence[Simulator], control: pd.DataFrame | None
) -> pd.DataFrame:
    """Add which points are `supported`, their control, and whether each `differs` from it.

    Without a `control` the values are forces, whose control is zero.
    """
    middle: pd.Series | float = 0.0
    half: pd.Series | float = resolution(members)
    if control is not None:
        middle, half = control["value"], control["ci_high"] - control["value"] + NOTHING
    return table.assign(
        supported=table["value"].notna() & ~(table["coverage"] < LEAST_COVERAGE),
        control=middle,
        control_low=middle - half,
        control_high=middle + half,
        differs=(table["ci_low"] > middle + half) | (table["ci_high"] < middle - half),
    )


def _repeat(measure: Measure, lab: Lab, points: pd.DataFrame, repeats: float) -> pd.DataFrame:
    """Return the values `[points, repeats]`."""
    trials = points.loc[points.index.repeat(max(2, round(repeats)))].reset_index(drop=True)
    values = np.asarray(measure(lab, trials))
    if values.shape != (len(trials),):
        raise NecsError("a probe must measure one number for each trial")
    return pd.DataFrame(values.reshape(len(points), -1))


def _coverage(probe: Probe, members: Sequence[Simulator], points: pd.DataFrame) -> np.ndarray:
    """NaN where it does not apply, or is not known."""
    seen = [met for member in members if (met := provenance_of(member).experience) is not None]
    if probe.coverage is None or not seen:
        return np.full(len(points), np.nan)
    return np.min([probe.coverage(experience, points) for experience in seen], axis=0)
