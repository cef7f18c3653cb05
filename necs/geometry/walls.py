"""A site's boundary as tensors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
import torch
from shapely.geometry.base import BaseGeometry
from torch import Tensor

from necs.geometry.site import Site, once_per_site
from necs.geometry.vectors import TINY, cross, dot, gather, least, left, length, pick, unit
from necs.geometry.wall_index import WallIndex

_SKIN = 0.01  # m kept from a wall, so that rounding never puts anybody behind it
_FAR = 1e3  # m to the nearest wall of a site that has none
_OVERHANG = 2.0  # m by which walls run on past a seam, so that no stride slips around their end
_IN_LINE = 1e-7  # m; a corner this near the line of its neighbours is none
_FEW_PAIRS = 12_000  # of points and walls; to try them all is quicker than the index
_LINES = 2**16  # tested at once, which bounds memory


def outlines(floor: BaseGeometry) -> list[np.ndarray]:
    """Return the corners `[K, 2]` of each ring, ordered so that the floor lies to the left."""
    polygons = shapely.get_parts(shapely.orient_polygons(shapely.remove_repeated_points(floor)))
    return [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygons)]


@dataclass(frozen=True, eq=False)
class Walls:
    """W straight walls, each with the floor on its left. Seams and the edge of a view are none.

    They are indexed, so that no question about them takes longer as their number grows.
    """

    start: Tensor  # [W, 2] m
    end: Tensor  # [W, 2] m
    tangent: Tensor  # [W, 2]
    normal: Tensor  # [W, 2], towards the floor
    span: Tensor  # [W] m
    before: Tensor  # [W, 2], the tangent of the wall that ends here; at a seam, the wall's own
    after: Tensor  # [W, 2], likewise of the wall that follows
    at_seam: Tensor  # [W, 2] bool: whether it starts, and whether it ends, beyond a seam
    site: Site

    @staticmethod
    def of(site: Site, like: Tensor) -> "Walls":
        """Return the walls of `site` with the device and precision of `like`."""
        return _walls(site, like.device, like.dtype)

    @cached_property
    def index(self) -> WallIndex:
        return WallIndex(self.start, self.end, self.before, self.after)

    def coordinates(self, points: Tensor, wall: Tensor) -> tuple[Tensor, Tensor]:
        """Return how far `[E]` each point `[E, 2]` lies along and in front of its `wall` `[E]`."""
        offset, tangent = points - gather(self.start, wall), gather(self.tangent, wall)
        return dot(tangent, offset), cross(tangent, offset)

    def nearest(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """Return the distance `[N]` to the boundary, negative off the floor, and its gradient."""
        if len(self.span) == 0:
            return torch.full_like(position[:, 0], _FAR), torch.zeros_like(position)
        position = self.site.wrap(position)
        wall = self._nearest_wall(position.detach())
        offset, tangent = position - gather(self.start, wall), gather(self.tangent, wall)
        along, span = dot(offset, tangent), pick(self.span, wall)
        away = offset - along.clamp(min=0).minimum(span)[:, None] * tangent
        # Beyond a wall's end, the floor is on the side to which the corner points.
        facing = gather(self._facing, 3 * wall + (along > 0) + (along > span))
        distance = length(away) * (1 - 2 * (dot(away, facing) < 0))
        touching = (distance.square() < 1e4 * TINY)[:, None]
        return distance, facing.where(touching, away / distance[:, None])

    @torch.no_grad()
    def separate(self, start: Tensor, offset: Tensor) -> Tensor:
        """Return whether `[N]` the line from `start` to `start + offset` `[N, 2]` passes a wall.

        It must leave the floor and come back. One crossing is only a track that is off the floor.
        """
        if not self.can_hide:
            return torch.zeros_like(start[:, 0], dtype=torch.bool)
        parts = zip(start.split(_LINES), offset.split(_LINES), strict=True)
        return torch.cat([self._separate(*part) for part in parts])

    @torch.no_grad()
    def hide(self, start: Tensor, goal: Tensor) -> Tensor:
        """Return whether `[N]` a wall stands between each `start` and its `goal` `[N, 2]`.

        A goal on the far face of a wall is hidden, though the line to it never regains the floor.
        """
        if self.can_hide:
            distance, inward = self.nearest(goal)
            before = goal + _SKIN * inward
            far_face = (distance.abs() < _SKIN / 4) & (dot(start - goal, inward) < 0)
            # Not in a corner: the end of an exit may be reached around the jamb of its door.
            far_face &= self.nearest(before)[0] - distance > 0.85 * _SKIN
            goal = before.where(far_face[:, None], goal)
        return self.separate(start, goal - start)

    @cached_property
    def can_hide(self) -> bool:
        """Whether a corner juts into the floor, or it is in parts. If not, all see each other."""
        juts = bool((cross(self.before, self.tangent) < 0).any())
        in_parts = shapely.get_num_geometries(self.site.walkable) > 1
        return juts or in_parts or (self.site.periodic != "none" and len(self.span) > 2)

    def onto_floor(self, position: Tensor) -> Tensor:
        """Move points `[N, 2]` that are on or behind a wall to just in front of it."""
        distance, inward = self.nearest(position)
        return position + (_SKIN - distance).clamp(min=0)[:, None] * inward

    def allow(self, position: Tensor, move: Tensor, distance: Tensor | None = None) -> Tensor:
        """Return what walls leave of a `move` `[N, 2]`: it slides along one, and stops at two.

        `distance` `[N]` is that of `nearest`, for a caller who has it already.
        """
        who = self._within_reach(position, move, distance)
        if len(who) == 0:
            return move
        position, tried = position[who], move[who]
        share, wall = self._first_hit(position, tried)
        hit, normal = share < 1, self.normal[wall]
        if not hit.any():
            return move
        # A slide leans slightly off its wall, or rounding could count it as a second hit.
        slide = tried - 1.01 * (hit * dot(tried, normal))[:, None] * normal
        slide = slide * (self._first_hit(position, slide)[0] == 1)[:, None]
        return move.index_copy(0, who, slide)

    def hold(self, position: Tensor, move: Tensor) -> Tensor:
        """Return what walls leave of a whole step's `move` `[N, 2]`, as one straight line.

        A step is too long to refuse, as `allow` does with a sub-step. It ends just in front of the
        first wall, as far along it as it would have gone, or at any second wall in that line. Walls
        hold from the front only, so whoever is off the floor can walk back on.
        """
        who = self._within_reach(position, move)
        if len(who) == 0:
            return move
        position, slide = position[who], move[who]
        share, wall = self._first_hit(position, slide)
        if (share < 1).any():
            normal, direct = self.normal[wall], share[:, None] * slide
            slide = slide - (1.01 * (1 - share) * dot(slide, normal))[:, None] * normal
            slide = slide * self._first_hit(position, slide)[0][:, None]
            # In a narrow door, the line to the end of a slide can be barred at once by the jamb.
            slide = slide.where((length(slide) >= length(direct))[:, None], direct)
        if self.site.periodic != "none":
            # Walls end shortly beyond a seam, where a long stride could still pass one.
            escapes = (self.nearest(position)[0] > 0) & (self.nearest(position + slide)[0] < 0)
            slide = slide * ~escapes[:, None]
        return move.index_copy(0, who, slide)

    @cached_property
    @torch.inference_mode(False)
    def _facing(self) -> Tensor:
        """The direction `[3 W, 2]` towards the floor at each wall's start, middle and end."""
        sides = torch.stack([self.before, self.tangent, self.after], dim=1)
        return _by_column(unit(left(sides + self.tangent[:, None])).flatten(0, 1))

    def _nearest_wall(self, position: Tensor) -> Tensor:
        if len(position) * len(self.span) <= _FEW_PAIRS:
            offset = (position.T[..., None] - self.start.T[:, None]).permute(1, 2, 0)
            return _squared_distance(offset, self.tangent, self.span).argmin(1)
        person, wall = self.index.nearest(position)
        offset = gather(position, person) - gather(self.start, wall)
        squared = _squared_distance(offset, gather(self.tangent, wall), pick(self.span, wall))
        return pick(wall, least(squared, person, len(position))[1])

    def _separate(self, start: Tensor, offset: Tensor) -> Tensor:
        line, wall = self.index.along(start, offset, 0)
        origin, way = gather(start, line), gather(offset, line)
        first, second = gather(self.start, wall) - origin, gather(self.end, wall) - origin
        # Both walls of a corner put it on the same side, so no line slips through between them.
        right, other = cross(way, first), cross(way, second)
        leaves, enters = (right <= 0) & (other > 0), (right > 0) & (other <= 0)
        share = cross(first, second) / (other - right)
        between = (share > 0) & (share < 1)
        crossed = torch.zeros(2, len(start), dtype=torch.bool, device=start.device)
        found = (between & (leaves | enters)).nonzero()[:, 0]
        crossed[pick(leaves, found).long(), pick(line, found)] = True
        return crossed[0] & crossed[1]

    @torch.no_grad()
    def _within_reach(
        self, position: Tensor, move: Tensor, distance: Tensor | None = None
    ) -> Tensor:
        """Return the index of those whose move could take them to a wall."""
        if len(self.span) == 0:
            return position.new_zeros(0, dtype=torch.long)
        distance = self.nearest(position)[0] if distance is None else distance
        return (distance.abs() < length(move) + 2 * _SKIN).nonzero()[:, 0]

    @torch.no_grad()
    def _first_hit(self, position: Tensor, move: Tensor) -> tuple[Tensor, Tensor]:
        """Return the share `[N]` of each move that is free, and the wall `[N]` that ends it."""
        person, wall = self.index.along(position, move, 2 * _SKIN)
        if len(wall) == 0:
            return torch.ones_like(move[:, 0]), wall.new_zeros(len(move))
        along, front = self.coordinates(gather(position, person), wall)
        tangent, stride = gather(self.tangent, wall), gather(move, person)
        closing = cross(stride, tangent)
        share = (front - _SKIN).clamp(min=0) / closing.clamp(min=TINY)
        crossing = (front.clamp(min=0) / closing.clamp(min=TINY)).clamp(max=1)
        along = along + crossing * dot(stride, tangent)
        within = (along > -_SKIN / 2) & (along < pick(self.span, wall) + _SKIN / 2)
        hits = within & (closing > 0) & (front > -_SKIN / 4) & (share < 1)
        first, which = least(share.where(hits, 1), person, len(move))
        return first.clamp(max=1), pick(wall, which)


