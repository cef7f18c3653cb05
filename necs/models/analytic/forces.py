"""The published forces between people and from walls, and the models that consist of them.

These are the social force of Helbing and Molnár (1995), the isotropic force of Minartz et al.
(2025) with its top-k and field-of-view variants, and the power law of Karamouzas et al. (2014).
Forces are in m/s². `offset` is the position of the one who feels the force minus the other's, and
`velocity` likewise.
"""

import math
from typing import Annotated

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat
from torch import Tensor

from necs.files.settings import Share
from necs.geometry.vectors import TINY, cross, dot, gather, least, left, length, limit, pick, unit
from necs.geometry.walls import Walls
from necs.models.analytic.walker import Moment, SocialSettings, Walker
from necs.models.sizes import Neighbours

_SOON = 0.01  # s; nearer collisions count as this near, which keeps the force finite
_NEVER = 1e3  # s
HalfAngle = Annotated[float, Field(gt=0, le=180)]
_FORESIGHT = 12.0  # s; a wall further ahead would push with under 0.001 m/s²


def _fading(power: Tensor) -> Tensor:
    """exp(`power`), held above the tiny numbers on which a CPU is many times slower."""
    return power.clamp(min=-40).exp()


def exponential_repulsion(offset: Tensor, strength: float, reach: float) -> Tensor:
    """Return −∇U for U = strength·exp(−r / reach) (Minartz et al. 2025, Eq. A2), `[..., 2]`."""
    distance = length(offset)
    return offset * (strength / reach * torch.exp(-distance / reach) / distance)[..., None]


def elliptical_repulsion(offset: Tensor, stride: Tensor, strength: float, reach: float) -> Tensor:
    """Return −∇V for V = strength·exp(−b / reach) (Helbing and Molnár 1995), `[..., 2]`.

    b is the semi-minor axis of the ellipse through `offset` whose foci are the other person and
    the end of their next `stride`: 2b = √((|r| + |r − s|)² − |s|²).
    """
    ahead = offset - stride
    near, far = length(offset), length(ahead)
    axis = near + far
    minor = (axis.square() - dot(stride, stride)).clamp(min=1e-4).sqrt()  # 2b
    size = torch.exp(minor * (-0.5 / reach)) * axis / minor * (strength / reach / 2)
    return torch.addcmul(offset * (size / near)[..., None], ahead, (size / far)[..., None])


def in_view(offset: Tensor, facing: Tensor, half_angle: float | Tensor) -> Tensor:
    """Return whether the other lies within `half_angle` degrees of the unit vector `facing`."""
    angle = half_angle * (math.pi / 180)
    edge = angle.cos() if isinstance(angle, Tensor) else math.cos(angle)
    return dot(offset, facing) <= length(offset) * -edge


def view_weight(
    offset: Tensor, facing: Tensor, half_angle: float | Tensor, behind: float | Tensor
) -> Tensor:
    """Return the weight `[...]` of a neighbour: 1 within the field of view, `behind` outside it."""
    return behind + (1 - behind) * in_view(offset, facing, half_angle).to(offset.dtype)


def brake_and_turn(
    offset: Tensor,
    velocity: Tensor,
    *,
    strength: float,
    reach: float,
    velocity_weight: float,
    turn_sharpness: float,
    brake_sharpness: float,
) -> Tensor:
    """Return the pair force `[..., 2]` of Moussaïd et al. (2009): A, γ, λ, n and n′."""
    towards = -unit(offset)
    bearing = (velocity_weight * velocity.movedim(-1, 0)).movedim(0, -1) + towards
    along, scale = unit(bearing), reach * length(bearing)
    side, ahead = cross(along, towards), dot(along, towards)
    # People at equal velocities have an angle of zero but for rounding, and no side to turn to.
    angle = torch.atan2(side, ahead.where(ahead.abs() + side.abs() > 0, 1))
    sense = torch.sign(side) * (side.abs() > 1e-6)
    decay = -length(offset) / scale
    brake = _fading(decay - (brake_sharpness * scale * angle).square())
    turn = _fading(decay - (turn_sharpness * scale * angle).square()) * sense
    return -(strength * brake)[..., None] * along - (strength * turn)[..., None] * left(along)


