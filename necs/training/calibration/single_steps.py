"""Fitting the few parameters of an analytic model to single steps."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from necs.crowd import Noise, Segment, Tracks
from necs.crowd.rollout import loss_terms, rollout
from necs.crowd.segment import evenly
from necs.errors import DivergedError, NecsError
from necs.models.analytic.setting_off import SettingOff, fit_setting_off
from necs.models.base import Model
from necs.models.recipe import Calibration
from necs.training.batches import Batch

_NOISE = "noise"  # no prediction depends on it, so it is matched once the rest is fitted
_SETTING_OFF_SEGMENTS = 100  # at most, from which the speed of slow entrants is learned
_BATCH_PEOPLE = 1500  # bounds the memory that gradients take
_SPAN = 5.0  # of each range as SciPy sees it, so that a first step of one does not cross it
_GAIN = 1e-3  # share by which a round must lower the loss to earn another
_METHODS: dict[str, dict[str, Any]] = {
    "gradient": {"method": "L-BFGS-B", "jac": True, "options": {"ftol": 1e-4, "maxls": 6}},
    "search": {"method": "COBYQA", "options": {"initial_tr_radius": 0.7, "final_tr_radius": 0.02}},
}
_POLISH: dict[str, Any] = {
    "method": "COBYQA",
    "options": {"initial_tr_radius": 0.1, "final_tr_radius": 1e-3},
}

Trial = dict[str, Any]  # one evaluation, as a checkpoint holds it


@dataclass(frozen=True)
class Range:
    """Maps a parameter to [0, 1]: on a log scale, unless its range starts at zero."""

    low: float
    high: float

    def value(self, share: Any) -> Any:
        return self.low * (self.high / self.low) ** share if self.low else self.high * share

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def share(self, value: float) -> float:
        value = self.clip(value)
        return math.log(value / self.low, self.high / self.low) if self.low else value / self.high


def values_at(ranges: Mapping[str, Range], shares: Sequence[Any]) -> dict[str, Any]:
    """Return the parameters that lie at the `shares` of their `ranges`."""
    pairs = zip(ranges.items(), shares, strict=True)
    return {name: bounds.value(share) for (name, bounds), share in pairs}


class _Spent(Exception):
    """Ends a SciPy search from inside, when the budget has run out."""


def mean_crowd(segments: Sequence[Segment]) -> float:
    """Return how many people are present at a time."""
    return fmean(float(segment.tracks.present.sum(1).float().mean()) for segment in segments)


def fixed_windows(
    segments: Sequence[Segment], count: int, steps: int, noise: Noise
) -> list[Tracks]:
    """Draw the windows that every evaluation uses, spread evenly over the segments, in batches."""
    place = (np.arange(count) + 0.5) / count * len(segments)
    chosen = [segments[int(number)] for number in place]
    scenes, size = [x.tracks for x in chosen], max(1, int(_BATCH_PEOPLE / mean_crowd(chosen)))
    draws = [Batch(scenes[n : n + size], noise.fork(n)) for n in range(0, len(scenes), size)]
    return [draw.cut(steps, feedback=0)[0] for draw in draws]


def prediction_loss(
    model: Model, windows: Sequence[Tracks], each: Callable[[Tensor], object] = lambda _: None
) -> tuple[float, int]:
    """Return the mean loss of one-step predictions and their number; `each` gets batch totals."""
    total, count = 0.0, 0
    for tracks in windows:
        terms = loss_terms(model, tracks, Noise(0))
        if rows := len(next(iter(terms.values()))):
            loss = rows * model.loss(terms, 1)["loss"]
            each(loss)
            total, count = total + float(loss.detach()), count + rows
    if not count:
        raise NecsError("calibration needs tracks of four or more steps; shorten data.step")
    if not math.isfinite(total):
        raise DivergedError("the loss is not finite")
    return total / count, count


def learn_setting_off(model: Model, recipe: Calibration, segments: Sequence[Segment]) -> None:
    """Fit the speed of people who enter slowly. It needs whole tracks, and no other parameter."""
    if any(recipe.ranges.get(name) for name in SettingOff._fields):
        start = SettingOff._make(map(model.parameter, SettingOff._fields))
        scenes = [segment.tracks for segment in evenly(segments, _SETTING_OFF_SEGMENTS)]
        model.assign(fit_setting_off(start, recipe.ranges, scenes)._asdict())


def _accumulate(loss: Tensor) -> None:
    if not loss.requires_grad:
        raise NecsError("these parameters have no gradient; set model.calibration.method=search")
    loss.backward(retain_graph=True)  # the next batch uses the same parameters


class Calibrator:
    """Minimises the one-step prediction error with SciPy, then matches the noise to what is left.

    Every evaluation is kept in `trials`. SciPy's searches are deterministic, so handing back the
    trials of an interrupted run takes the search to where it was, at no cost.
    """

    def __init__(self, model: Model, recipe: Calibration, windows: Sequence[Tracks]) -> None:
        self.model, self.recipe, self.windows = model, recipe, windows
        self.ranges = {
            name: Range(*bounds)
            for name, bounds in recipe.ranges.items()
            if bounds and name not in SettingOff._fields
        }
        self.noise_range = self.ranges.pop(_NOISE, None)
        self.start = [bounds.share(model.parameter(name)) for name, bounds in self.ranges.items()]
        self.trials: list[Trial] = []

    def fit(self, is_spent: Callable[[], bool], on_trial: Callable[[], object]) -> None:
        """Leave the model with the best parameters found before the budget `is_spent`."""

        def trial_at(shares: np.ndarray) -> Trial:
            wanted = shares.clip(0, 1).tolist()
            for trial in self.trials:
                if trial["shares"] == wanted:
                    return trial
            if self.trials and is_spent():
                raise _Spent
            self.trials.append(self._evaluate(wanted))
            on_trial()
            return self.trials[-1]

        if self.ranges:
            with contextlib.suppress(_Spent):
                self._search(trial_at)
            self.adopt_best()

    def match_noise(self, rounds: int) -> None:
        """Scale the noise until the model's own tracks are as hard to predict as the recorded."""
        if not (bounds := self.noise_range):
            return
        recorded = (
            self.best["loss"] if self.trials else prediction_loss(self.model, self.windows)[0]
        )
        noise = recorded
        for _ in range(rounds):
            self.model.assign({_NOISE: noise})
            own, _ = prediction_loss(self.model, [self._imitate(tracks) for tracks in self.windows])
            noise = bounds.clip(noise * recorded / max(own, 1e-12))
        self.model.assign({_NOISE: noise})

    @property
    def best(self) -> Trial:
        return min(self.trials, key=lambda trial: trial["loss"])

    def adopt_best(self) -> None:
        self.model.assign(values_at(self.ranges, self.best["shares"]))

    def _search(self, trial_at: Callable[[np.ndarray], Trial]) -> None:
        by_gradient = self.recipe.method == "gradient"

        def objective(point: np.ndarray) -> float | tuple[float, np.ndarray]:
            trial = trial_at(point / _SPAN)
            # On a log scale, the same tolerances suit any size of error.
            loss = trial["loss"] + 1e-12
            slope = np.array(trial["slope"]) / loss / _SPAN
            return (math.log(loss), slope) if by_gradient else math.log(loss)

        point, reached = _SPAN * np.array(self.start), math.inf
        bounds = [(0, _SPAN)] * len(point)
        # The loss has kinks, at which both methods stall; a fresh start gets them going again.
        while True:
            found = minimize(objective, point, bounds=bounds, **_METHODS[self.recipe.method])
            if found.fun > reached - _GAIN:
                break
            point, reached = found.x, found.fun
        if not by_gradient:  # where noise makes up most of the loss, its valley is very flat
            minimize(objective, _SPAN * np.array(self.best["shares"]), bounds=bounds, **_POLISH)

    def _evaluate(self, shares: list[float]) -> Trial:
        if self.recipe.method == "search":
            self.model.assign(values_at(self.ranges, shares))
            loss, _ = prediction_loss(self.model, self.windows)
            return {"shares": shares, "loss": loss, "slope": []}
        point = torch.tensor(shares, requires_grad=True)
        self.model.assign(values_at(self.ranges, list(point.to(self.model.anchor.device))))
        loss, count = prediction_loss(self.model, self.windows, _accumulate)
        slope = (torch.zeros_like(point) if point.grad is None else point.grad / count).tolist()
        if not np.isfinite(slope).all():
            raise DivergedError("the gradient is not finite; set model.calibration.method=search")
        return {"shares": shares, "loss": loss, "slope": slope}

    def _imitate(self, tracks: Tracks) -> Tracks:
        made = rollout(self.model, tracks, Noise(0).fork("imitation"))
        return replace(tracks, position=made.position, velocity=made.velocity)
