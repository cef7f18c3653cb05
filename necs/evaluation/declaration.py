"""How a statistic is declared: its metrics, its tables, and its chart as data for a report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from necs.evaluation import scores
from necs.evaluation.scores import Score, Subject, Table
from necs.stats.fields import histogram

SubjectTable = Callable[[Subject], pd.DataFrame]


@dataclass(frozen=True)
class Metric:
    """A row of the scoreboard.

    Attributes:
        label: What it is, in words and with its unit.
        prepare: Does the costly work once, and returns the score that the bootstrap resamples.
        ideal: The value of a perfect simulator. It is None for a property of one crowd, which is
            read beside the recording's.
        on_recording: Whether the recording's own value is the one to come near.
    """

    label: str
    prepare: Callable[[Subject], Score]
    ideal: float | None = 0.0
    on_recording: bool = True


@dataclass(frozen=True)
class Panel:
    """One pair of axes, with a curve for each crowd.

    Attributes:
        table: The name of one of the statistic's tables.
        x_label: The label of the horizontal axis, with its unit.
        y_label: The label of the vertical axis.
        x: The table's column on the horizontal axis. The defaults suit a `histogram_of`.
        y: Its column on the vertical axis.
        where: The values that columns must have for a row to be drawn.
        points: Whether each row is marked with a dot.
        log_y: Whether the vertical axis is logarithmic.
        from_zero: Whether the vertical axis starts at zero.
    """

    table: str
    x_label: str
    y_label: str = "probability density"
    x: str = "value"
    y: str = "density"
    where: Mapping[str, str] = field(default_factory=dict)
    points: bool = False
    log_y: bool = False
    from_zero: bool = False


@dataclass(frozen=True)
class Statistic:
    """All that an evaluation and its report need to know of a statistic.

    Attributes:
        title: The heading of its section in the report.
        caption: How to read its chart.
        metrics: Its rows of the scoreboard, by their names in `metrics.json`.
        tables: The numbers behind its chart, by the names of their CSV files.
        panels: Its chart. One that is more than curves is drawn by `report/evaluation.py`.
        of_model: Whether its tables come from the model, and not from simulated tracks.
    """

    title: str
    caption: str = ""
    metrics: Mapping[str, Metric] = field(default_factory=dict)
    tables: Mapping[str, SubjectTable] = field(default_factory=dict)
    panels: Sequence[Panel] = ()
    of_model: bool = False


def table_of(compute: Table) -> SubjectTable:
    """Return the table that `compute` makes of each crowd."""
    return lambda subject: compute(subject.simulated)


def histogram_of(compute: Table, column: str, edges: np.ndarray) -> SubjectTable:
    """Return the table `value, density` of a column, in the bins between `edges`."""
    return lambda subject: histogram(without_context(compute(subject.simulated))[column], edges)


def mean_of(label: str, compute: Table, column: str) -> Metric:
    """Return the metric that is a column's mean. The table needs the column `segment`."""

    def prepare(subject: Subject) -> Score:
        return scores.mean(subject, without_context(compute(subject.simulated)), column)

    return Metric(label, prepare, ideal=None)


def distance_of(label: str, compute: Table, column: str) -> Metric:
    """Return the Wasserstein distance between a column's simulated and recorded distribution."""

    def prepare(subject: Subject) -> Score:
        return scores.wasserstein(subject, lambda crowd: without_context(compute(crowd)), column)

    return Metric(f"Wasserstein distance of {label}", prepare)


def without_context(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["simulated"] == 1] if "simulated" in rows else rows
