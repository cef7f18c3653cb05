"""Kalman smoothing of the errors of a step model, and EM for their covariance.

A person's state s `[4]` is the position, then the position one step earlier. The next position is
f(s) + q with q ~ N(0, Q), and is measured with independent noise. Each person has a filter of their
own. K steps join K + 1 frames of P people.

f is known through an ensemble. The ensemble Kalman smoother (Evensen and van Leeuwen 2000) amounts
to smoothing the line fitted through the members at each step (Raanes 2016). Here that line is kept
and Gaussian noise is carried through it in closed form, not drawn. So a small ensemble is exact for
a linear f, and EM can run to its end without calling f again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from necs.errors import UnsupportedError

STATE = 4
_FLOOR = 0.02**2  # added to Q, as a share of the measurement variance, so that det Q stays positive
_TOLERANCE = 2e-4  # nats of mean change in entropy, at which EM has converged
_MAX_ITERATIONS = 2000


@dataclass(frozen=True, eq=False)
class Measurements:
    start: np.ndarray  # [P, 4] m, the measured state at entry
    position: np.ndarray  # [K, P, 2] m, at the end of each step; not wrapped at periodic seams
    taken: np.ndarray  # [K, P] bool, one unbroken stretch of steps for each person
    measured: np.ndarray  # [K, P] bool; false where the step ends in a gap
    noise: float  # m, the standard deviation of a measured coordinate


@dataclass(frozen=True, eq=False)
class Line:
    """f(s) ≈ offset + slope·s, for N people."""

    offset: np.ndarray  # [N, 2] m
    slope: np.ndarray  # [N, 2, 4]


# From the step's number, and everybody's mean state [P, 4] and its covariance [P, 4, 4], to the
# line of those who take that step. It is called for each step in turn.
Dynamics = Callable[[int, np.ndarray, np.ndarray], Line]


@dataclass(frozen=True, eq=False)
class _Update:
    """What the backward pass needs from one step of the filter."""

    line: Line
    transition: np.ndarray  # [N, 4, 4]
    innovation: np.ndarray  # [N, 2, 1] m, measurement less prediction
    precision: np.ndarray  # [N, 2, 2], the inverse of its covariance; zero in a gap
    kept: np.ndarray  # [N, 4, 4], I − KH


def ensemble_spread(covariance: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Turn normal `draws` `[N, M, 4]` into offsets whose mean square is exactly `covariance`."""
    white = np.linalg.qr(draws).Q * np.sqrt(draws.shape[1])
    return white @ _flip(np.linalg.cholesky(covariance))


def fit_line(mean: np.ndarray, spread: np.ndarray, plus: np.ndarray, minus: np.ndarray) -> Line:
    """Fit f by least squares to its values `[N, M, 2]` at `mean` `[N, 4]` ± `spread`."""
    slope = _flip(np.linalg.pinv(spread) @ (plus - minus) / 2)
    return Line((plus + minus).mean(1) / 2 - (slope @ mean[..., None])[..., 0], slope)


def fit_error_covariance(
    data: Measurements, dynamics: Dynamics, covariance: np.ndarray, *, reach: int
) -> np.ndarray:
    """Return Q `[K, P, 2, 2]` by EM (Shumway and Stoffer 1982), from the guess `covariance`.

    A step's Q is the mean of E[qqᵀ] over the person's steps within `reach` steps of it. `dynamics`
    is run through the tracks once.
    """
    lines = [update.line for update in _filter(data, dynamics, covariance)]
    count = window_sum(data.taken, reach).clip(min=1)[..., None, None]
    floor = _FLOOR * data.noise**2 * np.eye(2)
    entropy = gaussian_entropy(covariance[data.taken])
    for _ in range(_MAX_ITERATIONS):
        squares = expected_squares(data, lambda step, *_: lines[step], covariance)
        covariance = window_sum(squares, reach) / count + floor
        before, entropy = entropy, gaussian_entropy(covariance[data.taken])
        if np.abs(entropy - before).mean() < _TOLERANCE:
            return covariance
    raise UnsupportedError(
        f"the error covariance has not settled after {_MAX_ITERATIONS} iterations of EM; "
        "lengthen the window or the step"
    )


def expected_squares(data: Measurements, dynamics: Dynamics, covariance: np.ndarray) -> np.ndarray:
    """Return E[qqᵀ] `[K, P, 2, 2]` given all measurements; zero for a step that is not taken.

    The disturbance smoother of Koopman (1993), which equals Rauch, Tung and Striebel's but inverts
    no state covariance: E[q] = Qr and Var[q] = Q − QNQ, with the score r and its variance N.
    """
    squares = np.zeros_like(covariance)
    scores = np.zeros((len(data.start), STATE, 1))
    variances = np.zeros((len(data.start), STATE, STATE))
    for step, update in reversed(list(enumerate(_filter(data, dynamics, covariance)))):
        who = np.flatnonzero(data.taken[step])
        score = _flip(update.kept) @ scores[who]
        score[:, :2] += update.precision @ update.innovation
        variance = _flip(update.kept) @ variances[who] @ update.kept
        variance[:, :2, :2] += update.precision
        prior = covariance[step, who]
        error = prior @ score[:, :2]
        squares[step, who] = error * _flip(error) + prior - prior @ variance[:, :2, :2] @ prior
        scores[who] = _flip(update.transition) @ score
        variances[who] = _flip(update.transition) @ variance @ update.transition
    # Left alone, the asymmetry from rounding would grow with each iteration of EM.
    return (squares + _flip(squares)) / 2


def gaussian_entropy(covariance: np.ndarray) -> np.ndarray:
    """Return ½ ln((2πe)² det Q) in nats, for Q `[..., 2, 2]`."""
    return np.log(2 * np.pi * np.e) + np.linalg.slogdet(covariance).logabsdet / 2


def window_sum(values: np.ndarray, reach: int) -> np.ndarray:
    """Sum `values` `[K, ...]` over the steps within `reach` of each."""
    total = np.concatenate([np.zeros_like(values[:1]), values]).cumsum(0)
    step = np.arange(len(values))
    return total[(step + reach + 1).clip(max=len(values))] - total[(step - reach).clip(min=0)]


def _filter(data: Measurements, dynamics: Dynamics, covariance: np.ndarray) -> list[_Update]:
    means = data.start.copy()
    doubts = np.tile(data.noise**2 * np.eye(STATE), (len(means), 1, 1))
    observe, sensor = np.eye(2, STATE), data.noise**2 * np.eye(2)
    updates = []
    for step, taken in enumerate(data.taken):
        who, line = np.flatnonzero(taken), dynamics(step, means, doubts)
        transition = np.concatenate([line.slope, np.broadcast_to(observe, line.slope.shape)], 1)
        mean = transition @ means[who, :, None]
        mean[:, :2, 0] += line.offset
        doubt = transition @ doubts[who] @ _flip(transition)
        doubt[:, :2, :2] += covariance[step, who]
        innovation = data.position[step, who, :, None] - mean[:, :2]
        precision = np.linalg.inv(doubt[:, :2, :2] + sensor) * data.measured[step, who, None, None]
        gain = doubt[:, :, :2] @ precision
        kept = np.eye(STATE) - gain @ observe
        means[who] = (mean + gain @ innovation)[..., 0]
        # Joseph's form stays positive definite when the measurement noise is tiny.
        doubts[who] = kept @ doubt @ _flip(kept) + data.noise**2 * gain @ _flip(gain)
        updates.append(_Update(line, transition, innovation, precision, kept))
    return updates


def _flip(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)
