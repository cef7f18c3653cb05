"""Two people (Minartz and others, Figures 3B to 3D).

As in the paper, the walker heads towards negative `dx`.
"""

from functools import partial

import numpy as np
import pandas as pd
import torch
from scipy.ndimage import convolve

from necs.core.experience import CELLS, Experience, cell_of
from necs.probes.fitting import NOTHING, angle_off_course, best_law, push
from necs.probes.lab import Lab
from necs.probes.probe import Probe, with_baseline
from necs.probes.verdict import Summary

_AGAINST, _WITH = 0, 1
_ANGLES = np.arange(50, 901) / 10  # degrees
_REACHES = (0.5, 1.0, 2.0, 4.0)  # m
_ROUGH_FIT = 0.6  # misfit; a field need not follow Eq. A2 closely to have an edge
_MOST = 0.9
_NO_CONE = 80.0  # degrees; the grid cannot tell a wider cone from none


def counterflow(samples: int) -> Probe:
    def measure(lab: Lab, trials: pd.DataFrame, blind: bool = False) -> np.ndarray:
        aside = trials["initial_offset"] * lab.random.choice([-1, 1], len(trials))
        offsets = lab.encounter(
            np.c_[np.full(len(trials), 8.0), aside], speed=0.5, duration=11, blind=blind
        )
        return np.abs(_aside_when_level(offsets))

    def coverage(seen: Experience, points: pd.DataFrame) -> np.ndarray:
        oncoming = seen.lone[_AGAINST]
        cell = cell_of(torch.tensor(points["initial_offset"].to_numpy()))
        return (oncoming + oncoming.flip(0))[cell].numpy() // np.where(cell == CELLS, 2, 1)

    def summarise(curve: pd.DataFrame) -> Summary:
        head_on = curve[curve["initial_offset"] < 0.1]
        if head_on.empty:
            return {"passing_distance_m": None, "finding": "head-on is not supported"}
        passing, drift = head_on[["value", "control"]].mean()
        return {"passing_distance_m": passing, "without_interaction_m": drift}

    points = pd.DataFrame({"initial_offset": np.arange(5, 200, 10) / 100})
    return Probe(
        "counterflow", points, measure, samples, coverage, summarise, partial(measure, blind=True)
    )


def _aside_when_level(offsets: np.ndarray) -> np.ndarray:
    """Interpolate between the frames around passing; for those who never pass, the nearest."""
    ahead, aside = offsets.transpose(2, 0, 1)
    trial, passed = np.arange(len(ahead)), (ahead <= 0).any(1)
    frame = np.where(passed, (ahead <= 0).argmax(1), ahead.argmin(1))
    before, after = ahead[trial, frame - 1], ahead[trial, frame]
    share = np.where(passed, before / np.where(passed, before - after, 1), 1)
    return (1 - share) * aside[trial, frame - 1] + share * aside[trial, frame]


def avoidance_field(samples: int) -> Probe:
    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        force = lab.interaction(_offsets(trials)[:, None], speed=1.0, velocity=(-1.0, 0))
        return 2 * force[:, 1] * np.sign(trials["dy"].to_numpy())  # the other does likewise

    def summarise(field: pd.DataFrame) -> Summary:
        offsets = _offsets(field)
        inside = angle_off_course(offsets) <= _ANGLES[:, None]
        laws = np.concatenate([inside * np.abs(push(offsets, reach)[:, 1]) for reach in _REACHES])
        if (fit := best_law(laws, field["value"].to_numpy())) is None:
            return {"half_angle_deg": None, "finding": "no force"}
        angle = float(_ANGLES[fit.index % len(_ANGLES)])
        edged = angle < min(_NO_CONE, angle_off_course(offsets).max())
        finding = "no law fits" if fit.misfit > _ROUGH_FIT else "cone" if edged else "no cone"
        angle_found = angle if finding == "cone" else None
        return {
            "half_angle_deg": angle_found,
            "finding": finding,
            "misfit": fit.misfit,
            "angle_of_most_deg": _angle_of_most(offsets, field["value"].to_numpy()),
        }

    return Probe("avoidance_field", _grid(0), measure, samples, partial(_near, _AGAINST), summarise)


def _angle_of_most(offsets: np.ndarray, values: np.ndarray) -> float | None:
    """Return the angle off course within which most of the repulsion lies, whatever its shape."""
    angles = angle_off_course(offsets)
    order = angles.argsort()
    within = values[order].clip(min=0).cumsum()
    return float(angles[order][np.argmax(within >= _MOST * within[-1])]) if within[-1] else None


def parallel_field(samples: int) -> Probe:
    def measure(lab: Lab, trials: pd.DataFrame) -> np.ndarray:
        own, other = (
            lab.interaction(side * _offsets(trials)[:, None], speed=1.34, velocity=(1.34, 0))
            for side in (1, -1)
        )
        return (own - other)[:, 1] * np.sign(trials["dy"].to_numpy())

    return Probe("parallel_field", _grid(3), measure, samples, partial(_near, _WITH), _ellipse)


def _ellipse(field: pd.DataFrame) -> Summary:
    """Fit an ellipse to where repulsion first turns into attraction, going outwards in `dy`."""
    turns = []
    field = field[field["dy"] != 0].assign(aside=lambda rows: rows["dy"].abs())
    for (dx, _), column in field.sort_values("aside").groupby(["dx", field["dy"] > 0]):
        aside, value = column[["aside", "value"]].to_numpy().T
        first = int(np.argmax(value < -NOTHING))
        if first > 0 and value[:first].max() > NOTHING:
            turns.append((dx, np.interp(0, value[[first, first - 1]], aside[[first, first - 1]])))
    none: Summary = {"half_width_m": None, "half_length_m": None, "finding": "no ellipse"}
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


def _grid(behind: int) -> pd.DataFrame:
    dx, dy = np.mgrid[-12 : 4 * behind + 1, -12:13].reshape(2, -1) / 4
    return pd.DataFrame({"dx": dx, "dy": dy}).query("dx != 0 or dy != 0")


def _offsets(points: pd.DataFrame) -> np.ndarray:
    return -points[["dx", "dy"]].to_numpy()


def _near(kind: int, seen: Experience, points: pd.DataFrame) -> np.ndarray:
    """Count the nearest neighbours of that kind in a point's cell and the eight around it."""
    counts = convolve(seen.nearest[kind].numpy(), np.ones((3, 3), dtype=int), mode="constant")
    ahead, aside = cell_of(torch.tensor(_offsets(points).copy())).numpy().T
    return with_baseline(seen, counts[ahead, aside])
