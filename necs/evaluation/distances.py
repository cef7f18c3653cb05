"""Distances between the curves and maps of two crowds."""

import numpy as np
import pandas as pd

from necs.crowd.recording import Recording
from necs.errors import UnsupportedError
from necs.evaluation.scores import Score, Subject, from_sums
from necs.stats import density, fields, nearest, paths
from necs.stats.motion import compute_kinematics, focal_rows


def fundamental_diagram(subject: Subject) -> Score:
    def sums(crowd: Recording) -> pd.DataFrame:
        return (
            density.binned_by_density(crowd)
            .groupby(["segment", "bin"])["speed"]
            .agg(["size", "sum"])
        )

    return from_sums(subject, sums, lambda a, b: _apart(a, b, density.LEAST_ROWS))


def velocity_field(subject: Subject) -> Score:
    def sums(crowd: Recording) -> pd.DataFrame:
        rows = fields.in_cells(crowd)
        return rows.assign(rows=1).groupby(["segment", "cell"])[["rows", "vx", "vy"]].sum()

    return from_sums(subject, sums, lambda a, b: _apart(a, b, fields.LEAST_IN_CELL))


def _apart(a: np.ndarray, b: np.ndarray, least: int) -> float:
    """Return the root mean square distance of the means, given a count and sums in each bin."""
    both = (a[:, 0] >= least) & (b[:, 0] >= least)
    if not both.any():
        raise UnsupportedError(f"no bin holds {least} rows of both crowds")
    a, b = a[both], b[both]
    return float(np.sqrt(np.mean(np.sum((a[:, 1:] / a[:, :1] - b[:, 1:] / b[:, :1]) ** 2, axis=1))))


def autocorrelation(subject: Subject) -> Score:
    def compare(a: np.ndarray, b: np.ndarray) -> float:
        difference = (paths.pearson(*a.T) - paths.pearson(*b.T))[1:]
        if np.isnan(difference).all():
            raise UnsupportedError("the tracks are too few, too short or perfectly straight")
        return float(np.sqrt(np.nanmean(difference**2)))

    return from_sums(subject, lambda r: paths.lagged_sums(r).set_index(["segment", "lag"]), compare)


def neighbour_map(subject: Subject) -> Score:
    """The total variation: the share of one map that must move to make the other."""

    def sums(crowd: Recording) -> pd.DataFrame:
        segments = nearest.near_offsets(crowd).groupby("segment")
        return pd.concat(
            {n: pd.DataFrame(nearest.neighbour_kernels(x).ravel()) for n, x in segments}
        )

    def compare(a: np.ndarray, b: np.ndarray) -> float:
        if not (a.any() and b.any()):
            raise UnsupportedError("nobody has a near neighbour")
        return float(np.abs(a / a.sum() - b / b.sum()).sum() / 2)

    return from_sums(subject, sums, compare)


def share_compared(subject: Subject) -> Score:
    """How many of the rows that a model could move it kept; the rest had left on arrival."""
    kept = (
        focal_rows(subject.simulated)
        .groupby("segment")["sample"]
        .agg(lambda s: len(s) / s.nunique())
    )
    possible = np.array(
        [int(s.tracks.measured[:, s.tracks.people.simulated].sum()) for s in subject.segments]
    )
    kept = kept.reindex(subject.numbers, fill_value=0).to_numpy()
    return lambda first, second: float(first @ kept / (first @ possible))


def contact_ratio(subject: Subject) -> Score:
    def sums(crowd: Recording) -> pd.DataFrame:
        rows = compute_kinematics(crowd)
        return _events(rows, rows["gap"] < nearest.CONTACT)

    return from_sums(subject, sums, _rate_ratio)


def collision_ratio(subject: Subject) -> Score:
    def sums(crowd: Recording) -> pd.DataFrame:
        return _events(compute_kinematics(crowd), nearest.count_collisions(crowd))

    return from_sums(subject, sums, _rate_ratio)


def _events(rows: pd.DataFrame, events: pd.Series) -> pd.DataFrame:
    rows = rows.assign(events=events, key=0).query("simulated == 1")
    return rows.groupby(["segment", "key"])["events"].agg(["count", "sum"])


def _rate_ratio(a: np.ndarray, b: np.ndarray) -> float:
    ((rows, events),), ((real_rows, real_events),) = a, b
    if real_events < 5 or not rows:
        raise UnsupportedError(f"the recording has under 5 cases within {nearest.CONTACT} m")
    return events / rows / (real_events / real_rows)
