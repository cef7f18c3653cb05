"""ORCA's half-planes for walls (van den Berg et al. 2011).

The velocities that reach a wall within a time τ are its shadow as seen by the person, scaled by
1 / τ and widened by radius / τ. Before widening, the shadow's outline is the wall's face and a ray
from each corner. The half-plane touches the shadow where it is nearest to the present velocity.
The paper leaves open how adjoining walls share that work; here they do as in its library, RVO2.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import normalize

from necs.geometry.vectors import TINY, cross, dot, from_frame, left, length, unit
from necs.geometry.walls import Walls
from necs.models.analytic.linear_programme import Planes, rounding

_STRAIGHT = 1e-4  # rad by which a corner may turn inwards and still count as jutting out
_MARGIN = 1e-5  # m/s; a plane that touches a wall's shadow still shields that wall


class _Views(NamedTuple):
    """P walls, each seen by one person. The axis after P holds a wall's start and its end."""

    corner: Tensor  # [P, 2, 2] m from the person
    onward: Tensor  # [P, 2, 2], the direction in which the adjoining wall leaves the corner
    juts: Tensor  # [P, 2], whether the corner can be walked around
    past: Tensor  # [P, 2], whether the person is beyond that end
    tangent: Tensor  # [P, 2]
    front: Tensor  # [P] m from the wall's line
    gap: Tensor  # [P, 2] m from the person to the wall's nearest point


def wall_planes(
    position: Tensor,
    velocity: Tensor,
    walls: Walls,
    *,
    radius: float,
    horizon: float,
    max_speed: float,
) -> Planes:
    """Return the velocities that keep bodies off the walls for `horizon` seconds.

    Standing still is always allowed. A wall does not act on anybody behind it, and, as in RVO2, a
    body that already overlaps a wall beside a corner can be let through the next one.
    """
    position = walls.site.wrap(position)
    reach = radius + horizon * max_speed
    person, wall = walls.index.within(position, reach)
    along, front = walls.coordinates(position[person], wall)
    beyond = along - along.clamp(min=0).minimum(walls.span[wall])
    near = (front > -rounding(front)) & (beyond.square() + front.square() < reach**2)
    person, wall = person[near], wall[near]
    views = _views(walls, wall, position[person])

    distance = length(views.gap)
    touching = distance <= radius + rounding(distance)
    normal, bound = _shadow_plane(views, horizon * velocity[person], radius)
    pressed, acts = _contact_plane(views)
    normal = pressed.where(touching[:, None], normal)
    bound = (bound / horizon).masked_fill(touching, 0)
    # A bound above zero arises only behind an adjoining wall that the body overlaps, and would
    # drive the person into it.
    acts = acts.where(touching, bound.isfinite() & (bound < _MARGIN))

    queue = acts.nonzero()[:, 0]
    for key in (distance, person):
        queue = queue[key[queue].argsort(stable=True)]
    planes = Planes(normal[:, None], bound.clamp(max=0)[:, None])
    return _unshielded(
        planes, views.corner / horizon, radius / horizon, person, queue, len(position)
    )


def _views(walls: Walls, wall: Tensor, position: Tensor) -> _Views:
    """Describe each `wall` `[P]` from its `position` `[P, 2]`."""
    ends = torch.stack([walls.start[wall], walls.end[wall]], dim=1)
    onward = torch.stack([-walls.before[wall], walls.after[wall]], dim=1)
    # Past a periodic seam a wall ends at no corner of the outline, and runs on straight.
    juts = ~walls.at_seam[wall] & (dot(onward, walls.normal[wall, None]) < _STRAIGHT)

    corner, tangent = ends - position[:, None], walls.tangent[wall]
    past = dot(corner, tangent[:, None]) * _sides(corner) < 0
    front = cross(corner[:, 0], tangent)
    gap = _at_passed_end(corner, past, -front[:, None, None] * left(tangent)[:, None])[:, 0]
    return _Views(corner, onward, juts, past, tangent, front, gap)


def _sides(like: Tensor) -> Tensor:
    """A wall starts on the right (-1) of a person who faces it, and ends on the left (1)."""
    return like.new_tensor([-1, 1])


def _at_passed_end(values: Tensor, past: Tensor, otherwise: Tensor) -> Tensor:
    """Return `values` `[P, 2, 2]` of the end that is `past` `[P, 2]`, if either is."""
    start, end = past[:, :, None, None].unbind(1)
    return values[:, :1].where(start, values[:, 1:].where(end, otherwise))


