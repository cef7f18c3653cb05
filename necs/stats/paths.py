"""How tracks wind (Minartz et al. 2025, Figure 2C), and how crowds sort into lanes."""

import numpy as np
import pandas as pd
import torch

from necs.errors import UnsupportedError
from necs.geometry.routes import Routes
from necs.geometry.site import Site
from necs.recording import Recording
from necs.stats.motion import focal_rows, memoize, motion, sampling_interval
from necs.stats.pair_search import pairs_within

_SHORTEST = 2.0  # m; over less, tracking noise is all that a ratio shows
_LONGEST_LAG = 15.0  # s
LEAST_PAIRS = 100


@memoize
def compute_tortuosity(recording: Recording) -> pd.DataFrame:
    """Return how much longer each track is than the shortest way between its ends.

    The tortuosity is the length walked, divided by the length of the shortest way around the walls
    (Minartz et al. 2025). Tracks whose shortest way is under 2 m are left out.

    Args:
        recording: The tracks, on a site that is not periodic.

    Returns:
        A row for each unbroken track, with `segment, sample, id, tortuosity`.
    """
    if recording.site.periodic != "none":
        raise UnsupportedError("a periodic site has no one shortest way")
    rows = focal_rows(recording)
    tracks = rows.assign(walked=rows["speed"] * rows["dt"]).groupby("track")
    first, last = (
        torch.tensor(ends.to_numpy())
        for ends in (tracks[["x", "y"]].first(), tracks[["x", "y"]].last())
    )
    shortest = Routes.of(recording.site, first, width=0.0).towards(first, last)[1].numpy()
    table = tracks[["segment", "sample", "id"]].first()
    table["tortuosity"] = tracks["walked"].sum() / shortest
    if not (shortest >= _SHORTEST).any():
        raise UnsupportedError(f"nobody ends {_SHORTEST:g} m from where they began")
    return table[shortest >= _SHORTEST].reset_index(drop=True)


def lagged_sums(recording: Recording) -> pd.DataFrame:
    """Return sums over pairs (a, b) of transverse velocities, for each `segment` and `lag` in s.

    Transverse means square to the line from a track's start to its end.
    """
    rows, interval = focal_rows(recording).dropna(subset="speed"), sampling_interval(recording)
    along_x, along_y = (rows.groupby("track")[name].transform("sum") for name in ("vx", "vy"))
    across = (along_x * rows["vy"] - along_y * rows["vx"]) / np.hypot(along_x, along_y)
    steps, tables = int(_LONGEST_LAG / interval + 1e-6), []
    by_track = across.groupby(rows["track"])
    for lag in range(0, steps + 1, max(1, steps // 30)):
        a, b = across, by_track.shift(lag)
        pairs = pd.DataFrame({"n": 1, "a": a, "b": b, "aa": a * a, "bb": b * b, "ab": a * b})
        pairs = pairs.dropna()
        tables.append(pairs.groupby(rows["segment"]).sum().assign(lag=round(lag * interval, 6)))
    return pd.concat(tables).reset_index()


def pearson(
    n: np.ndarray, a: np.ndarray, b: np.ndarray, aa: np.ndarray, bb: np.ndarray, ab: np.ndarray
) -> np.ndarray:
    """Return correlations from sums; NaN with too few pairs, or where nothing varies."""
    spread = (n * aa - a * a) * (n * bb - b * b)
    enough = (n >= LEAST_PAIRS) & (spread > (1e-8 * n * n) ** 2)
    return (n * ab - a * b) / np.sqrt(np.where(enough, spread, np.nan))


def compute_autocorrelation(recording: Recording) -> pd.DataFrame:
    """Return the autocorrelation of the transverse velocity, for lags of up to 15 s.

    Transverse means at right angles to the line from a track's start to its end. The value is
    Pearson's correlation of all pooled pairs of velocities that lie one lag apart on a track.

    Args:
        recording: The tracks.

    Returns:
        A row for each `lag` in s that has at least 100 pairs, with its `correlation`.
    """
    sums = lagged_sums(recording).drop(columns="segment").groupby("lag").sum()
    correlation = pearson(*sums.to_numpy().T)
    table = pd.DataFrame({"lag": sums.index, "correlation": correlation}).dropna()
    if len(table) < 2:
        raise UnsupportedError("the tracks are too few, too short or perfectly straight")
    return table


def compute_lane_order(
    recording: Recording, *, width: float = 0.5, reach: float = 5.0, seed: int = 0
) -> pd.DataFrame:
    """Return the order parameter of lane formation, for a crowd that walks both ways along x.

    A person's order is φ = ((n₊ − n₋) / (n₊ + n₋))², where n₊ people in their lane walk with them
    and n₋ against them (Rex and Löwen 2007). It counts only if someone comes against them within
    `reach`. As a control, the directions are dealt out anew within each metre along x, so that two
    crowds that have yet to mix do not pass for lanes.

    Args:
        recording: The tracks.
        width: How far a person's lane reaches to either side, in m.
        reach: How far it reaches ahead and behind, in m.
        seed: The seed of the control.

    Returns:
        A row for each instant, with `segment, sample`, `t` in s, the mean `order` from 0 to 1, and
        the control's value `shuffled`.
    """
    rows, random, found = motion(recording), np.random.default_rng(seed), []
    rows["way"] = np.sign(rows.groupby("track")["vx"].transform("sum"))
    for _, now in rows[rows["way"] != 0].groupby("instant"):
        position, way = now[["x", "y"]].to_numpy(), now["way"].to_numpy()
        meets = _meets(recording.site, position, way, reach)
        position, way = position[meets], way[meets]
        walker, other = _in_lane(recording.site, position, width, reach)
        slab, dealt = position[:, 0] // 1, np.empty_like(way)
        dealt[slab.argsort()] = way[np.lexsort((random.random(len(way)), slab))]
        if len(walker):
            company = np.bincount(walker)
            sums = (np.bincount(walker, w[other])[company > 0] for w in (way, dealt))
            orders = [np.mean((total / company[company > 0]) ** 2) for total in sums]
            found.append([*(now[name].iloc[0] for name in ("segment", "sample", "t")), *orders])
    if not found:
        raise UnsupportedError("nobody meets anybody who walks the other way along x")
    return pd.DataFrame(found, columns=["segment", "sample", "t", "order", "shuffled"])


def _meets(site: Site, position: np.ndarray, way: np.ndarray, reach: float) -> np.ndarray:
    """Return who `[N]` has somebody of the other `way` `[N]` within `reach` along x."""
    along = position[:, 0] % site.period[0] if site.period[0] else position[:, 0]
    meets = np.zeros(len(way), dtype=bool)
    for own in (way > 0, way < 0):
        if len(others := np.flatnonzero(~own)):
            others = others[along[others].argsort()]
            after = np.searchsorted(along[others], along[own])
            # The first and the last are neighbours across a periodic seam.
            offset = position[others[np.stack([after - 1, after % len(others)])]] - position[own]
            meets[own] = (np.abs(site.shortest(offset)[..., 0]) < reach).any(0)
    return meets


def _in_lane(site: Site, position: np.ndarray, width: float, reach: float) -> np.ndarray:
    """Return the pairs `[2, E]` who are in each other's lane, both ways."""
    pairs = pairs_within(site, position, np.hypot(reach, width))
    along, across = np.abs(site.shortest(position[pairs[0]] - position[pairs[1]])).T
    pairs = pairs[:, (along < reach) & (across < width)]
    return np.hstack([pairs, pairs[::-1]])
