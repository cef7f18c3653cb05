"""Fitting an analytic model to the statistics of its free rollouts."""

import math
from collections.abc import Callable
from statistics import fmean

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from necs.models.analytic.walker import WalkerSettings
from necs.models.base import Model
from necs.models.recipe import Calibration
from necs.training.calibration.misfit import Misfit
from necs.training.calibration.single_steps import Range, Trial, values_at

# A change that matters, as a share of the parameter's range. It is the unit of the search.
_UNITS = {"pace_weight": 0.15, "mean_speed": 0.04, "relaxation": 0.1, "noise": 0.035}
_OTHER_UNIT = 0.12
_TRUST = 1.5  # units that a step may take from the best trial, in each parameter
_PULL = 0.01  # cost of a squared unit from the start, which holds what the data leaves open
_POSITION_WEIGHT = 40.0  # so 2.5 % more position error costs as much as one unit of misfit
_ROBUST = 4.0  # residuals beyond this grow only like a logarithm
_HIGH_PACE_WEIGHT = 0.9
_GOOD_ENOUGH = 1.2  # mean square of the residuals, over all statistics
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


class RolloutCalibrator:
    """Refines a fit to single steps, unless its rollouts match the recording already.

    The first trial is that fit. The second has its speeds and noise, but the interaction and the
    relaxation time that the model was built with, because a fit to coarse steps switches both off,
    and no small change turns them on again. The recipe's `guess` follows, if it has one. Each
    further trial lies where a surrogate of the earlier ones has its lowest cost, or one unit from
    there in one parameter.

    All trials share their windows and random draws. The next follows from `trials` alone, so a
    run resumes from that list.
    """

    def __init__(self, model: Model, recipe: Calibration, misfit: Misfit) -> None:
        self.model, self.misfit = model, misfit
        self.all_ranges = {name: Range(*x) for name, x in recipe.ranges.items() if x}
        names = [name for name in recipe.free_rollouts.parameters if name in self.all_ranges]
        self.ranges = {name: self.all_ranges[name] for name in names}
        self.units = np.array([_UNITS.get(name, _OTHER_UNIT) for name in self.ranges])
        built = {
            name: model.parameter(name)
            for name in self.all_ranges
            if name == "relaxation" or name not in WalkerSettings.model_fields
        }
        guess = {name: x for name, x in recipe.free_rollouts.guess.items() if name in self.ranges}
        self.starts = [self._in_range(x) for x in ([built, built | guess] if guess else [built])]
        self.trials: list[Trial] = []

    def fit(self, is_spent: Callable[[], bool], on_trial: Callable[[], object]) -> None:
        """Leave the model with the best parameters found before the budget `is_spent`."""
        while not (self.trials and (self.needs_no_search or is_spent())):
            values = self._next_values()
            self.model.assign(values)
            self.trials.append(self._evaluate(values))
            on_trial()
        self.adopt_best()

    @property
    def needs_no_search(self) -> bool:
        """Whether the fit to single steps stays: it is the more exact where the model is true."""
        return fmean(misfit**2 for misfit in misfits(self.trials[0]).values()) <= _GOOD_ENOUGH

    @property
    def best(self) -> Trial:
        """The trial of the lowest cost. The surrogate judges, so that luck counts for less."""
        first, *searched = self.trials
        if not searched:
            return first
        _, costs = self._smoothed()
        return searched[costs.argmin()] if costs.min() < _cost(_outcome(first)) else first

    def describe(self) -> str:
        """Return what a user should know about the result."""
        each = ", ".join(f"{name} {size:.1f}" for name, size in misfits(self.best).items())
        text = f"Misfit of free rollouts, where up to 1 is as good as recorded: {each}."
        if self.best is self.trials[0]:
            text += " The fit to single steps is kept."
        if not self.misfit.has_passes:
            text += " Too few people pass each other to fit how closely they do."
        return text

    def adopt_best(self) -> None:
        self.model.assign(self.best["values"])

    def _evaluate(self, values: dict[str, float]) -> Trial:
        return {"values": values} | self.misfit(self.model)

    def _next_values(self) -> dict[str, float]:
        if not self.trials:
            return {name: self.model.parameter(name) for name in self.all_ranges}
        if (number := len(self.trials) - 1) < len(self.starts):
            return self.trials[0]["values"] | self._speed_if_open() | self.starts[number]
        point = self._explore(self._most_promising(), number - len(self.starts))
        shares = (point * self.units).clip(0, 1).tolist()
        return self.trials[1]["values"] | values_at(self.ranges, shares)

    def _speed_if_open(self) -> dict[str, float]:
        """Return the recording's `mean_speed`, if the first fit gives it too little weight to tell.

        There it can end anywhere, and a wild value would keep the search from ever giving it more.
        """
        if "mean_speed" not in self.ranges:
            return {}
        if self.trials[0]["values"].get("pace_weight", 0.0) < _HIGH_PACE_WEIGHT:
            return {}
        return self._in_range({"mean_speed": self.misfit.mean_speed})

    def _in_range(self, values: dict[str, float]) -> dict[str, float]:
        return {name: self.all_ranges[name].clip(value) for name, value in values.items()}

    def _explore(self, point: np.ndarray, number: int) -> np.ndarray:
        """Move two of three trials by a unit. The parameters take turns, as do the directions."""
        if number % 3 == 2:
            return point
        lap, axis = divmod(number - number // 3, len(point))
        change = (-1) ** (lap + 1) * np.eye(len(point))[axis]
        inside = 0 <= (point + change)[axis] * self.units[axis] <= 1
        return point + change if inside else point - change

    def _most_promising(self) -> np.ndarray:
        points, costs = self._smoothed()
        best = points[costs.argmin()]
        surrogate = self._surrogate(points, best)

        def cost(point: np.ndarray) -> float:
            return float(
                _cost(surrogate(point[None])[0]) + _PULL * np.sum((point - points[0]) ** 2)
            )

        bounds = np.column_stack([(best - _TRUST).clip(0), (best + _TRUST).clip(0, 1 / self.units)])
        return minimize(cost, best, bounds=bounds, method="L-BFGS-B", options={"maxiter": 20}).x

    def _smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the points `[N, K]` of the search in its units, and their smoothed costs `[N]`."""
        points = np.array([self._point(trial) for trial in self.trials[1:]])
        return points, _cost(self._surrogate(points, points.mean(0))(points))

    def _surrogate(self, points: np.ndarray, centre: np.ndarray) -> Surrogate:
        return Surrogate(points, np.array([_outcome(trial) for trial in self.trials[1:]]), centre)

    def _point(self, trial: Trial) -> np.ndarray:
        shares = [bounds.share(trial["values"][name]) for name, bounds in self.ranges.items()]
        return np.array(shares) / self.units


def misfits(trial: Trial) -> dict[str, float]:
    """Return the root mean square of each statistic's residuals. Up to 1 is as good as recorded."""
    return {name: math.sqrt(fmean(np.square(x))) for name, x in trial["residuals"].items()}


def _outcome(trial: Trial) -> np.ndarray:
    """Return the cost of the position error, then the residuals, with each statistic's as one."""
    parts = [
        _ROBUST * np.arcsinh(np.array(residuals) / _ROBUST) / np.sqrt(len(residuals))
        for residuals in trial["residuals"].values()
    ]
    return np.concatenate([[_POSITION_WEIGHT * np.log(trial["position_error"] + 1e-3)], *parts])


def _cost(outcome: np.ndarray) -> np.ndarray:
    return outcome[..., 0] + np.square(outcome[..., 1:]).sum(-1)
