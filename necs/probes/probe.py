"""What a probe is, and running one on simulators and ensembles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import stats
from torch.nn.utils import parameters_to_vector
from tqdm import tqdm

from necs.core.errors import NecsError
from necs.core.experience import Experience
from necs.core.simulator import Simulator
from necs.probes.lab import Lab
from necs.probes.verdict import LEAST_COVERAGE, Summary, judge

_CONTROL_SHARE = 8  # trials for each one of the control, which only sets a baseline

Measure = Callable[[Lab, pd.DataFrame], np.ndarray]


@dataclass(frozen=True, eq=False)
class Probe:
    """A virtual experiment.

    `measure` gets a `Lab` and the `points`, each repeated for its share of the `samples`, and
    returns a value for each row. `coverage` counts the training situations like each point.
    `summarise` gets the supported points with their `value`. The members of an ensemble must agree
    on its first figure, and on its `finding` in words if it has one. `control` measures what would
    come out with no interaction, where that is not zero.
    """

    name: str
    points: pd.DataFrame
    measure: Measure
    samples: int = 3000
    coverage: Callable[[Experience, pd.DataFrame], np.ndarray] | None = None
    summarise: Callable[[pd.DataFrame], Summary] | None = None
    control: Measure | None = None


@dataclass(frozen=True, eq=False)
class ProbeResult:
    """`table` has `simulator`, the probe's variables, `value, ci_low, ci_high, samples, coverage`
    and `supported, control`. `members` has each member's own `value`. `summary` is by name.
    """

    probe: Probe
    table: pd.DataFrame
    members: pd.DataFrame
    summary: dict[str, dict[str, Any]]
    experience: dict[str, Experience]  # of the learned ones
    sources: dict[str, str]  # what each was trained on, where it was


def with_baseline(seen: Experience, counts: np.ndarray) -> np.ndarray:
    """Cap counts at the steps walked with nobody in front, since Eq. 4 subtracts such a step."""
    return np.minimum(counts, int(seen.in_front[0]))


def run_probe(
    probe: Probe,
    simulators: Mapping[str, Simulator | Sequence[Simulator]],
    *,
    seed: int = 0,
    warm_up: bool | None = None,
    progress: bool = False,
) -> ProbeResult:
    """Run the same trials on each named simulator. A sequence of them is an ensemble."""
    ensembles = {
        name: [s] if isinstance(s, Simulator) else list(s) for name, s in simulators.items()
    }
    if not ensembles or not all(ensembles.values()):
        raise NecsError("simulators= is empty; name at least one, as in simulators=[power_law]")
    for name, members in ensembles.items():
        _refuse_copies(name, members)
    points, repeats = probe.points.reset_index(drop=True), probe.samples / len(probe.points)
    tables, curves, summary = [], [], {}
    for name, members in ensembles.items():
        values, controls = [], []
        for member in tqdm(members, f"{probe.name}, {name}", disable=not progress):
            lab = partial(Lab, member, seed=seed, warm_up=warm_up)
            values.append(_repeat(probe.measure, lab(), points, repeats))
            if probe.control:
                controls.append(_repeat(probe.control, lab(), points, repeats / _CONTROL_SHARE))
        table = points.assign(**_pool(values), coverage=_coverage(probe, members, points))
        table["supported"] = table["value"].notna() & ~(table["coverage"] < LEAST_COVERAGE)
        table["control"] = _pool(controls)["value"] if controls else 0.0
        own = [table.assign(value=value.mean(axis=1)) for value in values]
        summary[name] = judge(probe.summarise, members, table, own)
        tables.append(table.assign(simulator=name))
        curves += [curve.assign(simulator=name, member=n) for n, curve in enumerate(own)]
    figures = ["value", "ci_low", "ci_high", "samples", "coverage", "supported", "control"]
    return ProbeResult(
        probe,
        pd.concat(tables, ignore_index=True)[["simulator", *points, *figures]],
        pd.concat(curves, ignore_index=True)[["simulator", "member", *points, "value"]],
        summary,
        {name: m[0].experience for name, m in ensembles.items() if m[0].experience is not None},
        {name: m[0].trained_on for name, m in ensembles.items() if m[0].trained_on},
    )


def _refuse_copies(name: str, members: list[Simulator]) -> None:
    weights = [parameters_to_vector(m.parameters()) for m in members if m.has_weights]
    if any(torch.equal(a, b) for a, b in combinations(weights, 2)):
        raise NecsError(f"{name} holds one model twice, which proves nothing; sweep over seed=")


def _repeat(measure: Measure, lab: Lab, points: pd.DataFrame, repeats: float) -> pd.DataFrame:
    """Return the values `[points, repeats]`."""
    trials = points.loc[points.index.repeat(max(2, round(repeats)))].reset_index(drop=True)
    values = np.asarray(measure(lab, trials))
    if values.shape != (len(trials),):
        raise NecsError("a probe must measure one number for each trial")
    return pd.DataFrame(values.reshape(len(points), -1))


def _pool(values: list[pd.DataFrame]) -> dict[str, pd.Series]:
    """Average members' values `[points, repeats]`, with a 95 % interval of that mean.

    Members share their trials, so the error of sampling does not shrink with their number. The
    spread between them adds to it, by Student's t.
    """
    together = sum(values[1:], values[0]) / len(values)
    mean, half = together.mean(axis=1), 1.96 * together.sem(axis=1)
    if len(values) > 1:
        spread = pd.concat([value.mean(axis=1) for value in values], axis=1).sem(axis=1)
        half = np.hypot(half, stats.t.ppf(0.975, len(values) - 1) * spread)
    return {
        "value": mean,
        "ci_low": mean - half,
        "ci_high": mean + half,
        "samples": together.count(axis=1),
    }


def _coverage(probe: Probe, members: list[Simulator], points: pd.DataFrame) -> np.ndarray:
    """NaN where it does not apply, or is not known."""
    seen = [member.experience for member in members if member.experience is not None]
    if probe.coverage is None or not seen:
        return np.full(len(points), np.nan)
    return np.min([probe.coverage(experience, points) for experience in seen], axis=0)
