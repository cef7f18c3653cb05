"""A walker and a standing crowd (Minartz et al. 2025, Figures 1E, 3E and 3F)."""

from functools import cache, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from necs.models.experience import Experience, steps_at
from necs.models.situations import CELL, WALKING
from necs.probes.fitting import (
    MISFIT,
    REACHES,
    angle_off_course,
    as_good,
    is_nothing,
    misfits,
    push,
    strips,
)
from necs.probes.lab import Lab
from necs.probes.probe import Probe, Samples, Speed, Wording, with_baseline
from necs.probes.verdict import ADDITIVE, NO_FORCE, NO_LAW, UNCLEAR, Summary, at_least

Layout = Literal["lattice", "gaussian"]
_LARGEST = 25
_PITCH = 0.5  # m
_SPREAD = 0.225  # m/s, by which the walkers are slower or faster than their mean
_ANGLES = np.append(np.arange(50, 601) / 10, 180)  # degrees; this crowd lies within 53°
_IN_THE_PATH = 15.0  # degrees; at this distance, a narrower view is no wider than a collision
_CLEARLY = 2.0  # ratio of two misfits at which one law is the better
_GOOD_FIT = 0.05  # misfit at which the additive law needs no limit
_SIMILAR_SIZE = 0.15
_BRAKING = "braking (m/s²)"
_VIEWS = (180, 25, 12)  # degrees, that are tried for the bend


def _around(speed: float) -> tuple[float, float]:
    return max(WALKING, round(speed - _SPREAD, 6)), round(speed + _SPREAD, 6)


def _braking(lab: Lab, crowds: np.ndarray, speeds: tuple[float, float]) -> np.ndarray:
    speed = lab.random.choice(np.linspace(*speeds, 10), len(crowds))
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
    """Return the mean braking `[shape, k, size]` under Eq. A2 with U0 = 1, the paper's shape first.

    Shapes differ in reach and field of view, which both move the bend. The last k is additive.
    """
    crowds = random_crowds(layout, np.full(3000, _LARGEST), np.random.default_rng(0))
    laws = np.zeros((len(_VIEWS), len(REACHES), _LARGEST, _LARGEST))
    pushes = np.array([push(crowds, reach)[..., 0] for reach in REACHES], dtype=np.float32)
    for number, view in enumerate(_VIEWS):
        seen = angle_off_course(crowds) <= view
        distance = np.where(seen, np.linalg.norm(crowds, axis=2), np.inf)
        for size in range(1, _LARGEST + 1):
            order = distance[None, :, :size].argsort(2)
            ranked = np.take_along_axis(pushes[..., :size] * seen[:, :size], order, 2)
            laws[number, :, :size, size - 1] = ranked.mean(1)
    return laws.reshape(-1, _LARGEST, _LARGEST).cumsum(1)


def nbody(samples: Samples, layout: Layout, speed: Speed) -> Probe:
    speeds = _around(speed)

    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        crowds = random_crowds(layout, trials["crowd_size"].to_numpy(), lab.random)
        return _braking(lab, crowds, speeds)

    def coverage(seen: Experience, points: pd.DataFrame) -> np.ndarray:
        size, met = points[["crowd_size"]].to_numpy(), steps_at(seen, "cluster", *speeds).numpy()
        similar = np.abs(np.arange(len(met)) - size) <= _SIMILAR_SIZE * size
        return with_baseline(seen, similar @ met, *speeds)

    lattice = layout == "lattice"
    wording = Wording(
        f"Braking for a crowd {'on a lattice' if lattice else 'in a Gaussian cloud'}",
        f"A walker approaches people who stand 2 m or more ahead, at about {speed:.2g} m/s. A "
        "straight line means that their forces add up, and a curve that levels off means that only "
        "the strongest few count.",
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
    misfit, amplitude = misfits(top_k_laws(layout)[..., sizes - 1], values)
    # The paper's shape is kept unless another is clearly better.
    shape = int(misfit.min(1).argmin()) * bool(misfit[0].min() > _CLEARLY * misfit.min())
    best, additive = float(misfit[shape].min()), float(misfit[0, -1])
    k = int(np.argmax(misfit[shape] <= best + 1e-6)) + 1
    least, most = np.flatnonzero((misfit <= _CLEARLY * misfit.min()).any(0))[[0, -1]] + 1
    finding = UNCLEAR
    if best > MISFIT:
        finding = NO_LAW
    elif additive < _GOOD_FIT:
        # A limit that lies just below the largest size would hardly bend the curve.
        least = as_good(misfit, best, _CLEARLY).any(0).argmax() + 1
        finding = f"{ADDITIVE} {least}"
    elif _CLEARLY * best < additive and k <= sizes.max() - 3:
        finding = "saturates"
    return {
        "saturation_size": k if finding == "saturates" else None,
        "finding": finding,
        "least_saturation_size": None if finding in (UNCLEAR, NO_LAW) else int(least),
        "largest_saturation_size": int(most) if finding == "saturates" else None,
        "best_k": k,
        "strength": float(amplitude[shape, k - 1]),
        "top_k_misfit": best,
        "additive_misfit": additive,
    }


def _saturation_sentence(summary: dict[str, Any]) -> str:
    if size := summary["saturation_size"]:
        least, most = summary["least_saturation_size"], summary["largest_saturation_size"]
        more = f" Laws of other shapes fit with {least} to {most}." * (least < most)
        return f"The braking saturates, as if only the strongest {size} people counted.{more}"
    return {
        NO_FORCE: "A standing crowd causes no braking.",
        NO_LAW: "Neither a sum of all forces nor one of the strongest few describes the braking.",
        UNCLEAR: "A sum of all forces and one of the strongest few fit about equally well.",
    }.get(summary["finding"], f"The forces add up, with {summary['finding']} people.")


def parted_crowds(gaps: np.ndarray) -> np.ndarray:
    """Return offsets `[S, 18, 2]`: three rows of six, with each gap added in the middle."""
    ahead, aside = _PITCH * (np.mgrid[:3, :6].reshape(2, -1) + np.array([[5], [-2.5]]))
    aside = aside + np.sign(aside) * gaps[:, None] / 2
    return np.stack(np.broadcast_arrays(ahead, aside), axis=-1)


def crowd_gap(samples: Samples, speed: Speed) -> Probe:
    speeds = _around(speed)

    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        return _braking(lab, parted_crowds(trials["gap"].to_numpy()), speeds)

    def coverage(seen: Experience, points: pd.DataFrame) -> np.ndarray:
        width, met = points[["gap"]].to_numpy() + _PITCH, steps_at(seen, "opening", *speeds)
        similar = np.abs(CELL * np.arange(len(met)) - width) <= 1.5 * CELL
        return with_baseline(seen, similar @ met.numpy(), *speeds)

    wording = Wording(
        "Braking for a crowd with a gap",
        f"At about {speed:.2g} m/s, a walker approaches 18 people who stand 2.5 m ahead, with a "
        "gap in their middle. The narrower the field of view, the sooner the braking falls to zero "
        "as the gap widens.",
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
    by_angle = _misfit_by_angle(crowds, values)
    strip = misfits(strips(crowds).sum(2), values)[0].min()
    best = min(by_angle.min(), strip)
    possible = as_good(by_angle, best, _CLEARLY)
    found: Summary = {"half_angle_deg": None}
    if best > MISFIT:
        found["finding"] = NO_LAW
    elif possible[-1]:
        found |= at_least(_ANGLES[possible.argmax()])
    elif as_good(strip, best, _CLEARLY) or _ANGLES[possible.argmax()] < _IN_THE_PATH:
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
