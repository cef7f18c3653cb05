"""How far a freely simulated crowd lies from the recorded one, as distributions.

The likelihood of recorded steps says nothing of states that the recording never reaches, such as
the instant before a collision, or companions who have drifted apart. A simulation does reach
them. Comparing its distributions with the recorded ones supplies the missing signal, much as
iterative Boltzmann inversion corrects a potential from g(r).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from necs.crowd import Tracks
from necs.crowd.encounters import IN_STEP, NEAR
from necs.crowd.rollout import Rollout
from necs.geometry.neighbours import neighbours
from necs.geometry.vectors import length
from necs.geometry.walls import Walls

Terms = dict[str, Tensor]

_BODY = 0.4  # m
_ONE_GOAL = 3.0  # m between destinations
_REACH = 2.5  # m, well beyond the last level for strangers
_LAG = 3  # steps over which a pair's formation is compared
_SOFTNESS = 0.2  # of a level, in its logarithm
_FEW = 5.0  # counts added to each variance, so that empty levels do not dominate
_MEMORY = 0.9  # share of the counts that each batch passes on
_FROM_WALLS = tuple(math.exp(metres) for metres in (-1.0, -0.3, 0.1, 0.5))
_CLOSE = (0.2, 0.3, 0.45, 0.65, 0.9, 1.25)  # m
_SMALL = (0.05, 0.1, 0.17, 0.3, 0.5, 0.9)  # m or m/s


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Pairs of one kind, the same in both crowds."""

    first: Tensor  # [E]
    second: Tensor  # [E]
    seen: Tensor  # [T, E]

    def offset(self, values: Tensor) -> Tensor:
        return values.index_select(1, self.first) - values.index_select(1, self.second)


def crowd_counts(simulated: Rollout, tracks: Tracks) -> dict[str, Tensor]:
    """Return how many values of each quantity lie below and above each of its levels.

    Each count has one row, so that those of several batches can be stacked and summed.
    """
    seen = tracks.measured.clone()
    seen[0] = False  # both crowds start alike
    # Chosen only by what a simulator is told, or the comparison would be biased.
    together, kinds = _walking_together(tracks, seen)
    counts = {"rows": (seen & tracks.people.simulated).sum().view(1).to(tracks.position.dtype)}
    for name, crowd in (("simulated", simulated), ("recorded", tracks)):
        samples = _motion(crowd.velocity, seen & tracks.people.simulated)
        samples += _walls(crowd.position[seen & tracks.people.simulated], tracks)
        samples += _strangers(crowd.position, crowd.velocity, seen, together, tracks)
        for pairs in kinds:
            samples += _companions(crowd.position, crowd.velocity, pairs)
        counts[name] = torch.cat([_below_and_above(*sample) for sample in samples], dim=1)[None]
    return counts


def crowd_loss(counts: Mapping[str, Tensor], earlier: Terms) -> tuple[Tensor, Terms]:
    """Return χ² between the counts for each step of a person, and the totals to pass on.

    One batch holds few close encounters, so its misfit is mostly chance. The misfit is therefore
    taken over recent batches, from the totals that were passed on `earlier`, and only its
    direction of descent comes from this one.
    """
    own = {name: values.sum(0) for name, values in counts.items()}
    totals = {
        name: x.detach() + _MEMORY * earlier.get(name, x * 0).detach().to(x)
        for name, x in own.items()
    }
    excess = totals["simulated"][0] - totals["recorded"][0]
    slope = excess / (((totals["simulated"] + totals["recorded"]) / 2).amin(0) + _FEW)
    descent = 2 * (slope * own["simulated"][0]).sum() / own["rows"].clamp(min=1)
    misfit = (slope * excess).sum() / totals["rows"].clamp(min=1)
    return misfit + (descent - descent.detach()), totals


_Sample = tuple[Tensor, tuple[float, ...]]  # values [n], and the levels to count them at


def _below_and_above(values: Tensor, levels: tuple[float, ...]) -> Tensor:
    margin = values.new_tensor(levels).log()[:, None] - (values + 0.02).log()
    below = torch.sigmoid(margin / _SOFTNESS).sum(1)
    return torch.stack([below, len(values) - below])


def _motion(velocity: Tensor, seen: Tensor) -> list[_Sample]:
    change = velocity.diff(dim=0)[seen[1:] & seen[:-1]]
    return [(length(velocity[seen]), (0.2, 0.5, 0.9, 1.3, 1.8)), (length(change), _SMALL)]


def _walls(position: Tensor, tracks: Tracks) -> list[_Sample]:
    distance, _ = Walls.of(tracks.people.site, position).nearest(position)
    # Levels are set on a logarithmic scale, and this distance is negative behind a wall.
    return [(distance.clamp(max=3).exp(), _FROM_WALLS)]


def _walking_together(tracks: Tracks, seen: Tensor) -> tuple[Tensor, list[_Pairs]]:
    """Find the pairs that walk together when first seen together.

    Return a code for each, and three kinds of them: those who coincide, such as one person tracked
    twice, and the others with one destination and with two.
    """
    people, (frame, who) = tracks.people, tracks.measured.nonzero().T
    position, velocity = tracks.position[frame, who], tracks.velocity[frame, who]
    rows = _once(tracks, who, position, people.scene[who] * len(tracks) + frame, NEAR)
    is_new = frame == tracks.measured.int().argmax(0)[who]
    in_step = length(velocity[rows[0]] - velocity[rows[1]]) < IN_STEP
    rows = rows[:, is_new[rows].any(0) & in_step]
    first, second = who[rows]
    coincide = length(position[rows[0]] - position[rows[1]]) < _BODY
    one_goal = length(people.goal[first] - people.goal[second]) < _ONE_GOAL
    kinds = [
        _Pairs(first[kind], second[kind], seen[:, first[kind]] & seen[:, second[kind]])
        for kind in (coincide, ~coincide & one_goal, ~coincide & ~one_goal)
    ]
    return first * len(people) + second, kinds


def _once(tracks: Tracks, who: Tensor, position: Tensor, scene: Tensor, radius: float) -> Tensor:
    """Return each close pair `[2, E]` of rows once, if either of the two is simulated."""
    rows = neighbours(tracks.people.site, position, scene, radius)
    people = who[rows]
    return rows[:, (people[0] < people[1]) & tracks.people.simulated[people].any(0)]


def _companions(position: Tensor, velocity: Tensor, pairs: _Pairs) -> list[_Sample]:
    offset, seen = pairs.offset(position), pairs.seen
    drift = (offset[_LAG:] - offset[:-_LAG])[seen[_LAG:] & seen[:-_LAG]]
    return [
        (length(offset[seen]), (*_CLOSE, 1.8, 2.6, 4.0)),
        (length(pairs.offset(velocity)[seen]), _SMALL),
        (length(drift), _SMALL),
    ]


def _strangers(
    position: Tensor, velocity: Tensor, seen: Tensor, together: Tensor, tracks: Tracks
) -> list[_Sample]:
    frame, who = seen.nonzero().T
    position, velocity = position[seen], velocity[seen].detach()
    instant = tracks.people.scene[who] * len(tracks) + frame
    rows = _once(tracks, who, position, instant, _REACH)
    first, second = rows[:, ~torch.isin(who[rows[0]] * len(tracks.people) + who[rows[1]], together)]
    distance = length(position.index_select(0, first) - position.index_select(0, second))
    in_step = length(velocity[first] - velocity[second]) < IN_STEP
    return [(distance[in_step], _CLOSE), (distance[~in_step], _CLOSE)]
