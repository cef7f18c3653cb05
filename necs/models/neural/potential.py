"""A tabulated energy of two variables, fitted by iterative Boltzmann inversion."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import grid_sample

from necs.geometry.vectors import root

_FEW = 1.0  # added to both counts at each knot, so that chance moves a thinly filled one little
_MOMENTUM = 0.5  # share of a round's correction that the next one repeats
_BLAME = 0.8  # share of an excess that is passed on to the state before it
_CHANCE = 0.2  # log ratio up to which an excess is not passed on

State = tuple[Tensor, Tensor]  # the two variables, in shapes that broadcast


@dataclass(frozen=True)
class Axis:
    """Evenly spaced knots from 0 to `last`. The energy is constant beyond the last knot."""

    last: float
    knots: int
    root: bool = False  # whether they are evenly spaced in the square root instead
    tail: float | None = None  # where the last knot lies instead, with the one before it at `last`
    fades: bool = False  # whether the energy at the last knot is held at zero
    counts_down: bool = False  # whether it is a time to come; only the second axis can be

    def place(self, values: Tensor) -> Tensor:
        """Return where values lie, on a scale with the first knot at -1 and the last at 1."""
        if self.root:
            return (root(values) * (2 / self.last**0.5)).sub_(1)
        if self.tail is None:
            return (values * (2 / self.last)).sub_(1)
        beyond = (values - self.last).clamp(min=0) / (self.tail - self.last)
        knot = (values / self.last).clamp(max=1) * (self.knots - 2) + beyond
        return 2 * knot / (self.knots - 1) - 1


class Potential(nn.Module):
    """An energy in nats that is linear between the knots of two axes, and zero until it is fitted.

    Its `share` scales each correction, as potentials that see the same misfit would overshoot it.
    One that `repels` never falls below zero.
    """

    def __init__(self, rows: Axis, columns: Axis, share: float, repels: bool = False) -> None:
        super().__init__()
        self.axes, self.share, self.repels = (rows, columns), share, repels
        self.energy: Tensor
        self.correction: Tensor  # of the last round
        self.register_buffer("energy", torch.zeros(rows.knots, columns.knots))
        self.register_buffer("correction", torch.zeros_like(self.energy))

    def forward(self, state: State) -> Tensor:
        return self._read(self.energy, state)

    def count(self, state: State, weight: Tensor) -> Tensor:
        """Return the histogram `[rows, columns]` of states that each have a `weight`."""
        # A state is shared among the knots around it just as its energy is read from them.
        with torch.enable_grad():
            table = torch.zeros_like(self.energy, requires_grad=True)
            return torch.autograd.grad((weight * self._read(table, state)).sum(), table)[0]

    def invert(self, simulated: Tensor, recorded: Tensor, gain: float) -> None:
        """Raise the energy in proportion to ln(simulated / recorded), from two histograms."""
        if any(axis.fades for axis in self.axes):
            # Only the shape counts. Too few neighbours in all would turn into an attraction.
            simulated = simulated * (recorded.sum() + _FEW) / (simulated.sum() + _FEW)
        misfit = ((simulated + _FEW) / (recorded + _FEW)).log()
        if self.axes[1].counts_down:
            # When a collision is imminent it is too late, so the steps before it share the blame.
            for sooner in range(1, misfit.shape[1]):
                misfit[:, sooner] += _BLAME * (misfit[:, sooner - 1] - _CHANCE).clamp(min=0)
        self.correction.mul_(_MOMENTUM).add_(misfit)
        self.energy += gain * self.share * self.correction
        if self.repels:
            self.energy.clamp_(min=0)
        for number, axis in enumerate(self.axes):
            if axis.fades:
                self.energy.select(number, -1).zero_()

    def _read(self, table: Tensor, state: State) -> Tensor:
        row, column = (axis.place(values) for axis, values in zip(self.axes, state, strict=True))
        # Stacking along the last axis would take longer than reading the table.
        grid = torch.stack(torch.broadcast_tensors(column, row))
        points = grid.reshape(2, 1, 1, -1).movedim(0, -1)
        values = grid_sample(table[None, None], points, padding_mode="border", align_corners=True)
        return values.view(grid.shape[1:])
