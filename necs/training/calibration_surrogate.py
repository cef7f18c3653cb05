"""A smooth stand-in for a noisy function that is costly to evaluate."""

import numpy as np
from scipy.spatial.distance import cdist

# The prior, for points whose unit is a step that matters, and values whose unit is a tolerance.
_LEVEL, _SLOPE, _BEND, _NOISE = 10.0, 2.0, 3.0, 0.4
_BEND_LENGTH = 3.0


class Surrogate:
    """Gaussian-process regression of `values` `[N, M]` on `points` `[N, K]`.

    Its kernel is a plane plus a smooth bend. With few points it is the plane of least slope through
    them, so it is of use before every direction has been tried. With many it averages their noise.
    """

    def __init__(self, points: np.ndarray, values: np.ndarray, centre: np.ndarray) -> None:
        self.points, self.centre, self.mean = points, centre, values.mean(0)
        covariance = self._covariance(points) + _NOISE**2 * np.eye(len(points))
        self.weights = np.linalg.solve(covariance, values - self.mean)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the expected values `[P, M]` at `points` `[P, K]`."""
        return self.mean + self._covariance(points) @ self.weights

    def _covariance(self, points: np.ndarray) -> np.ndarray:
        plane = _LEVEL**2 + _SLOPE**2 * (points - self.centre) @ (self.points - self.centre).T
        apart = cdist(points, self.points, "sqeuclidean") / _BEND_LENGTH**2
        return plane + _BEND**2 * np.exp(-apart / 2)
