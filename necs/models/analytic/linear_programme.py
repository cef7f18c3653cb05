"""Many small programmes at once: the best velocity within a disc and some half-planes.

Both solvers are incremental (Seidel 1991): an optimum that breaks a further constraint moves onto
that constraint's boundary. Taking the worst breach first ends most rows in two or three rounds,
and each round works only on the rows that are left.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from necs.geometry.vectors import dot, left, limit


class Planes(NamedTuple):
    """K half-planes for each of N rows. A velocity v is allowed where normal · v ≥ bound."""

    normal: Tensor  # [N, K, 2], of unit length
    bound: Tensor  # [N, K] m/s; minus infinity in an unused slot

    def rows(self, index: Tensor) -> "Planes":
        return Planes(self.normal.index_select(0, index), self.bound.index_select(0, index))

    def slot(self, index: Tensor) -> "Planes":
        """Return one plane of each row, chosen by `index` `[N]`."""
        normal = self.normal.gather(1, index[:, None, None].expand(-1, 1, 2))
        return Planes(normal, self.bound.gather(1, index[:, None]))

    def where(self, used: Tensor) -> "Planes":
        return Planes(self.normal, self.bound.where(used, -math.inf))

    def join(self, other: "Planes") -> "Planes":
        return Planes(*(torch.cat(pair, dim=1) for pair in zip(self, other, strict=True)))

    def breach(self, velocity: Tensor) -> Tensor:
        """Return how far each velocity `[N, 2]` lies on the forbidden side, `[N, K]` in m/s."""
        return self.bound - dot(self.normal, velocity[:, None])


def rounding(like: Tensor) -> float:
    """Return the size below which a speed in m/s, or an angle, counts as rounding error."""
    return 1e-10 if like.dtype == torch.float64 else 1e-5


def best_velocity(preferred: Tensor, hard: Planes, soft: Planes, *, max_speed: float) -> Tensor:
    """Return the allowed velocity `[N, 2]` nearest to `preferred`, no faster than `max_speed`.

    Where none is allowed, return the one that keeps to the `hard` planes and has the least worst
    breach of the `soft` ones (van den Berg et al. 2011), and of several such the
    nearest to `preferred`. The hard planes must allow standing still.
    """
    velocity, feasible = _optimum(preferred, hard.join(soft), max_speed)
    stuck = (~feasible).nonzero()[:, 0]
    velocity[stuck] = _least_breach(preferred[stuck], hard.rows(stuck), soft.rows(stuck), max_speed)
    return velocity


def _optimum(
    preferred: Tensor, planes: Planes, max_speed: float, push: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Return the allowed velocity `[N, 2]` nearest to `preferred`, and whether there is one `[N]`.

    With the unit vectors `push` `[N, 2]`, going far that way comes first and nearness breaks ties.
    """
    velocity = limit(preferred, max_speed) if push is None else max_speed * push
    feasible = torch.ones_like(velocity[:, 0], dtype=torch.bool)
    rows = torch.arange(len(velocity), device=velocity.device)
    taken = torch.zeros_like(planes.bound, dtype=torch.bool)
    for _ in range(taken.shape[1]):
        breach, worst = planes.breach(velocity[rows]).masked_fill(taken, -math.inf).max(1)
        going = ((breach > rounding(breach)) & feasible[rows]).nonzero()[:, 0]
        if len(going) == 0:
            break
        rows, planes, taken, worst = rows[going], planes.rows(going), taken[going], worst[going]
        normal, bound = (part[:, 0] for part in planes.slot(worst))
        foot, direction = bound[:, None] * normal, left(normal)
        low, high, feasible[rows] = _stretch(foot, direction, planes.where(taken), max_speed)
        along = dot(preferred[rows], direction)
        if push is not None:
            gain = dot(push[rows], direction)
            along = along.where(gain.abs() <= rounding(gain), gain.sign() * max_speed)
        velocity[rows] = foot + along.clamp(low, high)[:, None] * direction
        taken.scatter_(1, worst[:, None], True)
    return velocity, feasible


def _stretch(
    foot: Tensor, direction: Tensor, planes: Planes, max_speed: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the least and greatest allowed t on the lines foot + t direction, and if any is."""
    small = rounding(foot)
    room = max_speed**2 - dot(foot, foot)
    chord = room.clamp(min=0).sqrt()[:, None]
    rate, breach = dot(planes.normal, direction[:, None]), planes.breach(foot)
    crossing = breach / rate
    low = crossing.where(rate > small, -chord).amax(1).maximum(-chord[:, 0])
    high = crossing.where(rate < -small, chord).amin(1).minimum(chord[:, 0])
    shut_out = ((rate.abs() <= small) & (breach > small)).any(1)
    return low, high, (room >= 0) & (low <= high + small) & ~shut_out


def _least_breach(preferred: Tensor, hard: Planes, soft: Planes, max_speed: float) -> Tensor:
    """Return the velocity `[N, 2]` within the hard planes whose worst soft breach is least."""
    velocity = torch.zeros_like(preferred)
    rows = torch.arange(len(velocity), device=velocity.device)
    taken = torch.zeros_like(soft.bound, dtype=torch.bool)
    for _ in range(taken.shape[1]):
        breaches = soft.breach(velocity[rows])
        accepted = breaches.where(taken, -math.inf).amax(1)
        breach, worst = breaches.max(1)
        going = (breach > accepted + rounding(breach)).nonzero()[:, 0]
        if len(going) == 0:
            break
        rows, soft, taken, worst = rows[going], soft.rows(going), taken[going], worst[going]
        # The new plane is breached worst at the next optimum too: go as far towards it as is
        # possible before an earlier one takes its place.
        plane = soft.slot(worst)
        planes = hard.rows(rows).join(_breached_less(soft, plane).where(taken))
        better, found = _optimum(preferred[rows], planes, max_speed, plane.normal[:, 0])
        # The last velocity satisfies these planes, so only rounding can leave none.
        velocity[rows] = better.where(found[:, None], velocity[rows])
        taken.scatter_(1, worst[:, None], True)
    return velocity


def _breached_less(planes: Planes, other: Planes) -> Planes:
    """Return the half-planes where each of `planes` is breached no more than the one `other`."""
    normal = planes.normal - other.normal
    size = dot(normal, normal).sqrt().clamp(min=torch.finfo(normal.dtype).eps)
    return Planes(normal / size[..., None], (planes.bound - other.bound) / size)
