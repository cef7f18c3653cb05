"""The one interface of everything that moves a crowd."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor, nn

from necs.core.crowd import Crowd
from necs.core.experience import Experience
from necs.core.noise import Noise
from necs.core.segment import Segment, Tracks
from necs.core.site import Site


@dataclass(frozen=True, eq=False)
class Move:
    """Where a simulator puts N people one step later. Rows of context people are ignored."""

    position: Tensor  # [N, 2] m
    velocity: Tensor  # [N, 2] m/s
    memory: Tensor  # [N, memory_size]
    terms: Mapping[str, Tensor] = field(default_factory=dict)  # from `learn`, each [rows, ...]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What N people were recorded to do next. Only training sees it."""

    position: Tensor  # [N, 2] m
    velocity: Tensor  # [N, 2] m/s
    known: Tensor  # [N] bool; false for those who leave, and into or out of a filled gap
    mean_speed: Tensor | None = None  # [N] m/s, over each whole track


class Simulator(nn.Module):
    """Advances a `Crowd` by one step. A subclass needs only `forward` to be simulated."""

    memory_size = 0  # numbers carried for each person, zero at entry
    fixed_step: float | None = None  # s, for a simulator that can take no other step
    has_likelihood = False  # whether `learn` returns the term `nll`, in nats for each step
    trained_on: str | None = None  # the data set's name
    # The `trained_on` and a digest of the weights of a model that training is to start from.
    initial: tuple[str | None, str] | None = None
    site: Site | None = None  # of that data
    experience: Experience | None = None  # what a learned simulator met there
    rotates = False  # whether turning the site and crowd turns the noise-free motion with them
    # Whether probes follow Minartz et al. (2025): memory is empty, and neighbours are context.
    probed_as_published = False

    def __init__(self) -> None:
        super().__init__()
        self.trained_spans: dict[str, tuple[float, float]] = {}  # s, of each recording in it
        self.anchor: Tensor  # follows `.to()`, so that a model without weights has a device too
        self.register_buffer("anchor", torch.zeros(0), persistent=False)

    def forward(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Move:
        raise NotImplementedError

    def acceleration(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Tensor:
        """Return each person's acceleration `[N, 2]` in m/s²; by default the next step's.

        It is taken from positions, as a tracker would take it, since a simulator may correct a
        position without changing the velocity that it returns.
        """
        stride = crowd.site.shortest(self(crowd, memory, noise).position - crowd.position)
        return (stride / crowd.step - crowd.velocity) / crowd.step

    @property
    def has_weights(self) -> bool:
        """Whether it is learned, and so is only as good as its training data."""
        return next(self.parameters(), None) is not None

    def check(self, site: Site, step: float) -> None:
        """Raise `NecsError` if this simulator cannot run on `site` with `step` seconds a step."""

    def parameter(self, name: str) -> float:
        """Return a parameter that a `Calibration` names."""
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
