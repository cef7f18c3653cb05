"""Collecting an evaluation's metrics and tables, with bootstrap intervals and noise floors."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from necs.errors import UnsupportedError
from necs.evaluation.declaration import Metric, Statistic
from necs.evaluation.scores import Score, Subject

RECORDED = "recorded"
_RESAMPLES = 200
_HALVINGS = 5
_MAY_FAIL = 0.1  # share of resamples; with more, those left are not a fair draw


@dataclass
class ScoreboardBuilder:
    """Collects results, and the reasons where there are none."""

    seed: int
    rows: list[dict[str, Any]] = field(default_factory=list)
    tables: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    unsupported: dict[tuple[str, str], str] = field(default_factory=dict)
    floors: dict[str, float] = field(default_factory=dict)  # the recording's

    def add_metrics(self, simulator: str, statistic: Statistic, subject: Subject) -> None:
        for name, metric in statistic.metrics.items():
            self._add_metric(simulator, name, metric, subject)

    def add_tables(self, simulator: str, statistic: Statistic, subject: Subject) -> None:
        for name, compute in statistic.tables.items():
            try:
                table = compute(subject)
                table.insert(0, "simulator", simulator)
                self.tables[name].append(table)
            except UnsupportedError as reason:
                self.unsupported[name, simulator] = str(reason)

    def _add_metric(self, simulator: str, name: str, metric: Metric, subject: Subject) -> None:
        row: dict[str, Any] = {"simulator": simulator, "figure": name, "note": ""}
        count = len(subject.segments)

        @contextlib.contextmanager
        def noting() -> Iterator[None]:
            try:
                yield
            except UnsupportedError as reason:
                row["note"] = row["note"] or str(reason)

        with noting():
            score, everything = metric.prepare(subject), np.ones(count, dtype=int)
            row["value"] = score(everything, everything)
            row["reference"] = metric.ideal
            if metric.ideal is None and metric.on_recording:
                with contextlib.suppress(UnsupportedError):
                    row["reference"] = metric.prepare(subject.reference)(everything, everything)
            with noting():
                row["ci_low"], row["ci_high"] = interval(score, count, self.seed)
            # A metric that only a model has is compared between halves of the recording too.
            if simulator == RECORDED or (metric.ideal is None and name not in self.floors):
                row["noise_floor"] = noise_floor(score, metric.ideal, count, self.seed)
                if simulator == RECORDED:
                    self.floors[name] = row["noise_floor"]
        self.rows.append({"noise_floor": self.floors.get(name, np.nan)} | row)


def interval(score: Score, segments: int, seed: int) -> tuple[float, float]:
    """Return the central 95 % of the score, over segments drawn with replacement."""
    _need_two(segments)
    draws = np.random.default_rng(seed).multinomial(segments, [1 / segments] * segments, _RESAMPLES)
    values = _over(draws, lambda weights: score(weights, weights))
    if len(values) < (1 - _MAY_FAIL) * _RESAMPLES:
        raise UnsupportedError("too few segments support it for an interval")
    low, high = np.percentile(values, [2.5, 97.5])
    return float(low), float(high)


def noise_floor(score: Score, ideal: float | None, segments: int, seed: int) -> float:
    """Return how far one half of the segments typically lies from the other, by this score.

    A comparison is taken between the halves, and measured from its `ideal`. A figure of one crowd,
    which has no ideal, is taken on each half.
    """
    _need_two(segments)
    random = np.random.default_rng(seed)
    halves = np.array([random.permutation(segments) % 2 for _ in range(_HALVINGS)])

    def apart(half: np.ndarray) -> float:
        return abs(score(half, 1 - half) - (score(1 - half, half) if ideal is None else ideal))

    if len(values := _over(halves, apart)) < _HALVINGS / 2:
        raise UnsupportedError("half of the segments are too few for a noise floor")
    return float(np.median(values))


def _need_two(segments: int) -> None:
    if segments < 2:
        raise UnsupportedError(
            "one segment gives no interval or floor; shorten data.segment_length"
        )


def _over(draws: np.ndarray, figure: Callable[[np.ndarray], float]) -> np.ndarray:
    """Return the figure for each draw that supports it, computing equal draws once."""
    values = []
    for weights, count in zip(*np.unique(draws, axis=0, return_counts=True), strict=True):
        try:
            values += [figure(weights)] * count
        except UnsupportedError:
            continue
    return np.array(values)
