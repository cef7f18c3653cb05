"""Where the groups of one party start, and which way they face."""

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from necs.crowd.noise import Noise
from necs.errors import NecsError
from necs.scenarios.draws import uniform
from necs.scenarios.parties import Party
from necs.scenarios.placement import Floor
from necs.scenarios.sampling import DRAWS, points_in


def draw_facing(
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


def place_crowd(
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


def place_inflow(
    groups: pd.DataFrame, area: BaseGeometry, box: BaseGeometry, noise: Noise
) -> tuple[np.ndarray, np.ndarray]:
    """Return where `[G, 2]` groups would like to enter, and the part of `area` `[G]` that is in."""
    centres = points_in(area, uniform(noise.fork("spot"), groups["key"].to_numpy(), DRAWS), box)
    parts = shapely.get_parts(shapely.line_merge(area) if area.length and not area.area else area)
    return centres, parts[shapely.STRtree(parts).nearest(shapely.points(centres))]
