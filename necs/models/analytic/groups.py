"""Walking in groups (Moussaïd et al. 2010)."""

import math
from dataclasses import replace

import torch
from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor

from necs.crowd import Crowd
from necs.crowd.crowd import Way, find_way
from necs.geometry.routes import Routes
from necs.geometry.vectors import cross, dot, length, unit
from necs.models.analytic import forces
from necs.models.analytic.forces import HalfAngle
from necs.models.analytic.walker import Moment, SocialSettings, Walker


class GroupSettings(SocialSettings):
    strength: NonNegativeFloat
    reach: PositiveFloat
    velocity_weight: NonNegativeFloat
    turn_sharpness: NonNegativeFloat
    brake_sharpness: NonNegativeFloat
    wall_strength: NonNegativeFloat
    wall_reach: PositiveFloat
    gaze: NonNegativeFloat
    half_angle: HalfAngle
    attraction: NonNegativeFloat
    repulsion: NonNegativeFloat
    personal_space: NonNegativeFloat


class Groups(Walker):
    kind = "groups"
    settings_type = GroupSettings
    settings: GroupSettings

    def way(self, crowd: Crowd) -> Way:
        """Pass an obstacle on one side: parted around it, companions would hold each other back."""
        way, (group, size) = find_way(crowd), _groups(crowd)
        least = way.remaining.new_zeros(len(size)).scatter_reduce(
            0, group, way.remaining, "amin", include_self=False
        )
        leads = (way.remaining == least[group]).nonzero()[:, 0]
        leader = torch.zeros_like(size).scatter_reduce(0, group[leads], leads, "amax")[group]
        follows = (size[group] > 1) & (way.waypoint != way.goal).any(1)[leader] & way.aims
        corner, _ = Routes.of(crowd.site, crowd.position).towards(
            crowd.position[follows], way.waypoint[leader[follows]]
        )
        return replace(way, waypoint=way.waypoint.index_put((follows,), corner))

    def interaction(self, moment: Moment) -> Tensor:
        settings, crowd = self.settings, moment.crowd
        theirs, own = crowd.group[moment.edges]
        companions = (own >= 0) & (own == theirs)
        strangers = forces.brake_and_turn(
            moment.offset,
            moment.relative_velocity(),
            strength=settings.strength,
            reach=settings.reach,
            velocity_weight=settings.velocity_weight,
            turn_sharpness=settings.turn_sharpness,
            brake_sharpness=settings.brake_sharpness,
        )
        close = length(moment.offset) < settings.personal_space
        elbows = settings.repulsion * unit(moment.offset) * close[:, None]
        wall = forces.wall_repulsion(
            *moment.nearest_wall, settings.wall_strength, settings.wall_reach
        )
        return (
            moment.total(elbows.where(companions[:, None], strangers))
            + wall
            + self._cohesion(crowd)
        )

    def _cohesion(self, crowd: Crowd) -> Tensor:
        """Return the braking that keeps companions in view, plus the pull towards their centre."""
        settings = self.settings
        # The centre of the others lies in the same direction as the centre of the whole group.
        centre, size = _to_centre(crowd)
        ahead, aside = dot(crowd.velocity, centre), cross(crowd.velocity, centre).abs()
        angle = torch.atan2(aside, ahead.where(ahead.abs() + aside > 1e-9, 1))
        head_turn = (angle - math.radians(settings.half_angle)).clamp(min=0)
        pull = settings.attraction * unit(centre) * self._has_strayed(length(centre), size)[:, None]
        return pull - settings.gaze * head_turn[:, None] * crowd.velocity

    def _has_strayed(self, distance: Tensor, size: Tensor) -> Tensor:
        """The paper leaves open whether the centre of this `distance` includes the walker."""
        return (size > 1) & (distance > (size - 1) / 2)


def _groups(crowd: Crowd) -> tuple[Tensor, Tensor]:
    """Number the groups of all scenes, lone walkers too; return each person's, and the sizes."""
    person = torch.arange(len(crowd), device=crowd.group.device)
    label = crowd.group.where(crowd.group >= 0, -1 - person).unique(return_inverse=True)[1]
    _, group, size = (crowd.scene * len(crowd) + label).unique(
        return_inverse=True, return_counts=True
    )
    return group, size


def _to_centre(crowd: Crowd) -> tuple[Tensor, Tensor]:
    """Return the offset `[N, 2]` to the centre of each person's group, and its size `[N]`."""
    person = torch.arange(len(crowd), device=crowd.group.device)
    group, size = _groups(crowd)
    # Measured from one member, so that a group astride a periodic seam stays whole.
    member = torch.zeros_like(size).scatter_reduce(0, group, person, "amax")
    offset = crowd.site.shortest(crowd.position - crowd.position[member[group]])
    centre = offset.new_zeros(len(size), 2).index_add(0, group, offset) / size[:, None]
    return centre[group] - offset, size[group]
