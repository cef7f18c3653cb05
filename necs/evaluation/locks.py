"""Telling a run that has locked up from one that ends with a queue, or with some stragglers."""

import numpy as np
import pandas as pd

from necs.recording import SCENE_COLUMNS

QUIET_TIME = 20.0  # s at the end of a run
_TRICKLE = 2  # arrivals in that time, where the narrowest door passes ten
_HELD_OF_WALKERS = 1 / 3
_MANY, _FEW, _SHARE = 10, 2, 0.2  # people who make a lock in any run, and in a small one


def count_locked(people: pd.DataFrame, end: float) -> pd.Series:
    """Return the number of people who are held up, for each scene that has locked up.

    They are held up if they are stuck or, as those who jostle are not, long overdue. So are those
    in a queue, but others on their route still arrive. A scene has locked up if many of its walkers
    are held up, and most of those on routes on which arrivals have ceased.

    Args:
        people: The table of a `ScenarioResult`, with the time in s of a `free` journey.
        end: The time in s at which the runs ended.
    """
    since, status = end - QUIET_TIME, people["status"]
    expected = people["due"] + people["stopped"].fillna(0) + people["free"]
    routes = (
        people.assign(
            all=1,
            walkers=status.isin(["walking", "stuck"]),
            held=(status == "stuck") | ((status == "walking") & (expected < since)),
            late=people["leaves"] > since,
            earliest=expected.fillna(people["due"]),
        )
        .groupby([*SCENE_COLUMNS, "route"], dropna=False)
        .agg(dict.fromkeys(("all", "walkers", "held", "late"), "sum") | {"earliest": "min"})
    )
    # Where nobody could have arrived yet, the lack of arrivals says nothing.
    quiet = (routes["held"] > 0) & (routes["late"] <= _TRICKLE) & (routes["earliest"] <= since)
    routes = routes.assign(ceased=routes["held"] * quiet, trickle=routes["late"] * quiet)
    scenes = routes.groupby(list(SCENE_COLUMNS)).sum()
    locked = (
        (scenes["ceased"] >= np.clip(_SHARE * scenes["all"], _FEW, _MANY))
        & (scenes["trickle"] <= _TRICKLE)  # many small routes may share one queue that drains
        & (2 * scenes["ceased"] > scenes["held"])
        & (scenes["held"] >= _HELD_OF_WALKERS * scenes["walkers"])
    )
    return scenes.loc[locked, "held"]
