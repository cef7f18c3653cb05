"""Journey times, and the delay against free walking, from tracks alone."""

import numpy as np
import pandas as pd
import shapely
import torch

from necs.crowd import Crowd
from necs.crowd.crowd import find_way
from necs.errors import NecsError
from necs.geometry.site import Site
from necs.recording import Recording
from necs.stats.motion import motion

FREE_SPEED = 1.34  # m/s (Weidmann 1993)
_NEAR_EXIT = 3.0  # m; tracking often begins a few steps inside
_SCENE = ["segment", "sample"]


def compute_journeys(recording: Recording, *, free_speed: float = FREE_SPEED) -> pd.DataFrame:
    """Return each person's journey time, and their delay against free walking.

    The delay is time − distance / `free_speed`, so it is negative for those who walk faster.

    Args:
        recording: The tracks.
        free_speed: The speed of free walking in m/s. The default is that of Weidmann (1993).

    Returns:
        A row for each person who is seen more than once, with these columns.

        - `segment, sample, id` identify the person.
        - `enters` and `leaves` are the times in s of the first and the last row, and `time` is
          their difference.
        - `distance` is the shortest walk in m between those two rows, and `delay` is in s.
        - `route` reads `exit 1 → exit 3`, after the site's exits within 3 m of the two ends. An end
          that is farther from any exit is called `floor`.
        - `whole` is false for those who are there when their scene begins or ends.
    """
    if not free_speed > 0:
        raise NecsError("free_speed must be positive")
    rows, site = motion(recording), recording.site
    people = rows[rows["simulated"] == 1].groupby([*_SCENE, "id"])
    first, last = people[["t", "x", "y"]].first(), people[["t", "x", "y"]].last()
    start, end = (ends[["x", "y"]].to_numpy() for ends in (first, last))
    table = pd.DataFrame(
        {"enters": first["t"], "leaves": last["t"], "time": last["t"] - first["t"]}
    )
    if site.periodic == "none":
        table["distance"] = _walking_distance(site, start, end)
    else:  # somebody may have gone round many times
        strides = rows[["vx", "vy"]].mul(rows["dt"], axis=0)
        net = strides.groupby([rows[name] for name in (*_SCENE, "id")]).sum()
        table["distance"] = np.hypot(net["vx"], net["vy"])
    table["delay"] = table["time"] - table["distance"] / free_speed
    table["route"] = [
        f"{a} → {b}" for a, b in zip(*(_ends(site, x) for x in (start, end)), strict=True)
    ]
    table = table.reset_index()
    span = table.join(rows.groupby(_SCENE)["t"].agg(["min", "max"]), _SCENE)
    table["whole"] = (table["enters"] > span["min"]) & (table["leaves"] < span["max"])
    return table[table["time"] > 0].reset_index(drop=True)


def _walking_distance(site: Site, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    position, goal = torch.tensor(start), torch.tensor(end)
    known = {"goal": goal, "has_goal": torch.ones(len(goal), dtype=torch.bool)}
    return find_way(Crowd.entering(site, 1.0, position, 0 * position, **known)).remaining.numpy()


def _ends(site: Site, points: np.ndarray) -> np.ndarray:
    names = np.full(len(points), "floor", object)
    if site.exits:
        point, way_out = shapely.STRtree(site.exits).query_nearest(
            shapely.points(points), _NEAR_EXIT, all_matches=False
        )
        names[point] = [f"exit {number + 1}" for number in way_out]
    return names
