"""Bootstrap intervals and noise floors."""

from collections.abc import Callable

import numpy as np

from necs.errors import UnsupportedError
from necs.evaluation.scores import Score

_RESAMPLES = 200
_HALVINGS = 5
_MAY_FAIL = 0.1  # share of resamples; with more, those left are not a fair draw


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
