"""How well a model explains the recorded steps: their likelihood, and the entropy metric.

The entropy metric is how much noise a simulator needs in order to follow the recorded tracks.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from necs.crowd import Crowd, Noise, Segment, Simulator, Tracks
from necs.crowd.rollout import loss_terms
from necs.errors import DivergedError, NecsError, UnsupportedError
from necs.files.settings import Settings
from necs.machine.hashing import scramble
from necs.machine.progress import ProgressBar
from necs.machine.workers import use_threads
from necs.models.base import HasLikelihood
from necs.models.preparation import as_in_training
from necs.stats import smoother
from necs.stats.smoother import STATE, Line, Measurements

_FEWEST_STEPS = 3  # in a window; a 2 × 2 covariance from fewer is singular or nearly so
_FIRST_GUESS = 0.5  # m/s² of error in acceleration, from which EM starts
_RESOLUTION = 0.25  # the smallest error that can be told from none, in measurement noises


@torch.no_grad()
@use_threads(1)
def compute_likelihood(
    simulator: Simulator, segments: Sequence[Segment], *, seed: int = 0
) -> pd.DataFrame:
    """Return the negative log-likelihood of the recorded steps under a learned model.

    Each step is predicted from the recorded past (teacher forcing). For a model with latent
    variables, the value is an upper bound.

    Args:
        simulator: A model that has a likelihood.
        segments: The recorded segments, such as `data.split("test")`.
        seed: The seed of the latent variables' random draws.

    Returns:
        A row for each `segment`, with the number of `steps` scored and their mean `nll` in nats.
    """
    if not isinstance(simulator, HasLikelihood):
        raise UnsupportedError("the model has no likelihood")
    found = []
    for segment in as_in_training(simulator, segments):
        tracks = segment.tracks.to(simulator.anchor.device, simulator.anchor.dtype)
        nll = simulator.negative_log_likelihood(loss_terms(simulator, tracks, Noise(seed)))
        found.append((segment.number, len(nll), float(nll.mean())))
    return pd.DataFrame(found, columns=["segment", "steps", "nll"])


class _Options(Settings):
    measurement_noise: PositiveFloat
    window: PositiveFloat
    members: Annotated[int, Field(ge=2 * STATE, multiple_of=2)]
    passes: PositiveInt
    batch_size: PositiveInt
    seed: int


@torch.no_grad()
@use_threads(1)
def compute_entropy(
    simulator: Simulator,
    segments: Sequence[Segment],
    *,
    measurement_noise: float,
    window: float = 5.0,
    members: int = 64,
    passes: int = 1,
    batch_size: int = 4000,
    seed: int = 0,
    progress: bool = False,
) -> pd.DataFrame:
    """Return the entropy metric, which is how much noise a simulator needs to explain the tracks.

    The entropy is H = ½ ln((2πe)² det Q), where Q is the covariance of the simulator's error in
    position over one step, for one person, over a window of time. The metric is that of Guy et al.
    (2012), taken for each person as by Karamouzas et al. (2018). Lower is better. Compare values
    only on the same tracks, step, window and measurement noise. As in those papers, the value is
    not corrected for the few steps in a window, which make it too low, by about 0.2 for eleven
    steps and by more at the ends of a track.

    Q is estimated by an ensemble Kalman smoother and expectation maximisation (EM). Gaps are
    bridged by the simulator, and context is replayed. Each member of the ensemble is a whole scene
    with its own memory, so a person's neighbours are where they were recorded, to within the
    measurement noise. The measurements correct position and velocity, but not memory.

    A stochastic simulator is scored by its mean step. If its own noise counted towards Q, it could
    lower its score by being noisier. The mean is over `members / 2` draws, which adds `2 / members`
    of the simulator's own variance to Q.

    Args:
        simulator: The simulator to score.
        segments: The recorded segments, such as `data.split("test")`.
        measurement_noise: The standard deviation in m of a recorded coordinate.
        window: The time in s, centred on each row, over which Q is estimated.
        members: The size of the ensemble, an even number of at least 8.
        passes: How often the ensemble runs through the tracks. Each pass ends with EM to
            convergence, and the next one places the members by the Q that it found.
        batch_size: The most people in one call of the simulator, unless one scene holds more.
        seed: The seed of the ensemble's random draws.
        progress: Whether to show a progress bar.

    Returns:
        A row for each measured step of a simulated person with at least three such steps in its
        window, with `segment, id`, `t` in s, and the `entropy` in nats for lengths in m.
    """
    sizes = {"members": members, "passes": passes, "batch_size": batch_size}
    options = _Options.parse(
        {"measurement_noise": measurement_noise, "window": window, "seed": seed, **sizes}
    )
    segments = as_in_training(simulator, segments)
    tables = [
        _score(simulator, segment, options)
        for segment in ProgressBar(segments, desc="Entropy", unit="segment", disable=not progress)
        if _scored(segment.tracks, options.window).any()
    ]
    if not tables:
        raise UnsupportedError(
            f"no simulated person has {_FEWEST_STEPS} measured steps within {options.window:g} s; "
            "the entropy needs longer tracks or a longer window"
        )
    table = pd.concat(tables).sort_values(["segment", "id", "t"], ignore_index=True)
    smallest = _RESOLUTION * options.measurement_noise
    if table["entropy"].median() < smoother.gaussian_entropy(smallest**2 * np.eye(2)):
        raise UnsupportedError(
            f"most of the simulator's errors are under {smallest:g} m, which measurement_noise="
            f"{options.measurement_noise:g} hides; take a longer step, or check that noise"
        )
    return table


def _reach(window: float, step: float) -> int:
    if window < 2 * step - 1e-9:
        raise NecsError(f"window={window:g} is too short for the step; give {2 * step:g} s or more")
    return math.floor(window / 2 / step + 1e-6)


def _observed(tracks: Tracks) -> np.ndarray:
    """Return `[T - 1, P]`: the steps that end on a measurement.

    The step out of a gap counts, since the smoother bridges gaps without their filled positions.
    """
    steps = tracks.present[:-1] & tracks.present[1:] & tracks.people.simulated
    return (steps & tracks.measured[1:]).cpu().numpy()


def _scored(tracks: Tracks, window: float) -> np.ndarray:
    """Return `[T - 1, P]`: the steps that get a row."""
    known = _observed(tracks)
    return known & (smoother.window_sum(known, _reach(window, tracks.people.step)) >= _FEWEST_STEPS)


def _score(simulator: Simulator, segment: Segment, options: _Options) -> pd.DataFrame:
    tracks = segment.tracks.to("cpu", torch.float64)
    step = tracks.people.step
    simulator.check(tracks.people.site, step)
    data, reach = _measurements(tracks, options.measurement_noise), _reach(options.window, step)
    guess = (_FIRST_GUESS * step**2) ** 2 + data.noise**2
    covariance = np.tile(guess * np.eye(2), (*data.taken.shape, 1, 1))
    for _ in range(options.passes):
        ensemble = _Ensemble(simulator, tracks, options)
        covariance = smoother.fit_error_covariance(data, ensemble.advance, covariance, reach=reach)
    frame, person = np.nonzero(_scored(tracks, options.window))
    return pd.DataFrame(
        {
            "segment": segment.number,
            "id": segment.ids[person],
            "t": np.round(segment.start + (frame + 1) * step, 6),
            "entropy": smoother.gaussian_entropy(covariance[frame, person]),
        }
    )


def _measurements(tracks: Tracks, noise: float) -> Measurements:
    people, present = tracks.people, tracks.present.numpy()
    position = np.where(present[..., None], tracks.position.numpy(), 0)
    entry = present.argmax(0), np.arange(len(people))
    first, stride = position[entry], tracks.velocity.numpy()[entry] * people.step
    taken = present[:-1] & present[1:] & people.simulated.numpy()
    strides = people.site.shortest(np.diff(position, axis=0)) * taken[..., None]
    start = np.column_stack([first, first - stride])
    return Measurements(start, first + strides.cumsum(0), taken, _observed(tracks), noise)


class _Ensemble:
    """Copies of one scene that go through its frames in order, each with its own memory.

    Members come in pairs, on opposite sides of the filter's mean. The two share the simulator's
    random draws, so that their difference shows the response to the state and not to chance.
    """

    def __init__(self, simulator: Simulator, tracks: Tracks, options: _Options) -> None:
        self.simulator, self.tracks, self.options = simulator, tracks, options
        self.noise = Noise(options.seed).fork("entropy")
        shape = options.members, len(tracks.people), simulator.memory_size
        self.memory = simulator.anchor.new_zeros(shape)

    def advance(self, frame: int, mean: np.ndarray, covariance: np.ndarray) -> Line:
        """Step all members from `frame`, and return the line of those who are followed on."""
        who = np.flatnonzero(self.tracks.present[frame].numpy())
        if len(who) == 0:
            return Line(np.zeros((0, 2)), np.zeros((0, 2, STATE)))
        people = self.tracks.people[torch.from_numpy(who)]
        draws = self.noise.fork("state", frame).normal(people.key, self.options.members * 2)
        spread = smoother.ensemble_spread(
            covariance[who], draws.double().view(len(who), -1, STATE).numpy()
        )
        states = mean[who, None] + np.concatenate([spread, -spread], axis=1)
        everyone, size = torch.arange(self.options.members), self.options.batch_size // len(who)
        strides = [
            self._strides(frame, torch.from_numpy(who), members, torch.from_numpy(states))
            for members in everyone.split(max(size, 1))
        ]
        followed = (self.tracks.present[frame + 1, who] & people.simulated).numpy()
        reached = (states[..., :2] + torch.cat(strides).transpose(0, 1).numpy())[followed]
        if not np.isfinite(reached).all():
            raise DivergedError(f"the simulator's output is not finite at step {frame + 1}")
        return smoother.fit_line(mean[who][followed], spread[followed], *np.split(reached, 2, 1))

    def _strides(self, frame: int, who: Tensor, members: Tensor, states: Tensor) -> Tensor:
        """Return the strides `[len(members), N, 2]` from `states` `[N, all members, 4]`."""
        anchor = self.simulator.anchor
        person, member = who.repeat(len(members)), members.repeat_interleave(len(who))
        state = states[:, members].transpose(0, 1).flatten(0, 1)
        crowd = self._crowd(frame, person, member, state).to(anchor.device, anchor.dtype)
        move = self.simulator(crowd, self.memory[member, person], self.noise.fork("step", frame))
        self.memory[member, person] = move.memory
        stride = crowd.site.shortest(move.position - crowd.position)
        return stride.cpu().double().view(len(members), len(who), 2)

    def _crowd(self, frame: int, person: Tensor, member: Tensor, state: Tensor) -> Crowd:
        people = self.tracks.people[person]
        free = people.simulated[:, None]
        position, velocity = state[:, :2], (state[:, :2] - state[:, 2:]) / people.step
        return replace(
            people,
            position=people.site.wrap(position).where(free, self.tracks.position[frame, person]),
            velocity=velocity.where(free, self.tracks.velocity[frame, person]),
            scene=member - member[0],
            key=scramble(scramble(people.key) + member % (self.options.members // 2)),
        )
