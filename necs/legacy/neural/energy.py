"""The states that a step would result in, and their energy, fitted by Boltzmann inversion.

The energy never sees how a state came about, so it carries over to courses that were not recorded.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self, cast

import torch
from torch import Tensor, nn
from torch.nn.functional import grid_sample

from necs.crowd import Crowd, Tracks
from necs.crowd.encounters import Course
from necs.crowd.size import whole_instants
from necs.geometry.neighbours import PIECE, neighbours, separation
from necs.geometry.vectors import dot, gather, length, planar, root, unit
from necs.models.authors.settings import NeuralSettings
from necs.models.companions import Bonds, recorded_entry, walk_together

_FEW = 1.0  # added to both counts at each knot, so that chance moves a thinly filled one little
_MOMENTUM = 0.5  # share of a round's correction that the next one repeats
_BLAME = 0.8  # share of an excess that is passed on to the state before it
_CHANCE = 0.2  # log ratio up to which an excess is not passed on

State = tuple[Tensor, Tensor]  # the two variables, in shapes that broadcast
HORIZON = 4.0  # s, of the time to a closest approach
_AT_REST = 1e-4  # m²/s², the squared speed below which that time fades to zero
_FADE = 1.0  # m before the radius, over which a pair's energy fades, so that it has no jump
_NO_COURSE = 0.1  # m²/s²; with a smaller squared relative speed, a pair has no clear course
_MARGIN = 0.3  # m beyond the reach, over which it fades likewise
_LEAST_BOND = 1e-3
_PIECE = 2**14  # edges that are worked on together; more would not fit a CPU's cache
_KNOT = 0.2  # m between the knots of a distance
_SPREAD = 0.5, 1.0  # its least and its most
_WIDE = 2.0  # m, of the tables of a model that has no reach and so skips no pair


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


@dataclass(frozen=True, eq=False)
class Term:
    """The states that one potential reads, for K velocities of each edge's receiver."""

    edges: Tensor  # [2, E]
    state: State  # [E, K] each
    weight: Tensor  # [E, K] or [E, 1]
    of_companions: bool = False


@dataclass(frozen=True, eq=False)
class Pairs:
    """E edges at the start of a step."""

    crowd: Crowd
    edges: Tensor  # [2, E]: sender, receiver
    offset: Tensor  # [E, 2] m, the receiver's position less the sender's
    weight: Tensor  # [E], of the terms that any two people have
    bond: Tensor  # [E], of those that companions have: from 0 for strangers to 1

    @classmethod
    def of(cls, crowd: Crowd, edges: Tensor, bond: Tensor, radius: float) -> Self:
        offset = separation(crowd.site, crowd.position, edges)
        fade = ((radius - root(dot(offset, offset))) / _FADE).clamp(0, 1)
        return cls(crowd, edges, offset, fade, fade * bond)

    def __len__(self) -> int:
        return len(self.bond)

    def only(self, which: Tensor) -> Self:
        """Return the edges in the mask `which` `[E]`."""
        index = which.nonzero()[:, 0]
        edges = torch.stack([end.index_select(0, index) for end in self.edges])
        weight, bond = self.weight.index_select(0, index), self.bond.index_select(0, index)
        return type(self)(self.crowd, edges, gather(self.offset, index), weight, bond)

    def split(self, size: int) -> Iterator[Self]:
        """Yield the edges in runs of `size`; there is always one at least."""
        parts = (x.split(size) for x in (self.offset, self.weight, self.bond))
        for piece in zip(self.edges.split(size, dim=1), *parts, strict=True):
            yield type(self)(self.crowd, *piece)

    def within(self, reach: float, velocity: Tensor) -> Self:
        """Return companions, and those whom `velocity` `[N, 2]` takes within about `reach` in m.

        The weight of the others has faded to nothing, so leaving them out causes no jump.
        """
        velocity, shares = planar(velocity), []
        for pairs in self.split(PIECE):
            relative = gather(velocity, pairs.edges[1]) - gather(velocity, pairs.edges[0])
            course = Course.of(pairs.offset, relative)
            shares.append((reach + _MARGIN - _approach(course)[0]) / _MARGIN)
        weight = self.weight * torch.cat(shares).clamp(0, 1)
        return replace(self, weight=weight).only((weight > 0) | (self.bond > _LEAST_BOND))

    def terms(self, velocity: Tensor, others: Tensor) -> dict[str, Term]:
        """Return the states if receivers take each `velocity` `[N, K, 2]`, and senders `others`."""
        own = planar(velocity).movedim(-1, 0).index_select(1, self.edges[1]).movedim(0, -1)
        relative = own - gather(others, self.edges[0])[:, None]
        course, weight = Course.of(self.offset[:, None], relative), self.weight[:, None]
        distance, speed = course.distance_after(self.crowd.step), root(course.squared_speed)
        has_course = course.squared_speed / (course.squared_speed + _NO_COURSE)
        terms = {
            "course": Term(self.edges, _approach(course), weight * has_course),
            "spacing": Term(self.edges, (distance, speed), weight),
        }
        if (bonded := self.bond > _LEAST_BOND).any():
            terms |= self.only(bonded)._company(relative[bonded], distance[bonded], speed[bonded])
        return terms

    def _company(self, relative: Tensor, distance: Tensor, speed: Tensor) -> dict[str, Term]:
        crowd, (sender, receiver) = self.crowd, self.edges
        ahead = unit(crowd.velocity[sender] + crowd.velocity[receiver])[:, None]
        in_line = dot(self.offset[:, None] + crowd.step * relative, ahead).abs() / distance
        # Some walk arm in arm and some a metre apart, and a tracker may follow one person twice.
        at_entry, at_goal = (length(x[sender] - x[receiver]) for x in (crowd.origin, crowd.goal))
        usual = torch.minimum(at_entry, at_goal.where(crowd.has_goal[self.edges].all(0), at_entry))
        second = {"company": speed, "gap": usual[:, None], "formation": in_line}
        weight = self.bond[:, None]
        return {name: Term(self.edges, (distance, x), weight, True) for name, x in second.items()}


