"""Telling a run that has locked up from one that ends with a queue, or with a straggler."""

import numpy as np
import pandas as pd

QUIET_TIME = 20.0  # s at the end of a run
_TRICKLE = 2  # arrivals in that time, where the narrowest door passes ten
_STUCK_OF_WALKERS = 1 / 3
_MANY, _FEW, _SHARE = 10, 2, 0.05  # people who make a lock in any run, and in a small one
_SCENE = ["segment", "sample"]


def count_locked(people: pd.DataFrame, end: float) -> pd.Series:
    """Return the number of people who are stuck, for each scene that has locked up.

    Those in a queue are stuck too, but others on their route still arrive. So a scene has locked
    up if many of its walkers are stuck, and most of those on routes on which arrivals have ceased.

    Args:
        people: The table of a `ScenarioResult`, with the time in s of a `free` journey.
        end: The time in s at which the runs ended.
    """
    since, stuck = end - QUIET_TIME, people["status"] == "stuck"
    routes = people.assign(
        late=people["leaves"] > since, earliest=people["due"] + people["free"].fillna(0)
    ).groupby([*_SCENE, "route"], dropna=False)
    # Where nobody could have arrived yet, the lack of arrivals says nothing.
    ceased = (routes["late"].transform("sum") <= _TRICKLE) & (
        routes["earliest"].transform("min") <= since
    )
    counts = pd.DataFrame(
        {
            "all": 1,
            "stuck": stuck,
            "ceased": stuck & ceased,
            "moving": people["status"] == "walking",
        }
    )
    scenes = counts.groupby([people[name] for name in _SCENE]).sum()
    locked = (
        (scenes["ceased"] >= np.clip(_SHARE * scenes["all"], _FEW, _MANY))
        & (2 * scenes["ceased"] > scenes["stuck"])
        & (scenes["stuck"] >= _STUCK_OF_WALKERS * (scenes["stuck"] + scenes["moving"]))
    )
    return scenes.loc[locked, "stuck"]
