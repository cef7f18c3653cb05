"""How each person walked: their speed, their company, and where they lingered."""

import numpy as np
import pandas as pd
import torch

from necs.crowd.recording import Recording
from necs.demand.ends import XY
from necs.errors import UnsupportedError
from necs.geometry.routes import Routes
from necs.geometry.site import Site
from necs.stats.group_detection import detect_groups

STANDING = 0.25  # m/s
_UNSEEN = 3.0  # s between two rows, beyond which a person was out of view
_STANDS = 3.0  # s of standing that mark the place of a stop
_LINGERS, _OF_WALK = 6.0, 0.3  # a visitor takes that many s longer, and that share, than the walk
_LARGEST_GROUP = 5


def describe_people(table: pd.DataFrame, site: Site) -> pd.DataFrame:
    """Return `seen, speed, visits, stop_x, stop_y, walk, stay, stood` for each id, in s and m.

    `speed` is the mean while walking. Someone `visits` if they take clearly longer than the
    shortest way would at that speed. Their stop is where they stood, or else the far point of their
    detour, and their `stay` is the time that the `walk` by way of it leaves over.
    """
    person, tracks = table["id"], table.groupby("id")
    time, stride = tracks["t"].diff(), np.hypot(tracks["x"].diff(), tracks["y"].diff())
    seen = time <= max(_UNSEEN, 1.5 * time.median())
    stands = seen & (stride < STANDING * time)
    walks = seen & ~stands
    speed = (stride * walks).groupby(person).sum() / (time * walks).groupby(person).sum()
    speed = speed.fillna(STANDING)
    # Time out of view counts only as far as it was needed to get on.
    taken = time.where(seen, np.minimum(time, stride / person.map(speed))).groupby(person).sum()
    start, end = tracks[XY].first().to_numpy(), tracks[XY].last().to_numpy()
    stop = _stops(table, time * stands)
    direct = _walk(site, start, end) / speed
    by_stop = (_walk(site, start, stop) + _walk(site, stop, end)) / speed
    return pd.DataFrame(
        {
            "seen": (time * seen).groupby(person).sum(),
            "speed": speed,
            "visits": taken - direct > np.maximum(_LINGERS, _OF_WALK * direct),
            "stop_x": stop[:, 0],
            "stop_y": stop[:, 1],
            "walk": by_stop,
            "stay": (taken - by_stop).clip(lower=0),
            "stood": (time * stands).groupby(person).sum(),
        }
    )


def _stops(table: pd.DataFrame, standing: pd.Series) -> np.ndarray:
    """Return one row's position `[P, 2]` for each id, given the time spent `standing` at each."""
    person, position = table["id"], table[XY]
    ends = (position - position.groupby(person).transform(end) for end in ("first", "last"))
    detour = sum(np.hypot(away["x"], away["y"]) for away in ends)
    off_centre = (
        position - position[standing > 0].groupby(person).median().reindex(person).to_numpy()
    )
    central = -np.hypot(off_centre["x"], off_centre["y"])
    score = central.where(standing.groupby(person).transform("sum") >= _STANDS, detour)
    return position.loc[score.groupby(person).idxmax()].to_numpy()


def _walk(site: Site, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    here, there = (torch.tensor(points, dtype=torch.float32) for points in (start, end))
    return Routes.of(site, here).towards(here, there)[1].double().numpy()


def group_sizes(table: pd.DataFrame, site: Site, source: str) -> tuple[pd.Series, str]:
    """Return the size of each id's group, and how the groups were found."""
    group, how = table.groupby("id")["group"].first(), "as labelled in the recording"
    if (group < 0).all():
        try:
            found = detect_groups(Recording(table[["id", "t", *XY]], site, source))
            group, how = found.set_index("id")["group"], "as told from the tracks"
            # In a stream, strangers keep pace with each other, and chain up into large groups.
            group = group.where(group.map(group.value_counts()) <= _LARGEST_GROUP, -1)
        except UnsupportedError as error:
            how = f"since {error}"
    size = group.map(group.value_counts()).where(group >= 0, 1)
    return size.clip(upper=_LARGEST_GROUP), how
