"""From a scenario to the people of one run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
import torch
from torch import Tensor

from necs.core.crowd import Crowd
from necs.core.errors import NecsError
from necs.core.noise import scramble, stable_hash
from necs.core.routes import find_way
from necs.core.segment import Segment, Tracks
from necs.core.vectors import unit
from necs.scenarios.placement import Floor
from necs.scenarios.scenario import Inflow, Party, Scenario

_CLEARING = 1.0  # s for which a new arrival keeps others off their spot
_MOST_ROWS = 2e8  # frames times people: about 5 GB


def populate(scenario: Scenario, run: int, seed: int, step: float) -> tuple[Segment, pd.DataFrame]:
    """Return one run as a segment, and a table of its people with `id, party, group, enters`."""
    frames = round(scenario.duration / step) + 1
    _check_size(scenario, frames)
    random = np.random.default_rng([stable_hash(seed, run) % 2**63])
    people = _people(scenario, step, random)
    crowd = _crowd(people, scenario, step, stable_hash(run))
    present = torch.arange(frames)[:, None] >= torch.tensor(people["frame"].to_numpy())
    waiting = crowd.position.expand(frames, -1, -1), crowd.velocity.expand(frames, -1, -1)
    tracks = Tracks(crowd, *waiting, present, present)
    people = people.assign(id=people.index, enters=(people["frame"] * step).round(6))
    segment = Segment(run, 0.0, people["id"].to_numpy(), tracks, f"scenario {scenario.name}")
    return segment, people[["id", "party", "group", "enters"]]


def _check_size(scenario: Scenario, frames: int) -> None:
    people = sum(crowd.people for crowd in scenario.crowds.values())
    people += sum(round(f.rate * (_end(f, scenario) - f.start)) for f in scenario.inflows.values())
    if frames < 2:
        raise NecsError("scenario.duration is shorter than one step; lengthen it")
    if frames * max(people, 1) > _MOST_ROWS:
        raise NecsError(
            f"{people:,} people for {frames:,} steps is more than the {_MOST_ROWS:,.0f} rows that "
            "one run can hold; shorten scenario.duration or lengthen scenario.step"
        )


def _end(inflow: Inflow, scenario: Scenario) -> float:
    return min(inflow.end or scenario.duration, scenario.duration)


def _people(scenario: Scenario, step: float, random: np.random.Generator) -> pd.DataFrame:
    floor = Floor(scenario.site, scenario.spacing)
    parties: dict[str, Party] = {f"crowds.{name}": p for name, p in scenario.crowds.items()}
    waves = [
        (0, key, party.people // party.group_size)
        for key, party in zip(parties, scenario.crowds.values(), strict=True)
    ]
    for name, inflow in scenario.inflows.items():
        parties[f"inflows.{name}"] = inflow
        frames, counts = np.unique(_arrivals(inflow, scenario, random) // step, return_counts=True)
        waves += [(int(f), f"inflows.{name}", int(n)) for f, n in zip(frames, counts, strict=True)]
    areas = {}
    for key, party in parties.items():
        with _naming(key):
            areas[key] = floor.start_area(party.area)

    tables: list[pd.DataFrame] = []
    recent: list[tuple[int, np.ndarray]] = []
    # People at given points go first, so that random ones cannot take their places.
    for frame, key, groups in sorted(
        waves, key=lambda w: (w[0], shapely.get_dimensions(areas[w[1]]))
    ):
        recent = [wave for wave in recent if (frame - wave[0]) * step < _CLEARING]
        taken = np.concatenate([np.zeros((0, 2)), *(places for _, places in recent)])
        if groups:
            with _naming(key):
                table = _wave(parties[key], groups, floor, areas[key], taken, random)
            recent.append((frame, table[["x", "y"]].to_numpy()))
            tables.append(table.assign(party=key.partition(".")[2], frame=frame, wave=len(tables)))
    if not tables:
        raise NecsError("nobody enters within the scenario's duration; raise an inflow's rate")
    people = pd.concat(tables, ignore_index=True)
    number = people.groupby(["wave", "group"]).ngroup()
    return people.assign(group=number.where(people["group"] >= 0, -1))


def _arrivals(inflow: Inflow, scenario: Scenario, random: np.random.Generator) -> np.ndarray:
    """Return each group's time: one at a random moment of each equal share of the period."""
    period = _end(inflow, scenario) - inflow.start
    count = round(inflow.rate * period / inflow.group_size)
    return inflow.start + (np.arange(count) + random.random(count)) * period / max(count, 1)


def _wave(
    party: Party,
    groups: int,
    floor: Floor,
    area: shapely.Geometry,
    taken: np.ndarray,
    random: np.random.Generator,
) -> pd.DataFrame:
    size, facing = party.group_size, _facing(party, groups, area, random)
    start = floor.place(area, facing, size, taken, random).reshape(-1, 2)
    goal = start if party.goal is None else floor.goals(party.goal, start)
    # Cut at 2.5 deviations, and kept positive: somebody meant to walk must not stand still.
    speed = party.speed + party.speed_spread * random.normal(size=len(start)).clip(-2.5, 2.5)
    walks = party.goal is not None or party.direction is not None
    facing = facing.repeat(size, axis=0)
    return pd.DataFrame(
        {
            **dict(
                zip(
                    ("x", "y", "goal_x", "goal_y", "facing_x", "facing_y"),
                    [*start.T, *goal.T, *facing.T],
                    strict=True,
                )
            ),
            "has_goal": party.goal is not None,
            "has_bearing": isinstance(party.direction, tuple),
            "pace": speed.clip(min=party.speed / 4) if walks and party.speed else 0.0,
            "moving": not party.at_rest,
            "group": np.arange(groups).repeat(size) if size > 1 else -1,
        }
    )


def _facing(
    party: Party, groups: int, area: shapely.Geometry, random: np.random.Generator
) -> np.ndarray:
    """Return the direction `[groups, 2]` in which each group stands at first."""
    if isinstance(party.direction, tuple):
        turned = party.either_way * random.integers(2, size=groups)
        way = np.array(party.direction) * (1 - 2 * turned[:, None])
        return way / np.hypot(*party.direction)
    angle = random.uniform(0, 2 * np.pi, groups)
    if party.goal is not None:
        (x, y), (goal_x, goal_y) = shapely.shortest_line(area.centroid, party.goal).coords
        angle[:] = np.arctan2(goal_y - y, goal_x - x)
    return np.stack([np.cos(angle), np.sin(angle)], axis=1)


def _crowd(people: pd.DataFrame, scenario: Scenario, step: float, salt: int) -> Crowd:
    def floats(columns: str | list[str]) -> Tensor:
        return torch.from_numpy(np.array(people[columns], dtype=np.float32, order="C"))

    facing = floats(["facing_x", "facing_y"])
    crowd = Crowd.entering(
        scenario.site,
        step,
        floats(["x", "y"]),
        facing,
        goal=floats(["goal_x", "goal_y"]),
        has_goal=floats("has_goal").bool(),
        bearing=facing * floats(["has_bearing"]),
        pace=floats("pace"),
        group=torch.tensor(people["group"].to_numpy()),
        key=scramble(torch.arange(len(people)) ^ salt),
    )
    way = find_way(crowd)
    direction = unit(way.waypoint - crowd.position).where(way.aims[:, None], facing)
    return replace(crowd, velocity=direction * floats(["pace"]) * floats(["moving"]))


@contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except NecsError as error:
        raise NecsError(f"scenario.{key}: {error}") from None