def _approach(course: Course) -> tuple[Tensor, Tensor]:
    """Return the distance in m and the time in s of the closest approach."""
    time = course.closest_time(horizon=HORIZON, at_rest=_AT_REST)
    return course.distance_after(time), time


def _potentials(settings: NeuralSettings) -> dict[str, Potential]:
    """Lengths are in m, times in s and speeds in m/s."""
    reach = settings.reach or _WIDE
    # Wells at walking speeds would draw a driven walker away from the speed that was declared.
    speed = Axis(2.5, 11) if settings.relaxation is None else Axis(1.0, 5)
    repels = not settings.strangers_attract
    near = Axis(reach, round(reach / _KNOT) + 1, fades=True)
    until = Axis(HORIZON, 7, root=True, fades=True, counts_down=True)
    return {
        # Of any two people: the distance of their closest approach, and the time until then.
        "course": Potential(near, until, share=2.0, repels=repels),
        # Their distance, and their difference in velocity.
        "spacing": Potential(near, Axis(2.4, 7), share=0.6, repels=repels),
        # Of companions, likewise. One long last interval lets it reach those who have strayed.
        "company": Potential(Axis(1.5, 8, tail=4.0), Axis(1.2, 7), share=0.7),
        # Their distance, and that at entry or at their destinations, whichever is smaller.
        "gap": Potential(Axis(1.5, 7), Axis(1.5, 4), share=0.4),
        # Their distance, and the cosine between their offset and their direction of walking.
        "formation": Potential(Axis(1.5, 4), Axis(1.0, 4), share=0.4),
        # Of one person: speed and change in velocity, which choosing would otherwise distort.
        "gait": Potential(speed, Axis(1.2, 9), share=1.0),
    }


