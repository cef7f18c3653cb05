"""The one interface of everything that moves a crowd."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import torch
from torch import Tensor, nn

from necs.crowd.crowd import Crowd
from necs.crowd.noise import Noise
from necs.geometry.site import Site


@dataclass(frozen=True, eq=False)
class Move:
    """Where a simulator puts N people one step later. The rows of context people are ignored.

    Attributes:
        position: `[N, 2]` in m.
        velocity: `[N, 2]` in m/s.
        memory: `[N, memory_size]`, which the next step is given.
        terms: The raw terms of the loss by name, each `[rows, ...]`. Only training fills it.
        held: `[N]` bool, whom a wall has held, if the simulator holds people in its own sub-steps.
    """

    position: Tensor
    velocity: Tensor
    memory: Tensor
    terms: Mapping[str, Tensor] = field(default_factory=dict)
    held: Tensor | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """What N people were recorded to do next. Only training sees it.

    Attributes:
        position: `[N, 2]` in m.
        velocity: `[N, 2]` in m/s, the mean over the step.
        known: `[N]` bool, whether both ends of the step were measured. The other rows, of people
            who leave or whose track has a gap, must not count in a loss.
        mean_speed: `[N]` in m/s, over each person's whole track.
    """

    position: Tensor
    velocity: Tensor
    known: Tensor
    mean_speed: Tensor | None = None


class Simulator(nn.Module):
    """The interface of everything that moves a crowd, as a `torch.nn.Module`.

    A subclass needs only `forward` to be simulated, evaluated and probed.

    Attributes:
        memory_size: How many numbers are carried for each person from step to step.
        fixed_step: The time step in s of a simulator that can take no other, or else `None`.
        jam_rules: Whether a scenario applies the rules for jams to this simulator's moves: bodies,
            precedence and patience. Probes and simulations of recordings never do.
    """

    memory_size = 0
    fixed_step: float | None = None
    jam_rules: bool = False

    def __init__(self) -> None:
        super().__init__()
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
        raise NotImplementedError(f"{type(self).__name__} needs a method `forward`")

    def acceleration(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Tensor:
        """Return each person's acceleration, which is what the probes measure.

        By default it is a = ((x′ − x) / Δt − v) / Δt, where x′ is the next position. It is taken
        from positions, as a tracker would take it, since a simulator may correct a position without
        changing the velocity that it returns. An analytic model gives the force at this instant
        instead, which the probes take only on request.

        Args:
            crowd: The N people, at the present instant.
            memory: `[N, memory_size]`, as for `forward`.
            noise: The source of all random draws in this step.

        Returns:
            `[N, 2]` in m/s².
        """
        stride = crowd.site.shortest(self(crowd, memory, noise).position - crowd.position)
        return (stride / crowd.step - crowd.velocity) / crowd.step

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


class Learns(Protocol):
    """A simulator that can be fitted to recorded steps."""

    def learn(self, crowd: Crowd, memory: Tensor, noise: Noise, outcome: Outcome) -> Move:
        """Step with the recorded outcome in view, and return the raw terms of the loss."""

    def loss(self, terms: Mapping[str, Tensor], progress: float) -> dict[str, Tensor]:
        """Reduce a rollout's terms to named scalars, of which `loss` is minimised."""
