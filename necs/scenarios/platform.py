"""A synthetic recording of trains that unload onto the Eindhoven platform.

A checkpoint resumes only on the very tracks that it began with, and these are the default data. So
the passengers are drawn here, from one stream in a fixed order, whatever becomes of scenarios.
"""

from bisect import bisect_right
from typing import cast

import numpy as np
import pandas as pd
import shapely
import torch
from shapely.affinity import scale
from shapely.geometry.base import BaseGeometry

from necs.core.errors import NecsError
from necs.core.noise import scramble, stable_hash
from necs.core.recording import Recording
from necs.core.segment import Segment, Tracks
from necs.core.simulation import simulate
from necs.core.site import Site
from necs.models.storage import load_simulator
from necs.scenarios.goals import SHOULDER
from necs.scenarios.parties import Inflow, InitialCrowd
from necs.scenarios.people import FACING, GOAL, SPOT, draw_speed
from necs.scenarios.placement import Floor
from necs.scenarios.population import make_crowd
from necs.scenarios.scenario import Scenario, load_scenario

SOURCE = "synthetic platform"
_SWAY = 0.12  # m/s per √s
_IDS_PER_TRAIN = 1000
_CLEARING = 1.0  # s for which a new arrival keeps others off their spot


def generate_platform(site: Site, trains: int, seed: int) -> Recording:
    """Run the scenario `platform` with the power law, once for each train, on one clock."""
    scenario = load_scenario("platform")
    if not site.walkable.equals(scenario.site.walkable):
        raise NecsError(f"the {SOURCE} needs site=platform, not the geometry of '{site.name}'")
    episodes = []
    for train in range(trains):
        varied = _another_train(scenario, np.random.default_rng([seed, train]))
        episodes.append(_episode(varied, train, seed))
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


def _episode(scenario: Scenario, train: int, seed: int) -> Segment:
    frames = round(scenario.duration / scenario.step)  # the one after is the next train's first
    people = _passengers(
        scenario, frames, np.random.default_rng([stable_hash(seed, train) % 2**63])
    )
    key = scramble(torch.arange(len(people)) ^ stable_hash(train)).numpy()
    people = people.assign(key=key, group=-1, has_bearing=False)
    crowd = make_crowd(people, scenario.site, scenario.step)
    present = torch.arange(frames)[:, None] >= torch.tensor(people["frame"].to_numpy())
    waiting = crowd.position.expand(frames, -1, -1), crowd.velocity.expand(frames, -1, -1)
    tracks = Tracks(crowd, *waiting, present, present)
    ids = _IDS_PER_TRAIN * train + np.arange(len(people))
    return Segment(train, train * scenario.duration, ids, tracks, f"scenario {scenario.name}")


def _passengers(scenario: Scenario, frames: int, random: np.random.Generator) -> pd.DataFrame:
    floor = Floor(scenario.site, scenario.spacing)
    parties: list[InitialCrowd | Inflow] = [*scenario.inflows.values(), *scenario.crowds.values()]
    queues = [list(_due(party, random) // scenario.step) for party in parties]
    areas = [floor.start_area(party.area) for party in parties]
    tables: list[pd.DataFrame] = []
    recent: list[tuple[int, np.ndarray]] = []
    for frame in range(frames):
        recent = [wave for wave in recent if (frame - wave[0]) * scenario.step < _CLEARING]
        for party, area, queue in zip(parties, areas, queues, strict=True):
            if due := bisect_right(queue, frame):
                taken = np.concatenate([np.zeros((0, 2)), *(spots for _, spots in recent)])
                table = _enter(party, area, due, floor, taken, random)
                del queue[: len(table)]
                recent.append((frame, table[SPOT].to_numpy()))
                tables.append(table.assign(frame=frame))
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def _due(party: InitialCrowd | Inflow, random: np.random.Generator) -> np.ndarray:
    """Return each person's time. An inflow has one at a random moment of each equal share."""
    if isinstance(party, InitialCrowd):
        return np.zeros(party.people)
    period = cast(float, party.end) - party.start
    count = round(cast(float, party.rate) * period)
    return party.start + (np.arange(count) + random.random(count)) * period / count


def _enter(
    party: InitialCrowd | Inflow,
    area: BaseGeometry,
    due: int,
    floor: Floor,
    taken: np.ndarray,
    random: np.random.Generator,
) -> pd.DataFrame:
    """Return those of `due` people who find room. Each heads for the nearest point of the goal."""
    angle = random.uniform(0, 2 * np.pi, due)
    facing = np.stack([np.cos(angle), np.sin(angle)], axis=1)
    start = floor.place(area, facing, 1, taken, random)[:, 0]
    goal = np.full_like(start, np.nan)
    if party.goal is not None:
        target = shapely.intersection(party.goal, floor.site.walkable.buffer(-SHOULDER))
        goal = shapely.get_coordinates(shapely.shortest_line(shapely.points(start), target))[1::2]
    table = pd.DataFrame(
        np.hstack([start, facing[: len(start)], goal]), columns=SPOT + FACING + GOAL
    )
    speed = draw_speed(party, random.normal(size=len(start)))
    return table.assign(speed=speed, moving=not party.at_rest)
