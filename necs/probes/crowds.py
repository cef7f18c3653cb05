"""A walker and a standing crowd (Minartz et al. 2025, Figures 1E, 3E and 3F)."""

from functools import cache, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from necs.models.experience import Experience, steps_at
from necs.models.situations import CELL
from necs.probes.fitting import (
    MISFIT,
    REACHES,
    angle_off_course,
    as_good,
    best_law,
    is_nothing,
    misfits,
    push,
    strips,
)
from necs.probes.lab import Lab
from necs.probes.options import Samples
from necs.probes.probe import Probe, Wording, with_baseline
from necs.probes.verdict import NO_FORCE, UNCLEAR, Summary

Layout = Literal["lattice", "gaussian"]
_LARGEST = 25
_PITCH = 0.5  # m
_SPEEDS = 0.7, 1.15  # m/s, of the walkers
_ANGLES = np.append(np.arange(50, 601) / 10, 180)  # degrees; this crowd lies within 53°
_IN_THE_PATH = 15.0  # degrees; at this distance, a narrower view is no wider than a collision
_CLEARLY = 2.0  # ratio of two misfits at which one law is the better
_GOOD_FIT = 0.05  # misfit at which the additive law needs no limit
_SIMILAR_SIZE = 0.15
_BRAKING = "braking (m/s²)"
_NO_LAW = "no law fits"


def _braking(lab: Lab, crowds: np.ndarray) -> np.ndarray:
    speed = lab.random.choice(np.linspace(*_SPEEDS, 10), len(crowds))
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


def nbody(samples: Samples, layout: Layout) -> Probe:
    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        return _braking(lab, random_crowds(layout, trials["crowd_size"].to_numpy(), lab.random))

    def coverage(seen: Experience, points: pd.DataFrame) -> np.ndarray:
        size, met = points[["crowd_size"]].to_numpy(), steps_at(seen, "cluster", *_SPEEDS).numpy()
        similar = np.abs(np.arange(len(met)) - size) <= _SIMILAR_SIZE * size
        return with_baseline(seen, similar @ met, *_SPEEDS)

    lattice = layout == "lattice"
    wording = Wording(
        f"Braking for a crowd {'on a lattice' if lattice else 'in a Gaussian cloud'}",
        "A walker approaches people who stand 2 m or more ahead. A straight line means that their "
        "forces add up, and a curve that levels off means that only the strongest few count.",
        ("people in the crowd",),
        _BRAKING,
        _saturation_sentence,
    )
    points = pd.DataFrame({"crowd_size": np.arange(1, _LARGEST + 1)})
    name, summarise = "nbody" if lattice else f"nbody_{layout}", partial(_saturation, layout)
    return Probe(name, points, measure, samples, coverage, summarise, wording=wording)


def _saturation(layout: Layout, curve: pd.DataFrame) -> Summary:
    sizes, values = curve["crowd_size"].to_numpy(), curve["value"].to_numpy()
    if is_nothing(values):
        return {"saturation_size": None, "finding": NO_FORCE}
    laws = top_k_laws(layout)[:, sizes - 1]
    best, additive = best_law(laws, values), best_law(laws[-1:], values)
    k, least, finding = best.index + 1, None, UNCLEAR
    if best.misfit > MISFIT:
        finding = _NO_LAW
    elif additive.misfit < _GOOD_FIT:
        # A limit that lies just below the largest size would hardly bend the curve.
        possible = as_good(misfits(laws, values)[0], best.misfit, _CLEARLY)
        least = int(possible.argmax()) + 1
        finding = f"no saturation below {least}"
    elif _CLEARLY * best.misfit < additive.misfit and k <= sizes.max() - 3:
        finding = "saturates"
    return {
        "saturation_size": k if finding == "saturates" else None,
        "finding": finding,
        "least_saturation_size": least,
        "best_k": k,
        "strength": best.amplitude,
        "top_k_misfit": best.misfit,
        "additive_misfit": additive.misfit,
    }


