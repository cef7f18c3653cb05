"""The people of one run of a scenario, and the queues in which they wait outside its entrances."""

import heapq
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import shapely
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from necs.crowd import Crowd, Noise
from necs.crowd.crowd import find_way
from necs.errors import NecsError, about
from necs.geometry.site import Site
from necs.geometry.vectors import unit
from necs.limits import MOST_PEOPLE, MOST_ROWS_OF_A_RUN, MOST_STEPS
from necs.machine.hashing import scramble
from necs.scenarios.draws import Timetable
from necs.scenarios.parties import InitialCrowd, Party
from necs.scenarios.people import FACING, GOAL, SPOT, PartyDraw
from necs.scenarios.placement import Floor
from necs.scenarios.sampling import spots_of
from necs.scenarios.scenario import Scenario
from necs.scenarios.trains import Trains

INSIDE = -1  # in place of an entrance, for those who are there from the start
_JOURNEY = 120.0  # s that someone who heads for a goal is expected to walk


class Entrances:
    """Lets people in as they fall due and find room: at each entrance, first come, first served.

    People are numbered by the frame at which they are `due` `[P]`. Each would like to enter at
    their `spot` `[P, 2]`, and otherwise takes the nearest free one of the `spots` `[K, 2]` of their
    `entrance` `[P]`. A spot is free if nobody is within `spacing` m of it.
    """

    def __init__(
        self,
        site: Site,
        spacing: float,
        spots: Sequence[np.ndarray],
        due: np.ndarray,
        entrance: np.ndarray,
        spot: np.ndarray,
    ) -> None:
        self._site, self._spacing, self._spots = site, spacing - 1e-6, spots
        self._due, self._entrance, self._spot = due, entrance, spot
        self._called = 0  # people who have fallen due
        self._queues: dict[int, deque[int]] = {}  # only those with somebody in them

    def is_busy(self, frame: int) -> bool:
        """Return whether anybody wants to enter at `frame`."""
        more = self._called < len(self._due)
        return bool(self._queues) or (more and self._due[self._called] <= frame)

    def admit(self, frame: int, taken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return who `[n]` enters now and where `[n, 2]`, with others at `taken` `[N, 2]`."""
        first, self._called = self._called, int(np.searchsorted(self._due, frame, side="right"))
        for person in range(first, self._called):
            self._queues.setdefault(self._entrance[person], deque()).append(person)
        who = list(self._queues.pop(INSIDE, ()))
        present, taken = len(taken), np.concatenate([taken, self._spot[who]])
        heads = sorted((queue[0], entrance) for entrance, queue in self._queues.items())
        while heads:
            person, entrance = heapq.heappop(heads)
            if (spot := self._free_spot(person, taken)) is None:
                continue
            queue, taken = self._queues[entrance], np.vstack([taken, spot])
            who.append(queue.popleft())
            if queue:
                heapq.heappush(heads, (queue[0], entrance))
            else:
                del self._queues[entrance]
        return np.array(who, dtype=int), taken[present:]

    def _free_spot(self, person: int, taken: np.ndarray) -> np.ndarray | None:
        wish = self._spot[person]
        others = self._site.shortest(taken - wish)
        if (np.hypot(*others.T) >= self._spacing).all():
            return wish
        spots = self._spots[self._entrance[person]]
        # A search tree of everybody, for each person who enters, would take longer than a step.
        others = others[(np.abs(others) <= np.abs(spots - wish).max(0) + self._spacing).all(1)]
        room = cKDTree(others).query(spots - wish, distance_upper_bound=2 * self._spacing)[0]
        free = spots[room >= self._spacing]
        return free[np.hypot(*(free - wish).T).argmin()] if len(free) else None


@dataclass(frozen=True, eq=False)
class Population:
    """The P people of one run, in the order in which they are due."""

    # segment, sample, id, party, group, route, due, speed, goal_x, goal_y, stays, frame, entrance;
    # the `delay` in s, and whether `any_part` of their goal will do
    table: pd.DataFrame
    crowd: Crowd  # as they would like to enter, each with their last goal
    goals: np.ndarray  # [P], the geometry of which any part counts as arriving, or None
    stops: np.ndarray  # [P, S, 2] m
    waits: np.ndarray  # [P, S] s; NaN for a stop that is left out
    spots: list[np.ndarray]  # [K, 2] m at each entrance, for those whose own spot is taken
    spacing: float  # m
    counters: np.ndarray  # [P, S], the counter's number among the facilities; −1 at other stops
    trains: Trains

    def sample(self, number: int) -> Self:
        """Return the same people, with draws of their own for the simulator."""
        crowd = replace(self.crowd, key=scramble(self.crowd.key + number))
        return replace(self, table=self.table.assign(sample=number), crowd=crowd)

    def entrances(self) -> Entrances:
        due, entrance = (self.table[name].to_numpy() for name in ("frame", "entrance"))
        spot = self.crowd.position.double().numpy()
        return Entrances(self.crowd.site, self.spacing, self.spots, due, entrance, spot)


def populate(
    scenario: Scenario, run: int, seed: int, step: float, floor: Floor | None = None
) -> Population:
    """Draw the people of one run. Several runs are quicker if they share a `floor`."""
    count_rows(scenario, step)
    floor = floor or Floor.of(scenario)
    people = _people(scenario, floor, Noise(seed).fork("run", run))
    people["frame"] = (people["due"] // step).astype(int)
    people = people.sort_values("due", kind="stable", ignore_index=True)
    trains = Trains.of(scenario, people)
    together = people.groupby("group_key", sort=False).ngroup()
    entrance, doors = pd.factorize(people["door"])
    people = people.assign(
        segment=run,
        id=people.index,
        group=together.where(people["size"] > 1, -1),
        due=(people["frame"] * step).round(6),
        stays=(people["speed"] == 0) | (people["goal_x"].notna() & (not scenario.leave_on_arrival)),
        entrance=np.where(people["door"].isna(), INSIDE, entrance),
    )
    most = max(sum(stop.spots for stop in party.stops) for _, party in scenario.parties())
    names = [f"{name}_{stop}" for stop in range(most) for name in ("x", "y", "wait", "counter")]
    stops = people.reindex(columns=names).to_numpy(float).reshape(len(people), most, 4)
    kept = ["segment", "id", "party", "group", "route", "due", "speed", *GOAL, "stays"]
    return Population(
        people[[*kept, "frame", "entrance", "delay", "any_part"]],
        _crowd(people, floor.site, step),
        np.where(scenario.leave_on_arrival, people["goal_shape"].to_numpy(), np.array(None)),
        stops[..., :2],
        stops[..., 2],
        [spots_of(door, scenario.spacing / 4) for door in doors],
        scenario.spacing,
        np.nan_to_num(stops[..., 3], nan=-1).astype(int),
        trains,
    )


def _people(scenario: Scenario, floor: Floor, noise: Noise) -> pd.DataFrame:
    def dimensions(named: tuple[str, Party]) -> int:
        areas = (
            2 if x is None else shapely.get_dimensions(scenario.shape(x)) for x in named[1].origins
        )
        return min(areas)

    tables, taken = [], np.zeros((0, 2))
    # People at given points go first, so that random ones cannot take their places.
    for key, party in sorted(scenario.parties(), key=dimensions):
        with about(f"scenario.{key}"):
            drawing = PartyDraw(scenario, floor, key.partition(".")[2], party, noise.fork(key))
            for table in drawing.by_origin(taken):
                tables.append(table)
                if isinstance(party, InitialCrowd):
                    taken = np.concatenate([taken, table[SPOT].to_numpy()])
    if not tables:
        raise NecsError(
            "nobody enters within the scenario's duration; raise an inflow's rate, or the demand"
        )
    return pd.concat(tables, ignore_index=True)


def _crowd(people: pd.DataFrame, site: Site, step: float) -> Crowd:
    """Return people as they enter: on their way already, unless they are not `moving`."""

    def floats(columns: str | list[str]) -> Tensor:
        return torch.from_numpy(np.array(people[columns], dtype=np.float32, order="C"))

    position, facing, goal = floats(SPOT), floats(FACING), floats(GOAL)
    has_goal = goal[:, 0].isfinite()
    crowd = Crowd.entering(
        site,
        step,
        position,
        facing,
        goal=goal.where(has_goal[:, None], position),
        has_goal=has_goal,
        bearing=facing * floats(["has_bearing"]),
        pace=floats("speed"),
        lane=floats("lane"),
        group=torch.tensor(people["group"].to_numpy()),
        key=torch.tensor(people["key"].to_numpy()),
    )
    way = find_way(replace(crowd, goal=_first_aim(people, crowd.goal)))
    direction = unit(way.waypoint - position).where(way.aims[:, None], facing)
    velocity = direction * floats(["speed"]) * floats(["moving"])
    return replace(crowd, velocity=velocity, groups_declared=True)


def _first_aim(people: pd.DataFrame, goal: Tensor) -> Tensor:
    """Return each person's first stop `[P, 2]`, or their `goal` if they have none."""
    aim = goal.numpy().copy()
    for stop in reversed(range(people.filter(like="wait_").shape[1])):
        who = people[f"wait_{stop}"].notna()
        aim[who] = people.loc[who, [f"x_{stop}", f"y_{stop}"]]
    return torch.from_numpy(aim)


def count_frames(scenario: Scenario, step: float) -> int:
    return round(scenario.duration / step) + 1


def count_rows(scenario: Scenario, step: float) -> float:
    """Return the rows that one run is expected to give, or refuse a run that is over the limits."""
    duration, steps = scenario.duration, scenario.duration / step
    shorten = "shorten scenario.duration or lengthen scenario.step"
    if steps <= 0.5:
        raise NecsError("scenario.duration is shorter than one step; lengthen it")
    if steps > MOST_STEPS:
        raise NecsError(f"{steps:.3g} steps are over the limit of {MOST_STEPS:,}; {shorten}")
    people = rows = 0.0
    for _, party in scenario.parties():
        if isinstance(party, InitialCrowd):
            count = scenario.demand * party.people
        else:
            count = scenario.demand * Timetable.of(party, duration).people_by(duration)
        stay = duration
        if party.has_goal and party.speed and scenario.leave_on_arrival:
            stay = min(
                duration,
                _JOURNEY
                + party.delay
                + sum(stop.share * stop.spots * stop.wait for stop in party.stops),
            )
        people, rows = people + count, rows + count * (stay / step + 1)
    if people > MOST_PEOPLE:
        raise NecsError(
            f"{people:,.0f} people are over the limit of {MOST_PEOPLE:,} in one run; lower "
            "scenario.demand, the crowds' people or the inflows' rates"
        )
    if rows > MOST_ROWS_OF_A_RUN:
        raise NecsError(
            f"{people:,.0f} people for {steps:,.0f} steps is more than the {MOST_ROWS_OF_A_RUN:,} "
            f"rows that one run can hold; {shorten}"
        )
    return max(rows, steps + 1)
