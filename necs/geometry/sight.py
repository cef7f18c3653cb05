"""Where on the mesh a person stands, and which corners they see from there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from necs.geometry import corners
from necs.geometry.corner_graph import CornerGraph
from necs.geometry.mesh import Mesh
from necs.geometry.quadtree import Quadtree
from necs.geometry.vectors import expand, gather, least, length, nearest_on_segment, pick
from necs.geometry.walls import Walls

_FEW = 4  # triangles in a cell that is not worth splitting
_FINEST = 0.5  # m, the radius of a cell that is never split
_ASTRAY = 0.02  # m from a triangle, within which a point still counts as in it


def tolerance(mesh: Mesh, like: Tensor) -> float:
    """Return the distance in m that rounding can hide on this site."""
    return max(4 * torch.finfo(like.dtype).eps * float(np.abs(mesh.start).max()), 1e-8)


class Locator:
    """Finds the triangle of a point."""

    def __init__(self, mesh: Mesh, walls: Walls, like: Tensor) -> None:
        self._walls, self._tolerance = walls, tolerance(mesh, like)
        start, along = mesh.triangles, mesh.along.reshape(-1, 3, 2)
        tangent = along / np.linalg.norm(along, axis=2, keepdims=True)
        low, high = start.min(1), start.max(1)

        def rule(
            centre: np.ndarray, radius: float, cell: np.ndarray, triangle: np.ndarray
        ) -> tuple[np.ndarray, bool]:
            point, reach = centre[cell], radius + _ASTRAY
            inside = corners.cross(tangent[triangle], point[:, None] - start[triangle]) > -reach
            boxed = (point > low[triangle] - reach) & (point < high[triangle] + reach)
            return inside.all(1) & boxed.all(1), radius > _FINEST

        self._tree = Quadtree.build(mesh.start, len(start), rule, _FEW, like)
        self._triangles = torch.from_numpy(start.copy()).to(like)
        edges = np.concatenate([start, tangent], axis=2).transpose(0, 2, 1).reshape(-1, 12)
        self._edges = torch.from_numpy(edges).to(like)

    def locate(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Return the triangle `[N]` of `points` `[N, 2]`, and the points moved onto the floor."""
        outside, triangle = self._best(points)
        off = (outside > self._tolerance).nonzero()[:, 0]
        if len(off) == 0:
            return triangle, points
        moved = self._walls.onto_floor(points[off])
        outside, found = self._best(moved)
        # The mesh ignores the finest detail of walls, and has thin ones of its own across gaps.
        ends = self._triangles[found]
        feet = nearest_on_segment(moved[:, None], ends, ends.roll(1, 1))
        foot = feet[
            torch.arange(len(off), device=off.device), length(feet - moved[:, None]).argmin(1)
        ]
        moved = foot.where((outside > 0)[:, None], moved)
        return triangle.index_copy(0, off, found), points.index_copy(0, off, moved)

    def _best(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Return how far `[N]` each point is outside the triangle `[N]` that holds it best."""
        point, triangle = self._tree.pairs(points)
        if len(point) == 0:
            return torch.full_like(points[:, 0], torch.inf), point.new_zeros(len(points))
        x, y, along_x, along_y = pick(self._edges, triangle).T.contiguous().view(4, 3, -1)
        at_x, at_y = gather(points, point).T
        outside = ((at_x - x) * along_y - (at_y - y) * along_x).amax(0)
        outside, which = least(outside, point, len(points))
        return outside, pick(triangle, which)


class Sighting(NamedTuple):
    """The windows of the triangles in which people stand, in B blocks of K."""

    person: Tensor  # [B]
    corner: Tensor  # [B, K] int32
    x: Tensor  # [B, K] m from the person to the corner
    y: Tensor  # [B, K] m
    distance: Tensor  # [B, K] m; very long where the person is not in the window


@dataclass(frozen=True, eq=False)
class Windows:
    """The windows of a `CornerGraph`, as tensors."""

    first: Tensor  # [T], the first block of each triangle
    blocks: Tensor  # [T]
    corner: Tensor  # [B, K] int32
    shape: Tensor  # [5, B, K]: x and y of the corner and of the wedge's axis, sin(half the opening)
    tolerance: float  # m

    HIDDEN = 1e12  # m

    @staticmethod
    def of(graph: CornerGraph, like: Tensor) -> "Windows":
        shape = like.new_empty(5, *graph.corner.shape)
        for axis, wave in enumerate((np.cos, np.sin)):
            shape[axis] = torch.from_numpy(graph.mesh.corners.position[graph.corner, axis])
            shape[2 + axis] = torch.from_numpy(wave(graph.middle))
        shape[4] = torch.from_numpy(np.sin(graph.half))
        parts = graph.blocks.cumsum() - graph.blocks, graph.blocks, graph.corner
        first, blocks, corner = (torch.from_numpy(part).to(like.device) for part in parts)
        return Windows(first, blocks, corner, shape, tolerance(graph.mesh, like))

    def seen_from(self, points: Tensor, triangle: Tensor) -> Sighting:
        person, block = expand(pick(self.first, triangle), pick(self.blocks, triangle))
        x, y, axis_x, axis_y, opening = (pick(part, block) for part in self.shape)
        at_x, at_y = gather(points, person).T[..., None]
        x, y = x.sub_(at_x), y.sub_(at_y)
        distance = (x * x).addcmul_(y, y).sqrt_()
        aside = axis_x.mul_(y).addcmul_(axis_y, x, value=-1).abs_()
        # In arithmetic, which a CPU does several times faster than choosing by a mask.
        hidden = aside.addcmul_(opening, distance, value=-1).gt_(self.tolerance)
        return Sighting(
            person, pick(self.corner, block), x, y, distance.add_(hidden, alpha=self.HIDDEN)
        )
