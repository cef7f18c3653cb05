"""Measuring a probe's points on the members of one simulator."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from necs.crowd.simulator import Simulator
from necs.errors import NecsError
from necs.probes.fitting import NOTHING, pool
from necs.probes.lab import Lab
from necs.probes.probe import Examined, Measure, Probe
from necs.probes.verdict import LEAST_COVERAGE, judge

_CONTROL_SHARE = 4  # trials for each one of the control
# m/s²; from people who ignore each other, ensembles learn a force of 0.01 to 0.02.
RESOLUTION = 0.03
# Members agree on a force that is too weak by about this share, even if its law is smooth.
_UNDERSTATED = 0.2


def examine_points(
    probe: Probe, members: Sequence[Simulator], labs: Iterable[Callable[[], Lab]]
) -> Examined:
    """Measure each member in a fresh one of its `labs`, and give the verdict."""
    points, repeats = probe.points.reset_index(drop=True), probe.samples / len(probe.points)
    values, controls = [], []
    for lab in labs:
        values.append(_repeat(probe.measure, lab(), points, repeats))
        if probe.control:
            controls.append(_repeat(probe.control, lab(), points, repeats / _CONTROL_SHARE))
    table = points.join(pool(values)).assign(coverage=_coverage(probe, members, points))
    table = with_control(table, members, pool(controls) if controls else None)
    own = [table.assign(value=value.mean(axis=1)) for value in values]
    for rows, control in zip(own, controls, strict=False):
        rows["control"] = control.mean(axis=1)
    return Examined(table, own, judge(probe.summarise, members, table, own))


def resolution(members: Sequence[Simulator]) -> float:
    """Return the least force in m/s² that counts as an interaction."""
    return RESOLUTION if any(member.has_weights for member in members) else NOTHING


def with_control(
    table: pd.DataFrame, members: Sequence[Simulator], control: pd.DataFrame | None
) -> pd.DataFrame:
    """Add which points are `supported`, their control, and whether each `differs` from it.

    Without a `control` the values are forces, and a learned one's interval is widened outwards.
    """
    middle: pd.Series | float = 0.0
    half: pd.Series | float = resolution(members)
    if control is not None:
        middle, half = control["value"], control["ci_high"] - control["value"] + NOTHING
    elif any(member.has_weights for member in members):
        more = _UNDERSTATED * table["value"]
        table = table.assign(
            ci_low=table["ci_low"] + more.clip(upper=0),
            ci_high=table["ci_high"] + more.clip(lower=0),
        )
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
    seen = [member.experience for member in members if member.experience is not None]
    if probe.coverage is None or not seen:
        return np.full(len(points), np.nan)
    return np.min([probe.coverage(experience, points) for experience in seen], axis=0)
