"""A latent that lasts for a person's whole track: the mean speed at which they will walk it.

Without it a simulated speed wanders, as nothing but the last few steps holds it. In training the
posterior reads it off the recorded track. A simulation draws it at entry, from what is known then.
"""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from necs.crowd import Crowd, Noise, Segment, Tracks
from necs.geometry.neighbours import neighbours
from necs.geometry.site import Site
from necs.geometry.vectors import length
from necs.models.small_network import SmallNetwork
from necs.models.variational import Gaussian

_POSTERIOR_STD = 0.05  # m/s
_DECLARED_STD = 0.2  # m/s
_MOST_STD = 0.8  # m/s; a prior that is wider has met an entry unlike any that it learned from
_AROUND = 1.5  # m
_HIDDEN = 8


class LastingPace(nn.Module):
    """Given a `site`, its prior also learns how fast people walk between which places there.

    With `crowding` it reads how many stand around a person, and so can learn from declared speeds
    that whoever enters slowly in a jam would walk faster outside it.
    """

    def __init__(self, site: Site | None, crowding: bool) -> None:
        super().__init__()
        self.site, self.crowding = site, crowding
        self.network = SmallNetwork(4 + 4 * (site is not None) + crowding, _HIDDEN, [0.0, -2.0])

    def prior(self, crowd: Crowd) -> Gaussian:
        """Return the distribution `[N]` in m/s, from each person's entry and destination."""
        return _gaussian(crowd.pace, self.network(self._features(crowd)))

    def draw(self, crowd: Crowd, draws: Tensor) -> Tensor:
        """Return speeds `[N]` that lie `draws` deviations from the mean, or the declared ones."""
        prior = self.prior(crowd)
        drawn = prior.mean + prior.std.clamp(max=_MOST_STD) * draws
        return crowd.pace.where(crowd.pace_declared, drawn.clamp(min=0))

    def infer(self, crowd: Crowd, mean_speed: Tensor, draws: Tensor) -> tuple[Tensor, Tensor]:
        """Return draws `[N]` from the posterior around the recorded `mean_speed`, and its KL."""
        posterior = Gaussian(mean_speed, torch.full_like(mean_speed, _POSTERIOR_STD))
        pace = (posterior.mean + posterior.std * draws).clamp(min=0)
        pace = _around_declared(crowd, draws).where(crowd.pace_declared, pace)
        return pace, posterior.divergence(self.prior(crowd)) * ~crowd.pace_declared

    def fit(self, segments: Sequence[Segment]) -> None:
        examples = [self._examples(segment.tracks) for segment in segments]
        features, at_entry, speed = (torch.cat(column) for column in zip(*examples, strict=True))
        self.network.fit(features, lambda raw: _gaussian(at_entry, raw).nll(speed).sum())

    def _examples(self, tracks: Tracks) -> tuple[Tensor, Tensor, Tensor]:
        """Return the features, the speed at entry and the pace of each simulated person."""
        people, (frame, who) = tracks.people, tracks.present.nonzero().T
        at_entry = length(people.velocity)
        declared = _around_declared(people, Noise(0).normal(people.key, 1)[:, 0])
        pace = declared.where(people.pace_declared, tracks.mean_speed)
        position = tracks.position[frame, who]
        frames = replace(people[who], position=position, pace=at_entry[who], scene=frame)
        enters = (frame == tracks.present.int().argmax(0)[who]) & people.simulated[who]
        return self._features(frames)[enters], at_entry[who[enters]], pace[who[enters]]

    def _features(self, crowd: Crowd) -> Tensor:
        goal = crowd.goal.where(crowd.has_goal[:, None], crowd.origin)
        way = length(goal - crowd.origin)
        features = [2 * crowd.pace - 2, way.log1p() - 2, 2 * torch.exp(-way / 2), crowd.has_goal]
        if self.crowding:
            near = neighbours(crowd.site, crowd.position, crowd.scene, _AROUND)[1]
            features.append(torch.bincount(near, minlength=len(crowd)).to(way).log1p() - 1)
        if self.site is not None:
            low, high = way.new_tensor(self.site.walkable.bounds).view(2, 2)
            features += [4 * (point - low) / (high - low) - 2 for point in (crowd.origin, goal)]
        return torch.column_stack(features)


def shared_with_companions(pace: Tensor, edges: Tensor, bond: Tensor) -> Tensor:
    """Return the mean `[N]` of each `pace` and those of its companions, by their `bond` `[E]`."""
    total = pace.index_add(0, edges[1], bond * pace[edges[0]])
    return total / torch.ones_like(pace).index_add(0, edges[1], bond)


def _around_declared(crowd: Crowd, draws: Tensor) -> Tensor:
    """One speed is declared for a whole recording, and its people's own ones lie around that."""
    return (crowd.pace + _DECLARED_STD * draws).clamp(min=0)


def _gaussian(at_entry: Tensor, raw: Tensor) -> Gaussian:
    return Gaussian(at_entry + raw[:, 0], softplus(raw[:, 1]) + _POSTERIOR_STD)