class Energy(nn.Module):
    """The sum of six potentials, in nats, over the neighbours within `radius`.

    Choosing by it adds to people's accelerations. With `fit_spread`, a factor on the spread of the
    proposals takes that back. The `gait` table alone would do so by favouring the present velocity,
    which keeps people from returning to their pace, so that their errors last.
    """

    def __init__(self, settings: NeuralSettings) -> None:
        super().__init__()
        self.radius, self.reach = settings.radius, settings.reach
        self.fit_spread = settings.fit_spread
        self.bonds = Bonds(settings.likely_companions)
        self.potentials = nn.ModuleDict(_potentials(settings))
        self.spread: Tensor
        self.register_buffer("spread", torch.tensor(1.0), persistent=self.fit_spread)

    def pairs(self, crowd: Crowd, entry: Tensor, edges: Tensor) -> Pairs:
        return Pairs.of(crowd, edges, self.bonds(crowd, entry, edges), self.radius)

    def that_matter(self, pairs: Pairs, expected: Tensor) -> Pairs:
        """Leave out the strangers who will stay out of reach at their `expected` velocities."""
        return pairs if self.reach is None else pairs.within(self.reach, expected)

    def of_people(self, crowd: Crowd, velocity: Tensor) -> Tensor:
        """Return the energy `[N, K]` that each `velocity` `[N, K, 2]` has without neighbours."""
        return self["gait"](_gait(crowd, velocity))

    def of_pairs(self, pairs: Pairs, velocity: Tensor, others: Tensor) -> Tensor:
        """Return the energy `[N, K]` that each has with neighbours who take `others` `[N, 2]`."""
        total = velocity.new_zeros(velocity.shape[:2])
        velocity, others = planar(velocity), planar(others)
        for piece in pairs.split(_PIECE):
            for name, term in piece.terms(velocity, others).items():
                total.index_add_(0, term.edges[1], term.weight * self.potentials[name](term.state))
        return total

    def count(self, tracks: Tracks, recorded: Tracks) -> dict[str, Tensor]:
        """Return each potential's histogram over the measured steps of `tracks`.

        Only those count as companions who are so in `recorded`. A bond then means walking as
        companions do, and not as some mean of them and of the strangers who were taken for them.
        """
        frame, who = (tracks.measured[:-1] & tracks.measured[1:]).nonzero().T
        runs = whole_instants(tracks.people.scene[who] * len(tracks) + frame)
        parts = [self._count(tracks, recorded, frame[rows], who[rows]) for rows in runs]
        return {name: torch.stack([x[name] for x in parts]).sum(0) for name in self.potentials}

    def _count(
        self, tracks: Tracks, recorded: Tracks, frame: Tensor, who: Tensor
    ) -> dict[str, Tensor]:
        """Return the histograms of the steps that the people `who` `[R]` take from each `frame`."""
        crowd = replace(
            tracks.people[who],
            position=tracks.position[frame, who],
            velocity=tracks.velocity[frame, who],
            scene=tracks.people.scene[who] * len(tracks) + frame,
        )
        taken = tracks.velocity[frame + 1, who]
        edges = neighbours(crowd.site, crowd.position, crowd.scene, self.radius)
        edges = edges[:, crowd.simulated[edges[1]]]
        entry = recorded_entry(tracks, frame, who)
        counts = {name: torch.zeros_like(self[name].energy) for name in self.potentials}
        counts["gait"] += self["gait"].count(_gait(crowd, taken[:, None]), crowd.simulated[:, None])
        for piece in edges.split(4 * _PIECE, dim=1):
            for name, term in self.pairs(crowd, entry, piece).terms(taken[:, None], taken).items():
                weight = term.weight
                if term.of_companions:
                    weight = weight * walk_together(recorded, who[term.edges])[0][:, None]
                counts[name] += self[name].count(term.state, weight)
        return counts

    def invert(
        self, simulated: Mapping[str, Tensor], recorded: Mapping[str, Tensor], gain: float
    ) -> None:
        for name in self.potentials:
            self[name].invert(simulated[name], recorded[name], gain)
        if self.fit_spread:
            ratio = _total_change(recorded["gait"]) / _total_change(simulated["gait"])
            self.spread.mul_(ratio ** (2 * gain)).clamp_(*_SPREAD)

    def __getitem__(self, name: str) -> Potential:
        return cast(Potential, self.potentials[name])


def _total_change(gait: Tensor) -> Tensor:
    """Return the sum of the changes in velocity in a histogram, in knots, and never zero."""
    return (gait.sum(0) * torch.arange(gait.shape[1], device=gait.device)).sum() + 1


def _gait(crowd: Crowd, velocity: Tensor) -> State:
    return length(velocity), length(velocity - crowd.velocity[:, None])
