"""A synthetic recording of trains that unload onto the Eindhoven platform."""

from dataclasses import dataclass

import numpy as np
import shapely
import torch

from necs.core.crowd import Crowd
from necs.core.errors import NecsError
from necs.core.recording import Recording
from necs.core.segment import Segment, Tracks
from necs.core.simulation import simulate
from necs.core.site import Site
from necs.models.storage import load_simulator

SOURCE = "synthetic platform"
_HEADWAY = 120.0  # s between trains
_STEP = 0.5  # s between rows
_FRAMES = round(_HEADWAY / _STEP)
_TRACK_SIDES = (3.0, -8.5)  # y of the doors, m
_DOORS = np.array([36.0, 44.0, 53.0, 59.0, 65.0, 71.0])  # x, m
_STAIRS = (-4.7, 0.2)  # y, m
_EXIT_X = 1.0  # m
_SWAY = 0.12  # m/s per √s


@dataclass(frozen=True)
class _Person:
    enters: float  # s after the train's minute begins
    position: tuple[float, float]
    goal: tuple[float, float] | None
    pace: float


def generate_platform(site: Site, trains: int, seed: int) -> Recording:
    """Let the power law walk passengers to the exit, among people who stand or come to board."""
    if not site.walkable.equals(Site.preset("platform").walkable):
        raise NecsError(f"the {SOURCE} needs site=platform, not the geometry of '{site.name}'")
    episodes = [
        _episode(site, train, np.random.default_rng([seed, train])) for train in range(trains)
    ]
    table = simulate(load_simulator("power_law", noise=_SWAY), episodes, seed=seed).table
    return Recording(table[["id", "t", "x", "y"]], site, SOURCE)


def _episode(site: Site, train: int, random: np.random.Generator) -> Segment:
    people = [*_alighting(random), *_boarding(random), *_standing(site, random)]
    position = torch.tensor([person.position for person in people], dtype=torch.float32)
    goal = torch.tensor([person.goal or person.position for person in people], dtype=torch.float32)
    ids = 1000 * train + np.arange(len(people))
    crowd = Crowd.entering(
        site,
        _STEP,
        position,
        torch.zeros_like(position),
        goal=goal,
        has_goal=torch.tensor([person.goal is not None for person in people]),
        pace=torch.tensor([person.pace for person in people], dtype=torch.float32),
        key=torch.tensor(ids),
    )
    present = torch.arange(_FRAMES)[:, None] * _STEP >= torch.tensor([p.enters for p in people])
    waiting = crowd.position.expand(_FRAMES, -1, -1), crowd.velocity.expand(_FRAMES, -1, -1)
    return Segment(train, train * _HEADWAY, ids, Tracks(crowd, *waiting, present, present), SOURCE)


def _pace(random: np.random.Generator) -> float:
    return float(np.clip(random.normal(1.34, 0.18), 0.9, 1.9))


def _alighting(random: np.random.Generator) -> list[_Person]:
    side, stops, load = random.choice(_TRACK_SIDES), random.uniform(0, 35), random.uniform(4, 10)
    people = []
    for door in _DOORS + random.uniform(-2, 2):
        for time in stops + np.cumsum(random.uniform(1.2, 2.6, 1 + random.poisson(load))):
            start = door + random.uniform(-0.4, 0.4), side
            people.append(_Person(time, start, (_EXIT_X, random.uniform(*_STAIRS)), _pace(random)))
    return people


def _boarding(random: np.random.Generator) -> list[_Person]:
    return [
        _Person(
            random.uniform(0, 55),
            (_EXIT_X, random.uniform(*_STAIRS)),
            (random.choice(_DOORS), random.choice(_TRACK_SIDES)),
            _pace(random),
        )
        for _ in range(random.integers(2, 7))
    ]


def _standing(site: Site, random: np.random.Generator) -> list[_Person]:
    spots = random.uniform((8, -7.5), (70, 2), size=(random.integers(4, 10), 2))
    clear = shapely.contains_xy(site.walkable.buffer(-0.6), *spots.T)
    return [_Person(0, (x, y), None, 0) for x, y in spots[clear]]
