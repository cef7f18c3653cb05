"""A rate that changes only where the counts demand it: Bayesian blocks (Scargle et al. 2013)."""

import numpy as np
from scipy.special import xlogy

_BIN = 5.0  # s, the shortest stretch
_MOST_BINS = 1000
_PENALTY = 8.0  # nats that a further stretch must gain; high, as people come in groups
_MOST_STRETCHES = 24  # so that the file stays short


def fit_rates(times: np.ndarray, duration: float) -> dict[float, float]:
    """Return the rate in people per s from each time on, for arrivals at `times` `[N]` in s."""
    width = _BIN * np.ceil(duration / _BIN / _MOST_BINS)
    edges = np.append(np.arange(max(1, round(duration / width))) * width, duration)
    count = np.append(0, np.histogram(times, edges)[0].cumsum())
    penalty = _PENALTY
    while len(cuts := _best_cuts(edges, count, penalty)) > _MOST_STRETCHES + 1:
        penalty *= 1.3
    rates = np.diff(count[cuts]) / np.diff(edges[cuts])
    return dict(zip(edges[cuts[:-1]].tolist(), rates.tolist(), strict=True))


def _best_cuts(edges: np.ndarray, count: np.ndarray, penalty: float) -> list[int]:
    """Return which `edges` bound the stretches of highest penalised Poisson likelihood."""
    best, begins = np.zeros(len(edges)), np.zeros(len(edges), dtype=int)
    for end in range(1, len(edges)):
        people, time = count[end] - count[:end], edges[end] - edges[:end]
        score = best[:end] + xlogy(people, people / time) - penalty
        begins[end], best[end] = score.argmax(), score.max()
    cuts = [len(edges) - 1]
    while cuts[-1]:
        cuts.append(int(begins[cuts[-1]]))
    return cuts[::-1]
