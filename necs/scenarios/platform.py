"""A synthetic recording of trains that unload onto the Eindhoven platform."""

import numpy as np
import pandas as pd
from shapely.affinity import scale

from necs.core.errors import NecsError
from necs.core.hardware import use_threads
from necs.core.noise import Noise
from necs.core.recording import Recording
from necs.core.segment_simulation import ARRIVAL_RADIUS
from necs.core.site import Site
from necs.models.storage import load_simulator
from necs.scenarios.population import populate
from necs.scenarios.scenario import Scenario, load_scenario
from necs.scenarios.stepping import Stepper

SOURCE = "synthetic platform"
_SWAY = 0.12  # m/s per √s
_IDS_PER_TRAIN = 1000
_TOGETHER = 64  # trains that are simulated in one batch


def generate_platform(site: Site, trains: int, seed: int) -> Recording:
    """Run the scenario `platform` with the power law, once for each train, on one clock."""
    scenario = load_scenario("platform")
    if not site.walkable.equals(scenario.site.walkable):
        raise NecsError(f"the {SOURCE} needs site=platform, not the geometry of '{site.name}'")
    batches = (range(trains)[first : first + _TOGETHER] for first in range(0, trains, _TOGETHER))
    with use_threads(1):
        return Recording(
            pd.concat(_tracks(scenario, batch, seed) for batch in batches), site, SOURCE
        )


def _tracks(scenario: Scenario, trains: range, seed: int) -> pd.DataFrame:
    step, scenes = scenario.step, []
    for train in trains:
        varied = _another_train(scenario, np.random.default_rng([seed, train]))
        scenes.append(populate(varied, train, seed, step))
    stepper = Stepper(load_simulator("power_law", noise=_SWAY), scenes, ARRIVAL_RADIUS, leave=True)
    # The frame at the duration is the next train's first.
    rows = stepper.run(round(scenario.duration / step), Noise(seed))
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
