"""How far the encounters in a free rollout lie from the recorded ones, as distributions.

The likelihood of recorded steps says little of states that the recording seldom reaches, such as
the instant before a collision, or companions who have drifted apart. A simulation does reach them.
Comparing its distributions with the recorded ones supplies the missing signal.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from necs.crowd import Crowd, Move, Noise, Simulator, Tracks
from necs.crowd.encounters import LIKELY_COMPANIONS, NEAR
from necs.crowd.rollout import Rollout, rollout
from necs.crowd.surroundings import are_companions
from necs.geometry.neighbours import neighbours
from necs.geometry.vectors import dot, length, to_frame, unit
from necs.models.base import TaughtInPart
from necs.scenarios.recorded import ARRIVAL_RADIUS
from necs.training.ranks import Terms

_BODY = 0.35  # m
_PASSING = 0.6  # m/s of relative speed, from which two people pass each other
_SOFTNESS, _FLOOR = 0.1, 0.2  # of a level, in the logarithm of the value plus that floor
_FEW = 5.0  # counts added to each variance, so that empty levels do not dominate
_MEMORY = 0.8  # share of the counts that each batch passes on


@dataclass(frozen=True)
class _Quantity:
    weight: float
    levels: tuple[float, ...]  # m or m/s, below and above which its values are counted


_CLOSE = (0.15, 0.3, 0.45, 0.6, 0.8, 1.0)
_SMALL = (0.05, 0.1, 0.17, 0.3, 0.5, 0.9)
# Passes and companions are few beside the steps, and are what the likelihood gets wrong.
_QUANTITIES = {
    "passing distance": _Quantity(15.0, _CLOSE),
    "gap": _Quantity(3.0, _CLOSE),
    "gap between companions": _Quantity(3.0, (0.3, 0.55, 1.0, 1.5, 2.5)),
    "speed": _Quantity(0.3, (0.2, 0.5, 0.9, 1.3, 1.8)),
    "change of speed": _Quantity(0.5, _SMALL),
    "swerve": _Quantity(0.5, _SMALL),
}


def free_counts(simulator: Simulator, tracks: Tracks, noise: Noise, damping: float) -> Terms:
    """Return the `crowd_counts` of a rollout, which is taken as any simulation would take it."""
    simulator.check(tracks.people.site, tracks.people.step)
    if isinstance(simulator, TaughtInPart):
        simulator = _PartlyFrozen(simulator, simulator.taught_by_rollouts())
    result = rollout(simulator, tracks, noise, arrival_radius=ARRIVAL_RADIUS, damping=damping)
    return crowd_counts(result, tracks)


class _PartlyFrozen(Simulator):
    """Keeps the gradient from all weights but the `taught` ones.

    It does so in each step, since that of a heavy crowd is taken again during the backward pass.
    """

    def __init__(self, model: Simulator, taught: Iterable[Tensor]) -> None:
        super().__init__()
        self.model, self.memory_size, free = model, model.memory_size, set(taught)
        self.frozen = [x for x in model.parameters() if x.requires_grad and x not in free]

    def forward(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Move:
        try:
            for weights in self.frozen:
                weights.requires_grad_(False)
            return self.model(crowd, memory, noise)
        finally:
            for weights in self.frozen:
                weights.requires_grad_(True)


def crowd_counts(simulated: Rollout, tracks: Tracks) -> Terms:
    """Return how many values lie below and above each level, `[1, 2, levels]`, in either crowd.

    Each count has one row, so that those of several batches can be stacked and summed.
    """
    seen = tracks.measured & simulated.present
    own = seen[1:] & seen[:-1] & tracks.people.simulated
    counts = {"steps": own.sum().view(1).to(tracks.position.dtype)}
    ours, theirs = (_pairs_that_meet(tracks, x.position, seen) for x in (simulated, tracks))
    companions = _companions(tracks, theirs, seen)
    for name, crowd, pairs in (("ours", simulated, ours), ("theirs", tracks, theirs)):
        offset, both = _offset(tracks, crowd.position, pairs), seen[:, pairs].all(1)
        gaps = length(offset[1:])[both[1:]]
        apart = length(_offset(tracks, crowd.position, companions))
        change = to_frame(crowd.velocity.diff(dim=0)[own], unit(crowd.velocity[:-1][own].detach()))
        values = {
            "passing distance": _passes(tracks.people, offset, both),
            "gap": gaps[gaps < NEAR],
            "gap between companions": apart[seen[:, companions].all(1)],
            "speed": length(crowd.velocity[1:][own]),
            "change of speed": change[:, 0].abs(),
            "swerve": change[:, 1].abs(),
        }
        parts = [_below_and_above(values[key], x.levels) for key, x in _QUANTITIES.items()]
        counts[name] = torch.cat(parts, dim=1)[None]
    return counts


def crowd_loss(counts: Mapping[str, Tensor], earlier: Terms) -> tuple[Tensor, Terms]:
    """Return χ² between the two crowds for each step of a person, and the totals to pass on.

    One batch holds few close encounters, so its misfit is mostly chance. The misfit is therefore
    taken over recent batches, from the totals that were passed on `earlier`, and only its
    direction of descent comes from this one.
    """
    own = {name: values.sum(0) for name, values in counts.items()}
    totals = {
        name: x.detach() + _MEMORY * earlier.get(name, x * 0).detach().to(x)
        for name, x in own.items()
    }
    ours, theirs = totals["ours"], totals["theirs"]
    theirs = theirs * (ours.sum(0) + 1) / (theirs.sum(0) + 1)  # only the shapes are compared
    weights = ours.new_tensor([x.weight for x in _QUANTITIES.values() for _ in x.levels])
    excess = ours[0] - theirs[0]
    slope = weights * excess / (((ours + theirs) / 2).amin(0) + _FEW)
    descent = 2 * (slope * own["ours"][0]).sum() / own["steps"].clamp(min=1)
    misfit = (slope * excess).sum() / totals["steps"].clamp(min=1)
    return misfit + (descent - descent.detach()), totals


def _companions(tracks: Tracks, met: Tensor, seen: Tensor) -> Tensor:
    """Return those of the pairs `met` `[2, E]` who were recorded to walk together."""
    if tracks.people.groups_declared:  # in a queue, strangers stay near each other too
        met = met[:, are_companions(tracks.people, *met)]
    both = seen[:, met].all(1)
    gap = length(_offset(tracks, tracks.position, met))
    near = both & (gap < NEAR)
    together = LIKELY_COMPANIONS.holds(near.sum(0), both.sum(0), tracks.people.step)
    # Two tracks of one person would teach companions to walk through each other.
    coincide = (both & (gap < _BODY)).sum(0) > both.sum(0) / 2
    return met[:, together & ~coincide]


def _pairs_that_meet(tracks: Tracks, position: Tensor, seen: Tensor) -> Tensor:
    """Return each pair `[2, E]` once who may come near, if either of the two is simulated."""
    people, (frame, who) = tracks.people, seen.nonzero().T
    instant = people.scene[who] * len(tracks) + frame
    reach = NEAR + people.step  # they may be nearest between two frames
    pairs = who[neighbours(people.site, position[frame, who], instant, reach)]
    pairs = pairs[:, (pairs[0] < pairs[1]) & people.simulated[pairs].any(0)]
    size = max(len(people), 1)
    code = (pairs[0] * size + pairs[1]).unique()
    return torch.stack([code // size, code % size])


def _offset(tracks: Tracks, position: Tensor, pairs: Tensor) -> Tensor:
    one, other = (position.index_select(1, end) for end in pairs)
    return tracks.people.site.shortest(one - other)


def _passes(people: Crowd, offset: Tensor, both: Tensor) -> Tensor:
    """Return the least distance in m of those pairs who pass, from their `offset` `[T, E, 2]`."""
    start, move = offset[:-1], people.site.shortest(offset.diff(dim=0))
    share = (-dot(start, move) / (dot(move, move) + 1e-6)).clamp(0, 1).detach()
    distance = length(start + share[..., None] * move).where(both[1:] & both[:-1], torch.inf)
    nearest, when = distance.min(0)
    speed = length(move.detach()).gather(0, when[None])[0] / people.step
    return nearest[(nearest < NEAR) & (speed >= _PASSING)]


def _below_and_above(values: Tensor, levels: tuple[float, ...]) -> Tensor:
    margin = (values.new_tensor(levels)[:, None] + _FLOOR).log() - (values + _FLOOR).log()
    below = torch.sigmoid(margin / _SOFTNESS).sum(1)
    return torch.stack([below, len(values) - below])
