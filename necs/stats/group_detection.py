"""Who walks with whom, told from the tracks alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from necs.errors import NecsError, UnsupportedError
from necs.geometry.neighbours import neighbours
from necs.geometry.site import Site
from necs.recording import SCENE_COLUMNS, Recording
from necs.stats.motion import motion, sampling_interval

_PERSON = [*SCENE_COLUMNS, "id"]
_WINDOW = 1.6  # s over which velocity is averaged: more than a stride, so that sway cancels
_THRONG = 12  # people; a longer chain of companions is a queue or a stream


@dataclass(frozen=True)
class PairwiseScore:
    """How well the pairs of people who share a group were found.

    Attributes:
        f1: The F1 score 2 · true / (2 · true + false + missed), from 0 to 1.
        true_pairs: The number of pairs that are both detected and labelled.
        false_pairs: The number that are detected, but not labelled.
        missed_pairs: The number that are labelled, but not detected.
    """

    f1: float
    true_pairs: int
    false_pairs: int
    missed_pairs: int


def detect_groups(
    recording: Recording,
    *,
    max_distance: float = 1.2,
    max_velocity_difference: float = 0.3,
    min_share: float = 0.4,
    min_time: float = 2.0,
) -> pd.DataFrame:
    """Find who walks with whom, from the tracks alone.

    Two people keep company while they are close and have similar velocities. They are companions if
    they keep company for long enough, and companions of companions form a group.

    The defaults were tuned on the outdoor scenes zara01 and students003 of Lerner et al. (2007).
    Strangers who queue or wait side by side pass for a group, and large, loose groups come out in
    parts. The best limits differ between scenes, so check them against a few labels of your own
    with `compute_pairwise_f1`.

    Args:
        recording: The tracks.
        max_distance: The distance in m within which two people keep company.
        max_velocity_difference: The most in m/s by which their velocities then differ. Velocities
            are averaged over 1.6 s, so that sway cancels.
        min_share: The least time in company, as a share of the time for which either is in view.
        min_time: The least time in company, in s.

    Returns:
        A row for everybody, simulated or not, with `segment, sample, id, group`. The group is −1
        for those who walk alone.
    """
    if min(max_distance, max_velocity_difference, min_time) <= 0 or not 0 < min_share <= 1:
        raise NecsError("the limits of group detection must be positive, and min_share at most 1")
    rows, interval = motion(recording), sampling_interval(recording)
    rows = rows.assign(person=rows.groupby(_PERSON).ngroup())
    seen = np.bincount(rows["person"]) * interval
    if seen.max() < min_time:
        raise UnsupportedError(
            f"nobody in {recording.source} is in view for {min_time:g} s, as finding groups needs"
        )
    velocity = _mean_velocity(rows, interval)
    i, j = _close_rows(rows, recording.site, max_distance)
    alike = np.hypot(*(velocity[i] - velocity[j]).T) <= max_velocity_difference
    person = rows["person"].to_numpy()
    company = _graph(person[i[alike]], person[j[alike]], len(seen))
    company.sum_duplicates()
    a, b, time = company.row, company.col, company.data * interval
    linked = time >= np.maximum(min_time, min_share * np.maximum(seen[a], seen[b])) - 1e-6
    group = _groups(_graph(a[linked], b[linked], len(seen)), recording.source)
    return rows[_PERSON].drop_duplicates(ignore_index=True).assign(group=group)


def compute_pairwise_f1(detected: pd.DataFrame, labelled: pd.DataFrame) -> PairwiseScore:
    """Score detected groups against labelled ones, by the pairs of people who share a group.

    Whoever has the group −1, or is missing from a table, is alone there.

    Args:
        detected: A table of `id, group`, with `segment` and `sample` if there are several scenes.
        labelled: The true groups, in the same form.

    Returns:
        The F1 score, and the counts of pairs behind it.
    """
    found, known = _grouped(detected), _grouped(labelled)
    if not (labelled_pairs := _count_pairs(known, ["group"])):
        raise UnsupportedError("the labels hold no pair of companions to compare with")
    found_pairs = _count_pairs(found, ["group"])
    true = _count_pairs(found.merge(known, on=_PERSON), ["group_x", "group_y"])
    f1 = 2 * true / (found_pairs + labelled_pairs)
    return PairwiseScore(f1, true, found_pairs - true, labelled_pairs - true)


def _mean_velocity(rows: pd.DataFrame, interval: float) -> np.ndarray:
    """Velocities `[rows, 2]` over a window around each row; NaN on a track of one row."""
    half = max(1, round(_WINDOW / 2 / interval))
    index, track = np.arange(len(rows)), rows["track"].to_numpy()
    first = np.maximum(index - half, np.searchsorted(track, track))
    last = np.minimum(index + half, np.searchsorted(track, track, side="right") - 1)
    path = rows[["vx", "vy"]].mul(rows["dt"], axis=0).fillna(0).to_numpy().cumsum(0)
    t = rows["t"].to_numpy()
    return (path[last] - path[first]) / np.where(last > first, t[last] - t[first], np.nan)[:, None]


def _close_rows(rows: pd.DataFrame, site: Site, distance: float) -> np.ndarray:
    """Each pair of rows `[2, pairs]` within `distance` at one instant, the lower row first."""
    position, instant = (torch.tensor(rows[key].to_numpy()) for key in (["x", "y"], "instant"))
    pairs = neighbours(site, position, instant, distance, through_walls=True).numpy()
    return pairs[:, pairs[0] < pairs[1]]


def _graph(a: np.ndarray, b: np.ndarray, people: int) -> sparse.coo_array:
    return sparse.coo_array((np.ones(len(a)), (a, b)), shape=(people, people))


def _groups(companions: sparse.coo_array, source: str) -> np.ndarray:
    component = connected_components(companions, directed=False)[1].astype(np.int64)
    size = np.bincount(component)[component]
    if (share := np.mean(size > _THRONG)) > 0.2:
        raise UnsupportedError(
            f"{source} is too crowded to tell groups from tracks: {share:.0%} of its people move "
            f"in clusters of more than {_THRONG}; supply labels"
        )
    return np.where(size > 1, component, -1)


def _grouped(labels: pd.DataFrame) -> pd.DataFrame:
    if not {"id", "group"} <= set(labels):
        raise NecsError("labels must be a table with the columns id and group")
    labels = labels.assign(**{name: 0 for name in SCENE_COLUMNS if name not in labels})
    labels = labels[[*_PERSON, "group"]].dropna().drop_duplicates()
    if (twice := labels.duplicated(_PERSON)).any():
        person = labels.loc[twice, "id"].iloc[0]
        raise NecsError(f"person {person} is in two groups; give everybody one group a scene")
    return labels[labels["group"] != -1]


def _count_pairs(labels: pd.DataFrame, keys: list[str]) -> int:
    size = labels.groupby([*SCENE_COLUMNS, *keys]).size()
    return int((size * (size - 1) // 2).sum())
