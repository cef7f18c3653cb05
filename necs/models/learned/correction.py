"""The edge correction: a second round of messages, about the steps that people have drawn.

A force acts on the mean step, and the noise around that takes no notice of anybody. Where a step's
noise is as wide as a body, no force can keep people apart. So each pair whose drawn steps lead to a
near miss corrects them, and so do companions.
"""

import torch
from torch import Tensor, nn

from necs.crowd.encounters import Course
from necs.geometry.vectors import dot, gather, planar, root, scatter
from necs.models.learned.layers import Feature, mlp, on_edges
from necs.models.learned.pairs import LEAST_BOND, Pairs

_REACH = 1.0  # m, the widest miss between strangers that is corrected
_HORIZON = 2.0  # s, the longest time until then
_SOFT = 0.05  # m, over which a push away from a line changes sides
_AT_REST = 0.01  # m²/s²
_TETHER, _SLACK = 1.0, 1.5  # 1/s² at least, and m beyond which it pulls no harder
_TIED = 0.2, 0.7  # the bonds between which the tether takes hold
_FEATURES, _HIDDEN = 10, 16


class EdgeCorrection(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.network = mlp(_FEATURES, _HIDDEN, 3, gain=0.0)
        self.log_tether = nn.Parameter(torch.zeros(()))

    def forward(self, pairs: Pairs, velocity: Tensor, step: float) -> Tensor:
        """Return the change `[N, 2]` of the drawn `velocity` `[N, 2]`, over the model's unit."""
        velocity = planar(velocity)
        near = [_that_matter(some, velocity.detach()) + run.start for run, some in pairs.pieces()]
        total = torch.zeros_like(velocity)
        for _, some in pairs.only(torch.cat(near)).pieces():
            total = total + scatter(self._send(some, velocity, step), some.receiver, len(velocity))
        return total

    def _send(self, pairs: Pairs, velocity: Tensor, step: float) -> Tensor:
        course, bond = _course(pairs, velocity), pairs.bond
        time = course.closest_time(horizon=_HORIZON, at_rest=_AT_REST)
        closest, then = (pairs.offset + t * course.velocity for t in (time[:, None], step))
        miss, gap = (root(dot(x, x) + _SOFT**2) for x in (closest, then))
        slow = torch.exp(-2 * course.squared_speed)
        features: list[Feature] = [
            (torch.exp(-2 * miss), 3, -1),
            (torch.exp(-8 * miss.square().clamp(max=4)), 3, 0),
            (torch.exp(-2 * gap), 3, 0),
            (gap.clamp(max=4), 1, -1),
            (torch.exp(time / -step), 2, -1),
            (time, 1, -1),
            (slow, 2, -1),
            (bond, 2, 0),
            (pairs.wont, 4, 0),
            (torch.tanh(course.closing), 1, 0),
        ]
        dodge, part, align = torch.tanh(on_edges(self.network, features))
        dodge = dodge * (1 - miss / _REACH).clamp(min=0) * (1 - time / _HORIZON) * (1 - slow)
        dodge = dodge * 2 / (time + step / 2) * torch.tanh(8 * time / step)
        part = part * torch.maximum((1 - gap / _REACH).clamp(min=0), bond * (1 - gap / 2.5))
        # However far apart companions are, a network could not tell: few are ever recorded so.
        tether = (
            _TETHER * (1 + (4 * self.log_tether).exp()) * step * (gap - _REACH).clamp(0, _SLACK)
        )
        part = part - ((bond - _TIED[0]) / (_TIED[1] - _TIED[0])).clamp(0, 1) * tether
        away = (dodge / miss)[:, None] * closest + (part / gap)[:, None] * then
        return pairs.weight[:, None] * ((align * bond / 2)[:, None] * course.velocity - away)


def _course(pairs: Pairs, velocity: Tensor) -> Course:
    relative = gather(velocity, pairs.sender) - gather(velocity, pairs.receiver)
    return Course.of(pairs.offset, relative)


def _that_matter(pairs: Pairs, velocity: Tensor) -> Tensor:
    """Return the numbers of the edges whose correction is not zero."""
    course = _course(pairs, velocity)
    miss = course.distance_after(course.closest_time(horizon=_HORIZON))
    return ((miss < _REACH) | (pairs.bond > LEAST_BOND)).nonzero()[:, 0]
