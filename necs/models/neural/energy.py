"""The learned energy of the state that a step would result in.

It never sees how that state came about, so it carries over to courses that were never recorded.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor, nn

from necs.crowd.crowd import Crowd
from necs.crowd.segment import Tracks
from necs.geometry.neighbours import neighbours
from necs.geometry.vectors import length, planar
from necs.models.neural.companions import Bonds, recorded_entry, walk_together
from necs.models.neural.pair_states import HORIZON, Pairs
from necs.models.neural.potential import Axis, Potential, State
from necs.models.neural.settings import NeuralSettings

_PIECE = 2**14  # edges that are worked on together; more would not fit a CPU's cache
_KNOT = 0.2  # m between the knots of a distance
_SPREAD = 0.5, 1.0  # its least and its most
_WIDE = 2.0  # m, of the tables of a model that has no reach and so skips no pair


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
