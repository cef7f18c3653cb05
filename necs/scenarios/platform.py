"""A synthetic recording of trains that unload onto the Eindhoven platform."""

from dataclasses import replace

import numpy as np
from shapely.affinity import scale

from necs.core.errors import NecsError
from necs.core.recording import Recording
from necs.core.simulation import simulate
from necs.core.site import Site
from necs.models.storage import load_simulator
from necs.scenarios.population import populate
from necs.scenarios.scenario import Scenario, load_scenario

SOURCE = "synthetic platform"
_SWAY = 0.12  # m/s per √s
_IDS_PER_TRAIN = 1000


def generate_platform(site: Site, trains: int, seed: int) -> Recording:
    """Run the scenario `platform` with the power law, once for each train, on one clock."""
    scenario = load_scenario("platform")
    if not site.walkable.equals(scenario.site.walkable):
        raise NecsError(f"the {SOURCE} needs site=platform, not the geometry of '{site.name}'")
    episodes = []
    for train in range(trains):
        varied = _another_train(scenario, np.random.default_rng([seed, train]))
        segment, _ = populate(varied, train, seed, scenario.step)
        tracks = segment.tracks.window(0, len(segment.tracks) - 1)  # the next train's first frame
        ids = _IDS_PER_TRAIN * train + segment.ids
        episodes.append(replace(segment, start=train * scenario.duration, ids=ids, tracks=tracks))
    table = simulate(load_simulator("power_law", noise=_SWAY), episodes, seed=seed).table
    return Recording(table[["id", "t", "x", "y"]], site, SOURCE)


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
