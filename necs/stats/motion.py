"""The table that statistics start from: tracks with their velocities."""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from necs.core.errors import UnsupportedError
from necs.core.recording import Recording

_GAP = 1.5  # sampling intervals between two rows that break a track
_known: WeakKeyDictionary[Recording, pd.DataFrame] = WeakKeyDictionary()


def motion(recording: Recording) -> pd.DataFrame:
    """Return the recording's table, sorted by scene, person and time, with these columns added.

    - `segment`, `sample`, `simulated`: 0, 0 and 1 where the recording has none. A scene is one
      sample of one segment. Statistics describe the rows with `simulated == 1`; the other rows
      are only their neighbours.
    - `instant`: numbers the frames of all scenes, in order; shared by people who are seen together.
    - `track`: numbers the unbroken stretches of track.
    - `dt` in s, and `vx`, `vy`, `speed` in m/s: over the past step, NaN on a track's first row.
    """
    if recording not in _known:
        _known[recording] = _with_motion(recording)
    return _known[recording].copy()


def sampling_interval(recording: Recording) -> float:
    """Return the usual time in s between a person's rows."""
    return float(motion(recording)["dt"].median())


def _with_motion(recording: Recording) -> pd.DataFrame:
    defaults = {"segment": 0, "sample": 0, "simulated": 1}
    table = recording.table
    table = table.assign(**{name: value for name, value in defaults.items() if name not in table})
    wait = table.groupby(["segment", "sample", "id"])["t"].diff()
    if wait.isna().all():
        raise UnsupportedError(f"nobody in {recording.source} has more than one row")
    interval = wait.median()
    follows = wait < _GAP * interval
    stride = recording.site.shortest(table[["x", "y"]].diff().to_numpy())
    dt = wait.where(follows)
    frame = _frames(table["t"].to_numpy(), interval)
    return table.assign(
        instant=table.groupby([table["segment"], table["sample"], frame]).ngroup(),
        track=(~follows).cumsum() - 1,
        dt=dt,
        vx=stride[:, 0] / dt,
        vy=stride[:, 1] / dt,
        speed=np.hypot(*stride.T) / dt,
    )


def _frames(times: np.ndarray, interval: float) -> np.ndarray:
    """Number the distinct times. Those that differ by rounding alone are one."""
    distinct, which = np.unique(times, return_inverse=True)
    return np.cumsum(np.diff(distinct, prepend=distinct[0]) > 1e-3 * interval)[which]
