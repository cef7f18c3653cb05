"""Which corners see each other, and which parts of the floor see each corner."""

from collections.abc import Iterator
from dataclasses import dataclass
from multiprocessing import parent_process

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra

from necs.geometry.corners import cross, dot
from necs.geometry.mesh import Beams, Mesh, View
from necs.machine.progress import ProgressBar

BLOCK = 16  # windows, which are stored and tested together
_SOURCES = 256  # corners that look at once, which bounds memory
_EFFORT = 120  # triangles that a corner lights before it stops looking through slits
_SLANT = 0.15  # rad by which a line may miss being a tangent, as one beside a slit does
_NEAR = 1.0  # m within which a corner matters from all sides, if its door is no wider


@dataclass(frozen=True, eq=False)
class CornerGraph:
    """A shortest way runs from corner to corner, and touches each as a tangent.

    A window is the wedge of a triangle that sees a corner. Only the windows from which a way could
    touch the corner are kept, and those near it.
    """

    mesh: Mesh
    doors: np.ndarray  # [C, 2] m from each corner to the wall across from it; zero for none
    lengths: csr_array  # [C, C] m
    blocks: np.ndarray  # [T], how many blocks of windows each triangle has
    corner: np.ndarray  # [B, BLOCK]
    middle: np.ndarray  # [B, BLOCK] rad, the direction of a wedge from its corner
    half: np.ndarray  # [B, BLOCK] rad, half its opening; negative in an unused slot

    @staticmethod
    def of(mesh: Mesh) -> "CornerGraph":
        doors, position = mesh.corners.doors(), mesh.corners.position
        near = np.hypot(*doors.T).clip(min=_NEAR)
        windows, pairs = [], []
        for first in with_progress(len(position), _SOURCES, "Finding routes", "corner"):
            edge = np.flatnonzero((mesh.corner >= first) & (mesh.corner < first + _SOURCES))
            view = _look_around(
                mesh, mesh.beams(position, mesh.corner[edge], mesh.next[edge]), near
            )
            source, edge, right, left = view.windows[:4]
            numbers = (part.astype(np.int32) for part in (edge // 3, source))
            windows.append((*numbers, (right + left) / 2, (left - right) / 2))
            pairs.append(_tangents(mesh, view.corners).astype(np.int32))
        one, other = np.concatenate(pairs, axis=1)
        sees = csr_array((np.ones(len(one), dtype=bool), (one, other)), (len(position),) * 2)
        lengths = (sees + sees.T).astype(float)
        lengths.data = np.hypot(*np.subtract(*(position[end] for end in lengths.nonzero())).T)
        columns = list(map(np.concatenate, zip(*windows, strict=True)))
        del windows
        return CornerGraph(mesh, doors, lengths, *_in_blocks(len(mesh.triangles), *columns))

    def distances(self, goals: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Return the way `[G, C]` in m from each corner to `goals` `[G, 2]`, which see `seen`.

        It is exact for every corner at which a shortest way can bend, and too long for others.
        """
        position = self.mesh.corners.position
        size = len(position)
        goal, corner = np.divmod(np.unique(seen[0] * size + seen[1]), size)
        span = np.hypot(*(goals[goal] - position[corner]).T).clip(min=1e-12)
        graph = vstack([self.lengths, csr_array((span, (goal, corner)), (len(goals), size))], "csr")
        graph.resize(size + len(goals), size + len(goals))
        return dijkstra(graph, indices=size + np.arange(len(goals)))[:, :size]


def with_progress(total: int, chunk: int, title: str, unit: str) -> Iterator[int]:
    """Yield where each chunk begins. A bar appears only if the work takes over two seconds."""
    in_a_worker = parent_process() is not None  # whose bar would break into its parent's
    with ProgressBar(
        total=total, desc=title, unit=unit, delay=2, leave=False, disable=in_a_worker
    ) as bar:
        for first in range(0, total, chunk):
            yield first
            bar.update(min(chunk, total - first))


def _look_around(mesh: Mesh, beams: Beams, near: np.ndarray) -> View:
    corners = mesh.corners
    outward = corners.arriving - corners.leaving
    facing = np.arctan2(outward[:, 1], outward[:, 0])
    # Within this angle of where a corner points, both its walls are seen, and it is no tangent.
    blind = np.arccos((np.hypot(*outward.T) / 2).clip(max=1)) - _SLANT

    def wanted(beams: Beams) -> np.ndarray:
        source = beams.source
        right = (beams.right - facing[source] + np.pi) % (2 * np.pi) - np.pi
        tangent = (right < -blind[source]) | (right + beams.left - beams.right > blind[source])
        start, along = mesh.start[beams.edge] - corners.position[source], mesh.along[beams.edge]
        foot = start - (dot(start, along) / dot(along, along)).clip(-1, 0)[:, None] * along
        return tangent | (dot(foot, foot) < near[source] ** 2)

    return mesh.look(corners.position, beams, _EFFORT, wanted)


def _tangents(mesh: Mesh, pairs: np.ndarray) -> np.ndarray:
    """Keep the pairs `[2, S]` of corners whose line is about a tangent to both."""
    corners = mesh.corners
    line = corners.position[pairs[1]] - corners.position[pairs[0]]
    margin = _SLANT * np.hypot(*line.T)
    keep = np.ones(len(line), dtype=bool)
    for end in pairs:
        first, second = cross(corners.arriving[end], line), cross(corners.leaving[end], line)
        keep &= (first * second <= 0) | (np.minimum(np.abs(first), np.abs(second)) < margin)
    return pairs[:, keep]


def _in_blocks(triangles: int, triangle: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
    """Return the blocks of each triangle, and then the windows' `columns` laid out in those."""
    order, count = triangle.argsort(stable=True), np.bincount(triangle, minlength=triangles)
    blocks = -(-count // BLOCK)
    unused = BLOCK * blocks - count
    slot = np.arange(len(order)) + (unused.cumsum() - unused)[triangle[order]]
    tables = [blocks]
    for column, padding in zip(columns, (0, 0, -1), strict=True):
        table = np.full(BLOCK * blocks.sum(), padding, dtype=column.dtype)
        table[slot] = column[order]
        tables.append(table.reshape(-1, BLOCK))
    return tables
