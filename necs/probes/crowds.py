"""A walker and a standing crowd (Minartz and others, Figures 1E, 3E and 3F)."""

from functools import cache
from typing import Literal

import numpy as np
import pandas as pd

from necs.core.experience import CELL, Experience
from necs.probes.fitting import MISFIT, Fit, angle_off_course, best_law, push
from necs.probes.lab import Lab
from necs.probes.probe import Probe, with_baseline
from necs.probes.verdict import Summary

Layout = Literal["lattice", "gaussian"]
_LARGEST = 25
_PITCH = 0.5  # m
_TOP_K = 12  # of the laws whose field of view is fitted
_ANGLES = np.append(np.arange(50, 601) / 10, 180)  # degrees; this crowd lies within 53°
_CLEARLY_BETTER = 0.5  # a saturating law's misfit, over the additive one's
_GOOD_FIT = 0.05  # misfit at which the law without a limit needs none
_SIMILAR_SIZE = 0.15


def _compare(limited: Fit, unlimited: Fit, with_limit: str, without: str) -> str:
    """Choose between the best law with a limit and the law without one, if either is clear."""
    if limited.misfit > MISFIT:
        return "no law fits"
    if unlimited.misfit < _GOOD_FIT:
        return without
    return with_limit if limited.misfit < _CLEARLY_BETTER * unlimited.misfit else "unclear"


def _braking(lab: Lab, crowds: np.ndarray) -> np.ndarray:
    speed = lab.random.choice(np.linspace(0.7, 1.15, 10), len(crowds))
    return -lab.interaction(crowds, speed=speed)[:, 0]


def random_crowds(layout: Layout, sizes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return offsets `[S, 25, 2]`, NaN beyond each crowd's size."""
    if layout == "lattice":
        sites = _PITCH * np.mgrid[:5, -2:3].reshape(2, -1).T
        crowds = sites[random.random((len(sizes), _LARGEST)).argsort(1)]
        crowds[..., 0] += random.uniform(2, 2.5, (len(sizes), 1))
    else:
        crowds = random.normal(0, 0.5, (len(sizes), _LARGEST, 2))
        crowds[..., 0] += random.uniform(2, 3.5, (len(sizes), 1))
    crowds[np.arange(_LARGEST) >= sizes[:, None]] = np.nan
    return crowds


def _nearest_first(crowds: np.ndarray) -> np.ndarray:
    return np.take_along_axis(crowds, np.linalg.norm(crowds, axis=2).argsort(1)[..., None], axis=1)


@cache
def top_k_laws(layout: Layout) -> np.ndarray:
    """Return the mean braking `[k, size]` under Eq. A2 with U0 = 1; the last row is additive."""
    crowds = random_crowds(layout, np.full(8000, _LARGEST), np.random.default_rng(0))
    laws = np.zeros((_LARGEST, _LARGEST))
    for size in range(1, _LARGEST + 1):
        laws[:size, size - 1] = push(_nearest_first(crowds[:, :size]))[..., 0].mean(0)
    return laws.cumsum(0)


def nbody(samples: int, layout: Layout) -> Probe:
    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        return _braking(lab, random_crowds(layout, trials["crowd_size"].to_numpy(), lab.random))

    def coverage(seen: Experience, points: pd.DataFrame) -> np.ndarray:
        size = points[["crowd_size"]].to_numpy()
        similar = np.abs(np.arange(len(seen.cluster)) - size) <= _SIMILAR_SIZE * size
        return with_baseline(seen, similar @ seen.cluster.numpy())

    def summarise(curve: pd.DataFrame) -> Summary:
        sizes, values = curve["crowd_size"].to_numpy(), curve["value"].to_numpy()
        laws = top_k_laws(layout)[:, sizes - 1]
        best, additive = best_law(laws, values), best_law(laws[-1:], values)
        if best is None or additive is None:
            return {"saturation_size": None, "finding": "no force"}
        k = best.index + 1
        # A bend needs a few points beyond it.
        finding = _compare(best, additive, "saturates", f"no saturation up to {sizes.max()}")
        if finding == "saturates" and k > sizes.max() - 3:
            finding = "unclear"
        return {
            "saturation_size": k if finding == "saturates" else None,
            "finding": finding,
            "best_k": k,
            "strength": best.amplitude,
            "top_k_misfit": best.misfit,
            "additive_misfit": additive.misfit,
        }

    points = pd.DataFrame({"crowd_size": np.arange(1, _LARGEST + 1)})
    name = "nbody" if layout == "lattice" else f"nbody_{layout}"
    return Probe(name, points, measure, samples, coverage, summarise)


def parted_crowds(gaps: np.ndarray) -> np.ndarray:
    """Return offsets `[S, 18, 2]`: three rows of six, with each gap added in the middle."""
    ahead, aside = _PITCH * (np.mgrid[:3, :6].reshape(2, -1) + np.array([[5], [-2.5]]))
    aside = aside + np.sign(aside) * gaps[:, None] / 2
    return np.stack(np.broadcast_arrays(ahead, aside), axis=-1)


def crowd_gap(samples: int) -> Probe:
    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        return _braking(lab, parted_crowds(trials["gap"].to_numpy()))

    def coverage(seen: Experience, points: pd.DataFrame) -> np.ndarray:
        width = points[["gap"]].to_numpy() + _PITCH
        similar = np.abs(CELL * np.arange(len(seen.opening)) - width) <= 1.5 * CELL
        return with_baseline(seen, similar @ seen.opening.numpy())

    def summarise(curve: pd.DataFrame) -> Summary:
        crowds = _nearest_first(parted_crowds(curve["gap"].to_numpy()))
        seen = angle_off_course(crowds) <= _ANGLES[:, None, None]
        laws = (push(crowds)[..., 0] * (seen & (seen.cumsum(2) <= _TOP_K))).sum(2)
        values = curve["value"].to_numpy()
        best, all_round = best_law(laws, values), best_law(laws[-1:], values)
        if best is None or all_round is None:
            return {"half_angle_deg": None, "finding": "no force"}
        finding = _compare(best, all_round, "limited view", "no limit")
        return {
            "half_angle_deg": float(_ANGLES[best.index]) if finding == "limited view" else None,
            "finding": finding,
            "vision_misfit": best.misfit,
            "all_round_misfit": all_round.misfit,
        }

    return Probe(
        "crowd_gap",
        pd.DataFrame({"gap": np.arange(41) / 10}),
        measure,
        samples,
        coverage,
        summarise,
    )
