"""The one interface of everything that moves a crowd."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

from necs.crowd.crowd import Crowd
from necs.crowd.noise import Noise
from necs.crowd.segment import Segment, Tracks
from necs.geometry.site import Site

if TYPE_CHECKING:
    from necs.models.experience import Experience


@dataclass(frozen=True, eq=False)
class Move:
    """Where a simulator puts N people one step later. The rows of context people are ignored.

    Attributes:
        position: `[N, 2]` in m.
        velocity: `[N, 2]` in m/s.
        memory: `[N, memory_size]`, which the next step is given.
        terms: The raw terms of the loss by name, each `[rows, ...]`. Only training fills it.
    """

    position: Tensor
    velocity: Tensor
    memory: Tensor
    terms: Mapping[str, Tensor] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What N people were recorded to do next. Only training sees it."""

    position: Tensor  # [N, 2] m
    velocity: Tensor  # [N, 2] m/s
    known: Tensor  # [N] bool; false for those who leave, and into or out of a filled gap
    mean_speed: Tensor | None = None  # [N] m/s, over each whole track


class Simulator(nn.Module):
    """The interface of everything that moves a crowd, as a `torch.nn.Module`.

    A subclass needs only `forward` to be simulated, evaluated and probed.

    Attributes:
        memory_size: How many numbers are carried for each person from step to step.
        fixed_step: The time step in s of a simulator that can take no other, or else `None`.
    """

    memory_size = 0  # numbers carried for each person, zero at entry
    fixed_step: float | None = None  # s, for a simulator that can take no other step
    has_likelihood = False  # whether `learn` returns the term `nll`, in nats for each step
    trained_on: str | None = None  # the data set's name
    # The `trained_on` and a digest of the weights of a model that training is to start from.
    initial: tuple[str | None, str] | None = None
    initial_experience: "Experience | None" = None  # of that model
    resampled = False  # whether it learned from a bootstrap sample, as an ensemble's member does
    site: Site | None = None  # of the training data
    experience: "Experience | None" = None  # what a learned simulator met there
    rotates = False  # whether turning the site and crowd turns the noise-free motion with them
    # Whether probes follow Minartz et al. (2025): memory is empty, and neighbours are context.
    probed_as_published = False
    blurs_forces = False  # whether it is a network that learns a force with sharp edges too weakly

    def __init__(self) -> None:
        super().__init__()
        self.trained_spans: dict[str, tuple[float, float]] = {}  # s, of each recording in it
        self.anchor: Tensor  # follows `.to()`, so that a model without weights has a device too
        self.register_buffer("anchor", torch.zeros(0), persistent=False)

    def forward(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Move:
        """Advance a crowd by one step of `crowd.step` seconds.

        The caller holds people at the walls, so a simulator need not.

        Args:
            crowd: The N people, at the present instant.
            memory: `[N, memory_size]`, as the last step returned it, and zero at entry.
            noise: The source of all random draws in this step.

        Returns:
            Everybody's next position, velocity and memory.
        """
        raise NotImplementedError

    def acceleration(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Tensor:
        """Return each person's acceleration, which is what the probes measure.

        By default it is a = ((x′ − x) / Δt − v) / Δt, where x′ is the next position. It is taken
        from positions, as a tracker would take it, since a simulator may correct a position without
        changing the velocity that it returns.

        Args:
            crowd: The N people, at the present instant.
            memory: `[N, memory_size]`, as for `forward`.
            noise: The source of all random draws in this step.

        Returns:
            `[N, 2]` in m/s².
        """
        stride = crowd.site.shortest(self(crowd, memory, noise).position - crowd.position)
        return (stride / crowd.step - crowd.velocity) / crowd.step

    @property
    def has_weights(self) -> bool:
        """Whether it is learned, and so is only as good as its training data."""
        return next(self.parameters(), None) is not None

    def check(self, site: Site, step: float) -> None:
        """Refuse a site or a time step on which this simulator cannot run.

        Args:
            site: The site to run on.
            step: The time step in s.

        Raises:
            NecsError: If it cannot run there, with the reason.
        """

    def parameter(self, name: str) -> float:
        """Return a parameter of an analytic model, such as one that calibration has fitted.

        Args:
            name: The parameter's key in the model's preset, such as `relaxation`.

        Returns:
            Its value, in the unit that the preset gives.
        """
        raise NotImplementedError

    def assign(self, values: Mapping[str, float | Tensor]) -> None:
        """Set parameters that a `Calibration` names; they are tensors while gradients are taken."""
        raise NotImplementedError

    def prepare(self, segments: Sequence[Segment]) -> None:
        """Take normalisation and experience from the training segments, before training starts.

        A simulator that has been `trained_on` other data keeps its normalisation.
        """

    def learn(self, crowd: Crowd, memory: Tensor, noise: Noise, outcome: Outcome) -> Move:
        """Step with the recorded outcome in view, and return the raw terms of the loss."""
        raise NotImplementedError

    def loss(self, terms: Mapping[str, Tensor], progress: float) -> dict[str, Tensor]:
        """Reduce a rollout's terms to named scalars; the one called `loss` is minimised.

        `progress` runs from 0 to 1 over the training budget.
        """
        raise NotImplementedError

    def count_states(self, tracks: Tracks, recorded: Tracks) -> dict[str, Tensor]:
        """Return named histograms of `tracks`, which are `recorded` or a simulation of those.

        A simulator whose recipe has rounds of inversion defines this and `invert`.
        """
        raise NotImplementedError

    def invert(
        self, simulated: Mapping[str, Tensor], recorded: Mapping[str, Tensor], gain: float
    ) -> None:
        """Correct the simulator, so that its histograms move towards the recorded ones."""
        raise NotImplementedError
