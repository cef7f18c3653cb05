"""A walker and a standing crowd with a gap in it (Minartz et al. 2025, Figure 3F)."""

from typing import Any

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
from necs.probes.verdict import NO_FORCE, NO_LAW, UNCLEAR, Summary, at_least

PITCH = 0.5  # m
BRAKING = "braking (m/s²)"
_SPREAD = 0.225  # m/s, by which the walkers are slower or faster than their mean
_OFF_CENTRE = 1e-3  # m; for a walker who grazes both sides alike, rounding would decide the force
_ANGLES = np.append(np.arange(50, 601) / 10, 180)  # degrees; this crowd lies within 53°
_IN_THE_PATH = 15.0  # degrees; at this distance, a narrower view is no wider than a collision
_CLEARLY = 2.0  # ratio of two misfits at which one law is the better


def around(speed: float) -> tuple[float, float]:
    return max(WALKING, round(speed - _SPREAD, 6)), round(speed + _SPREAD, 6)


def walking_speeds(lab: Lab, speeds: tuple[float, float], trials: int) -> np.ndarray:
    return lab.random.choice(np.linspace(*speeds, 10), trials)


def braking(lab: Lab, crowds: np.ndarray, speeds: tuple[float, float]) -> np.ndarray:
    return -lab.interaction(crowds, speed=walking_speeds(lab, speeds, len(crowds)))[:, 0]


def _nearest_first(crowds: np.ndarray) -> np.ndarray:
    return np.take_along_axis(crowds, np.linalg.norm(crowds, axis=2).argsort(1)[..., None], axis=1)


def parted_crowds(gaps: np.ndarray) -> np.ndarray:
    """Return offsets `[S, 18, 2]`: three rows of six, with each gap added in the middle."""
    ahead, aside = PITCH * (np.mgrid[:3, :6].reshape(2, -1) + np.array([[5], [-2.5]]))
    aside = aside + np.sign(aside) * gaps[:, None] / 2 + _OFF_CENTRE
    return np.stack(np.broadcast_arrays(ahead, aside), axis=-1)


def crowd_gap(samples: Samples, speed: Speed) -> Probe:
    speeds = around(speed)

    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        return braking(lab, parted_crowds(trials["gap"].to_numpy()), speeds)

    def coverage(seen: Experience, points: pd.DataFrame) -> np.ndarray:
        width, met = points[["gap"]].to_numpy() + PITCH, steps_at(seen, "opening", *speeds)
        similar = np.abs(CELL * np.arange(len(met)) - width) <= 1.5 * CELL
        return with_baseline(seen, similar @ met.numpy(), *speeds)

    wording = Wording(
        "Braking for a crowd with a gap",
        f"At about {speed:.2g} m/s, a walker approaches 18 people who stand 2.5 m ahead, with a "
        "gap in their middle. The narrower the field of view, the sooner the braking falls to zero "
        "as the gap widens.",
        ("gap in the crowd (m)",),
        BRAKING,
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
