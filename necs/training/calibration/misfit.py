"""How far the free rollouts of a model lie from the recording."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from necs.crowd import Noise, Segment, Simulator, Tracks
from necs.crowd.encounters import NEAR
from necs.crowd.rollout import rollout
from necs.crowd.segment import evenly
from necs.geometry.vectors import length
from necs.recording import Recording
from necs.scenarios.recorded import ARRIVAL_RADIUS
from necs.stats.encounters import CLOSE, compute_passes
from necs.stats.motion import motion

_SEGMENTS = 100  # at most, from which the windows are cut
_REFERENCE = 8  # times the simulated windows, at most, which give the recorded passing distances
_LEAST_PASSES = 30
_PASSING_EDGES = np.linspace(0, NEAR, 11)[1:-1]  # m
_DECILES = np.linspace(0.1, 0.9, 9)
# The differences that count as one unit of misfit, before sampling error is added.
_CLOSE_SHARE, _PASSING_SHARE = 0.012, 0.02  # of all passes
_PASS_COUNT, _ACCELERATION = 0.1, 0.1  # relative
_SPEED = 0.05  # m/s


def rollout_windows(
    segments: Sequence[Segment], duration: float, walking_time: float, noise: Noise
) -> Tracks:
    """Return windows of about `duration` s, in which all people spend about `walking_time` s.

    The windows do not overlap, and are spread evenly over the segments.
    """
    windows = [
        window
        for segment in evenly(segments, _SEGMENTS)
        for window in _cut(segment.tracks, duration)
        if window.learnable().any()
    ]
    total = sum(int(window.present.sum()) * window.people.step for window in windows)
    count = min(len(windows), math.ceil(len(windows) * walking_time / total))
    first = float(noise.uniform(torch.arange(1), 1))
    chosen = ((np.arange(count) + first) / count * len(windows)).astype(int)
    return Tracks.join([windows[number].sample(int(number)) for number in chosen])


def _cut(tracks: Tracks, duration: float) -> list[Tracks]:
    steps = len(tracks) - 1
    count = max(1, round(steps / max(duration / tracks.people.step, 4)))
    ends = [part * steps // count for part in range(count + 1)]
    return [tracks.window(first, last - first + 1) for first, last in pairwise(ends)]


class Misfit:
    """Compares the free rollouts of a model in windows of `segments` with the recording.

    Attributes:
        windows: What is simulated, with the same random draws each time.
        distances: The recorded passing distances in m, in order. Close passes are rare and come in
            clusters, so these are from more windows than are simulated.
        mean_speed: The recorded mean speed in m/s.
    """

    def __init__(
        self, segments: Sequence[Segment], duration: float, walking_time: float, noise: Noise
    ) -> None:
        self.windows, wider = (
            rollout_windows(segments, duration, size * walking_time, noise.fork("windows"))
            for size in (1, _REFERENCE)
        )
        self.noise = noise.fork("rollouts")
        self.distances = _distances(_recording(wider, wider.position, wider.measured))
        self.mean_speed = float(length(wider.velocity[1:])[wider.learnable()].mean())

    @property
    def has_passes(self) -> bool:
        """Whether the recorded people pass each other often enough to be compared on it."""
        return len(self.distances) >= _LEAST_PASSES

    @torch.no_grad()
    def __call__(self, model: Simulator) -> dict[str, Any]:
        """Return the mean `position_error` in m, and a list of `residuals` for each statistic.

        A residual is the simulated less the recorded value, over the difference that is tolerated.
        People leave on arrival, and the recording loses the same rows, as in an evaluation.
        """
        tracks = self.windows.to(model.anchor.device)
        made = rollout(model, tracks, self.noise, arrival_radius=ARRIVAL_RADIUS)
        rows = made.present & tracks.measured
        simulated, recorded = (_recording(tracks, x.position, rows) for x in (made, tracks))
        residuals = _walking(simulated, recorded)
        if self.has_passes:
            residuals |= self._passing(_distances(simulated), len(compute_passes(recorded)) + 1)
        error = length(tracks.people.site.shortest(made.position - tracks.position))
        return {
            "position_error": float(error[rows & tracks.people.simulated].mean()),
            "residuals": {name: np.atleast_1d(x).tolist() for name, x in residuals.items()},
        }

    def _passing(self, made: np.ndarray, expected: int) -> dict[str, Any]:
        """Compare the passing distances that were `made`, of which so many are `expected`."""
        real = self.distances

        def share_within(edges: Any, tolerance: float) -> np.ndarray:
            ours, theirs = (np.searchsorted(x, edges) / max(len(x), 1) for x in (made, real))
            chance = theirs * (1 - theirs) * (1 / expected + 1 / len(real))
            return (ours - theirs) / np.sqrt(tolerance**2 + chance)

        count = math.log((len(made) + 1) / expected) / math.sqrt(_PASS_COUNT**2 + 2 / expected)
        return {
            "close_share": share_within(CLOSE, _CLOSE_SHARE),
            "passing_distance": share_within(_PASSING_EDGES, _PASSING_SHARE),
            "pass_count": count,  # without it, a crowd could avoid close passes by halting
        }


def _recording(tracks: Tracks, position: Tensor, rows: Tensor) -> Recording:
    """Return the windows one after the other, since one long scene is much quicker to measure."""
    people, (frame, person) = tracks.people, rows.nonzero().T
    columns = {
        "id": person,
        "t": (frame + people.scene[person] * len(tracks)).cpu().double() * people.step,
        "x": position[frame, person, 0],
        "y": position[frame, person, 1],
        "simulated": people.simulated[person].long(),
    }
    table = pd.DataFrame({name: values.cpu().numpy() for name, values in columns.items()})
    return Recording(table, people.site, "the calibration's windows")


def _distances(crowd: Recording) -> np.ndarray:
    return np.sort(compute_passes(crowd)["distance"].to_numpy())


def _walking(simulated: Recording, recorded: Recording) -> dict[str, Any]:
    (speeds, acceleration), (real_speeds, real_acceleration) = map(_gait, (simulated, recorded))
    return {
        "speed": (speeds - real_speeds) / _SPEED,
        # The position error alone would switch the noise off.
        "acceleration": math.log(acceleration / real_acceleration) / _ACCELERATION,
    }


def _gait(crowd: Recording) -> tuple[np.ndarray, float]:
    """Return the deciles of speed in m/s, and the mean acceleration in m/s², kept above zero."""
    rows = motion(crowd)
    own = rows["simulated"] == 1
    acceleration = (np.hypot(rows["vx"].diff(), rows["vy"].diff()) / rows["dt"])[own].mean()
    speeds = rows["speed"][own].quantile(_DECILES).to_numpy()
    return np.nan_to_num(speeds), float(np.nan_to_num(acceleration)) + 1e-2
