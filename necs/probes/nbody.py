"""Whether the forces of a standing crowd add up (Minartz et al. 2025, Figures 1E and 3E).

The braking in front of a crowd is set beside the sum of the braking for each of its members alone,
and beside that of the strongest k of them. That takes no form of the force for granted.
"""

from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from necs.crowd import Crowd
from necs.geometry.vectors import to_frame
from necs.models.experience import Experience, steps_at
from necs.probes.crowds import BRAKING, PITCH, around, braking, walking_speeds
from necs.probes.fitting import MISFIT, NOTHING, is_nothing, misfits, push
from necs.probes.lab import Lab
from necs.probes.probe import Probe, Samples, Speed, Wording, with_baseline
from necs.probes.verdict import ADDITIVE, NO_FORCE, NO_LAW, UNCLEAR, Summary

Layout = Literal["lattice", "gaussian"]
_LARGEST = 25
_SIMILAR_SIZE = 0.15
_PAIRED_SHARE = 4  # trials for each one that is taken apart; a paired difference needs few
_CLEARLY = 2.0  # ratio of two misfits at which one law is the better
_EXACT = 1e-3  # misfit that rounding can cause
_SHORTFALL = 0.05  # share of the sum that a limit must take away, to count as saturation
_ADDS_UP = 0.1  # share by which a response may differ from the sum, if no limit explains that
_MOST = 0.95
_SLOWEST = 0.1  # m/s
_TOP = [f"_top_{k}" for k in range(1, _LARGEST + 1)]