def soft_disc(distance: Tensor, reach: float, stiffness: float) -> Tensor:
    """Return the size of the push ε·(1 − r / reach)^(3/2) (Bottinelli et al. 2016)."""
    return stiffness * (1 - distance / reach).clamp(min=0) ** 1.5


def wall_repulsion(distance: Tensor, inward: Tensor, strength: float, reach: float) -> Tensor:
    """Return a push `[N, 2]` of strength·exp(−d / reach) from the nearest point of any wall."""
    return inward * (strength * torch.exp(-distance.clamp(min=0) / reach))[:, None]


def contact(offset: Tensor, reach: float, stiffness: float) -> Tensor:
    """Return the push `[..., 2]` of a linear spring between bodies nearer than `reach`."""
    return unit(offset) * (stiffness * (reach - length(offset)).clamp(min=0))[..., None]


def disc_collision(offset: Tensor, velocity: Tensor, reach: float) -> tuple[Tensor, Tensor]:
    """Return the time τ `[...]` until `offset` shrinks to `reach`, and ∇τ `[..., 2]`.

    τ = (b − √d)/a with a = |v|², b = −x·v and d = b² − a(|x|² − reach²), so ∇τ = (x + τv)/√d.
    Discs that overlap already are treated as just short of touching. Where no collision lies
    ahead, τ is a time so long that the force vanishes.
    """
    squared = dot(offset, offset)
    a, b = dot(velocity, velocity), -dot(offset, velocity)
    c = squared - (0.98 * squared).clamp(max=reach**2)
    d = b * b - a * c
    collides = (b > 0) & (d > TINY)
    root = d.where(collides, 1).sqrt()
    time = c / (b.where(collides, 1) + root)  # the same root, without cancellation
    slope = (offset + time[..., None] * velocity) * (collides / root)[..., None]
    return time.where(collides, _NEVER), slope


def wall_collision(
    walls: Walls, position: Tensor, velocity: Tensor, radius: float, within: float
) -> tuple[Tensor, Tensor]:
    """Return the time `[N]` until a disc first touches a wall or corner, and its gradient.

    Only what it touches `within` so many seconds counts.
    """
    with torch.no_grad():
        person, wall = walls.index.along(position, within * velocity, float(radius), piece=1.5)
        if len(wall) == 0:
            return torch.full_like(position[:, 0], _NEVER), torch.zeros_like(position)
        time, _ = _touch(walls, wall, gather(position, person), gather(velocity, person), radius)
        first, which = least(time, person, len(position))
    time, slope = _touch(walls, pick(wall, which), position, velocity, radius)
    return time.where(first < within, _NEVER), slope


def _touch(
    walls: Walls, wall: Tensor, position: Tensor, velocity: Tensor, radius: float
) -> tuple[Tensor, Tensor]:
    """Return when each disc touches its `wall` `[E]` or that wall's start, and the gradient."""
    along, front = walls.coordinates(position, wall)
    tangent = gather(walls.tangent, wall)
    closing = cross(velocity, tangent)
    approaches = (closing > 1e-6) & (front > 0)
    closing = closing.where(approaches, 1)
    time = (front - (0.99 * front).clamp(max=radius)) / closing
    along = along + time * dot(velocity, tangent)
    time = time.where(approaches & (along >= 0) & (along <= pick(walls.span, wall)), _NEVER)
    corner_time, corner_slope = disc_collision(
        position - gather(walls.start, wall), velocity, radius
    )
    face = time <= corner_time
    slope = (gather(walls.normal, wall) / closing[:, None]).where(face[:, None], corner_slope)
    return time.where(face, corner_time), slope


def anticipation(
    time: Tensor, slope: Tensor, strength: float, horizon: float, exponent: float = 2
) -> Tensor:
    """Return −∇E for E = strength·exp(−τ/horizon)/τ^exponent (Karamouzas et al. 2014, Eq. S1)."""
    time = time.clamp(min=_SOON)
    size = strength * _fading(-time / horizon) / time**exponent * (exponent / time + 1 / horizon)
    return slope * (size * (time < _NEVER))[..., None]


