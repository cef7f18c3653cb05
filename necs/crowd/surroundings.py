"""Where people are heading and whom they have in front, which the rules for jams go by."""

import math
from dataclasses import dataclass

import shapely
import torch
from torch import Tensor

from necs.crowd.crowd import Crowd, find_way
from necs.geometry.corners import narrows
from necs.geometry.vectors import cross, dot, gather, length, pick, unit

SIGHT = 1.3  # m within which people heed each other
# The K directions in which people look, in rad to the left of their route. The earlier wins a tie.
TURNS = [math.radians(x) for x in (0, -20, 20, -40, 40, -60, 60, -80, 80)]
_SAME_WAY = 0.5  # the cosine of the angle between two routes, beyond which people cross, not queue


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What N people have around them. A distance is infinite where nobody is in sight."""

    heading: Tensor  # [N, 2] along the route; zero for those who wait or have no aim
    remaining: Tensor  # [N] m to the goal; zero for those, and for context
    headway: Tensor  # [N, K] m to the nearest in front who has precedence
    opposed: Tensor  # [N, K] m to the nearest in front who stands, crosses or comes the other way
    strangers: Tensor  # [N], the number in sight
    met: Tensor  # [N] bool, whether anybody in sight comes the other way
    in_file: Tensor  # [N] bool, whether they follow somebody between walls too close for two


def look_around(crowd: Crowd, half_angle: float, body: float, held_up: Tensor) -> Surroundings:
    """Return what people have within `half_angle` degrees of each of the `TURNS`.

    People are `body` m wide. Routes take time to find, so whoever is alone and not `held_up` `[N]`
    is given no heading.
    """
    other, own, offset = crowd.neighbours(SIGHT)
    heading, remaining = _routes(crowd, held_up.index_fill(0, own, True))
    mine, theirs, distance = gather(heading, own), gather(heading, other), length(offset)
    cosine = dot(mine, theirs)
    same_way = cosine > _SAME_WAY
    # Along the mean of two headings only one of the two can be ahead, so both never wait. The way
    # left would not do, as two who share a door may have different goals beyond it.
    leads = same_way & (dot(mine + theirs, offset) > 0)
    bearing = torch.atan2(cross(mine, offset), dot(mine, offset))
    # Where two do not fit abreast, whoever leads is in front, however far to one side they keep.
    narrow = _is_narrow(crowd, 2 * body)
    in_file = leads & pick(narrow, own) & pick(narrow, other)

    def nearest(counts: Tensor) -> Tensor:
        at = counts.nonzero()[:, 0]
        aside = (pick(bearing, at) - bearing.new_tensor(TURNS)[:, None]).abs()
        in_view = (aside < math.radians(half_angle)) | pick(in_file, at)
        seen = pick(distance, at).where(in_view, torch.inf)
        nobody = seen.new_full((len(TURNS), len(crowd)), torch.inf)
        return nobody.scatter_reduce_(1, pick(own, at).expand_as(seen), seen, "amin").T

    is_stranger = (~are_companions(crowd, own, other)).long()
    strangers = torch.zeros_like(crowd.group).scatter_add_(0, own, is_stranger)
    met = torch.zeros_like(held_up).index_fill_(0, own[cosine < -_SAME_WAY], True)
    follows = torch.zeros_like(held_up).index_fill_(0, own[in_file], True)
    ahead = nearest(leads), nearest(~same_way)
    return Surroundings(heading, remaining, *ahead, strangers, met, follows)


def _is_narrow(crowd: Crowd, width: float) -> Tensor:
    """Return who `[N]` is between walls under `width` m apart."""
    if (floor := narrows(crowd.site, width)).is_empty:
        return torch.zeros_like(crowd.simulated)
    return crowd.simulated.new_tensor(shapely.contains_xy(floor, *crowd.position.cpu().numpy().T))


def are_companions(crowd: Crowd, one: Tensor, other: Tensor) -> Tensor:
    """Return whether `[E]` the rows `one` and `other` `[E]` of a scene are of the same group."""
    group = pick(crowd.group, one)
    return (group >= 0) & (group == pick(crowd.group, other))


def _routes(crowd: Crowd, wanted: Tensor) -> tuple[Tensor, Tensor]:
    """Return the heading `[N, 2]` and the way left `[N]` in m, of the `wanted` `[N]` who walk."""
    # Context has no route, and goes on as it is going.
    heading = unit(crowd.velocity) * ~crowd.simulated[:, None]
    remaining = torch.zeros_like(crowd.pace)
    who = (wanted & crowd.simulated & (crowd.pace > 0)).nonzero()[:, 0]
    if len(who):
        way = find_way(crowd[who])
        heading[who] = unit(way.waypoint - crowd.position[who]) * way.aims[:, None]
        remaining[who] = way.remaining * way.aims
    return heading, remaining
