"""Interaction laws drawn at random, and the tracks that they leave in an ordinary concourse."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import necs

_SCENARIO = Path(__file__).with_name("concourse.yaml")


@dataclass(frozen=True)
class Law:
    """A shipped analytic model with random options, and what `probe=law` should say of it."""

    model: str
    options: dict[str, Any]
    form: str | None
    half_angle: float | None = None  # degrees
    top_k: int | None = None
    exponent: float | None = None

    def simulator(self) -> necs.Simulator:
        """It takes the steps of the tracks, which could tell no probe what happens within one."""
        step = necs.load_scenario(_SCENARIO).step
        return necs.load_simulator(self.model, substep=step, **self.options)


def draw_law(number: int) -> Law:
    """Return law `number`. The three kinds take turns, and each has parameters of its own."""
    random = np.random.default_rng([2025, number])
    law = (_top_k_and_vision, _social_force, _power_law)[number % 3](random)
    law.options.update(_walking(random))
    return law


def no_law(number: int = 0) -> Law:
    """Return people who ignore each other."""
    return Law("straight", _walking(np.random.default_rng([2024, number])), None)


def _between(random: np.random.Generator, low: float, high: float) -> float:
    return round(float(random.uniform(low, high)), 2)


def _walking(random: np.random.Generator) -> dict[str, float]:
    return {"relaxation": _between(random, 0.6, 1.0), "noise": _between(random, 0.08, 0.14)}


def _top_k_and_vision(random: np.random.Generator) -> Law:
    angle = round(_between(random, 30, 100)) if random.random() < 0.75 else None
    top_k = int(random.integers(2, 6)) if random.random() < 0.75 else None
    options = {
        "strength": _between(random, 0.5, 1.2),
        "reach": _between(random, 0.8, 2.0),
        "radius": 5.0,
    }
    options |= {"half_angle": angle, "top_k": top_k}
    return Law("isotropic_force", options, "distance", angle, top_k)


def _social_force(random: np.random.Generator) -> Law:
    angle = round(_between(random, 60, 120))
    options = {
        "strength": _between(random, 0.4, 1.0),
        "reach": _between(random, 0.4, 0.8),
        "stride_time": _between(random, 0.5, 2.0),
        "half_angle": angle,
        "behind": _between(random, 0.0, 0.5),
        "wall_strength": 0.5,
        "speed_ratio": 3.0,
    }
    return Law("social_force", options, "ellipse", angle)


def _power_law(random: np.random.Generator) -> Law:
    options = {
        "strength": _between(random, 0.5, 1.5),
        "horizon": _between(random, 2.0, 4.0),
        "body_radius": _between(random, 0.2, 0.35),
        "max_force": _between(random, 1.0, 2.0),
        "stiffness": 0.0,
        "radius": 5.0,
    }
    return Law("power_law", options, "collision", exponent=2.0)


def record(law: Law, minutes: int) -> necs.Recording:
    """Return the tracks alone, with the scenario's runs one after another on a single clock."""
    period = necs.load_scenario(_SCENARIO).duration
    scenario = necs.load_scenario(_SCENARIO, runs=math.ceil(60 * minutes / period))
    recording = necs.run_scenario(law.simulator(), scenario).recording
    rows = recording.table[recording.table["t"] < period - scenario.step / 2]
    table = pd.DataFrame(
        {
            "id": rows.groupby(["segment", "id"]).ngroup(),
            "t": (rows["t"] + period * rows["segment"]).round(6),
            "x": rows["x"],
            "y": rows["y"],
        }
    )
    return necs.Recording(table, recording.site, f"concourse under {law.model}")
