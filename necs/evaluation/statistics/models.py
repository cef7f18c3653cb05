"""Statistics that ask a model how well it explains the recorded steps, and simulate nothing."""

import pandas as pd

from necs.evaluation import scores
from necs.evaluation.declaration import Metric, Statistic
from necs.evaluation.scores import Score, Subject
from necs.stats.entropy import compute_entropy, compute_likelihood
from necs.stats.motion import memoize


def _likelihood(subject: Subject) -> Score:
    table = compute_likelihood(subject.require_model(), subject.segments, seed=subject.seed)
    return scores.mean(subject, table, "nll", "steps")


@memoize
def _entropy(subject: Subject) -> pd.DataFrame:
    noise = subject.options.measurement_noise
    model, segments = subject.require_model(), subject.segments
    return compute_entropy(model, segments, measurement_noise=noise, seed=subject.seed)


STATISTICS = {
    "likelihood": Statistic(
        "Likelihood",
        metrics={
            "nll": Metric(
                "Negative log-likelihood of a step, at most (nats)", _likelihood, ideal=None
            )
        },
    ),
    "entropy": Statistic(
        "Entropy metric",
        "How much noise a model needs in order to follow each recorded person, over time (left) "
        "and person by person (right). Lower is better, so the better curve lies lower on the "
        "left, and further left on the right.",
        metrics={
            "entropy": Metric(
                "Entropy metric (nats)",
                lambda s: scores.mean(s, _entropy(s), "entropy"),
                ideal=None,
            )
        },
        tables={"entropy": _entropy},
        of_model=True,
    ),
}
