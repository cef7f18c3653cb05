"""A latent that lasts for a person's whole track: the mean speed at which they will walk it.

Without it a simulated speed wanders, as nothing but the last few steps holds it. In training the
posterior reads it off the recorded track. A simulation draws it at entry, from what is known then.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from necs.core.crowd import Crowd
from necs.core.segment import Segment, Tracks
from necs.core.site import Site
from necs.core.vectors import length
from necs.models.neural.equations import Gaussian
from necs.models.neural.fitting import SmallNetwork

_POSTERIOR_STD = 0.05  # m/s
_HIDDEN = 8


class LastingPace(nn.Module):
    """Given a `site`, its prior also learns how fast people walk between which places there."""

    def __init__(self, site: Site | None) -> None:
        super().__init__()
        self.site = site
        self.network = SmallNetwork(4 if site is None else 8, _HIDDEN, [0.0, -2.0])

    def prior(self, crowd: Crowd) -> Gaussian:
        """Return the distribution `[N]` in m/s, from each person's entry and destination."""
        return _gaussian(crowd.pace, self.network(self._features(crowd)))

    def draw(self, crowd: Crowd, draws: Tensor) -> Tensor:
        """Return speeds `[N]` that lie `draws` deviations from the mean, or the declared ones."""
        prior = self.prior(crowd)
        return crowd.pace.where(crowd.pace_declared, (prior.mean + prior.std * draws).clamp(min=0))

    def infer(self, crowd: Crowd, mean_speed: Tensor, draws: Tensor) -> tuple[Tensor, Tensor]:
        """Return draws `[N]` from the posterior around the recorded `mean_speed`, and its KL."""
        posterior = Gaussian(mean_speed, torch.full_like(mean_speed, _POSTERIOR_STD))
        pace = (posterior.mean + posterior.std * draws).clamp(min=0)
        return pace, posterior.divergence(self.prior(crowd))

    def fit(self, segments: Sequence[Segment]) -> None:
        examples = [self._examples(segment.tracks) for segment in segments]
        features, at_entry, speed = (torch.cat(column) for column in zip(*examples, strict=True))
        self.network.fit(features, lambda raw: _gaussian(at_entry, raw).surprise(speed).sum())

    def _examples(self, tracks: Tracks) -> tuple[Tensor, Tensor, Tensor]:
        people = tracks.people[tracks.people.simulated]
        return self._features(people), people.pace, tracks.mean_speed()[tracks.people.simulated]

    def _features(self, crowd: Crowd) -> Tensor:
        goal = crowd.goal.where(crowd.has_goal[:, None], crowd.origin)
        way = length(goal - crowd.origin)
        features = [2 * crowd.pace - 2, way.log1p() - 2, 2 * torch.exp(-way / 2), crowd.has_goal]
        if self.site is not None:
            low, high = way.new_tensor(self.site.walkable.bounds).view(2, 2)
            features += [4 * (point - low) / (high - low) - 2 for point in (crowd.origin, goal)]
        return torch.column_stack(features)


def shared_with_companions(pace: Tensor, edges: Tensor, bond: Tensor) -> Tensor:
    """Return the mean `[N]` of each `pace` and those of its companions, by their `bond` `[E]`."""
    total = pace.index_add(0, edges[1], bond * pace[edges[0]])
    return total / torch.ones_like(pace).index_add(0, edges[1], bond)


def _gaussian(at_entry: Tensor, raw: Tensor) -> Gaussian:
    return Gaussian(at_entry + raw[:, 0], softplus(raw[:, 1]) + _POSTERIOR_STD)
