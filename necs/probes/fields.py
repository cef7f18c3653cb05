"""The sideways force of one neighbour (Minartz et al. 2025, Figures 3C and 3D).

As in the paper, the walker heads towards negative `dx`.
"""

from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd
import torch
from pydantic import Field
from scipy.ndimage import convolve

from necs.crowd.encounters import NEAR
from necs.models.experience import Experience, steps_at
from necs.models.situations import AGAINST, ALONG, COMPANION, cell_of
from necs.probes.fitting import (
    NOTHING,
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

_ANGLES = np.arange(50, 901) / 10  # degrees
_ROUGH_FIT = 0.6  # misfit; a field need not follow Eq. A2 closely to have an edge
_CLEARLY = 1.4  # ratio of two misfits at which one law is the better
_MOST = 0.9
Resolution = Annotated[float, Field(ge=0.05, le=0.75)]  # m
_EXTENT = 3.0  # m from the walker
_AXES = "Δx (m), negative ahead", "Δy (m)"
_HOW_TO_READ = (
    "The walker is the triangle and heads to the left. Each point is a position of the other: red "
    "where the two push each other apart sideways, and blue where they draw together."
)


def avoidance_field(samples: Samples, speed: Speed, resolution: Resolution) -> Probe:
    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        force = lab.interaction(_offsets(trials)[:, None], speed=speed, velocity=(-speed, 0))
        return 2 * force[:, 1] * np.sign(trials["dy"].to_numpy())  # the other does likewise

    wording = Wording(
        "The force of someone oncoming",
        f"Two strangers walk in opposite directions at {speed:g} m/s. {_HOW_TO_READ} Two lines "
        "mark a cone, if one is found.",
        _AXES,
        "repulsion (m/s²)",
        _cone_sentence,
    )
    coverage = partial(_near, AGAINST, speed)
    points = _grid(resolution).query("dx <= 0")
    return Probe("avoidance_field", points, measure, samples, coverage, _cone, wording=wording)


def _cone(field: pd.DataFrame) -> Summary:
    """Tell a cone from a field without an edge, and from a strip along the walker's path."""
    offsets, values = _offsets(field), field["value"].to_numpy()
    if is_nothing(values):
        return {"half_angle_deg": None, "finding": NO_FORCE}
    inside = angle_off_course(offsets) <= _ANGLES[:, None]
    cones = np.array([inside * np.abs(push(offsets, reach)[:, 1]) for reach in REACHES])
    by_angle, strip = misfits(cones, values)[0].min(0), misfits(strips(offsets), values)[0].min()
    cone, best = by_angle.min(), min(by_angle.min(), strip)
    possible = as_good(by_angle, best, _CLEARLY)
    found: Summary = {"half_angle_deg": None}
    if best > _ROUGH_FIT:
        found["finding"] = NO_LAW
    elif as_good(strip, best, _CLEARLY):
        found["finding"] = UNCLEAR if possible.any() else "strip"
    elif possible[-1]:
        found |= at_least(_ANGLES[possible.argmax()])
    else:
        found = {"half_angle_deg": float(_ANGLES[np.argmax(by_angle <= cone + 1e-6)])}
        found["finding"] = "cone"
    return found | {"misfit": float(best), "angle_of_most_deg": _angle_of_most(offsets, values)}


def _angle_of_most(offsets: np.ndarray, values: np.ndarray) -> float | None:
    """Return the angle off course within which most of the repulsion lies, whatever its shape."""
    angles = angle_off_course(offsets)
    order = angles.argsort()
    within = values[order].clip(min=0).cumsum()
    return float(angles[order][np.argmax(within >= _MOST * within[-1])]) if within[-1] else None


def _cone_sentence(summary: dict[str, Any]) -> str:
    if angle := summary["half_angle_deg"]:
        return f"The repulsion is confined to a cone of {angle:.0f}° to either side."
    if angle := summary.get("least_half_angle_deg"):
        return f"The repulsion reaches at least {angle:.0f}° to either side, with no edge found."
    return {
        "strip": "The repulsion is confined to a strip along the walker's path, and not to a cone.",
        UNCLEAR: "A cone and a strip along the walker's path describe the repulsion equally well.",
        NO_FORCE: "Someone oncoming exerts no sideways force.",
    }.get(summary["finding"], "Neither a cone nor a strip describes the repulsion.")


def parallel_field(samples: Samples, speed: Speed, resolution: Resolution) -> Probe:
    return _alongside("parallel_field", "stranger", samples, speed, resolution)


def companion_field(samples: Samples, speed: Speed, resolution: Resolution) -> Probe:
    return _alongside("companion_field", "companion", samples, speed, resolution)


def _alongside(name: str, who: str, samples: int, speed: float, resolution: float) -> Probe:
    companions = who == "companion"

    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        force = partial(lab.interaction, speed=speed, velocity=(speed, 0), companions=companions)
        own, other = (force(side * _offsets(trials)[:, None]) for side in (1, -1))
        return (own - other)[:, 1] * np.sign(trials["dy"].to_numpy())

    wording = Wording(
        f"The force of a {who} alongside",
        f"Two {who}s walk the same way at {speed:g} m/s. {_HOW_TO_READ} An ellipse marks where "
        "repulsion turns into attraction, if it does.",
        _AXES,
        "repulsion (m/s²)",
        partial(_ellipse_sentence, who),
    )
    coverage = partial(_near, COMPANION if companions else ALONG, speed)
    points = _grid(resolution)
    if companions:  # whoever is further off is not counted as one
        points = points[points.abs().max(axis=1) <= NEAR]
    return Probe(name, points, measure, samples, coverage, _ellipse, wording=wording)


def _ellipse(field: pd.DataFrame) -> Summary:
    """Fit an ellipse to where repulsion first turns into attraction, going outwards in `dy`."""
    none: Summary = {"half_width_m": None, "half_length_m": None, "finding": "no ellipse"}
    if is_nothing(field["value"].to_numpy()):
        return none | {"finding": NO_FORCE}
    turns = []
    field = field.assign(aside=field["dy"].abs(), differs=field.get("differs", True))
    field = field[field["dy"] != 0].sort_values("aside")
    for (dx, _), column in field.groupby(["dx", field["dy"] > 0]):
        aside, value = column[["aside", "value"]].to_numpy().T
        first = int(np.argmax(value < -NOTHING))
        # A force that only fades away changes its sign by chance.
        attracts = (column["differs"] & (value < 0)).iloc[first:].any()
        if first > 0 and value[:first].max() > NOTHING and attracts:
            turns.append((dx, np.interp(0, value[[first, first - 1]], aside[[first, first - 1]])))
    if len({abs(dx) for dx, _ in turns}) < 3:
        return none
    along, across = np.linalg.lstsq(np.square(turns), np.ones(len(turns)))[0]
    if across <= 0 or along <= 0:
        return none
    return {
        "half_width_m": float(across**-0.5),
        "half_length_m": float(along**-0.5),
        "finding": "ellipse",
    }


def _ellipse_sentence(who: str, summary: dict[str, Any]) -> str:
    if width := summary["half_width_m"]:
        return (
            f"A {who} is kept out of an ellipse that reaches {width:.2f} m to the side and "
            f"{summary['half_length_m']:.2f} m ahead, and is drawn in from beyond it."
        )
    if summary["finding"] == NO_FORCE:
        return f"A {who} alongside exerts no sideways force."
    return f"No ellipse is found at which a {who}'s repulsion turns into attraction."


def _grid(resolution: float) -> pd.DataFrame:
    last = int(_EXTENT / resolution + 1e-9)
    dx, dy = (resolution * np.mgrid[-last : last + 1, -last : last + 1].reshape(2, -1)).round(6)
    return pd.DataFrame({"dx": dx, "dy": dy}).query("dx != 0 or dy != 0")


def _offsets(points: pd.DataFrame) -> np.ndarray:
    return -points[["dx", "dy"]].to_numpy()


def _near(kind: int, speed: float, seen: Experience, points: pd.DataFrame) -> np.ndarray:
    """Count the nearest neighbours of that kind in a point's cell and the eight around it."""
    nearest = steps_at(seen, "nearest", speed, speed)[kind].numpy()
    counts = convolve(nearest, np.ones((3, 3), dtype=int), mode="constant")
    ahead, aside = cell_of(torch.tensor(_offsets(points).copy())).numpy().T
    return with_baseline(seen, counts[ahead, aside], speed, speed)