class SocialForceSettings(SocialSettings):
    strength: NonNegativeFloat
    reach: PositiveFloat
    stride_time: NonNegativeFloat
    half_angle: HalfAngle
    behind: Share
    wall_strength: NonNegativeFloat
    wall_reach: PositiveFloat
    speed_ratio: PositiveFloat


class SocialForce(Walker):
    kind = "social_force"
    settings_type = SocialForceSettings
    settings: SocialForceSettings

    def formula(self) -> tuple[str, dict[str, float]]:
        return "ellipse", _as_force(self.settings) | {"stride_time": self.settings.stride_time}

    def interaction(self, moment: Moment) -> Tensor:
        settings, crowd = self.settings, moment.crowd
        facing = unit(moment.desired)
        stride = moment.of_sender(settings.stride_time * crowd.velocity)
        pair = elliptical_repulsion(moment.offset, stride, settings.strength, settings.reach)
        seen = in_view(moment.offset, moment.of_receiver(facing), settings.half_angle)
        weight = settings.behind + (1 - settings.behind) * seen.to(pair.dtype)
        push = settings.wall_strength / settings.wall_reach
        wall = wall_repulsion(*moment.nearest_wall, push, settings.wall_reach)
        # Walls steer but do not brake, or a slow walker would stall in front of an ordinary door.
        wall = wall - facing * dot(wall, facing).clamp(max=0)[:, None]
        return moment.total(pair * weight[:, None]) + wall

    def next_velocity(self, moment: Moment, draw: Tensor) -> Tensor:
        fastest = self.settings.speed_ratio * length(moment.desired)
        return limit(super().next_velocity(moment, draw), fastest)


class IsotropicSettings(SocialSettings):
    strength: NonNegativeFloat
    reach: PositiveFloat
    top_k: Neighbours | None
    half_angle: HalfAngle | None


class IsotropicForce(Walker):
    kind = "isotropic_force"
    settings_type = IsotropicSettings
    settings: IsotropicSettings

    def formula(self) -> tuple[str, dict[str, float]]:
        return "exponential", _as_force(self.settings)

    def interaction(self, moment: Moment) -> Tensor:
        settings = self.settings
        if settings.half_angle is not None:
            moment = moment.only(in_view(moment.offset, moment.facing(), settings.half_angle))
        if settings.top_k is not None:
            # The force falls with distance, so the nearest are the strongest.
            moment = moment.only(moment.rank(length(moment.offset)) < settings.top_k)
        return moment.total(exponential_repulsion(moment.offset, settings.strength, settings.reach))


def _as_force(settings: SocialForceSettings | IsotropicSettings) -> dict[str, float]:
    """Their `strength` is that of a potential."""
    return {"strength": settings.strength / settings.reach, "reach": settings.reach}


class PowerLawSettings(SocialSettings):
    strength: NonNegativeFloat
    horizon: PositiveFloat
    body_radius: PositiveFloat
    max_force: PositiveFloat
    stiffness: NonNegativeFloat


class PowerLaw(Walker):
    kind = "power_law"
    settings_type = PowerLawSettings
    settings: PowerLawSettings

    def formula(self) -> tuple[str, dict[str, float]]:
        own = self.settings
        shape = {"strength": own.strength, "exponent": 2.0, "horizon": own.horizon}
        return "power_law", shape | {"radius": own.body_radius, "max_force": own.max_force}

    def interaction(self, moment: Moment) -> Tensor:
        settings, crowd = self.settings, moment.crowd
        width = 2 * settings.body_radius
        people = disc_collision(moment.offset, moment.relative_velocity(), width)
        wall = wall_collision(moment.walls, crowd.position, crowd.velocity, width / 2, _FORESIGHT)
        touch = contact(moment.offset, width, settings.stiffness)
        distance, inward = moment.nearest_wall
        lean = inward * (settings.stiffness * (width / 2 - distance).clamp(0, width / 2))[:, None]
        return moment.total(self._avoid(*people) + touch) + self._avoid(*wall) + lean

    def _avoid(self, time: Tensor, slope: Tensor) -> Tensor:
        force = anticipation(time, slope, self.settings.strength, self.settings.horizon)
        return limit(force, self.settings.max_force)
