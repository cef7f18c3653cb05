"""A rate that changes only where the counts demand it: Bayesian blocks (Scargle et al. 2013)."""

import numpy as np
from scipy.special import xlogy

_BIN = 5.0  # s, the shortest stretch
_MOST_BINS = 1000
_PENALTY = 8.0  # nats that a further stretch must gain; high, as people come in groups
_MOST_STRETCHES = 24  # so that the file stays short


def fit_rates(times: np.ndarray, duration: float, among: np.ndarray) -> dict[float, float]:
    """Return the rate in people per s from each time on, for arrivals at `times` `[N]` in s.

    They are `among` the arrivals of the whole site. One door of a train has too few to show when
    trains come, so the rate follows that of the whole site if this fits clearly better.
    """
    width = _BIN * np.ceil(duration / _BIN / _MOST_BINS)
    edges = np.append(np.arange(max(1, round(duration / width))) * width, duration)
    own, everybody = (np.append(0, np.histogram(x, edges)[0].cumsum()) for x in (times, among))
    choices = []
    for count in (own, everybody):
        cuts = _few_cuts(edges, count)
        rates = np.diff(count[cuts]) / np.diff(edges[cuts]) * len(times) / count[-1]
        cost = _PENALTY * (len(cuts) - 2 if count is own else 1)
        choices.append((xlogy(np.diff(own[cuts]), rates).sum() - cost, edges[cuts[:-1]], rates))
    _, begins, rates = max(choices, key=lambda choice: choice[0])
    return dict(zip(begins.tolist(), rates.tolist(), strict=True))


def _few_cuts(edges: np.ndarray, count: np.ndarray) -> list[int]:
    penalty = _PENALTY
    while len(cuts := _best_cuts(edges, count, penalty)) > _MOST_STRETCHES + 1:
        penalty *= 1.3
    return cuts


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
