"""What a probe is, and running one on simulators and ensembles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from tqdm import tqdm

from necs.core.errors import NecsError
from necs.core.experience import Experience
from necs.core.simulator import Simulator
from necs.probes.lab import Lab

LEAST_COVERAGE = 50  # similar steps in the training data, for a point to be supported
_LEAST_SUPPORTED = 0.5  # share of the points, for a verdict
_CURVES_APART = 0.35  # the members' spread over the size of their mean curve
_FINDINGS_APART = 0.25  # a member's finding from the ensemble's

Summary = dict[str, float | None]


@dataclass(frozen=True, eq=False)
class Probe:
    """A virtual experiment.

    `measure` gets a `Lab` and the `points`, each repeated for its share of the `samples`, and
    returns a value for each row. `coverage` counts the training situations like each point.
    `summarise` gets the supported points with their `value`; its first figure is the finding, on
    which the members of an ensemble must agree.
    """

    name: str
    points: pd.DataFrame
    measure: Callable[[Lab, pd.DataFrame], np.ndarray]
    samples: int = 3000
    coverage: Callable[[Experience, pd.DataFrame], np.ndarray] | None = None
    summarise: Callable[[pd.DataFrame], Summary] | None = None


@dataclass(frozen=True, eq=False)
class ProbeResult:
    """`table` has `simulator`, the probe's variables, `value, ci_low, ci_high, samples, coverage`
    and `supported`. `members` has each member's own `value`. `summary` is by simulator.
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
    warm_up: bool = True,
    progress: bool = False,
) -> ProbeResult:
    """Run the same trials on each named simulator. A sequence of them is an ensemble."""
    ensembles = {
        name: [s] if isinstance(s, Simulator) else list(s) for name, s in simulators.items()
    }
    if not ensembles or not all(ensembles.values()):
        raise NecsError("simulators= is empty; name at least one, as in simulators=[power_law]")
    repeats = max(2, round(probe.samples / len(probe.points)))
    points = probe.points.reset_index(drop=True)
    trials = points.loc[points.index.repeat(repeats)].reset_index(drop=True)
    tables, curves, summary = [], [], {}
    with tqdm(
        total=sum(map(len, ensembles.values())), desc=probe.name, disable=not progress
    ) as bar:
        for name, members in ensembles.items():
            values = []
            for member in members:
                measured = probe.measure(Lab(member, seed=seed, warm_up=warm_up), trials.copy())
                if np.shape(measured) != (len(trials),):
                    raise NecsError(f"probe {probe.name} must measure one number for each trial")
                values.append(pd.DataFrame(np.reshape(measured, (len(points), repeats))))
                bar.update()
            table = points.assign(**_pool(values), coverage=_coverage(probe, members, points))
            table["supported"] = table["value"].notna() & ~(table["coverage"] < LEAST_COVERAGE)
            own = [table.assign(value=value.mean(axis=1)) for value in values]
            summary[name] = _summarise(probe, members, table, own)
            tables.append(table.assign(simulator=name))
            curves += [curve.assign(simulator=name, member=n) for n, curve in enumerate(own)]
    figures = ["value", "ci_low", "ci_high", "samples", "coverage", "supported"]
    return ProbeResult(
        probe,
        pd.concat(tables, ignore_index=True)[["simulator", *points, *figures]],
        pd.concat(curves, ignore_index=True)[["simulator", "member", *points, "value"]],
        summary,
        {name: m[0].experience for name, m in ensembles.items() if m[0].experience is not None},
        {name: m[0].trained_on for name, m in ensembles.items() if m[0].trained_on},
    )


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


def _summarise(
    probe: Probe, members: list[Simulator], table: pd.DataFrame, own: list[pd.DataFrame]
) -> dict[str, Any]:
    supported = table["supported"]
    summarise = probe.summarise if probe.summarise and supported.any() else lambda _: {}
    summary = summarise(table[supported])
    findings = [next(iter(summarise(curve[supported]).values()), None) for curve in own]
    verdict, reason = _verdict(members, table, own, next(iter(summary.values()), None), findings)
    by_member = {"by_member": findings} if len(members) > 1 and summary else {}
    return {**summary, **by_member, "models": len(members), "verdict": verdict, "reason": reason}


def _verdict(
    members: list[Simulator],
    table: pd.DataFrame,
    own: list[pd.DataFrame],
    finding: float | None,
    findings: list[float | None],
) -> tuple[str, str]:
    supported = table["supported"]
    count = f"{supported.sum()} of {len(table)} points"
    if supported.mean() < _LEAST_SUPPORTED:
        return (
            "too little data",
            f"{count} have {LEAST_COVERAGE} similar situations and room on the site",
        )
    if not any(member.has_weights for member in members):
        return "supported", "the model is a formula, so it needs no training data"
    if table["coverage"].isna().all():
        return "too little data", "how often the model met such situations is not known"
    if len(members) == 1:
        return "too little data", "one model is no finding; train several seeds with --multirun"
    curves = np.array([curve["value"][supported] for curve in own])
    spread, size = (np.sqrt(np.mean(x**2)) for x in (curves.std(0, ddof=1), curves.mean(0)))
    if spread > _CURVES_APART * size:
        return (
            "models disagree",
            f"their curves spread by {spread:.2g} about a mean of size {size:.2g}",
        )
    if not all(_agree(finding, other) for other in findings):
        return (
            "models disagree",
            f"their curves are alike, but their findings differ by over {_FINDINGS_APART:.0%}",
        )
    return "supported", f"{len(members)} models agree on {count}"


def _agree(finding: float | None, other: float | None) -> bool:
    if finding is None or other is None:
        return finding is other
    return abs(other - finding) <= _FINDINGS_APART * abs(finding)
