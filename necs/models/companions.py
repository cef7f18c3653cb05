"""Who walks with whom, guessed from how two people entered and where they are going."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from necs.crowd import Crowd, Segment, Tracks
from necs.crowd.encounters import LIKELY_COMPANIONS, NEAR
from necs.crowd.size import LARGE_CROWD, most_at_once, whole_instants
from necs.geometry.neighbours import PIECE, neighbours, pieces
from necs.geometry.vectors import dot, gather, length, nearest_on_segment, pick, planar, unit
from necs.machine.hashing import scramble
from necs.models.small_network import SmallNetwork

ENTRY_SIZE = 3  # the time in s since a person entered, and their velocity then
_FEATURES, _HIDDEN = 11, 8
_UNKNOWN = -5.0  # log odds for a kind of pair that the data does not hold
_SHARPNESS = 4.0  # of the bond in the log odds: two people are companions, or they are not
_MOST_PAIRS = 100_000
_FOLLOWED = 2**14  # pairs that are followed through all frames together
_ONE_WAY = 0.9  # cosine between the directions from entry to destination
_SHORT_WAY = 5.0  # m


def entry_of(crowd: Crowd, remembered: Tensor) -> Tensor:
    """Return `[N, 3]`: what is `remembered` of each entry or, for someone new, this moment."""
    # A probe's people are new to the model, but have come some way from their origin.
    walked = length(crowd.site.shortest(crowd.position - crowd.origin)) / crowd.pace.clamp(min=0.1)
    return remembered.where(remembered[:, :1] > 0, torch.column_stack([walked, crowd.velocity]))


def recorded_entry(tracks: Tracks, frame: Tensor, who: Tensor) -> Tensor:
    """Return the same `[n, 3]` for the people `who` `[n]` of a recording, each at a `frame`."""
    age = (frame - tracks.present.int().argmax(0)[who]) * tracks.people.step
    return torch.column_stack([age.to(tracks.position.dtype), tracks.people.velocity[who]])


def walk_together(tracks: Tracks, pairs: Tensor) -> tuple[Tensor, Tensor]:
    """Return whether recorded pairs `[2, E]` stay near each other, and their frames in common."""
    counts = []
    for one, other in pairs.split(_FOLLOWED, dim=1):
        both = tracks.measured[:, one] & tracks.measured[:, other]
        close = length(tracks.position[:, one] - tracks.position[:, other]) < NEAR
        counts.append(torch.stack([(close & both).sum(0), both.sum(0)]))
    near, common = torch.cat(counts, dim=1)
    return LIKELY_COMPANIONS.stay_near(near, common), common


class Bonds(nn.Module):
    """A small classifier that bonds two people if it finds them `likely` enough to be companions.

    It reads only what never changes, so a bond lasts for the whole of both tracks, and brings back
    those who have been parted. Where a scenario declares the groups, those are the bonds.
    """

    def __init__(self, likely: float, sharpness: float = _SHARPNESS) -> None:
        super().__init__()
        self.threshold, self.sharpness = float(torch.tensor(likely).logit()), sharpness
        # One output for pairs who lack a destination, and one for the others.
        self.network = SmallNetwork(_FEATURES, _HIDDEN, [_UNKNOWN, _UNKNOWN])

    def forward(self, crowd: Crowd, entry: Tensor, edges: Tensor) -> Tensor:
        """Return the bond `[E]` along each edge, from 0 for strangers to 1."""
        if crowd.groups_declared:
            sender, receiver = crowd.group[edges]
            return ((sender == receiver) & (sender >= 0)).to(entry.dtype)
        asked = _could_be_companions(crowd, edges).nonzero()[:, 0]
        crowd = replace(crowd, origin=planar(crowd.origin), goal=planar(crowd.goal))
        entry, bond = planar(entry), entry.new_zeros(edges.shape[1])
        for piece in asked.split(PIECE):
            features, aims = _features(crowd, entry, edges[:, piece])
            odds = _log_odds(self.network(features), aims)
            bond[piece] = torch.sigmoid(self.sharpness * (odds - self.threshold))
        return bond

    def fit(self, segments: Sequence[Segment], radius: float) -> None:
        """Fit to the recorded pairs that come within `radius`, each weighted by its time."""
        # In a queue of strangers, those who stay near each other are no companions.
        scenes = [x.tracks for x in segments if not x.tracks.people.groups_declared]
        if not (examples := [_examples(tracks, radius) for tracks in scenes]):
            return
        columns = [torch.cat(column) for column in zip(*examples, strict=True)]
        features, aims, together, time = (x[:: len(x) // _MOST_PAIRS + 1] for x in columns)
        # A kind of pair that is always together, or never, does not show what tells them apart.
        for kind in (aims, ~aims):
            if together[kind].all() or not together[kind].any():
                time = time * ~kind
        if not time.any():
            return
        label, weight = together.to(features), (time / time.mean()).to(features)

        def misfit(outputs: Tensor) -> Tensor:
            odds = _log_odds(outputs, aims)
            return binary_cross_entropy_with_logits(odds, label, weight, reduction="sum")

        self.network.fit(features, misfit)


def _could_be_companions(crowd: Crowd, edges: Tensor) -> Tensor:
    """Return which pairs `[E]` the classifier is asked about, as it would take long to ask all."""
    way = crowd.goal - crowd.origin
    # Without a clear direction a person could be with anybody, and NaN is below no cosine.
    is_clear = crowd.has_goal & (length(way) > _SHORT_WAY)
    direction = planar(unit(way).where(is_clear[:, None], torch.nan))
    origin, asked = planar(crowd.origin), []
    for piece in pieces(edges):
        apart = gather(origin, piece[0]) - gather(origin, piece[1])
        cosine = dot(gather(direction, piece[0]), gather(direction, piece[1]))
        asked.append(~(cosine < _ONE_WAY) | (dot(apart, apart) < NEAR**2))
    return torch.cat(asked)


def _log_odds(outputs: Tensor, aims: Tensor) -> Tensor:
    return outputs[:, 1].where(aims, outputs[:, 0])


def _examples(tracks: Tracks, radius: float) -> list[Tensor]:
    """Return the two parts of `_features`, the label and the common time of pairs that meet.

    Of a large crowd a hash picks one pair in so many, whose time then counts that many times.
    """
    people, every = tracks.people, math.ceil(most_at_once(tracks) / LARGE_CROWD)
    (frame, who), codes = tracks.measured.nonzero().T, []
    for rows in whole_instants(frame):
        position = tracks.position[frame[rows], who[rows]]
        pairs = who[rows][neighbours(people.site, position, frame[rows], radius)]
        pairs = pairs[:, (pairs[0] < pairs[1]) & people.simulated[pairs].any(0)]
        code = pairs[0] * len(people) + pairs[1]
        codes.append(code[scramble(code) % every == 0].unique())
    code = torch.cat(codes).unique()
    pairs = torch.stack([code // len(people), code % len(people)])
    together, common = walk_together(tracks, pairs)
    told = LIKELY_COMPANIONS.can_tell(common, people.step)
    everybody = torch.arange(len(people), device=who.device)
    features = _features(people, recorded_entry(tracks, 0 * everybody, everybody), pairs)
    return [column[told] for column in (*features, together, every * common * people.step)]


def _features(crowd: Crowd, entry: Tensor, edges: Tensor) -> tuple[Tensor, Tensor]:
    """Return features `[E, 11]`, the same both ways, and whether both people have a goal `[E]`."""
    # Each is [2, E, 2], for both ends at once, and the lengths of all vectors are taken together.
    origin, goal, velocity = (
        gather(values, edges.flatten()).unflatten(0, edges.shape)
        for values in (crowd.origin, crowd.goal, entry[:, 1:])
    )
    age, ways = pick(entry[:, 0], edges.flatten()).view_as(edges), goal - origin
    sooner, mean_velocity = age[0] - age[1], (velocity[0] + velocity[1]) / 2
    entries = crowd.site.shortest(origin[0] - origin[1])
    # A track that was cut in two begins or ends on the way of its companion.
    ends = _joined(origin, goal).unflatten(0, (2, 2))
    off_course = length(ends - nearest_on_segment(ends, origin.flip(0), goal.flip(0))).amin(1)
    apart = [entries, entries + sooner[:, None] * mean_velocity]  # now, and as the later entered
    vectors = [*apart, 2 * (velocity[0] - velocity[1]), mean_velocity, goal[0] - goal[1]]
    sizes = length(_joined(*(x[None] for x in vectors), ways))
    turn = 20 * (1 - dot(*ways) / (sizes[5] * sizes[6])).clamp(min=0)
    at_goal = torch.stack([sizes[4], 4 * torch.exp(-sizes[4]), sizes[5:].amin(0), turn])
    aims = crowd.has_goal[edges].all(0)
    at_entry = [sizes[:2], sooner.abs()[None], sizes[2:4]]
    return torch.cat([*at_entry, aims * at_goal, aims * off_course]).log1p().T - 1, aims


def _joined(*vectors: Tensor) -> Tensor:
    """Concatenate vectors `[…, E, 2]` along their first axis, and store them as `planar` does."""
    return torch.cat([x.movedim(-1, 0) for x in vectors], dim=1).movedim(0, -1)
