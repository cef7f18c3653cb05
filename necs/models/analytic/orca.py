"""Optimal reciprocal collision avoidance (van den Berg et al. 2011)."""

import math

import torch
from pydantic import PositiveFloat
from torch import Tensor

from necs.crowd import Crowd, Noise
from necs.files.settings import Share
from necs.geometry.vectors import TINY, cross, dot, from_frame, length, unit
from necs.geometry.walls import Walls
from necs.models.analytic.linear_programme import Planes, best_velocity, rounding
from necs.models.analytic.orca_walls import wall_planes
from necs.models.analytic.walker import Moment, SocialSettings, Walker
from necs.models.sizes import Neighbours

_TIE = 1e-9  # m within which two neighbours are equally near


@torch.no_grad()
def orca_velocities(
    position: Tensor,
    velocity: Tensor,
    preferred: Tensor,
    edges: Tensor,
    offset: Tensor,
    walls: Walls,
    *,
    body_radius: float,
    max_speed: float,
    horizon: float,
    wall_horizon: float,
    max_neighbours: int,
    step: float,
    own_radii: Tensor | None = None,
) -> Tensor:
    """Return the velocities `[N, 2]` nearest to `preferred` that avoid people and walls.

    `edges` `[2, E]` are (sender, receiver), and `offset` `[E, 2]` is the receiver's position less
    the sender's. Each person heeds the `max_neighbours` nearest senders, and any that tie with the
    last of those. They stay clear of people for `horizon` seconds and of walls for `wall_horizon`;
    bodies that overlap part within one `step`. Where that is impossible, walls come first.
    Between people, `own_radii` `[N]` take the place of the `body_radius`.
    """
    hard = wall_planes(
        position, velocity, walls, radius=body_radius, horizon=wall_horizon, max_speed=max_speed
    )
    edge, used = _nearest(edges[1], length(offset), len(position), max_neighbours)
    sender = edges[0][edge]
    soft = _people_planes(
        _pick(offset, edge),
        velocity[:, None],
        _pick(velocity, sender),
        preferred[:, None] - _pick(preferred, sender),
        width=2 * body_radius if own_radii is None else own_radii[:, None] + own_radii[sender],
        horizon=horizon,
        step=step,
    )
    return best_velocity(preferred, hard, soft.where(used), max_speed=max_speed)


def _people_planes(
    offset: Tensor,
    own: Tensor,
    other: Tensor,
    parting: Tensor,
    *,
    width: float | Tensor,
    horizon: float,
    step: float,
) -> Planes:
    """Return the velocities left to a person at `offset` from another; all are `[N, K, 2]`.

    The relative velocities that collide within a time τ form a cone, cut off by the disc of radius
    width / τ about -offset / τ. Its tangent with outward normal n is n · v = (width - n · offset)
    / τ. The one nearest to the present relative velocity, `own` - `other`, is taken, and each of
    the two makes half of the change. People at one place and velocity separate along `parting`,
    and ignore each other if that is zero too.
    """
    distance, relative = length(offset), own - other
    apart = distance > width + rounding(distance)
    time = torch.full_like(distance, step).masked_fill(apart, horizon)
    outward = relative + offset / time[..., None]
    for substitute in (offset, parting):
        outward = outward.where((dot(outward, outward) > TINY)[..., None], substitute)
    normal = unit(outward)

    axis = offset / distance[..., None]
    cosine = (width / distance).clamp(max=1)
    sine = (1 - cosine.square()).sqrt()
    # Exactly head-on, both keep right, whichever way rounding falls.
    sine = sine.where(cross(axis, normal) > -rounding(sine), -sine)
    flank = from_frame(torch.stack([cosine, sine], dim=-1), axis)
    normal = flank.where((apart & (dot(normal, axis) < cosine))[..., None], normal)

    change = (width - dot(normal, offset)) / time - dot(normal, relative)
    return Planes(normal, dot(normal, own) + change / 2).where(dot(outward, outward) > TINY)


def _nearest(receiver: Tensor, distance: Tensor, people: int, most: int) -> tuple[Tensor, Tensor]:
    """Return each person's shortest edges `[N, K]`, and which of those slots are in use."""
    if len(receiver) == 0 or most == 0:
        return receiver.new_zeros(people, 0), receiver.new_zeros(people, 0, dtype=torch.bool)
    receiver, order = receiver.sort(stable=True)
    count = torch.bincount(receiver, minlength=people)
    first = count.cumsum(0) - count
    slot = torch.arange(len(order), device=order.device) - first[receiver]
    table = distance.new_full((people, int(count.max())), math.inf)
    table[receiver, slot] = distance[order]
    near, slot = table.topk(min(most, table.shape[1]), largest=False)
    # Choosing among equally near people would make the result depend on their order.
    furthest = near[:, -1:].nan_to_num() + _TIE
    with_ties = int((table <= furthest).sum(1).max())
    if with_ties > most:
        near, slot = table.topk(with_ties, largest=False)
    used = near <= furthest
    return order[(first[:, None] + slot) * used], used


def _pick(vectors: Tensor, index: Tensor) -> Tensor:
    """`vectors[index]`, several times faster on a CPU."""
    return vectors.index_select(0, index.flatten()).view(*index.shape, 2)


class OrcaSettings(SocialSettings):
    body_radius: PositiveFloat
    radius_spread: Share = 0.0
    horizon: PositiveFloat
    wall_horizon: PositiveFloat
    max_neighbours: Neighbours


class Orca(Walker):
    kind = "orca"
    settings_type = OrcaSettings
    settings: OrcaSettings

    def acceleration(self, crowd: Crowd, memory: Tensor, noise: Noise) -> Tensor:
        """ORCA has no force: this is its change in velocity over one sub-step."""
        moment = self.moment(crowd)
        return (self.next_velocity(moment, 0 * crowd.velocity) - crowd.velocity) / moment.substep

    def is_exact(self) -> bool:
        return super().is_exact() and not self.settings.radius_spread

    def next_velocity(self, moment: Moment, draw: Tensor) -> Tensor:
        settings = self.settings
        return orca_velocities(
            moment.crowd.position,
            moment.crowd.velocity,
            super().next_velocity(moment, draw),
            moment.edges,
            moment.offset,
            moment.walls,
            body_radius=settings.body_radius,
            max_speed=settings.max_speed,
            horizon=settings.horizon,
            wall_horizon=settings.wall_horizon,
            max_neighbours=settings.max_neighbours,
            step=moment.substep,
            own_radii=self._radii(moment.crowd) if settings.radius_spread else None,
        )

    def _radii(self, crowd: Crowd) -> Tensor:
        """Return each person's radius `[N]` in m. It is uniformly distributed, and lasts."""
        draw = Noise(0).fork("radius").uniform(crowd.key, 1)[:, 0].to(crowd.position.dtype)
        return self.settings.body_radius * (1 + self.settings.radius_spread * (2 * draw - 1))
