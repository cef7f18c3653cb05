"""Statistics that compare the simulated tracks with the recorded tracks of the same people."""

import pandas as pd

from necs.evaluation import scores
from necs.evaluation.declaration import Metric, Statistic
from necs.evaluation.scores import Subject
from necs.stats.comparison import compute_displacement_errors
from necs.stats.motion import memoize


@memoize
def _errors(subject: Subject) -> pd.DataFrame:
    return compute_displacement_errors(subject.simulated, subject.recorded)


STATISTICS = {
    "classifier": Statistic(
        "Classifier",
        metrics={"classifier_auc": Metric("Classifier AUC", scores.classifier_auc, ideal=0.5)},
    ),
    "errors": Statistic(
        "Position errors",
        metrics={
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
