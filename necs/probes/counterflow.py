"""Two people who walk at each other (Minartz et al. 2025, Figure 3B)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch

from necs.models.experience import Experience, steps_at
from necs.models.situations import AGAINST, CELLS, cell_of
from necs.probes.lab import Lab
from necs.probes.probe import Probe, Samples, Speed, Wording
from necs.probes.verdict import NO_AVOIDANCE, UNCLEAR, Summary

_START = 8.0  # m between the two
_WALKED = 5.5  # m, by each
_GIVES_WAY = 0.02  # m; the control of an exact formula has no width, so millimetres would count


def counterflow(samples: Samples, speed: Speed) -> Probe:
    def measure(lab: Lab, trials: pd.DataFrame, blind: bool = False) -> np.ndarray:
        aside = trials["initial_offset"] * lab.random.choice([-1, 1], len(trials))
        start = np.c_[np.full(len(trials), _START), aside]
        offsets = lab.encounter(start, speed=speed, duration=_WALKED / speed, blind=blind)
        return np.abs(_aside_when_level(offsets))

    def coverage(seen: Experience, points: pd.DataFrame) -> np.ndarray:
        oncoming = steps_at(seen, "lone", speed, speed)[AGAINST]
        cell = cell_of(torch.tensor(points["initial_offset"].to_numpy()))
        return (oncoming + oncoming.flip(0))[cell].numpy() // np.where(cell == CELLS, 2, 1)

    wording = Wording(
        "Passing someone oncoming",
        f"Two strangers walk at each other from {_START:g} m, at {speed:g} m/s. A curve that lies "
        "above its dotted control means that they give way to each other. The control repeats the "
        "trials with the two blind to each other, since people who sway miss each other by chance.",
        ("sideways offset at the start (m)",),
        "passing distance (m)",
        _sentence,
    )
    points = pd.DataFrame({"initial_offset": np.arange(5, 200, 10) / 100})
    control = partial(measure, blind=True)
    return Probe(
        "counterflow", points, measure, samples, coverage, _summarise, control, wording, lowest=0.0
    )


def _aside_when_level(offsets: np.ndarray) -> np.ndarray:
    """Interpolate between the frames around passing; for those who never pass, the nearest."""
    ahead, aside = offsets.transpose(2, 0, 1)
    trial, passed = np.arange(len(ahead)), (ahead <= 0).any(1)
    frame = np.where(passed, (ahead <= 0).argmax(1), ahead.argmin(1))
    before, after = ahead[trial, frame - 1], ahead[trial, frame]
    share = np.where(passed, before / np.where(passed, before - after, 1), 1)
    return (1 - share) * aside[trial, frame - 1] + share * aside[trial, frame]


def _summarise(curve: pd.DataFrame) -> Summary:
    head_on = curve[curve["initial_offset"] < 0.1]
    if head_on.empty:
        return {"passing_distance_m": None, "finding": UNCLEAR}
    passing, drift = head_on[["value", "control"]].mean()
    finding = "avoidance" if head_on["differs"].all() else UNCLEAR
    least = max(head_on["control_high"].mean(), drift + _GIVES_WAY)
    return {
        "passing_distance_m": passing,
        "without_interaction_m": drift,
        "finding": finding if passing > least else NO_AVOIDANCE,
    }


def _sentence(summary: dict[str, Any]) -> str:
    if summary["passing_distance_m"] is None:
        return "The training data has too few lone pairs who meet head-on."
    how = "do not give way. They " if summary["finding"] == NO_AVOIDANCE else ""
    return (
        f"Two people who meet head-on {how}pass at {summary['passing_distance_m']:.2f} m, and at "
        f"{summary['without_interaction_m']:.2f} m if they cannot see each other."
    )
