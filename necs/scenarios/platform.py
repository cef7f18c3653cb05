"""Synthetic recordings of trains that stop at a platform, whose people walk by a known law."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from shapely.affinity import scale

from necs.crowd import Noise
from necs.crowd.step import State
from necs.errors import NecsError
from necs.geometry.site import Site
from necs.machine.workers import use_threads
from necs.models.base import Model
from necs.recording import Recording
from necs.scenarios.population import populate
from necs.scenarios.recorded import ARRIVAL_RADIUS
from necs.scenarios.scenario import Scenario, load_scenario
from necs.scenarios.stepping import Journeys, record
from necs.store.storage import load_simulator

SOURCE = "synthetic platform"
_IDS_PER_TRAIN = 1000
_TOGETHER = 64  # trains that are simulated in one batch


class _Platform(NamedTuple):
    source: str
    vary: Callable[[Scenario, np.random.Generator], Scenario]  # from one train to the next
    law: dict[str, float]  # changes to the preset of the power law


def true_law(name: str) -> Model:
    """Return the model that moves the people of a synthetic platform."""
    return load_simulator("power_law", **_PLATFORMS[name].law)


def generate_platform(site: Site, trains: int, seed: int, name: str = "platform") -> Recording:
    """Run the scenario of that `name` with the `true_law`, once for each train, on one clock."""
    scenario, source = load_scenario(name), _PLATFORMS[name].source
    if not site.walkable.equals(scenario.site.walkable):
        raise NecsError(f"the {source} needs site={name}, not the geometry of '{site.name}'")
    batches = (range(trains)[first : first + _TOGETHER] for first in range(0, trains, _TOGETHER))
    with use_threads(1):
        tables = [_tracks(scenario, name, batch, seed) for batch in batches]
    return Recording(pd.concat(tables), site, source)


def _tracks(scenario: Scenario, name: str, trains: range, seed: int) -> pd.DataFrame:
    step, scenes = scenario.step, []
    for train in trains:
        varied = _PLATFORMS[name].vary(scenario, np.random.default_rng([seed, train]))
        scenes.append(populate(varied, train, seed, step))
    law = true_law(name)
    state = State.first(Journeys(scenes, law.anchor, ARRIVAL_RADIUS, leave=True), law.memory_size)
    # The frame at the duration is the next train's first.
    rows = record(law, state, round(scenario.duration / step) - 1, Noise(seed))
    people = pd.concat(scene.table for scene in scenes)
    train, number = people[["segment", "id"]].to_numpy()[rows["person"]].T
    time = (train * scenario.duration + rows["frame"] * step).round(6)
    return rows.assign(id=_IDS_PER_TRAIN * train + number, t=time)[["id", "t", "x", "y"]]


def _another_train(scenario: Scenario, random: np.random.Generator) -> Scenario:
    """Vary the train's track, time and load."""
    train, side, stops = scenario.inflows["train"], random.choice([1, -1]), random.uniform(0, 35)
    changes = {
        "area": scale(train.area, 1, side, origin=scenario.site.walkable.envelope.centroid),
        "start": stops,
        "end": stops + random.uniform(10, 22),
    }
    inflows = scenario.inflows | {"train": train.model_copy(update=changes)}
    return scenario.model_copy(update={"inflows": inflows})


def _another_hour(scenario: Scenario, random: np.random.Generator) -> Scenario:
    """Vary the demand. Quiet hours show how people walk alone, which a probe subtracts."""
    return scenario.model_copy(update={"demand": random.uniform(0.15, 1.6)})


# The preset's force reaches 8 m/s² and is over within a step, so no tracks at that step show it.
# This one is gentle, and holds for a whole step.
_GENTLE = {"max_force": 1.0, "body_radius": 0.3, "stiffness": 4.0, "radius": 5.0, "substep": 0.25}
_PLATFORMS = {
    "platform": _Platform(SOURCE, _another_train, {"noise": 0.12}),
    "busy_platform": _Platform("synthetic busy platform", _another_hour, _GENTLE | {"noise": 0.08}),
    # Real people move within a step, and this law is one of the families of `necs discover`.
    "concourse": _Platform(
        "synthetic concourse",
        _another_hour,
        _GENTLE | {"noise": 0.08, "stiffness": 0.0, "substep": 0.05},
    ),
}
