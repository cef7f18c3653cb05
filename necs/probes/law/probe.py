"""`probe=law`: which formula describes the force of one stranger?"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch

from necs.crowd import Simulator
from necs.files.settings import read_preset
from necs.geometry.vectors import dot, length, unit
from necs.models.base import Model, provenance_of
from necs.models.experience import Experience
from necs.probes.fitting import pool
from necs.probes.lab import Lab
from necs.probes.law.findings import Fitted, answers, metrics
from necs.probes.law.sample import LawLab, Sample, SetUps, draw_setups, ordinary_counts
from necs.probes.probe import Ensemble, Examined, Probe, Samples, Wording, resolution, with_control
from necs.probes.verdict import (
    DISAGREE,
    LEAST_COVERAGE,
    NO_EFFECT,
    NO_FORCE,
    TOO_LITTLE,
    lack_of_data,
)
from necs.store.catalogue import model_from_config

QUESTIONS = ("form", "view", "saturation")
# The edges of the bins in which the force is shown. The fits use no bins.
BINS = {
    "distance": np.array([0.4, 0.6, 0.8, 1, 1.3, 1.6, 2, 2.5, 3, 4, 5]),
    "time": np.array([0, 0.4, 0.7, 1, 1.3, 1.6, 2, 2.5, 3, 4]),
    "angle": np.arange(0, 181, 20),
    "others": np.array([-0.5, 0.5, 2.5, 5.5, 10.5, 19.5, 32.5]),
}
_HEAD_ON, _NEAR = 0.5, 2.0  # m, of a closest approach and of a distance, for those curves
_FEWEST = 400  # set-ups, for a fit
_LONE_WALKERS = 400
_FINE_STEP = 0.05  # s


@dataclass(frozen=True, eq=False)
class LawProbe(Probe):
    """Its set-ups follow from a model's experience, and its points are bins of those."""

    questions = QUESTIONS
    panels_by = "variable"

    def examine(self, ensemble: Ensemble) -> Examined:
        labs = map(LawLab.like, ensemble.labs)
        return _examine_law(self, ensemble.members, labs, ensemble.experience)


def law(samples: Samples) -> LawProbe:
    middles = {name: (edges[1:] + edges[:-1]) / 2 for name, edges in BINS.items()}
    rows = [(name, x) for name in BINS for x in middles[name]]
    points = pd.DataFrame(rows, columns=["variable", "at"])

    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        """Return one simulator's mean push in the bin of each trial, without fitting a law."""
        own = LawLab.like(lab)
        (sample,) = _measure([own], provenance_of(lab.simulator).experience, samples)[1]
        means = points.assign(push=_pushes(sample.setups, sample.force).mean(axis=1))
        return trials[list(points)].merge(means, how="left")["push"].to_numpy()

    wording = Wording(
        "The law of the interaction",
        "One stranger is added to a set-up like those of the training data, and formulas are "
        "fitted to the force that this adds. Points are the mean push away from the stranger, and "
        "dashed lines are the best formula in the same set-ups. A field of view shows as a step in "
        "the third panel, and saturation as a fall in the fourth. People move during a step, which "
        "blurs any law, so a formula beside a learned model need not be found as it is written.",
        (
            "distance (m)",
            f"time to the closest approach, if under {_HEAD_ON:g} m (s)",
            f"angle off the walker's course, within {_NEAR:g} m (°)",
            "other people within 5 m",
        ),
        "push (m/s²)",
    )
    return LawProbe("law", points, measure, samples, wording=wording)


def _examine_law(
    probe: LawProbe, members: Sequence[Simulator], labs: Iterable[LawLab], seen: Experience | None
) -> Examined:
    """Measure each member in its lab, in set-ups like those `seen`, and fit all families."""
    used, samples = _measure(labs, seen, probe.samples)
    mean, own = Sample.mean_of(samples), provenance_of(members[0]).experience
    covered = own is not None and own.by_speed is not None
    fitted = None
    if doubt := _too_few(mean, covered, probe.samples):
        summary: dict[str, Any] = {"finding": None}
    elif (size := (mean.total / len(mean.force)) ** 0.5) < resolution(members):
        summary = {"finding": NO_FORCE}
    else:
        summary = metrics(fitted := Fitted.of(mean, samples))
    if doubt := doubt or lack_of_data(members, covered):
        found = _alike(TOO_LITTLE, doubt)
    elif fitted is None:
        found = _alike(
            NO_EFFECT, f"the force of {size:.2f} m/s² lies within the control's interval"
        )
    else:
        found = answers(fitted, members)
    whole = next((one for one in found.values() if one["verdict"] == DISAGREE), found["form"])
    summary |= {"answers": found, "models": len(members), **whole}
    model = _as_model(fitted, members, used, mean.setups) if fitted and fitted.fits else None
    return Examined(*_curves(probe, members, samples, fitted, covered), summary, model)


