"""The people of one party: their spots, speeds, stops and goals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
import torch
from shapely.geometry.base import BaseGeometry

from necs.crowd import Noise
from necs.errors import NecsError
from necs.machine.hashing import scramble
from necs.scenarios.draws import draw_groups, log_normal, normal, uniform
from necs.scenarios.parties import Inflow, InitialCrowd, Party, Stop
from necs.scenarios.placement import Floor
from necs.scenarios.sampling import DRAWS, points_in
from necs.scenarios.scenario import Scenario

SPOT, FACING, GOAL = ["x", "y"], ["facing_x", "facing_y"], ["goal_x", "goal_y"]
_OFFSET = ["offset_x", "offset_y"]


@dataclass(frozen=True, eq=False)
class PartyDraw:
    """Draws the people of one party."""

    scenario: Scenario
    floor: Floor
    name: str
    party: InitialCrowd | Inflow
    noise: Noise

    def by_origin(self, taken: np.ndarray) -> Iterator[pd.DataFrame]:
        """Yield the people who start from each place. A crowd keeps clear of `taken` `[K, 2]`."""
        scenario, party = self.scenario, self.party
        everybody = draw_groups(party, self.noise, scenario.demand, scenario.duration)
        for number, origin in enumerate(party.origins):
            given = None if origin is None else scenario.shape(origin)
            area, box = self.floor.start_area(given), given or scenario.site.walkable
            if party.delay or not party.has_goal:
                area = self.floor.out_of_the_way(area)
            groups = everybody[everybody["origin"] == number].reset_index(drop=True)
            if groups.empty:
                continue
            groups[FACING] = self._facing(groups, area)
            if isinstance(party, InitialCrowd):
                centres, doors = (
                    _place_crowd(groups, self.floor, area, box, taken, self.noise),
                    None,
                )
            else:
                centres, doors = _place_inflow(groups, area, box, self.noise)
            people = self._members(groups.assign(x=centres[:, 0], y=centres[:, 1], door=doors))
            taken = np.concatenate([taken, people[SPOT].to_numpy()])
            yield self._with_journeys(people)

    def _destinations(
        self, table: pd.DataFrame
    ) -> Iterator[tuple[np.ndarray, BaseGeometry | None, str]]:
        """Yield which rows head for each of the party's goals, and what a message calls it."""
        for number, goal in enumerate(self.party.destinations):
            if (who := table["destination"].to_numpy() == number).any():
                name = f"goal {goal}" if isinstance(goal, str) else "goal"
                yield who, None if goal is None else self.scenario.shape(goal), name

    def _facing(self, groups: pd.DataFrame, area: BaseGeometry) -> np.ndarray:
        facing, key = np.zeros((len(groups), 2)), groups["key"].to_numpy()
        for who, goal, _ in self._destinations(groups):
            facing[who] = _draw_facing(self.party, area, goal, key[who], self.noise)
        return facing

    def _members(self, groups: pd.DataFrame) -> pd.DataFrame:
        party, floor = self.party, self.floor
        people = groups.loc[groups.index.repeat(groups["size"])]
        member, offset = people.groupby(level=0).cumcount().to_numpy(), np.zeros((len(people), 2))
        for size, alike in groups.groupby("size"):
            rows = floor.abreast(alike[FACING].to_numpy(), size)
            offset[people["size"] == size] = rows.reshape(-1, 2)
        people = people.reset_index(drop=True).rename(columns={"key": "group_key"})
        centre = people[SPOT].to_numpy()
        people[SPOT] = (
            floor.beside(centre, offset) if isinstance(party, Inflow) else centre + offset
        )
        people[_OFFSET] = offset
        key = scramble(torch.tensor(people["group_key"].to_numpy() + member)).numpy()
        delays = normal(self.noise.fork("delay"), people["group_key"].to_numpy())
        return people.assign(
            key=key,
            party=self.name,
            speed=_speeds(party, normal(self.noise.fork("speed"), key)),
            has_bearing=isinstance(party.direction, tuple),
            moving=not (party.at_rest or party.delay),
            delay=log_normal(party.delay, party.delay_spread, delays),
            boards=party.boards,
            train=self.name if isinstance(party, Inflow) else None,
        )

    def _with_journeys(self, people: pd.DataFrame) -> pd.DataFrame:
        party, rooms = self.party, self.floor.rooms
        key, offset = people["group_key"].to_numpy(), people[_OFFSET].to_numpy()
        here = people[SPOT].to_numpy(copy=True)
        legs: dict[str, np.ndarray] = {}
        for leg, (number, stop, spot) in enumerate(_legs(party)):
            noise = self.noise.fork("stop", number)
            who = uniform(noise.fork("share"), key, 1)[:, 0] < stop.share
            draws, place = uniform(noise.fork(spot), key[who], DRAWS), self.scenario.shape(stop.at)
            if stop.wait or (party.boards and stop is party.stops[-1]):
                place = self.floor.out_of_the_way(place)
            here[who] = rooms.anywhere(place, here[who], draws, offset[who], f"stop {number}")
            wait = log_normal(stop.wait, stop.wait_spread, normal(noise.fork("wait", spot), key))
            legs |= {
                f"x_{leg}": here[:, 0].copy(),
                f"y_{leg}": here[:, 1].copy(),
                f"wait_{leg}": np.where(who, wait, np.nan),
                f"counter_{leg}": np.full(len(key), self.scenario.counter_at(stop.at)),
            }
        ends, draws = np.full_like(here, np.nan), uniform(self.noise.fork("goal"), key, DRAWS)
        shapes = np.full(len(people), None)
        people["any_part"] = party.goal_point == "nearest"
        for who, goal, name in self._destinations(people):
            if goal is not None and party.goal_point == "random":
                ends[who] = rooms.anywhere(goal, here[who], draws[who], offset[who], name)
            elif goal is not None:
                ends[who] = rooms.nearest(goal, here[who], name)
            # Any part of an exit will do, but whoever makes for a spot in a hall goes on to it.
            if goal is not None and not (party.goal_point == "random" and goal.area):
                shapes[who] = goal
        people[GOAL], people["goal_shape"] = ends, shapes
        routes = [f"{self.name} → {goal}" for goal in party.goals] if party.goals else [self.name]
        return people.assign(route=np.array(routes)[people["destination"]]).join(pd.DataFrame(legs))