def _saturation_sentence(summary: dict[str, Any]) -> str:
    if size := summary["saturation_size"]:
        return f"The braking saturates, as if only the strongest {size} people counted."
    return {
        NO_FORCE: "A standing crowd causes no braking.",
        _NO_LAW: "Neither a sum of all forces nor one of the strongest few describes the braking.",
        UNCLEAR: "A sum of all forces and one of the strongest few fit about equally well.",
    }.get(summary["finding"], f"The forces add up, with {summary['finding']} people.")


def parted_crowds(gaps: np.ndarray) -> np.ndarray:
    """Return offsets `[S, 18, 2]`: three rows of six, with each gap added in the middle."""
    ahead, aside = _PITCH * (np.mgrid[:3, :6].reshape(2, -1) + np.array([[5], [-2.5]]))
    aside = aside + np.sign(aside) * gaps[:, None] / 2
    return np.stack(np.broadcast_arrays(ahead, aside), axis=-1)


def crowd_gap(samples: Samples) -> Probe:
    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        return _braking(lab, parted_crowds(trials["gap"].to_numpy()))

    def coverage(seen: Experience, points: pd.DataFrame) -> np.ndarray:
        width, met = points[["gap"]].to_numpy() + _PITCH, steps_at(seen, "opening", *_SPEEDS)
        similar = np.abs(CELL * np.arange(len(met)) - width) <= 1.5 * CELL
        return with_baseline(seen, similar @ met.numpy(), *_SPEEDS)

    wording = Wording(
        "Braking for a crowd with a gap",
        "A walker approaches 18 people who stand 2.5 m ahead, with a gap in their middle. The "
        "narrower the field of view, the sooner the braking falls to zero as the gap widens.",
        ("gap in the crowd (m)",),
        _BRAKING,
        _view_sentence,
    )
    points = pd.DataFrame({"gap": np.arange(41) / 10})
    return Probe("crowd_gap", points, measure, samples, coverage, _view, wording=wording)


def _view(curve: pd.DataFrame) -> Summary:
    crowds, values = (
        _nearest_first(parted_crowds(curve["gap"].to_numpy())),
        curve["value"].to_numpy(),
    )
    if is_nothing(values):
        return {"half_angle_deg": None, "finding": NO_FORCE}
    by_angle, strip = _misfit_by_angle(crowds, values), best_law(strips(crowds).sum(2), values)
    best = min(by_angle.min(), strip.misfit)
    possible = as_good(by_angle, best, _CLEARLY)
    found: Summary = {"half_angle_deg": None}
    if best > MISFIT:
        found["finding"] = _NO_LAW
    elif possible[-1]:
        least = float(np.floor(_ANGLES[possible.argmax()]))
        found |= {"finding": f"at least {least:.0f}°", "least_half_angle_deg": least}
    elif as_good(strip.misfit, best, _CLEARLY) or _ANGLES[possible.argmax()] < _IN_THE_PATH:
        found["finding"] = UNCLEAR if possible.any() else "strip"
    else:
        found = {"half_angle_deg": float(_ANGLES[np.argmax(by_angle <= best + 1e-6)])}
        found["finding"] = "limited view"
    return found | {"vision_misfit": float(by_angle.min()), "all_round_misfit": float(by_angle[-1])}


def _misfit_by_angle(crowds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the misfit of each field of view, with the reach and the k that suit it best."""
    seen = angle_off_course(crowds) <= _ANGLES[:, None, None]  # [angles, gaps, people]
    seen_first = np.argsort(~seen, axis=2, kind="stable")
    laws = (np.take_along_axis(push(crowds, x)[..., 0] * seen, seen_first, 2) for x in REACHES)
    return np.min([misfits(x.cumsum(2).swapaxes(1, 2), values)[0] for x in laws], axis=(0, 2))


def _view_sentence(summary: dict[str, Any]) -> str:
    if angle := summary["half_angle_deg"]:
        return f"Only people within {angle:.0f}° of the walker's course cause braking."
    if angle := summary.get("least_half_angle_deg"):
        return (
            f"The field of view reaches at least {angle:.0f}° to either side. This set-up cannot "
            "tell a wider one from none."
        )
    return {
        NO_FORCE: "A standing crowd causes no braking.",
        "strip": "Only people in the walker's path cause braking.",
        UNCLEAR: "A narrow field of view and a strip along the walker's path fit equally well.",
    }.get(summary["finding"], "No field of view describes the braking.")
