"""How far the encounters in a free rollout lie from the recorded ones, as distributions.

The likelihood of recorded steps says little of states that the recording seldom reaches, such as
the instant before a collision, or companions who have drifted apart. A simulation does reach them.
Comparing its distributions with the recorded ones supplies the missing signal.
"""

import torch
from torch import Tensor

from necs.crowd import Tracks
from necs.crowd.encounters import LIKELY_COMPANIONS, NEAR
from necs.crowd.rollout import Rollout
from necs.geometry.neighbours import neighbours
from necs.geometry.vectors import dot, length

_PASSING = 0.6  # m/s of relative speed, from which two people pass each other
_SOFTNESS = 0.1  # of a level, in its logarithm
_CLOSE = (0.15, 0.3, 0.45, 0.6, 0.8, 1.0)  # m
_APART = (1.0, 1.5, 2.5)  # m
_SMALL = (0.05, 0.1, 0.17, 0.3, 0.5, 0.9)  # m/s
_SPEEDS = (0.2, 0.5, 0.9, 1.3, 1.8)  # m/s


def encounter_counts(simulated: Rollout, tracks: Tracks) -> dict[str, Tensor]:
    seen = tracks.measured & simulated.present
    own = seen[1:] & seen[:-1] & tracks.people.simulated
    counts = {"rows": own.sum().view(1).to(tracks.position.dtype)}
    met = _pairs_that_meet(tracks, tracks.position, seen)
    gap = length(_offset(tracks, tracks.position, met))
    both = seen[:, met].all(1)
    together = met[
        :, LIKELY_COMPANIONS.holds((both & (gap < NEAR)).sum(0), both.sum(0), tracks.people.step)
    ]
    for name, crowd in (("simulated", simulated), ("recorded", tracks)):
        pairs = _pairs_that_meet(tracks, crowd.position, seen)
        offset, both = _offset(tracks, crowd.position, pairs), seen[:, pairs].all(1)
        gaps = length(offset[1:])[both[1:]]
        apart = length(_offset(tracks, crowd.position, together))[seen[:, together].all(1)]
        samples = [
            (_passes(offset, both, tracks.people.step), _CLOSE),
            (gaps[gaps < NEAR], _CLOSE),
            (apart, _APART),
            (length(crowd.velocity[1:][own]), _SPEEDS),
            (length(crowd.velocity.diff(dim=0)[own]), _SMALL),
        ]
        counts[name] = torch.cat([_below_and_above(*x) for x in samples], dim=1)[None]
    return counts


def _pairs_that_meet(tracks: Tracks, position: Tensor, seen: Tensor) -> Tensor:
    people, (frame, who) = tracks.people, seen.nonzero().T
    instant = people.scene[who] * len(tracks) + frame
    pairs = who[neighbours(people.site, position[frame, who], instant, NEAR + people.step)]
    pairs = pairs[:, (pairs[0] < pairs[1]) & people.simulated[pairs].any(0)]
    code = (pairs[0] * len(people) + pairs[1]).unique()
    return torch.stack([code // len(people), code % len(people)])


def _offset(tracks: Tracks, position: Tensor, pairs: Tensor) -> Tensor:
    one, other = (position.index_select(1, end) for end in pairs)
    return tracks.people.site.shortest(one - other)


def _passes(offset: Tensor, both: Tensor, step: float) -> Tensor:
    start, move = offset[:-1], offset.diff(dim=0)
    share = (-dot(start, move) / (dot(move, move) + 1e-6)).clamp(0, 1).detach()
    distance = length(start + share[..., None] * move).where(both[1:] & both[:-1], torch.inf)
    nearest, when = distance.min(0)
    speed = length(move.detach()).gather(0, when[None])[0] / step
    return nearest[(nearest < NEAR) & (speed >= _PASSING)]


def _below_and_above(values: Tensor, levels: tuple[float, ...]) -> Tensor:
    margin = (values.new_tensor(levels)[:, None] + 0.2).log() - (values + 0.2).log()
    below = torch.sigmoid(margin / _SOFTNESS).sum(1)
    return torch.stack([below, len(values) - below])


WTS=(10,1,2,0.3,0.3)
def encounter_loss(counts, earlier):
    weights=torch.tensor([w for w,n in zip(WTS,(6,6,3,5,6)) for _ in range(n)])
    own = {name: values.sum(0) for name, values in counts.items()}
    totals = {n: x.detach() + 0.8 * earlier.get(n, x * 0).detach().to(x) for n, x in own.items()}
    ours, theirs = totals["simulated"], totals["recorded"]
    theirs = theirs * (ours.sum(0) + 1) / (theirs.sum(0) + 1)
    excess = ours[0] - theirs[0]
    slope = weights * excess / (((ours + theirs) / 2).amin(0) + 5)
    descent = 2 * (slope * own["simulated"][0]).sum() / own["rows"].clamp(min=1)
    misfit = (slope * excess).sum() / totals["rows"].clamp(min=1)
    return misfit + (descent - descent.detach()), totals
