"""The tables that statistics start from: tracks with their velocities and accelerations."""

from collections.abc import Callable
from copy import deepcopy
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from necs.errors import UnsupportedError
from necs.geometry.site import Site
from necs.geometry.storeys import Sheet
from necs.recording import Recording

_GAP = 1.5  # sampling intervals between two rows that break a track
_Key = TypeVar("_Key")
_Table = TypeVar("_Table")
_STOREY = 1e7  # m between instants in the search tree


def memoize(compute: Callable[[_Key], _Table]) -> Callable[[_Key], _Table]:
    """Keep a table that several statistics need, for as long as its argument lives."""
    known: WeakKeyDictionary[_Key, _Table] = WeakKeyDictionary()

    @wraps(compute)
    def remembered(argument: _Key) -> _Table:
        if argument not in known:
            known[argument] = compute(argument)
        return deepcopy(known[argument])

    return remembered


@memoize
def motion(recording: Recording) -> pd.DataFrame:
    """Return the recording's table, sorted by scene, person and time, with these columns added.

    - `segment`, `sample`, `simulated`: 0, 0 and 1 where the recording has none. A scene is one
      sample of one segment. Statistics describe the rows with `simulated == 1`; the other rows
      are only their neighbours.
    - `instant`: numbers the frames of all scenes, in order; shared by people who are seen together.
    - `track`: numbers the unbroken stretches of track.
    - `dt` in s, and `vx`, `vy`, `speed` in m/s: over the past step, NaN on a track's first row.
    """
    table = with_instants(recording)
    dt = _time_steps(recording, table)
    follows = dt.notna()
    stride = recording.site.shortest(table[["x", "y"]].diff().to_numpy())
    return table.assign(
        track=(~follows).cumsum() - 1,
        dt=dt,
        vx=stride[:, 0] / dt,
        vy=stride[:, 1] / dt,
        speed=np.hypot(*stride.T) / dt,
    )


def focal_rows(recording: Recording) -> pd.DataFrame:
    """Return the rows of `motion` that statistics describe."""
    rows = motion(recording)
    own = rows["simulated"] == 1
    return rows if own.all() else rows[own]


def sampling_interval(recording: Recording) -> float:
    """Return the usual time in s between a person's rows."""
    return float(_time_steps(recording, with_scenes(recording)).median())


def with_scenes(recording: Recording) -> pd.DataFrame:
    """Return the table with `segment, sample, simulated`, in less memory than `motion`."""
    defaults, table = {"segment": 0, "sample": 0, "simulated": 1}, recording.table
    return table.assign(**{name: value for name, value in defaults.items() if name not in table})


def with_instants(recording: Recording) -> pd.DataFrame:
    """Return `with_scenes`, and the `instant` of `motion`."""
    table = with_scenes(recording)
    frame = _frames(table["t"].to_numpy(), _waits(recording, table).median())
    return table.assign(instant=table.groupby([table["segment"], table["sample"], frame]).ngroup())


def _waits(recording: Recording, table: pd.DataFrame) -> pd.Series:
    """Return the time in s since each person's row before."""
    person = table[["segment", "sample", "id"]]
    same = np.logical_and.reduce([x.to_numpy()[1:] == x.to_numpy()[:-1] for _, x in person.items()])
    if not same.any():
        raise UnsupportedError(f"nobody in {recording.source} has more than one row")
    return table["t"].diff().where(np.append(False, same))


def _time_steps(recording: Recording, table: pd.DataFrame) -> pd.Series:
    """Return the `_waits`, with NaN where a track begins or goes on after a gap."""
    wait = _waits(recording, table)
    follows = wait < _GAP * wait.median()
    if isinstance(recording.site, Sheet) and "storey" in table:  # which lie side by side
        follows &= table["storey"] == table["storey"].shift()
    return wait.where(follows)


def _frames(times: np.ndarray, interval: float) -> np.ndarray:
    """Number the distinct times. Those that differ by rounding alone are one."""
    distinct, which = np.unique(times, return_inverse=True)
    return np.cumsum(np.diff(distinct, prepend=distinct[0]) > 1e-3 * interval)[which]


@memoize
def compute_kinematics(recording: Recording) -> pd.DataFrame:
    """Return each person's acceleration and nearest neighbour, at each instant.

    Args:
        recording: The tracks.

    Returns:
        The motion table (see `necs.stats`), with six more columns. `acceleration` in m/s² has the
        parts `push`, along the velocity, and `turn`, to its left. `gap` is the distance in m to the
        nearest other person, and has the parts `gap_ahead` and `gap_left`.
    """
    rows = motion(recording)
    velocity, instant = rows[["vx", "vy"]].to_numpy(), rows["instant"].to_numpy()
    change = np.diff(velocity, axis=0, prepend=np.nan) / rows[["dt"]].to_numpy()
    heading = velocity / rows[["speed"]].clip(lower=1e-9).to_numpy()
    for vector, (size, along, across) in (
        (change, ("acceleration", "push", "turn")),
        (
            to_nearest(recording.site, rows[["x", "y"]].to_numpy(), instant),
            ("gap", "gap_ahead", "gap_left"),
        ),
    ):
        rows[size] = np.hypot(*vector.T)
        rows[along] = np.einsum("nd,nd->n", heading, vector)
        rows[across] = heading[:, 0] * vector[:, 1] - heading[:, 1] * vector[:, 0]
    return rows


def to_nearest(site: Site, position: np.ndarray, instant: np.ndarray) -> np.ndarray:
    """Return the offset `[R, 2]` of the nearest other row at each `instant` `[R]`, or NaN."""
    wraps = site.period > 0
    inside = np.where(wraps, position % np.where(wraps, site.period, 1), position)
    points = np.column_stack(
        [np.where(wraps & (inside == site.period), 0, inside), _STOREY * instant]
    )
    tree = cKDTree(points, boxsize=[*site.period, 0] if wraps.any() else None)
    distance, found = tree.query(points, k=2, distance_upper_bound=_STOREY / 2)
    other = np.minimum(found[:, 1], len(position) - 1)
    return np.where(np.isfinite(distance[:, 1:]), site.shortest(position[other] - position), np.nan)