def _too_few(sample: Sample, covered: bool, drawn: int) -> str | None:
    if (count := len(sample.force)) >= _FEWEST:
        return None
    where = f" and {LEAST_COVERAGE} similar situations" * covered
    remedy = "; raise probe.samples" * (2 * count > drawn)
    return f"{count} of {drawn} set-ups have room{where}, and a fit needs {_FEWEST}{remedy}"


def _alike(verdict: str, reason: str) -> dict[str, dict[str, str]]:
    return {question: {"verdict": verdict, "reason": reason} for question in QUESTIONS}


def _measure(
    labs: Iterable[LawLab], seen: Experience | None, size: int
) -> tuple[list[LawLab], list[Sample]]:
    """Return the labs and their samples, in the set-ups that found room in all of them."""
    counts = (seen and seen.by_speed) or ordinary_counts()
    used: list[LawLab] = []
    samples: list[Sample] = []
    for member, lab in enumerate(labs):
        setups = samples[0].setups if samples else draw_setups(counts, size, lab.random)
        samples.append(lab.one_more(setups, member))
        used.append(lab)
    placed = Sample.mean_of(samples).force.isfinite().all(1)
    return used, [one[placed] for one in samples]


def _curves(
    probe: LawProbe,
    members: Sequence[Simulator],
    samples: Sequence[Sample],
    fitted: Fitted | None,
    covered: bool,
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """Return the table of the mean push in each bin, and each member's own."""
    setups = samples[0].setups
    pushes = [_pushes(setups, one.force) for one in samples]
    coverage = _binned(setups, setups.coverage).min(axis=1) if covered else np.nan
    table = with_control(probe.points.join(pool(pushes)).assign(coverage=coverage), members, None)
    table["law"] = (
        _pushes(setups, samples[0].predict(fitted.law)).mean(axis=1) if fitted else np.nan
    )
    return table, [table.assign(value=push.mean(axis=1)) for push in pushes]


def _pushes(setups: SetUps, force: torch.Tensor) -> pd.DataFrame:
    """Return the part of a `force` `[S, 2]` that points away from the stranger, by bin."""
    return _binned(setups, dot(force, -unit(setups.offset[:, 0])))


def _binned(setups: SetUps, measured: torch.Tensor) -> pd.DataFrame:
    """Return `[points, S]`: what was `measured` `[S]`, and NaN for set-ups outside a bin."""
    (miss, time), (ahead, aside) = setups.course(), setups.offset[:, 0].T
    distance = length(setups.offset[:, 0])
    values = {
        "distance": distance,
        "time": time.where((miss < _HEAD_ON) & (time > 0), torch.nan),
        "angle": aside.abs().atan2(ahead).rad2deg().where(distance < _NEAR, torch.nan),
        "others": setups.offset[:, 1:, 0].isfinite().sum(1),
    }
    inside = [
        (x[:-1, None] <= values[name].numpy()) & (values[name].numpy() < x[1:, None])
        for name, x in BINS.items()
    ]
    return pd.DataFrame(np.where(np.concatenate(inside), measured.numpy(), np.nan))


def _as_model(
    fitted: Fitted, members: Sequence[Simulator], labs: Sequence[LawLab], setups: SetUps
) -> Model:
    """Return the law as an analytic model, which walks and sways as the members do when alone."""
    speeds, first = setups.speed[:_LONE_WALKERS].numpy(), members[0]
    walking = pd.DataFrame([lab.walking(speeds) for lab in labs]).mean().to_dict()
    # The force is the change in velocity over a whole step, and holds for that step only.
    more = {"substep": labs[0].force_step or _FINE_STEP, "mean_speed": float(speeds.mean())}
    law = fitted.law.model_dump()
    model = model_from_config(read_preset("model", "pair_law") | law | walking | more)
    own = provenance_of(first)
    model.provenance.data, model.provenance.spans = own.data, dict(own.spans)
    return model.eval()
