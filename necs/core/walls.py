"""A site's boundary as tensors."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely
import torch
from torch import Tensor

from necs.core.site import Site
from necs.core.vectors import TINY, dot, gather, left, length, nearest_on_segment, unit

_SKIN = 0.01  # m kept from a wall, so that rounding never puts anybody behind it
_FAR = 1e3  # m to the nearest wall of a site that has none
_OVERHANG = 2.0  # m by which walls run on past a seam, so that no stride slips around their end


def outlines(site: Site) -> list[np.ndarray]:
    """Return the corners `[K, 2]` of each ring, ordered so that the floor lies to the left."""
    polygon = shapely.orient_polygons(shapely.remove_repeated_points(site.walkable))
    return [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygon)]


@dataclass(frozen=True, eq=False)
class Walls:
    """W straight walls, each with the floor on its left. Seams and the edge of a view are none."""

    start: Tensor  # [W, 2] m
    end: Tensor  # [W, 2] m
    tangent: Tensor  # [W, 2]
    normal: Tensor  # [W, 2], towards the floor
    span: Tensor  # [W] m
    before: Tensor  # [W, 2], the tangent of the wall that ends here; at a seam, the wall's own
    after: Tensor  # [W, 2], likewise of the wall that follows
    outline: Tensor  # [K, 2, 2] m, the ends of every edge of the polygon, seams included
    site: Site

    @staticmethod
    def of(site: Site, like: Tensor) -> "Walls":
        """Return the walls of `site` with the device and precision of `like`."""
        return _walls(site, like.device, like.dtype)

    def coordinates(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """Return how far each point `[N, 2]` lies along and in front of each wall, `[N, W]`."""
        # Computed as `[W, N]`: with few walls, a CPU is much faster along the people.
        along = (self.tangent @ position.T).T - dot(self.start, self.tangent)
        return along, (self.normal @ position.T).T - dot(self.start, self.normal)

    def contains(self, position: Tensor) -> Tensor:
        """Return whether each point `[N, 2]` is on the floor, by the crossings of a ray."""
        x, y = self.site.wrap(position).T.contiguous()
        start, end = self.outline[:, 0, None], self.outline[:, 1, None]
        rise = end - start
        slope = rise[..., 0] / torch.where(rise[..., 1] == 0, 1, rise[..., 1])
        level = (start[..., 1] > y) != (end[..., 1] > y)
        return (level & (x < start[..., 0] + (y - start[..., 1]) * slope)).sum(0) % 2 == 1

    def nearest(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """Return the distance `[N]` to the boundary, negative off the floor, and its gradient."""
        if len(self.span) == 0:
            return torch.full_like(position[:, 0], _FAR), torch.zeros_like(position)
        position = self.site.wrap(position)
        along, front = self.coordinates(position.detach())
        beyond = along - torch.minimum(along.clamp(min=0), self.span)
        wall = (beyond.square() + front.square()).min(1).indices
        away = position - nearest_on_segment(
            position, gather(self.start, wall), gather(self.end, wall)
        )
        side = torch.where(self.contains(position.detach()), 1.0, -1.0)
        touching = (dot(away, away) < 1e4 * TINY)[:, None]
        inward = torch.where(touching, gather(self.normal, wall), unit(away) * side[:, None])
        return side * length(away), inward

    def crossings(self, start: Tensor, end: Tensor) -> Tensor:
        """Return how many walls `[N]` the line from each `start` to its `end` `[N, 2]` crosses."""
        (along, front), (along_end, front_end) = self.coordinates(start), self.coordinates(end)
        apart = front * front_end < 0
        along = along + (along_end - along) * front / (front - front_end).where(apart, 1)
        return (apart & (along >= 0) & (along < self.span)).sum(1)

    def onto_floor(self, position: Tensor) -> Tensor:
        """Move points `[N, 2]` that are on or behind a wall to just in front of it."""
        distance, inward = self.nearest(position)
        return position + (_SKIN - distance).clamp(min=0)[:, None] * inward

    def allow(self, position: Tensor, move: Tensor) -> Tensor:
        """Return what walls leave of a `move` `[N, 2]`: it slides along one, and stops at two."""
        who = self._within_reach(position, move)
        if len(who) == 0:
            return move
        position, tried = position[who], move[who]
        share, wall = self._first_hit(position, tried)
        hit, normal = share < 1, self.normal[wall]
        # A slide leans slightly off its wall, or rounding could count it as a second hit.
        slide = tried - 1.01 * (hit * dot(tried, normal))[:, None] * normal
        if hit.any():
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
        position, tried = position[who], move[who]
        share, wall = self._first_hit(position, tried)
        normal = self.normal[wall]
        slide = tried - (1.01 * (1 - share) * dot(tried, normal))[:, None] * normal
        slide = slide * self._first_hit(position, slide)[0][:, None]
        # Walls end shortly beyond a periodic seam, where a long stride could still pass one.
        escapes = self.contains(position) & ~self.contains(position + slide)
        return move.index_copy(0, who, slide * ~escapes[:, None])

    @torch.no_grad()
    def _within_reach(self, position: Tensor, move: Tensor) -> Tensor:
        """Return the index of those whose move could take them to the line of a wall."""
        _, front = self.coordinates(position)
        return (front.abs() < length(move)[:, None] + _SKIN).any(1).nonzero()[:, 0]

    @torch.no_grad()
    def _first_hit(self, position: Tensor, move: Tensor) -> tuple[Tensor, Tensor]:
        """Return the share `[N]` of each move that is free, and the wall `[N]` that ends it."""
        along, front = self.coordinates(position)
        closing = -move @ self.normal.T
        share = (front - _SKIN).clamp(min=0) / closing.clamp(min=TINY)
        crossing = (front.clamp(min=0) / closing.clamp(min=TINY)).clamp(max=1)
        along = along + crossing * (move @ self.tangent.T)
        within = (along > -_SKIN / 2) & (along < self.span + _SKIN / 2)
        hits = within & (closing > 0) & (front > -_SKIN / 4) & (share < 1)
        first, wall = torch.where(hits, share, 1).min(1)
        return first, wall


@lru_cache(maxsize=16)
@torch.inference_mode(False)  # cached tensors may later take part in autograd
def _walls(site: Site, device: torch.device, dtype: torch.dtype) -> Walls:
    rings = outlines(site)
    start, end, later, earlier = (
        torch.from_numpy(np.concatenate([np.roll(ring, shift, axis=0) for ring in rings]))
        for shift in (0, -1, -2, 1)
    )
    outline, solid = torch.stack([start, end], dim=1), ~_on_seam(site, start, end) & site.walled
    tangent = unit(end - start)
    opens, closes = _on_seam(site, earlier, start)[:, None], _on_seam(site, end, later)[:, None]
    before, after = (
        tangent.where(opens, unit(start - earlier)),
        tangent.where(closes, unit(later - end)),
    )
    start, end = start - _OVERHANG * opens * tangent, end + _OVERHANG * closes * tangent
    parts = (start, end, tangent, left(tangent), length(end - start), before, after)
    start, end, tangent, normal, span, before, after = (x[solid].to(device, dtype) for x in parts)
    return Walls(start, end, tangent, normal, span, before, after, outline.to(device, dtype), site)


def _on_seam(site: Site, start: Tensor, end: Tensor) -> Tensor:
    """Return which edges `[K]` lie along an end of a periodic axis."""
    ends = start.new_tensor(site.walkable.bounds).view(2, 1, 2)
    return ((start == ends) & (end == ends) & (start.new_tensor(site.period) > 0)).any(2).any(0)
