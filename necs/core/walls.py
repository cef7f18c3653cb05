"""A site's boundary as tensors."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely
import torch
from torch import Tensor

from necs.core.site import Site
from necs.core.vectors import TINY, dot, left, length, nearest_on_segment, unit

_SKIN = 0.01  # m kept from a wall, so that rounding never puts anybody behind it


def outlines(site: Site) -> list[np.ndarray]:
    """Return the corners `[K, 2]` of each ring, ordered so that the floor lies to the left."""
    polygon = shapely.orient_polygons(shapely.remove_repeated_points(site.walkable))
    return [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(polygon)]


@dataclass(frozen=True, eq=False)
class Walls:
    """W straight walls."""

    start: Tensor  # [W, 2] m
    end: Tensor  # [W, 2] m
    tangent: Tensor  # [W, 2]
    normal: Tensor  # [W, 2], towards the floor
    span: Tensor  # [W] m

    @staticmethod
    def of(site: Site, like: Tensor) -> "Walls":
        """Return the walls of `site` with the device and precision of `like`."""
        return _walls(site, like.device, like.dtype)

    def coordinates(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """Return how far each point `[N, 2]` lies along and in front of each wall, `[N, W]`."""
        along = position @ self.tangent.T - dot(self.start, self.tangent)
        return along, position @ self.normal.T - dot(self.start, self.normal)

    def contains(self, position: Tensor) -> Tensor:
        """Return whether each point `[N, 2]` is on the floor, by the crossings of a ray."""
        x, y = position[:, :1], position[:, 1:]
        rise = self.end - self.start
        slope = rise[:, 0] / torch.where(rise[:, 1] == 0, 1, rise[:, 1])
        level = (self.start[:, 1] > y) != (self.end[:, 1] > y)
        return (level & (x < self.start[:, 0] + (y - self.start[:, 1]) * slope)).sum(1) % 2 == 1

    def nearest(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """Return the distance `[N]` to the boundary, negative off the floor, and its gradient."""
        along, front = self.coordinates(position.detach())
        beyond = along - torch.minimum(along.clamp(min=0), self.span)
        wall = (beyond.square() + front.square()).min(1).indices
        away = position - nearest_on_segment(position, self.start[wall], self.end[wall])
        side = torch.where(self.contains(position.detach()), 1.0, -1.0)
        touching = (dot(away, away) < 1e4 * TINY)[:, None]
        inward = torch.where(touching, self.normal[wall], unit(away) * side[:, None])
        return side * length(away), inward

    def onto_floor(self, position: Tensor) -> Tensor:
        """Move points `[N, 2]` that are on or behind a wall to just in front of it."""
        distance, inward = self.nearest(position)
        return position + (_SKIN - distance).clamp(min=0)[:, None] * inward

    def allow(self, position: Tensor, move: Tensor) -> Tensor:
        """Return what walls leave of a `move` `[N, 2]`: it slides along one, and stops at two."""
        hit, wall = self._first_hit(position, move)
        if not hit.any():
            return move
        normal = self.normal[wall]
        # A slide leans slightly off its wall, or rounding could count it as a second hit.
        slide = move - 1.01 * (hit * dot(move, normal))[:, None] * normal
        return slide * ~self._first_hit(position, slide)[0][:, None]

    @torch.no_grad()
    def _first_hit(self, position: Tensor, move: Tensor) -> tuple[Tensor, Tensor]:
        along, front = self.coordinates(position)
        closing = -move @ self.normal.T
        share = (front - _SKIN).clamp(min=0) / closing.clamp(min=TINY)
        crossing = (front.clamp(min=0) / closing.clamp(min=TINY)).clamp(max=1)
        along = along + crossing * (move @ self.tangent.T)
        within = (along > -_SKIN / 2) & (along < self.span + _SKIN / 2)
        hits = within & (closing > 0) & (front > -_SKIN / 4) & (share < 1)
        first, wall = torch.where(hits, share, 2).min(1)
        return first < 1, wall


@lru_cache(maxsize=16)
@torch.inference_mode(False)  # cached tensors may later take part in autograd
def _walls(site: Site, device: torch.device, dtype: torch.dtype) -> Walls:
    rings = outlines(site)
    start = torch.from_numpy(np.concatenate(rings))
    end = torch.from_numpy(np.concatenate([np.roll(ring, -1, axis=0) for ring in rings]))
    tangent = unit(end - start)
    parts = (start, end, tangent, left(tangent), length(end - start))
    return Walls(*(part.to(device, dtype) for part in parts))
