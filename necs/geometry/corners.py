"""The corners that routes bend around, and the gaps between them and other walls."""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from necs.geometry.site import Site, once_per_site
from necs.geometry.walls import outlines

WIDEST_DOOR = 6.0  # m; across more, a corner stands in the open
_PLUG = 0.001  # m, half the thickness of the wall that closes a gap
_TWO = 0.45  # m², the least floor on which two people stand
_DETAIL = 0.003  # m of the outline that routes ignore; less than people keep from walls


@dataclass(frozen=True, eq=False)
class Corners:
    """The C corners that jut into a floor, and all its W walls."""

    position: np.ndarray  # [C, 2] m
    arriving: np.ndarray  # [C, 2], the tangent of the wall that ends there
    leaving: np.ndarray  # [C, 2], and of the wall that starts there
    walls: np.ndarray  # [W, 2, 2] m, from start to end
    own: np.ndarray  # [C, 2], the numbers of those two walls

    @staticmethod
    def of(floor: BaseGeometry) -> "Corners":
        rings = outlines(floor)
        start = np.concatenate(rings)
        numbers = np.split(np.arange(len(start)), np.cumsum([len(ring) for ring in rings])[:-1])
        earlier, later = (np.concatenate([np.roll(n, by) for n in numbers]) for by in (1, -1))
        tangent = start[later] - start
        tangent /= np.hypot(*tangent.T)[:, None]
        juts = np.flatnonzero(cross(tangent[earlier], tangent) < 0)
        walls, own = np.stack([start, start[later]], 1), np.stack([earlier[juts], juts], 1)
        return Corners(start[juts], tangent[earlier[juts]], tangent[juts], walls, own)

    def gaps(self, widest: float, slant: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the corner `[G]` of each gap under `widest` m, and the vector `[G, 2]` across it.

        A gap runs from a corner to the nearest point of another wall, and leans towards the
        corner's own walls by an angle whose sine is at most `slant`.
        """
        tree = shapely.STRtree(shapely.linestrings(self.walls))
        corner, wall = tree.query(
            shapely.box(*(self.position - widest).T, *(self.position + widest).T)
        )
        start, along = self.walls[wall, 0], self.walls[wall, 1] - self.walls[wall, 0]
        offset = self.position[corner] - start
        across = (dot(offset, along) / dot(along, along)).clip(0, 1)[:, None] * along - offset
        width = np.hypot(*across.T)
        lean = np.maximum(-dot(across, self.arriving[corner]), dot(across, self.leaving[corner]))
        other = (self.own[corner] != wall[:, None]).all(1) & (cross(along, offset) > -1e-9)
        found = other & (width < widest) & (lean <= slant * width + 1e-9)
        return corner[found], across[found]

    def doors(self) -> np.ndarray:
        """Return the vector `[C, 2]` from each corner to the wall across from it; zero for none."""
        corner, across = self.gaps(WIDEST_DOOR + 1e-6, slant=0.95)
        order = np.hypot(*across.T).argsort(stable=True)
        which, first = np.unique(corner[order], return_index=True)
        doors = np.zeros_like(self.position)
        doors[which] = across[order[first]]
        return doors


def passable_floor(floor: shapely.Polygon, width: float) -> BaseGeometry:
    """Return `floor` with a thin wall across every gap under `width` m. It may fall into parts."""
    corners = Corners.of(floor)
    corner, across = corners.gaps(max(width - 1e-6, _PLUG), slant=1e-3)
    if len(corner):
        ends = np.stack([corners.position[corner], corners.position[corner] + across], axis=1)
        plugs = shapely.buffer(shapely.linestrings(ends), _PLUG, cap_style="square")
        floor = floor.difference(shapely.union_all(plugs))
    return floor.simplify(_DETAIL)


def gaps_under(floor: BaseGeometry, width: float) -> np.ndarray:
    """Return the polygons of `floor` that lie between walls under `width` m apart."""
    half = width / 2 - _PLUG
    roomy = floor.buffer(-half, join_style="mitre").buffer(half + 1e-6, join_style="mitre")
    return shapely.get_parts(floor.difference(roomy))


@once_per_site
def narrows(site: Site, width: float) -> BaseGeometry:
    """Return the passages under `width` m wide that hold two people, ready for tests of points."""
    gaps = gaps_under(site.walkable, width)
    found = shapely.union_all(gaps[site.walled & (shapely.area(gaps) > _TWO)])
    shapely.prepare(found)
    return found


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]


def unit(vectors: np.ndarray) -> np.ndarray:
    """Return `vectors` `[n, 2]` at length 1, but for those of no length, which stay zero."""
    return vectors / np.hypot(*vectors.T).clip(min=1e-9)[:, None]


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
