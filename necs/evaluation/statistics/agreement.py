"""Statistics that compare the simulated tracks with the recorded tracks of the same people."""

import numpy as np
import pandas as pd

from necs.errors import UnsupportedError
from necs.evaluation import scores
from necs.evaluation.declaration import Metric, Statistic
from necs.evaluation.scores import Score, Subject
from necs.stats.comparison import compare_samples, compute_displacement_errors
from necs.stats.motion import memoize


@memoize
def _errors(subject: Subject) -> pd.DataFrame:
    return compute_displacement_errors(subject.simulated, subject.recorded)


@memoize
def _samples(subject: Subject) -> pd.DataFrame:
    if subject.simulated is subject.recorded:
        raise UnsupportedError("the recording is only one sample")
    return compare_samples(subject.simulated, subject.recorded)


def _energy_score(subject: Subject) -> Score:
    """The mean error less half the mean distance of two samples (Gneiting and Raftery 2007)."""
    table = _samples(subject).eval("score = error - apart / 2")
    return scores.mean(subject, table, "score", "pairs")


def _spread(subject: Subject) -> Score:
    apart, error = (scores.mean(subject, _samples(subject), x, "pairs") for x in ("apart", "error"))

    def score(first: np.ndarray, second: np.ndarray) -> float:
        if not (mean_error := error(first, second)):
            raise UnsupportedError("the samples have no error")
        return apart(first, second) / mean_error

    return score


STATISTICS = {
    "classifier": Statistic(
        "Classifier",
        metrics={"classifier_auc": Metric("Classifier AUC", scores.classifier_auc, ideal=0.5)},
    ),
    "errors": Statistic(
        "Position errors",
        metrics={
            "energy_score_m": Metric("Energy score of the positions (m)", _energy_score),
            "spread": Metric("Distance between samples, over their error", _spread, ideal=1.0),
            "ade_m": Metric(
                "Mean position error (m)", lambda s: scores.mean(s, _errors(s), "mean", "rows")
            ),
            "fde_m": Metric(
                "Final position error (m)", lambda s: scores.mean(s, _errors(s), "final")
            ),
            "share_simulated": Metric(
                "Share of the recorded rows that are compared",
                scores.share_compared,
                ideal=None,
                on_recording=False,
            ),
        },
    ),
}