def _contact_plane(views: _Views) -> tuple[Tensor, Tensor]:
    """Return the direction `[P, 2]` away from a wall that is touched, and whether it acts `[P]`."""
    on_wall = dot(views.gap, views.gap) <= TINY
    normal = left(views.tangent).where(on_wall[:, None], -unit(views.gap))
    # A corner belongs to the wall that ends there, unless the person is behind that wall.
    behind = cross(views.onward[:, 0], views.corner[:, 0]) < 0
    yields = ~views.juts
    yields[:, 0] |= ~behind
    return normal, ~(views.past & yields).any(1)


def _shadow_plane(views: _Views, aim: Tensor, radius: float) -> tuple[Tensor, Tensor]:
    """Return the normal `[P, 2]` and bound `[P]` in m of the shadow's tangent nearest to `aim`.

    The bound is minus infinity where that part of the shadow is an adjoining wall's.
    """
    side, tangent = _sides(aim), views.tangent[:, None]
    # Seen nearly end-on, a wall hides behind the widened corner at its near end.
    hides = views.past & (views.front <= radius)[:, None]
    end_on = hides.any(1, keepdim=True)
    corner = _at_passed_end(views.corner, hides, views.corner)
    onward = (side[:, None] * tangent).where(hides.flip(1)[..., None], views.onward)
    ray, adjoining = _rays(corner, onward, radius)
    straight = ~views.juts & ~end_on
    ray = (side[:, None] * tangent).where(straight[..., None], ray)

    away = aim[:, None] - corner
    on_ray = dot(away, ray) >= 0
    off_face = side * dot(away, tangent) > 0
    on_face = ~(off_face.any(1, keepdim=True) | end_on)
    on_corner = ~on_ray & (~on_ray.flip(1)).where(end_on, off_face)

    # The five parts of the outline: the face, two rays and two corners.
    normal = torch.cat([left(tangent), side[:, None] * left(ray), normalize(away, dim=2)], dim=1)
    anchor = torch.cat([corner[:, :1], corner, corner], dim=1)
    distance = dot(aim[:, None] - anchor, normal).abs()
    distance = distance.where(torch.cat([on_face, on_ray, on_corner], dim=1), math.inf)
    # Of parts that are equally near, the first is taken, whichever way rounding falls.
    part = (distance <= distance.amin(1, keepdim=True) + rounding(aim)).byte().argmax(1)

    own = torch.cat([on_face, straight | ~adjoining, on_corner], dim=1)
    own &= ~(hides & ~views.juts).any(1, keepdim=True)
    normal, bound = Planes(normal, dot(normal, anchor) + radius).where(own).slot(part)
    return normal[:, 0], bound[:, 0]


def _rays(corner: Tensor, onward: Tensor, radius: float) -> tuple[Tensor, Tensor]:
    """Return the shadow's direction `[P, 2, 2]` past each corner, and if it follows the next wall.

    It is that of the line of sight that grazes the widened corner, unless the next wall is in view.
    """
    side = _sides(corner)
    sine = (radius / length(corner)).clamp(max=1)
    turn = torch.stack([(1 - sine.square()).sqrt(), side * sine], dim=-1)
    sight = from_frame(turn, unit(corner))
    adjoining = side * cross(sight, onward) >= 0
    return onward.where(adjoining[..., None], sight), adjoining


def _unshielded(
    planes: Planes, corner: Tensor, radius: float, person: Tensor, queue: Tensor, people: int
) -> Planes:
    """Gather the `planes` `[P, 1]` by person, less those of walls that a nearer plane shields.

    `queue` lists the planes by person and then distance; `corner` and `radius` are in m/s.
    """
    kept = Planes(corner.new_zeros(people, 0, 2), corner.new_zeros(people, 0))
    while len(queue):
        who, run, count = person[queue].unique_consecutive(return_inverse=True, return_counts=True)
        head = queue[count.cumsum(0) - count]
        column = Planes(corner.new_zeros(people, 1, 2), corner.new_full((people, 1), -math.inf))
        column.normal[who], column.bound[who] = planes.rows(head)
        kept = kept.join(column)
        normal, bound = planes.rows(head[run])
        exposed = (dot(normal, corner[queue]) + radius > bound + _MARGIN).any(1)
        queue = queue[exposed & (queue != head[run])]
    return kept
