"""Collecting an evaluation's metrics and tables."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from necs.errors import UnsupportedError
from necs.evaluation import uncertainty
from necs.evaluation.declaration import Metric, Statistic
from necs.evaluation.scores import Subject

RECORDED = "recorded"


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
                row["ci_low"], row["ci_high"] = uncertainty.interval(score, count, self.seed)
            # A metric that only a model has is compared between halves of the recording too.
            if simulator == RECORDED or (metric.ideal is None and name not in self.floors):
                row["noise_floor"] = uncertainty.noise_floor(score, metric.ideal, count, self.seed)
                if simulator == RECORDED:
                    self.floors[name] = row["noise_floor"]
        self.rows.append({"noise_floor": self.floors.get(name, np.nan)} | row)
