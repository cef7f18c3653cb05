"""Cutting a place into parts that people use evenly, as a scenario assumes that they do."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

THIN = 0.4  # m, the least half side of a place
_BLUR = 0.2  # m over which the use of a place fades at its edge
_STRAYS = 1e-3  # the likelihood of a point far outside, so that a few of them decide nothing
_CUTS = np.linspace(0.1, 0.9, 17)  # the quantiles at which a cut is tried
_FEWEST = 20  # points in a part
_MOST_PARTS = 6


def extent(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the centre, axes `[D, D]` and half sides of the box with the points' moments."""
    variance, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T, bias=True)))
    return points.mean(0), axes.T[::-1], np.sqrt(3 * variance[::-1].clip(min=0))


def even_parts(
    points: np.ndarray, stream: np.ndarray, least_gain: float, parts: list[np.ndarray] | None = None
) -> list[np.ndarray]:
    """Return which of `points` `[N, D]` lie in each part, in their order along the place.

    A part is cut in two for as long as that raises the log-likelihood of the points by `least_gain`
    nats. Each `stream` `[N]` of people has its own shares of the parts, so a wide exit is also cut
    if people from different entrances keep to different sides of it. `parts` are those to begin
    with.
    """
    parts = list(parts or [np.arange(len(points))])
    cuts = [_best_cut(points[who], stream[who]) for who in parts]
    while len(parts) < _MOST_PARTS:
        best = int(np.argmax([gain for gain, _ in cuts]))
        if cuts[best][0] < least_gain:
            break
        who, (_, beyond) = parts[best], cuts[best]
        halves = [who[~beyond], who[beyond]]
        parts[best : best + 1] = halves
        cuts[best : best + 1] = [_best_cut(points[half], stream[half]) for half in halves]
    longer = np.ptp(points, axis=0).argmax()
    return sorted(parts, key=lambda who: points[who, longer].mean())


def _best_cut(points: np.ndarray, stream: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the gain in nats of the best cut, and which points `[N]` lie beyond it."""
    whole = np.log(_density(points, points) + _STRAYS).sum()

    def gain(beyond: np.ndarray) -> float:
        share = np.bincount(stream, beyond)[stream] / np.bincount(stream)[stream]
        near, far = (_density(points, points[side]) for side in (~beyond, beyond))
        return float(np.log((1 - share) * near + share * far + _STRAYS).sum() - whole)

    tried = ((gain(beyond), beyond) for beyond in _cuts(points))
    return max(tried, key=lambda cut: cut[0], default=(-np.inf, np.zeros(0, dtype=bool)))


def _cuts(points: np.ndarray) -> Iterator[np.ndarray]:
    for along in extent(points)[1] @ points.T:
        for mark in np.quantile(along, _CUTS):
            if _FEWEST <= (beyond := along > mark).sum() <= len(points) - _FEWEST:
                yield beyond


def _density(at: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the probability density `[N]` of an even spread over the box of `points`."""
    centre, axes, reach = extent(points)
    offset, reach = np.abs((at - centre) @ axes.T), np.maximum(reach, THIN)
    inside = expit((reach - offset) / _BLUR) - expit((-reach - offset) / _BLUR)
    return np.asarray((inside / (2 * reach)).prod(1))
