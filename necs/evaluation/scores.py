"""The parts that metrics are made of: means, ratios and distances between two crowds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, PositiveFloat

from necs.crowd import Segment, Simulator
from necs.errors import UnsupportedError
from necs.files.settings import Settings
from necs.recording import Recording
from necs.stats import density, fields, nearest, paths
from necs.stats.comparison import classify, clips
from necs.stats.motion import compute_kinematics, focal_rows

# Takes whole-number weights `[segments]` for the simulated and for the recorded crowd.
Score = Callable[[np.ndarray, np.ndarray], float]
Table = Callable[[Recording], pd.DataFrame]


class Options(Settings):
    """What some statistics need to know; `conf/evaluate.yaml` explains each."""

    measurement_noise: PositiveFloat
    flow_cell: PositiveFloat
    transient: NonNegativeFloat
    mode_interval: PositiveFloat | None
    body_radius: PositiveFloat
    stiffness: PositiveFloat
    lines: dict[str, tuple[float, float, float, float]]


@dataclass(frozen=True, eq=False)
class Subject:
    """A crowd under test, and the recording on the same rows. For the recording, both are it."""

    simulated: Recording
    recorded: Recording
    segments: Sequence[Segment]
    model: Simulator | None
    options: Options
    seed: int
    walls: pd.DataFrame | None = None  # as `Simulated` has it, if walls held a simulator's people

    @cached_property
    def numbers(self) -> pd.Index:
        return pd.Index([segment.number for segment in self.segments])

    @cached_property
    def reference(self) -> "Subject":
        """The recording on this crowd's rows, as the crowd under test."""
        if self.simulated is self.recorded:
            return self
        return replace(self, simulated=self.recorded, model=None, walls=None)

    @cached_property
    def samples(self) -> int:
        return self.simulated.table["sample"].nunique()

    def require_model(self) -> Simulator:
        if self.model is None:
            raise UnsupportedError("it needs a model, not only tracks")
        return self.model


def wasserstein(subject: Subject, table: Table, column: str) -> Score:
    """The Wasserstein-1 distance: the area between the two distribution functions."""
    made, real = (
        table(crowd).dropna(subset=column) for crowd in (subject.simulated, subject.recorded)
    )
    values = np.concatenate([made[column], real[column]])
    order = values.argsort()
    segment = subject.numbers.get_indexer(np.concatenate([made["segment"], real["segment"]]))[order]
    is_made, widths = order < len(made), np.diff(values[order])

    def score(first: np.ndarray, second: np.ndarray) -> float:
        a, b = first[segment] * is_made, second[segment] * ~is_made
        if not (a.any() and b.any()):
            raise UnsupportedError(f"no row has a {column}")
        return float(np.abs(a.cumsum() / a.sum() - b.cumsum() / b.sum())[:-1] @ widths)

    return score


def from_sums(
    subject: Subject, sums: Table, compare: Callable[[np.ndarray, np.ndarray], float]
) -> Score:
    """Compare totals `[keys, columns]` of a table that is indexed by segment and one key."""
    # For one sample, so that repeats of the same rows do not pass for more data.
    made, real = (sums(crowd) / subject.samples for crowd in (subject.simulated, subject.recorded))
    keys = made.index.unique(1).union(real.index.unique(1))
    index = pd.MultiIndex.from_product([subject.numbers, keys.to_flat_index()])
    shape = len(subject.numbers), len(keys), made.shape[1]
    a, b = (
        table.reindex(index, fill_value=0).to_numpy(float).reshape(shape) for table in (made, real)
    )
    return lambda first, second: float(
        compare(np.tensordot(first, a, 1), np.tensordot(second, b, 1))
    )


def mean(subject: Subject, table: pd.DataFrame, column: str, weight: str | None = None) -> Score:
    """The mean of a column over the rows of the first weights' segments."""
    count = table[column].notna() * (table[weight] if weight else 1)
    parts = pd.DataFrame({"total": table[column] * count, "count": count})
    sums = (
        parts.groupby(table["segment"]).sum().reindex(subject.numbers, fill_value=0).to_numpy(float)
    )

    def score(first: np.ndarray, second: np.ndarray) -> float:
        total, count = first @ sums
        if not count:
            raise UnsupportedError(f"no row has a {column}")
        return float(total / count)

    return score


def refit(subject: Subject, table: pd.DataFrame, fit: Callable[[pd.DataFrame], float]) -> Score:
    """Any fit to a table, on the rows of each segment repeated by its weight."""
    segment, row = subject.numbers.get_indexer(table["segment"]), np.arange(len(table))
    return lambda first, second: float(fit(table.iloc[row.repeat(first[segment])]))


def classifier_auc(subject: Subject) -> Score:
    """The two-sample test. Resampling keeps the trees; two parts of a recording get their own."""
    made, real = clips(subject.simulated), clips(subject.recorded)
    beliefs = classify(made, real)

    def part(table: pd.DataFrame, weights: np.ndarray) -> pd.DataFrame:
        return table[table["segment"].isin(subject.numbers[weights > 0])]

    def score(first: np.ndarray, second: np.ndarray) -> float:
        from sklearn.metrics import roc_auc_score

        same = np.array_equal(first, second)
        rows = beliefs if same else classify(part(made, first), part(real, second))
        weight = (first + second)[subject.numbers.get_indexer(rows["segment"])]
        if not (weight[rows["first"]].any() and weight[~rows["first"]].any()):
            raise UnsupportedError("the segments hold no clips")
        return float(roc_auc_score(rows["first"], rows["belief"], sample_weight=weight))

    return score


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


def held_by_walls(subject: Subject) -> Score:
    subject.require_model()
    if subject.walls is None:
        raise UnsupportedError("the walls were switched off")
    return mean(subject, subject.walls, "held", "steps")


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
