"""From a scenario to the people of one run."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
import torch
from torch import Tensor

from necs.core.crowd import Crowd
from necs.core.errors import NecsError
from necs.core.limits import MOST_PEOPLE, MOST_ROWS_OF_A_RUN, MOST_STEPS
from necs.core.noise import scramble, stable_hash
from necs.core.routes import find_way
from necs.core.segment import Segment, Tracks
from necs.core.vectors import unit
from necs.scenarios.placement import Floor
from necs.scenarios.scenario import Inflow, InitialCrowd, Party, Scenario

_CLEARING = 1.0  # s for which a new arrival keeps others off their spot
_PATIENCE = 5.0  # s for which an arrival may wait for a free spot


@dataclass(frozen=True)
class _Queue:
    key: str
    party: Party
    area: shapely.Geometry
    due: deque[float]  # the frames of the groups that have yet to enter


def populate(scenario: Scenario, run: int, seed: int, step: float) -> tuple[Segment, pd.DataFrame]:
    """Return one run as a segment, and a table of its people with `id, party, group, enters`."""
    count_rows(scenario, step)
    frames = round(scenario.duration / step) + 1
    random = np.random.default_rng([stable_hash(seed, run) % 2**63])
    people = _people(scenario, step, frames, random)
    crowd = _crowd(people, scenario, step, stable_hash(run))
    present = torch.arange(frames)[:, None] >= torch.tensor(people["frame"].to_numpy())
    waiting = crowd.position.expand(frames, -1, -1), crowd.velocity.expand(frames, -1, -1)
    tracks = Tracks(crowd, *waiting, present, present)
    people = people.assign(id=people.index, enters=(people["frame"] * step).round(6))
    segment = Segment(run, 0.0, people["id"].to_numpy(), tracks, f"scenario {scenario.name}")
    return segment, people[["id", "party", "group", "enters"]]


def count_rows(scenario: Scenario, step: float) -> float:
    """Return the people of one run times its frames, or refuse a run that is over the limits."""
    steps = scenario.duration / step
    people: float = sum(crowd.people for crowd in scenario.crowds.values())
    people += sum(
        flow.rate * (_end(flow, scenario) - flow.start) for flow in scenario.inflows.values()
    )
    shorten = "shorten scenario.duration or lengthen scenario.step"
    if steps <= 0.5:
        raise NecsError("scenario.duration is shorter than one step; lengthen it")
    if steps > MOST_STEPS:
        raise NecsError(f"{steps:.3g} steps are over the limit of {MOST_STEPS:,}; {shorten}")
    if people > MOST_PEOPLE:
        raise NecsError(
            f"{people:,.0f} people are over the limit of {MOST_PEOPLE:,} in one run; lower the "
            "crowds' people or the inflows' rates"
        )
    if (rows := (steps + 1) * max(people, 1)) > MOST_ROWS_OF_A_RUN:
        raise NecsError(
            f"{people:,.0f} people for {steps:,.0f} steps is more than the {MOST_ROWS_OF_A_RUN:,} "
            f"rows that one run can hold; {shorten}"
        )
    return rows


def _end(inflow: Inflow, scenario: Scenario) -> float:
    return min(inflow.end or scenario.duration, scenario.duration)


def _people(
    scenario: Scenario, step: float, frames: int, random: np.random.Generator
) -> pd.DataFrame:
    floor, queues = Floor(scenario.site, scenario.spacing), []
    for kind, parties in (("crowds", scenario.crowds), ("inflows", scenario.inflows)):
        for name, party in parties.items():
            with _naming(f"{kind}.{name}"):
                due = deque(_due(party, scenario, random) // step)
                queues.append(_Queue(f"{kind}.{name}", party, floor.start_area(party.area), due))
    # People at given points go first, so that random ones cannot take their places.
    queues.sort(key=lambda queue: shapely.get_dimensions(queue.area))
    tables: list[pd.DataFrame] = []
    recent: list[tuple[int, np.ndarray]] = []
    for frame in range(frames):
        recent = [wave for wave in recent if (frame - wave[0]) * step < _CLEARING]
        for queue in (queue for queue in queues if queue.due and queue.due[0] <= frame):
            taken = np.concatenate([np.zeros((0, 2)), *(places for _, places in recent)])
            with _naming(queue.key):
                table = _admit(queue, frame, step, floor, taken, random)
            recent.append((frame, table[["x", "y"]].to_numpy()))
            tables.append(
                table.assign(party=queue.key.partition(".")[2], frame=frame, wave=len(tables))
            )
    if not (tables := [table for table in tables if len(table)]):
        raise NecsError("nobody enters within the scenario's duration; raise an inflow's rate")
    people = pd.concat(tables, ignore_index=True)
    number = people.groupby(["wave", "group"]).ngroup()
    return people.assign(group=number.where(people["group"] >= 0, -1))


def _admit(
    queue: _Queue,
    frame: int,
    step: float,
    floor: Floor,
    taken: np.ndarray,
    random: np.random.Generator,
) -> pd.DataFrame:
    """Let in the groups that are due and find room. Those of an inflow may wait a little."""
    party, due = queue.party, bisect_right(queue.due, frame)
    facing = _facing(party, due, queue.area, random)
    places = floor.place(queue.area, facing, party.group_size, taken, random)
    for _ in places:
        queue.due.popleft()
    remedy = f"{floor.spacing:g} m apart; enlarge it, or lower scenario.spacing or their"
    if len(places) < due and not isinstance(party, Inflow):
        fit, size = len(places), party.group_size
        raise NecsError(
            f"only {fit * size} of {due * size} people fit into its area, {remedy} number"
        )
    if len(places) < due and (frame - queue.due[0]) * step > _PATIENCE:
        raise NecsError(f"people come faster than they fit into its area, {remedy} rate")
    return _describe(party, places, facing[: len(places)], floor, random)


def _due(
    party: InitialCrowd | Inflow, scenario: Scenario, random: np.random.Generator
) -> np.ndarray:
    """Return each group's time. An inflow has one at a random moment of each equal share."""
    if isinstance(party, InitialCrowd):
        return np.zeros(party.people // party.group_size)
    period = _end(party, scenario) - party.start
    count = round(party.rate * period / party.group_size)
    return party.start + (np.arange(count) + random.random(count)) * period / max(count, 1)


def _describe(
    party: Party, places: np.ndarray, facing: np.ndarray, floor: Floor, random: np.random.Generator
) -> pd.DataFrame:
    (groups, size, _), start = places.shape, places.reshape(-1, 2)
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
    velocity = direction * floats(["pace"]) * floats(["moving"])
    return replace(crowd, velocity=velocity, groups_declared=True)


@contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except NecsError as error:
        raise NecsError(f"scenario.{key}: {error}") from None
