"""What is worked out once for each goal: the way to it from every corner, and who can see it."""

import math

import numpy as np
import torch
from torch import Tensor

from necs.geometry import corners
from necs.geometry.corner_graph import CornerGraph, with_progress
from necs.geometry.sight import Locator, tolerance
from necs.geometry.vectors import cross, pick
from necs.machine.hashing import scramble

_GOALS = 256  # worked out at once, which bounds memory
_EFFORT = 1000  # triangles that a goal lights before it stops looking through slits
_MOST_GOALS = 50_000  # that are kept, unless one crowd has more
_MOST_LENGTHS = 30_000_000  # likewise, of goals times corners
_TURN = 2**40  # steps of direction in a full turn


class GoalTable:
    """The G goals that have been asked for so far. It is a cache, and changes no result."""

    def __init__(self, graph: CornerGraph, locator: Locator, like: Tensor) -> None:
        self._graph, self._locator, self._like = graph, locator, like.new_zeros(0)
        self._tolerance = tolerance(graph.mesh, like)
        self._most = min(_MOST_GOALS, _MOST_LENGTHS // len(graph.doors))
        self._clear()

    def rows(self, goals: Tensor) -> Tensor:
        """Return the row `[N]` of each of `goals` `[N, 2]`. Earlier rows may lose their meaning."""
        bits = goals.contiguous().view(torch.int64 if goals.element_size() == 8 else torch.int32)
        key = scramble(bits[:, 0].long()) ^ bits[:, 1]
        row, known = self._find(key)
        if known.all():
            return row
        if len(self._keys) > max(self._most, 2 * len(key)):
            self._clear()
            known = torch.zeros_like(known)
        new = (~known).nonzero()[:, 0]
        keys, first = np.unique(key[new].cpu().numpy(), return_index=True)
        self._add(keys, goals[new[torch.from_numpy(first).to(new.device)]])
        return self._find(key)[0]

    @property
    def points(self) -> Tensor:
        """The goals `[G, 2]`, moved onto the floor."""
        return self._points.values

    @property
    def lengths(self) -> Tensor:
        """The way `[G, C]` in m to each goal from each corner."""
        return self._lengths.values

    def in_sight(self, row: Tensor, points: Tensor) -> Tensor:
        """Return whether `[N]` each of `points` `[N, 2]` sees the goal in its `row` `[N]`."""
        offset = points - pick(self.points, row)
        angle = torch.atan2(offset[:, 1], offset[:, 0])
        turn = (angle * (_TURN / (2 * math.pi))).long().remainder(_TURN)
        beam = torch.searchsorted(self._directions.values, row * _TURN + turn, right=True) - 1
        horizon = pick(self._horizon.values, beam)
        return cross(offset, horizon[:, :2]) <= horizon[:, 2] + self._tolerance

    def _find(self, key: Tensor) -> tuple[Tensor, Tensor]:
        if len(self._keys) == 0:
            return torch.zeros_like(key), torch.zeros_like(key, dtype=torch.bool)
        at = torch.searchsorted(self._keys, key).clamp_(max=len(self._keys) - 1)
        return pick(self._rows, at), pick(self._keys, at) == key

    @torch.inference_mode(False)  # the table outlives the caller's mode
    def _clear(self) -> None:
        like, whole = self._like, self._like.long()
        self._keys, self._rows = whole, whole  # [G], sorted by key
        self._points, self._lengths = _Pile(like, 2), _Pile(like, len(self._graph.doors))
        # For each wedge around a goal: where it begins, and the line at which sight ends in it.
        self._directions, self._horizon = _Pile(whole), _Pile(like, 3)

    @torch.inference_mode(False)
    def _add(self, keys: np.ndarray, goals: Tensor) -> None:
        triangle, points = self._locator.locate(goals)
        triangles, places = triangle.cpu().numpy(), points.cpu().double().numpy()
        for first in with_progress(len(keys), _GOALS, "Finding routes", "goal"):
            some = slice(first, first + _GOALS)
            self._work_out(places[some], triangles[some])
            rows = torch.arange(len(self.points), len(self.lengths), device=goals.device)
            self._points.add(places[some])
            self._keys, order = torch.cat([self._keys, rows.new_tensor(keys[some])]).sort()
            self._rows = torch.cat([self._rows, rows])[order]

    def _work_out(self, goals: np.ndarray, triangle: np.ndarray) -> None:
        mesh, before = self._graph.mesh, len(self.points)
        eyes = mesh.strictly_inside(goals, triangle)
        edge = (3 * triangle[:, None] + np.arange(3)).ravel()
        view = mesh.look(eyes, mesh.beams(eyes, np.arange(len(goals)).repeat(3), edge), _EFFORT)
        goal, edge = view.ends.source, view.ends.edge
        turn = (view.ends.right * (_TURN / (2 * np.pi))).astype(np.int64) % _TURN
        order = np.lexsort((view.ends.left, turn, goal))
        # Each goal's last wedge runs on past the x axis, and so is its first too.
        last = order[np.flatnonzero(np.diff(goal[order], append=-1))]
        codes = np.concatenate([goal[last] * _TURN, (goal * _TURN + turn)[order]])
        order = np.concatenate([last, order])[codes.argsort(stable=True)]
        goal, edge = goal[order], edge[order]
        tangent = mesh.along[edge] / np.hypot(*mesh.along[edge].T)[:, None]
        level = corners.cross(mesh.start[edge] - goals[goal], tangent)
        lengths = self._graph.distances(goals, view.corners)
        self._directions.add(np.sort(codes) + before * _TURN)
        self._horizon.add(np.column_stack([tangent, level]))
        self._lengths.add(lengths)


class _Pile:
    """A tensor that grows along its first axis, without being copied each time."""

    def __init__(self, like: Tensor, *row: int) -> None:
        self.values = self._room = like.new_empty(0, *row)

    def add(self, rows: np.ndarray) -> None:
        used, size = len(self.values), len(self.values) + len(rows)
        if size > len(self._room):
            self._room = self._room.new_empty(2 * size, *self._room.shape[1:])
            self._room[:used] = self.values
        self._room[used:size] = torch.from_numpy(rows)
        self.values = self._room[:size]