@once_per_site
@torch.inference_mode(False)  # cached tensors may later take part in autograd
def _walls(site: Site, device: torch.device, dtype: torch.dtype) -> Walls:
    rings = outlines(site.walkable.simplify(_IN_LINE))
    start, end, later, earlier = (
        torch.from_numpy(np.concatenate([np.roll(ring, shift, axis=0) for ring in rings]))
        for shift in (0, -1, -2, 1)
    )
    solid, tangent = ~_on_seam(site, start, end) & site.walled, unit(end - start)
    opens, closes = _on_seam(site, earlier, start)[:, None], _on_seam(site, end, later)[:, None]
    before, after = (
        tangent.where(opens, unit(start - earlier)),
        tangent.where(closes, unit(later - end)),
    )
    start, end = start - _OVERHANG * opens * tangent, end + _OVERHANG * closes * tangent
    span = length(end - start)[solid].to(device, dtype)
    start, end, tangent, normal, before, after = (
        _by_column(part[solid].to(device, dtype))
        for part in (start, end, tangent, left(tangent), before, after)
    )
    at_seam = torch.cat([opens, closes], dim=1)[solid].to(device)
    return Walls(start, end, tangent, normal, span, before, after, at_seam, site)


def _squared_distance(offset: Tensor, tangent: Tensor, span: Tensor) -> Tensor:
    """Return it `[...]` for points at `offset` `[..., 2]` from the start of walls."""
    along, front = dot(tangent, offset), cross(tangent, offset)
    beyond = along - along.clamp(min=0).minimum(span)
    return beyond.square_().addcmul_(front, front)


def _by_column(vectors: Tensor) -> Tensor:
    """Store all x and then all y, so that `gather` has nothing to copy."""
    return vectors.T.contiguous().T


def _on_seam(site: Site, start: Tensor, end: Tensor) -> Tensor:
    """Return which edges `[K]` lie along an end of a periodic axis."""
    ends = start.new_tensor(site.walkable.bounds).view(2, 1, 2)
    return ((start == ends) & (end == ends) & (start.new_tensor(site.period) > 0)).any(2).any(0)
