"""The floor cut into triangles, and what can be seen from a point on it.

Sight is worked out by triangular expansion (Bungiu et al. 2014), for many points at once. It is
part of the set-up of routes, and so in NumPy. Angles are anticlockwise from the x axis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from necs.geometry.corners import Corners, cross, dot

_HAIR = 1e-9  # rad
_DETOUR = 0.01  # of a way's length; see `Mesh.look`
_ASIDE = 0.4  # rad; likewise


class Beams(NamedTuple):
    """B wedges of sight, each at the edge through which it leaves a triangle."""

    source: np.ndarray  # [B]
    edge: np.ndarray  # [B]
    right: np.ndarray  # [B] rad
    left: np.ndarray  # [B] rad, at most π more
    slit: np.ndarray  # [B] m from the source, beyond which a corner passed can stand in for it

    def only(self, keep: np.ndarray) -> "Beams":
        index = np.flatnonzero(keep)
        return Beams(*(part[index] for part in self))

    @staticmethod
    def join(parts: "list[Beams]") -> "Beams":
        return Beams(*map(np.concatenate, zip(*parts, strict=True)))


class View(NamedTuple):
    windows: Beams  # each lights a part of the triangle to which its edge belongs
    ends: Beams  # each ends at its edge
    corners: np.ndarray  # [2, S]: a source, and a corner that it sees


class Mesh:
    """T anticlockwise triangles. Edge 3t + k runs from vertex k of triangle t to the next."""

    def __init__(self, floor: BaseGeometry) -> None:
        self.corners = Corners.of(floor)
        pieces = shapely.orient_polygons(shapely.constrained_delaunay_triangles(floor))
        self.triangles = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]  # [T, 3, 2] m
        self.start = self.triangles.reshape(-1, 2)  # [3T, 2] m
        edge = np.arange(len(self.start))
        self.next = edge - edge % 3 + (edge + 1) % 3
        self.along = self.start[self.next] - self.start
        points = np.concatenate([self.start, self.corners.position]) @ [1, 1j]
        vertex, jutting = np.split(np.unique(points, return_inverse=True)[1], [len(edge)])
        number = np.full(len(points), -1)
        number[jutting] = np.arange(len(jutting))
        self.corner = number[vertex]  # [3T], at which each edge starts; -1 if it does not jut
        code, back = (
            vertex * len(points) + vertex[self.next],
            vertex[self.next] * len(points) + vertex,
        )
        order = code.argsort()
        twin = order[np.searchsorted(code, back, sorter=order) % len(order)]
        self.twin = np.where(code[twin] == back, twin, -1)  # [3T]; -1 along a wall

    def strictly_inside(self, points: np.ndarray, triangle: np.ndarray) -> np.ndarray:
        """Return `points` `[K, 2]`, each moved off the edges of its `triangle` `[K]` if on one."""
        vertices, along = self.triangles[triangle], self.along.reshape(-1, 3, 2)[triangle]
        weight = cross(along, points[:, None] - vertices).clip(min=0)
        weight += 1e-7 * weight.sum(1, keepdims=True) + 1e-30
        inside = (weight[..., None] * np.roll(vertices, 1, axis=1)).sum(1)
        return inside / weight.sum(1, keepdims=True)

    def beams(self, sources: np.ndarray, source: np.ndarray, edge: np.ndarray) -> Beams:
        """Return the wedge in which each `source` `[B]` sees an `edge` of its own triangle."""
        ends = edge, self.next[edge]
        first, second = (self.start[end] - sources[source] for end in ends)
        right = np.arctan2(first[:, 1], first[:, 0])
        left = right + np.arctan2(np.abs(cross(first, second)), dot(first, second))
        corner = np.minimum(self._to_corner(edge, first), self._to_corner(ends[1], second))
        return Beams(source, edge, right, left, _slit(corner, left - right))

    def look(
        self,
        sources: np.ndarray,
        beams: Beams,
        effort: int,
        wanted: Callable[[Beams], np.ndarray] | None = None,
    ) -> View:
        """Follow `beams` from `sources` `[K, 2]` to the walls, or for as long as they are `wanted`.

        In a hall of pillars nearly everything sees everything, through slits. So once a source has
        lit `effort` triangles, a beam ends where the way by a corner that it has passed is longer
        by under `_DETOUR`, and sets off under `_ASIDE` from the direct one.
        """
        windows, ends, lit = [beams], [], np.zeros(len(sources), dtype=int)
        seen = [
            np.stack([beams.source, self.corner[e]]) for e in (beams.edge, self.next[beams.edge])
        ]
        while len(beams.edge):
            stops = self.twin[beams.edge] < 0
            lit += np.bincount(beams.source, minlength=len(lit))
            if (busy := lit[beams.source] > effort).any():
                stops |= busy & self._is_slit(sources, beams)
            ends.append(beams.only(stops))
            beams = beams.only(~stops if wanted is None else ~stops & wanted(beams))
            windows.append(beams := beams._replace(edge=self.twin[beams.edge]))
            beams, corners = self._cross_triangle(sources, beams)
            seen.append(corners)
        corners = np.concatenate(seen, axis=1)
        return View(Beams.join(windows), Beams.join(ends), corners[:, corners[1] >= 0])

    def _cross_triangle(self, sources: np.ndarray, beams: Beams) -> tuple[Beams, np.ndarray]:
        """Part beams that enter a triangle at its far vertex; return them, and who sees that."""
        source, entry, right, left, slit = beams
        rightward = self.next[entry]
        leftward = self.next[rightward]
        apex = self.start[leftward] - sources[source]
        angle = np.arctan2(apex[:, 1], apex[:, 0])
        angle += 2 * np.pi * np.round(((right + left) / 2 - angle) / (2 * np.pi))
        sees = (angle >= right - _HAIR) & (angle <= left + _HAIR)
        corner = np.where(sees, self._to_corner(leftward, apex), np.inf)
        halves = (
            (rightward, right, np.minimum(left, angle)),
            (leftward, np.maximum(right, angle), left),
        )
        parts = Beams.join(
            [Beams(source, e, a, b, np.minimum(slit, _slit(corner, b - a))) for e, a, b in halves]
        )
        corners = np.stack([source[sees], self.corner[leftward[sees]]])
        return parts.only(parts.left - parts.right > _HAIR), corners

    def _to_corner(self, edge: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return np.where(self.corner[edge] >= 0, np.sqrt(dot(offset, offset)), np.inf)

    def _is_slit(self, sources: np.ndarray, beams: Beams) -> np.ndarray:
        start, along = self.start[beams.edge] - sources[beams.source], self.along[beams.edge]
        slant = np.maximum(*(cross(direction(side), along) for side in (beams.right, beams.left)))
        # The beam meets its edge at a distance of cross(start, along) / slant.
        return cross(start, along) > beams.slit * slant.clip(min=1e-12)


def _slit(corner: np.ndarray, opening: np.ndarray) -> np.ndarray:
    """Return the distance beyond which a `corner` beside a beam can stand in for its source.

    If the corner appears at an angle β from the source, the way by it is longer by a share of at
    most β × opening / 2.
    """
    return corner * (1 + np.maximum(opening / _ASIDE, opening**2 / (2 * _DETOUR)))


def direction(angle: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)