def _speeds(party: Party, draws: np.ndarray) -> np.ndarray:
    """Return preferred speeds `[N]` in m/s for standard normal `draws`; 0 for those who stand."""
    # Cut at 2.5 deviations, and kept positive: somebody meant to walk must not stand still.
    speed = (party.speed + party.speed_spread * draws.clip(-2.5, 2.5)).clip(min=party.speed / 4)
    return speed * bool(party.speed and (party.has_goal or party.direction is not None))


def _legs(party: Party) -> list[tuple[int, Stop, int]]:
    """Return each spot at which the party may wait: the stop's number, the stop, and the spot's."""
    stops = enumerate(party.stops, 1)
    return [(number, stop, spot) for number, stop in stops for spot in range(stop.spots)]


def _draw_facing(
    party: Party, area: BaseGeometry, goal: BaseGeometry | None, key: np.ndarray, noise: Noise
) -> np.ndarray:
    """Return the direction `[G, 2]` in which each group stands at first."""
    chance = uniform(noise.fork("facing"), key, 1)
    if isinstance(party.direction, tuple):
        turned = party.either_way & (chance < 0.5)
        return np.array(party.direction) * (1 - 2 * turned) / np.hypot(*party.direction)
    angle = 2 * np.pi * chance[:, 0]
    if goal is not None:
        (x, y), (goal_x, goal_y) = shapely.shortest_line(area.centroid, goal).coords
        angle[:] = np.arctan2(goal_y - y, goal_x - x)
    return np.stack([np.cos(angle), np.sin(angle)], axis=1)


def _place_crowd(
    groups: pd.DataFrame,
    floor: Floor,
    area: BaseGeometry,
    box: BaseGeometry,
    taken: np.ndarray,
    noise: Noise,
) -> np.ndarray:
    """Return the centres `[G, 2]` of `groups` in `area`, clear of the people at `taken` `[K, 2]`.

    `box` is the area as it was given, before walls were cut out of it.
    """
    centres, facing = np.zeros((len(groups), 2)), groups[["facing_x", "facing_y"]].to_numpy()
    extra, key, fitted = groups["extra"].to_numpy(), groups["key"].to_numpy(), 0
    for size in sorted(set(groups["size"]), reverse=True):
        who = np.flatnonzero(groups["size"] == size)
        shape = floor.abreast(facing[who], size)
        places = _settle(floor, area, box, shape, key[who], extra[who], taken, noise.fork("spot"))
        if places is None:
            random = np.random.default_rng(noise.seed % 2**63)
            places = floor.place(area, facing[who], size, taken, random)
        fitted += size * len(places)
        if len(places) < len(who):
            raise NecsError(
                f"only {fitted} of {groups['size'].sum()} people fit into its area, "
                f"{floor.spacing:g} m apart; enlarge it, or lower scenario.spacing or their number"
            )
        centres[who], taken = places.mean(1), np.concatenate([taken, places.reshape(-1, 2)])
    return centres


def _settle(
    floor: Floor,
    area: BaseGeometry,
    box: BaseGeometry,
    shape: np.ndarray,
    key: np.ndarray,
    extra: np.ndarray,
    taken: np.ndarray,
    noise: Noise,
) -> np.ndarray | None:
    """Those whom a higher demand adds come last, so that they take nobody else's place."""
    if not area.length:  # given points are taken in their order
        return None
    places = np.zeros_like(shape)
    for who in (~extra, extra):
        if (found := floor.settle(area, box, shape[who], key[who], taken, noise)) is None:
            return None
        places[who], taken = found, np.concatenate([taken, found.reshape(-1, 2)])
    return places


def _place_inflow(
    groups: pd.DataFrame, area: BaseGeometry, box: BaseGeometry, noise: Noise
) -> tuple[np.ndarray, np.ndarray]:
    """Return where `[G, 2]` groups would like to enter, and the part of `area` `[G]` that is in."""
    centres = points_in(area, uniform(noise.fork("spot"), groups["key"].to_numpy(), DRAWS), box)
    parts = shapely.get_parts(shapely.line_merge(area) if area.length and not area.area else area)
    return centres, parts[shapely.STRtree(parts).nearest(shapely.points(centres))]
