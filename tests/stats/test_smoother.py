import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from necs.errors import UnsupportedError
from necs.stats import smoother
from necs.stats.smoother import Line, Measurements

SLOPE = np.array([[1.6, 0.1, -0.6, -0.1], [-0.2, 1.5, 0.2, -0.5]])
OFFSET = np.array([0.3, -0.1])
TRANSITION = np.vstack([SLOPE, np.eye(2, 4)])
ERROR = np.array([[0.04, 0.012], [0.012, 0.02]])


def linear(data):
    def dynamics(step, mean, covariance):
        people = data.taken[step].sum()
        return Line(np.tile(OFFSET, (people, 1)), np.tile(SLOPE, (people, 1, 1)))

    return dynamics


def measure(steps, people, noise, seed):
    """Tracks of the linear system, staggered and with gaps."""
    random = np.random.default_rng(seed)
    step = np.arange(steps)[:, None]
    taken = (step >= random.integers(0, 3, people)) & (step < steps - random.integers(0, 3, people))
    state = random.normal(size=(people, 4))
    start, position = state + random.normal(0, noise, state.shape), np.zeros((steps, people, 2))
    for k, who in enumerate(taken):
        kick = OFFSET + random.multivariate_normal([0, 0], ERROR, people)
        state[who] = (state @ TRANSITION.T + np.pad(kick, ((0, 0), (0, 2))))[who]
        position[k] = state[:, :2] + random.normal(0, noise, (people, 2))
    measured = taken & (random.random(taken.shape) > 0.2)
    position[~measured] = 999
    return Measurements(start, position, taken, measured, noise)


def kalman(data, person, errors):
    """The textbook filter: predicted and corrected moments, and the log-likelihood."""
    mean, cov = data.start[person], data.noise**2 * np.eye(4)
    predicted, corrected, likelihood = [], [(mean, cov)], 0
    for k in np.flatnonzero(data.taken[:, person]):
        mean = TRANSITION @ mean + np.pad(OFFSET, (0, 2))
        cov = TRANSITION @ cov @ TRANSITION.T + np.pad(errors[k], (0, 2))
        predicted.append((mean, cov))
        if data.measured[k, person]:
            innovation, spread = (
                data.position[k, person] - mean[:2],
                cov[:2, :2] + data.noise**2 * np.eye(2),
            )
            likelihood += multivariate_normal.logpdf(innovation, cov=spread)
            gain = cov[:, :2] @ np.linalg.inv(spread)
            mean, cov = mean + gain @ innovation, cov - gain @ cov[:2]
        corrected.append((mean, cov))
    return predicted, corrected, likelihood


def rauch_tung_striebel(data, person, errors):
    """E[qqᵀ] from the smoothed joint distribution of each two states in a row."""
    predicted, corrected, _ = kalman(data, person, errors)
    (later, later_cov), squares = corrected[-1], []
    to_error = np.hstack([np.eye(2, 4), -SLOPE])
    for (ahead, ahead_cov), (mean, cov) in zip(predicted[::-1], corrected[-2::-1], strict=True):
        gain = cov @ TRANSITION.T @ np.linalg.inv(ahead_cov)
        mean, cov = mean + gain @ (later - ahead), cov + gain @ (later_cov - ahead_cov) @ gain.T
        joint = np.block([[later_cov, later_cov @ gain.T], [gain @ later_cov, cov]])
        error = to_error @ np.r_[later, mean] - OFFSET
        squares.append(np.outer(error, error) + to_error @ joint @ to_error.T)
        later, later_cov = mean, cov
    return squares[::-1]


@given(st.integers(0, 1000), st.floats(0.01, 0.5))
def test_smoothed_errors_equal_those_of_rauch_tung_and_striebel(seed, noise):
    data = measure(9, 2, noise, seed)
    errors = ERROR * np.random.default_rng(seed).uniform(0.2, 5, (9, 2, 1, 1))
    squares = smoother.expected_squares(data, linear(data), errors)
    for person, taken in enumerate(data.taken.T):
        exact = rauch_tung_striebel(data, person, errors[:, person])
        np.testing.assert_allclose(squares[taken, person], exact, atol=1e-9)
    assert not squares[~data.taken].any()


def test_em_ends_at_the_maximum_of_the_likelihood():
    data = measure(120, 1, 0.1, seed=0)
    guess = np.tile(np.eye(2), (120, 1, 1, 1))
    fitted = smoother.fit_error_covariance(data, linear(data), guess, reach=120)[:, 0]
    best = kalman(data, 0, fitted)[2]
    for change in np.diag([1, 0]), np.diag([0, 1]), 1 - np.eye(2):
        for size in -1e-3, 1e-3:
            assert kalman(data, 0, fitted + size * change)[2] < best


def test_em_that_does_not_settle_is_refused(monkeypatch):
    monkeypatch.setattr(smoother, "_MAX_ITERATIONS", 2)
    data = measure(9, 2, 0.1, seed=0)
    with pytest.raises(UnsupportedError, match="not settled"):
        smoother.fit_error_covariance(data, linear(data), np.tile(ERROR, (9, 2, 1, 1)), reach=3)


@given(st.integers(0, 1000), st.integers(4, 9))
def test_a_small_ensemble_has_the_exact_covariance_and_finds_a_line(seed, pairs):
    random = np.random.default_rng(seed)
    mean, root = random.normal(size=(3, 4)), random.normal(size=(3, 4, 6))
    covariance = root @ root.swapaxes(1, 2)
    spread = smoother.ensemble_spread(covariance, random.normal(size=(3, pairs, 4)))
    np.testing.assert_allclose(spread.swapaxes(1, 2) @ spread / pairs, covariance, atol=1e-9)
    ends = (OFFSET + (mean[:, None] + side * spread) @ SLOPE.T for side in (1, -1))
    line = smoother.fit_line(mean, spread, *ends)
    np.testing.assert_allclose(line.slope - SLOPE, 0, atol=1e-9)
    np.testing.assert_allclose(line.offset - OFFSET, 0, atol=1e-9)


def test_entropy_is_that_of_scipy():
    assert smoother.gaussian_entropy(ERROR) == pytest.approx(
        multivariate_normal(cov=ERROR).entropy()
    )