def random_crowds(layout: Layout, sizes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return offsets `[S, 25, 2]`, NaN beyond each crowd's size."""
    if layout == "lattice":
        sites = PITCH * np.mgrid[:5, -2:3].reshape(2, -1).T
        crowds = sites[random.random((len(sizes), _LARGEST)).argsort(1)]
        crowds[..., 0] += random.uniform(2, 2.5, (len(sizes), 1))
    else:
        crowds = random.normal(0, 0.5, (len(sizes), _LARGEST, 2))
        crowds[..., 0] += random.uniform(2, 3.5, (len(sizes), 1))
    crowds[np.arange(_LARGEST) >= sizes[:, None]] = np.nan
    return crowds


def nbody(samples: Samples, layout: Layout, speed: Speed) -> Probe:
    speeds = around(speed)

    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        crowds = random_crowds(layout, trials["crowd_size"].to_numpy(), lab.random)
        return braking(lab, crowds, speeds)

    def coverage(seen: Experience, points: pd.DataFrame) -> np.ndarray:
        size, met = points[["crowd_size"]].to_numpy(), steps_at(seen, "cluster", *speeds).numpy()
        similar = np.abs(np.arange(len(met)) - size) <= _SIMILAR_SIZE * size
        return with_baseline(seen, similar @ met, *speeds)

    lattice = layout == "lattice"
    wording = Wording(
        f"Braking for a crowd {'on a lattice' if lattice else 'in a Gaussian cloud'}",
        f"A walker approaches people who stand 2 m or more ahead, at about {speed:.2g} m/s. The "
        "dashed line is the sum of the braking for each of them alone. A curve that follows it "
        "means that their forces add up, and one that levels off means that only the strongest few "
        "count.",
        ("people in the crowd",),
        BRAKING,
        _sentence,
    )
    return Probe(
        "nbody" if lattice else f"nbody_{layout}",
        pd.DataFrame({"crowd_size": np.arange(1, _LARGEST + 1)}),
        measure,
        samples,
        coverage,
        partial(_saturation, layout),
        wording=wording,
        _further=partial(_taken_apart, layout, speeds),
    )


class _CrowdLab(Lab):
    def each_alone(self, crowds: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        """Return the force `[S, 1 + K, 2]` of each whole crowd, and of each member alone."""

        def read(crowd: Crowd, memory: Tensor, heading: Tensor) -> Tensor:
            rows = torch.arange(len(crowd), device=heading.device)
            walker, member = rows.tensor_split([len(heading)])
            met = torch.searchsorted(crowd.scene[walker], crowd.scene[member])
            both = torch.cat([met, member])
            pairs = replace(crowd[both], scene=rows[: len(member)].repeat(2))
            alone = self._acceleration(crowd[walker], memory[walker])
            forces = alone.new_zeros(len(walker), 1 + crowds.shape[1], 2)
            forces[:, 0] = self._acceleration(crowd, memory)[walker] - alone
            single = self._acceleration(pairs, memory[both])[: len(member)]
            forces[met, crowd.key[member] >> 32] = single - alone[met]
            return to_frame(forces, heading[:, None])

        shape, standing = (1 + crowds.shape[1], 2), np.zeros_like(crowds)
        return self._run(read, shape, self._find_spots(crowds), crowds, speeds, standing)


def _taken_apart(
    layout: Layout,
    speeds: tuple[float, float],
    curve: pd.DataFrame,
    repeats: float,
    lab: Lab,
) -> pd.DataFrame:
    """Return the `sum` over the members beside a `curve`, and the columns that test a limit."""
    sizes = curve["crowd_size"].to_numpy().repeat(max(2, round(repeats / _PAIRED_SHARE)))

    def means(own: _CrowdLab, slower: np.ndarray | float = 0.0) -> pd.DataFrame:
        crowds = random_crowds(layout, sizes, own.random)
        speed = (walking_speeds(own, speeds, len(sizes)) - slower).clip(min=_SLOWEST)
        forces = own.each_alone(crowds, speed)
        order = np.argsort(-np.linalg.norm(forces[:, 1:], axis=2))
        strongest = np.take_along_axis(-forces[:, 1:, 0], order, 1).cumsum(1)
        trials = pd.DataFrame(strongest, columns=_TOP).assign(_together=-forces[:, 0, 0])
        return trials.groupby(sizes, sort=False).mean().set_index(curve.index)

    stepped, brief = means(_CrowdLab.like(lab)), _CrowdLab.like(lab, step=None)
    total = curve["value"] + stepped[_TOP[-1]] - stepped["_together"]
    # Within a long step a walker's own braking weakens the forces, so that even additive ones fall
    # short of their sum. Whoever can take a short step is therefore judged by that. For the others,
    # the sum is taken again at the step's final speed, which has fallen twice as far as its mean.
    if lab.simulator.fixed_step:
        slower = 2 * lab.force_step * curve["value"].fillna(0).clip(lower=0).to_numpy()
        slowed = means(_CrowdLab.like(lab), slower.repeat(len(sizes) // len(curve)))
        return stepped.assign(sum=total, _slowed=slowed[_TOP[-1]])
    return (stepped if brief.force_step == lab.force_step else means(brief)).assign(sum=total)


@cache
def _published_laws(layout: Layout) -> np.ndarray:
    """Return the mean braking `[k, size]` under Eq. A2 with U0 = 1. The last k is additive."""
    crowds = random_crowds(layout, np.full(3000, _LARGEST), np.random.default_rng(0))
    pushes, distance = push(crowds)[..., 0], np.linalg.norm(crowds, axis=2)
    laws = np.zeros((_LARGEST, _LARGEST))
    for size in range(1, _LARGEST + 1):
        laws[:size, size - 1] = np.take_along_axis(pushes, distance[:, :size].argsort(1), 1).mean(0)
    return laws.cumsum(0)


def _saturation(layout: Layout, curve: pd.DataFrame) -> Summary:
    sizes, values = curve["crowd_size"].to_numpy(), curve["value"].to_numpy()
    if is_nothing(values):
        return {"saturation_size": None, "finding": NO_FORCE}
    published = _published_laws(layout)[:, sizes - 1]
    strengths = misfits(published, values)[1]
    if "_together" in curve:
        measured = curve.dropna(subset="_together")
        sizes, values = measured["crowd_size"].to_numpy(), measured["_together"].to_numpy()
        slowed = measured["_slowed" if "_slowed" in curve else _TOP[-1]].to_numpy()
        found = _limit(sizes, values, measured[_TOP].to_numpy().T, slowed)
        if "_slowed" not in curve and (total := measured["sum"].iloc[-1]) > NOTHING:
            found["share_of_sum_over_the_step"] = float(measured["value"].iloc[-1] / total)
    else:  # a curve from elsewhere, for whose members the paper's force must stand in
        laws = strengths[:, None] * published
        found = _limit(sizes, values, laws, laws[-1])
    return found | {"strength": float(strengths[int(found["best_k"] or 0) - 1])}


def _limit(
    sizes: np.ndarray, response: np.ndarray, strongest: np.ndarray, slowed: np.ndarray
) -> Summary:
    """Compare the `response` `[sizes]` with the sums `[k, sizes]` of the `strongest` k.

    `slowed` is the least to which the walker's own braking could bring the sum of all.
    """
    total, scale = strongest[-1], max(float(np.linalg.norm(response)), NOTHING)
    misfit = np.linalg.norm(response - strongest, axis=1) / scale
    best, additive = float(misfit.min()), float(misfit[-1])
    k = int(np.argmax(misfit <= best + 1e-6)) + 1
    share = float(response[-1] / total[-1]) if abs(total[-1]) > NOTHING else None
    limited = best < MISFIT and _CLEARLY * best + _EXACT < additive
    slack, falls_short = _ADDS_UP * np.abs(total) + NOTHING, (share or 1) < 1 - _SHORTFALL
    least, most, finding = None, None, NO_LAW
    if falls_short and response[-1] > (1 - _SHORTFALL) * slowed[-1]:
        finding = UNCLEAR
    elif falls_short and limited:
        least, most = (np.flatnonzero(misfit <= _CLEARLY * best + 1e-6)[[0, -1]] + 1).tolist()
        finding = "saturates"
    elif (np.abs(response - total) <= slack).all():
        k = k if limited else _LARGEST
        least = min(k, int(sizes.max()))
        finding = f"{ADDITIVE} {least}"
    carried = np.abs(strongest[:, -1]) >= _MOST * abs(total[-1])
    return {
        "saturation_size": k if finding == "saturates" else None,
        "finding": finding,
        "least_saturation_size": least,
        "largest_saturation_size": most,
        "share_of_sum": share,
        "carried_by": int(carried.argmax()) + 1 if finding.startswith(ADDITIVE) else None,
        "best_k": k,
        "top_k_misfit": best,
        "additive_misfit": additive,
    }


def _sentence(summary: dict[str, Any]) -> str:
    if summary["finding"] == NO_FORCE:
        return "A standing crowd causes no braking."
    least, most = summary["least_saturation_size"], summary["largest_saturation_size"]
    if size := summary["saturation_size"]:
        more = f" Limits from {least} to {most} fit about as well." * (least < most)
        return f"The braking saturates, as if only the strongest {size} people counted.{more}"
    if summary["finding"] == UNCLEAR:
        return (
            f"The largest crowd causes {summary['share_of_sum']:.0%} of the sum of its members' "
            "braking. That need be no saturation, as the walker slows down within a step."
        )
    if summary["finding"] == NO_LAW:
        start = "The forces do not add up, and no limit on their number describes them."
        if (share := summary["share_of_sum"]) is None:
            return start
        return f"{start} The largest crowd causes {share:.0%} of the sum of its members' braking."
    text = (
        f"The forces add up: in crowds of up to {least} people, the braking is the sum of that for "
        "each of them alone."
    )
    if 2 * (few := summary["carried_by"]) < least:
        text += f" The strongest {few} give {_MOST:.0%} of it."
    if (share := summary.get("share_of_sum_over_the_step", 1)) < 1 - _SHORTFALL:
        text += (
            f" Its curve reaches only {share:.0%} of the sum, as the walker slows within a step."
        )
    return text
