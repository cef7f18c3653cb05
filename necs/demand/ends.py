"""Telling where people come and go from where a tracker found or lost them."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from necs.geometry.site import Site

XY, VELOCITY = ["x", "y"], ["vx", "vy"]
_SETTLING = 1.6  # s over which the velocity at an end is taken
_EDGE = 1.5  # m from an exit, or of walking on until the floor ends
_LOST = 8.0  # s for which a tracker may lose somebody whose pieces are still joined
_BRIEF = 3.0  # s, the same if one of the pieces is at the edge
_MISS, _DRIFT = 0.4, 0.3  # m, and m more for each second lost, by which two pieces may not meet
_ALIKE = 0.8  # m/s by which their velocities may differ
_AROUND = 2.0  # m, and 60 degrees of heading, within which starts and ends are counted
_SIGNIFICANT = 2.5  # standard deviations
_ENDING = 0.1  # tracks that end around an exit for each metre walked there, at least
_SHORTEST = 1.5  # m that a passenger gets from their start


def track_ends(table: pd.DataFrame, site: Site) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the start and the end of each id's track, as `t, x, y, vx, vy, censored, at_edge`.

    An end is `censored` if the recording begins or stops there. It is `at_edge` beside an exit, or
    where the person has just come onto the floor or is about to leave it.
    """
    starts = _end(table, "opens", site, outwards=-1)
    return starts, _end(table[::-1], "closes", site, outwards=1)


def _end(table: pd.DataFrame, censored: str, site: Site, outwards: int) -> pd.DataFrame:
    tracks = table.groupby("id")
    end = tracks[["t", *XY, censored]].first().rename(columns={censored: "censored"})
    soon = (table["t"] - tracks["t"].transform("first")).abs() <= _SETTLING + 1e-6
    inner = table[soon | (tracks.cumcount() < 2)].groupby("id")[["t", *XY]].last()
    end[VELOCITY] = (inner[XY] - end[XY]).div(inner["t"] - end["t"], axis=0).fillna(0)
    position = end[XY].to_numpy()
    beyond = position + outwards * _EDGE * _heading(end)
    at_edge = ~shapely.contains_xy(shapely.Polygon(site.walkable.exterior), *beyond.T)
    for way_out in site.exits:
        at_edge |= shapely.dwithin(way_out, shapely.points(position), _EDGE)
    return end.assign(at_edge=at_edge)


def _heading(ends: pd.DataFrame) -> np.ndarray:
    velocity = ends[VELOCITY].to_numpy()
    return velocity / np.hypot(*velocity.T).clip(min=1e-9)[:, None]


def join_pieces(table: pd.DataFrame, site: Site) -> pd.DataFrame:
    """Give one id to pieces of track of which one goes on where and when the other would be."""
    starts, ends = (x[~x["censored"]] for x in track_ends(table, site))
    starts = starts.sort_values("t")
    first, last = (np.searchsorted(starts["t"], ends["t"] + x, "right") for x in (0, _LOST))
    earlier = np.repeat(np.arange(len(ends)), last - first)
    later = np.arange(len(earlier)) - np.repeat((last - first).cumsum() - last, last - first)
    a, b = ends.iloc[earlier], starts.iloc[later]
    lost = b["t"].to_numpy() - a["t"].to_numpy()
    before, after = a[VELOCITY].to_numpy(), b[VELOCITY].to_numpy()
    miss = np.hypot(*(b[XY].to_numpy() - a[XY].to_numpy() - lost[:, None] * (before + after) / 2).T)
    fits = (miss < _MISS + _DRIFT * lost) & (np.hypot(*(after - before).T) < _ALIKE)
    # Near the edge, it is more likely that one person has left and another has come.
    at_edge = a["at_edge"].to_numpy(dtype=int) + b["at_edge"].to_numpy(dtype=int)
    fits &= at_edge <= (lost <= _BRIEF)
    order = np.flatnonzero(fits)[miss[fits].argsort()]
    follows: dict[int, int] = {}
    continued: set[int] = set()
    for old, new in zip(a.index[order], b.index[order], strict=True):
        if old not in continued and new not in follows:
            follows[new] = old
            continued.add(old)
    person = np.arange(table["id"].max() + 1)
    for piece in starts.index[starts.index.isin(follows)]:  # in the order of time
        person[piece] = person[follows[piece]]
    return table.assign(id=person[table["id"]]).sort_values(["id", "t"], ignore_index=True)


def judge_ends(table: pd.DataFrame, site: Site) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `track_ends` with `real` for a passenger's entry or exit.

    Away from the edge, a tracker that breaks tracks begins about as many as it ends, with the same
    heading. An entrance is where significantly more begin, and an exit is where more end. But if
    most people walk on from there, the others were lost.
    """
    starts, ends = track_ends(table, site)
    away = table[XY] - table.groupby("id")[XY].transform("first")
    walks = np.hypot(away["x"], away["y"]).groupby(table["id"]).max() >= _SHORTEST
    starts["real"], ends["real"] = (walks & ~one["censored"] for one in (starts, ends))
    begun, ended = starts[starts["real"]], ends[ends["real"]]
    enters = _exceeds(_around(begun, begun), _around(begun, ended))
    leaves = _exceeds(ending := _around(ended, ended), _around(ended, begun))
    leaves &= ending >= _ENDING * _around(ended, _every_metre(table))
    starts.loc[begun.index, "real"] = enters | begun["at_edge"]
    ends.loc[ended.index, "real"] = leaves | ended["at_edge"]
    return starts, ends


def _around(here: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """Return how many `others` are near each row of `here`, with a similar heading."""
    own, all_others = (np.hstack([rows[XY] / _AROUND, _heading(rows)]) for rows in (here, others))
    return np.asarray(cKDTree(all_others).query_ball_point(own, 1, return_length=True))


def _exceeds(count: np.ndarray, other: np.ndarray) -> np.ndarray:
    return count - other > np.maximum(_SIGNIFICANT * np.sqrt(count + other), count / 2)


def _every_metre(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each metre that was walked, with the stride in place of a velocity."""
    stride = table.groupby("id")[XY].diff().fillna(0)
    metres = np.hypot(stride["x"], stride["y"]).cumsum() // 1
    return table.assign(vx=stride["x"], vy=stride["y"])[metres.diff() > 0]
