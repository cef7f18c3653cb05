"""Finding the few walls that matter to a point or a line, however many there are."""

import math
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from necs.geometry.quadtree import Quadtree, Rule
from necs.geometry.vectors import expand, gather, length, pick

_FEW = 2  # walls in a cell that is not worth splitting
_FEW_PAIRS = 2000  # of points and walls; to list them all is quicker than the index
_FINEST = 0.25  # m, the radius of a cell that is never split, and the least reach


class WallIndex:
    """Candidates among W walls, as pairs `[E]` of a query's number and a wall's, by query.

    The candidates hold every wall that was asked for, and some more. `before` and `after` `[W, 2]`
    are the tangents of the adjoining walls, or a wall's own where none adjoins.
    """

    def __init__(self, start: Tensor, end: Tensor, before: Tensor, after: Tensor) -> None:
        self._like = start
        self._start, self._end, self._before, self._after = (
            part.cpu().double().numpy() for part in (start, end, before, after)
        )
        self._span = np.hypot(*(self._end - self._start).T)
        self._tangent = (self._end - self._start) / self._span.clip(min=1e-12)[:, None]
        self._by_reach: dict[int, Quadtree] = {}

    def nearest(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Return the walls that may be the nearest to each of `points` `[N, 2]`."""
        return self._by_nearness.pairs(points)

    def within(self, points: Tensor, reach: float) -> tuple[Tensor, Tensor]:
        """Return the walls that may be within `reach` m of `points` `[N, 2]`, each once."""
        if len(points) * len(self._span) <= _FEW_PAIRS:
            return self._all(points)
        # One tree serves all reaches up to the next power of √2.
        size = math.ceil(2 * math.log2(max(reach, _FINEST)))
        if size not in self._by_reach:
            self._by_reach[size] = self._tree(self._within_rule(2 ** (size / 2)))
        return self._by_reach[size].pairs(points)

    def along(
        self, start: Tensor, move: Tensor, margin: float, piece: float = 4.0
    ) -> tuple[Tensor, Tensor]:
        """Return the walls that may be within `margin` m of each `move` `[N, 2]` from `start`.

        Long moves are looked up in pieces of `piece` m, so a wall can be listed more than once.
        """
        if len(start) * len(self._span) <= _FEW_PAIRS:
            return self._all(start)
        size = length(move).nan_to_num(0, 0)
        longest = float(size.max()) if len(size) else 0.0
        if longest <= piece:
            return self.within(start + move / 2, longest / 2 + margin)
        if len(self._span) <= _FEW * longest / piece:  # fewer than the pieces would bring
            return self._all(start)
        count = (size / piece).ceil().long()
        line, number = expand(torch.zeros_like(count), count)
        share = (number.to(size.dtype) + 0.5) / pick(count, line)
        middle = gather(start, line) + share[:, None] * gather(move, line)
        part, wall = self.within(middle, piece / 2 + margin)
        return pick(line, part), wall

    def _all(self, points: Tensor) -> tuple[Tensor, Tensor]:
        point, wall = (torch.arange(len(x), device=points.device) for x in (points, self._span))
        return point.repeat_interleave(len(wall)), wall.repeat(len(point))

    @cached_property
    def _by_nearness(self) -> Quadtree:
        starts_open, ends_open = (
            np.abs(other - self._tangent).max(1) < 1e-3 for other in (self._before, self._after)
        )

        def rule(
            centre: np.ndarray, radius: float, cell: np.ndarray, wall: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray]:
            offset, along, distance = self._measure(centre[cell], wall)
            nearest = np.full(len(centre), np.inf)
            np.minimum.at(nearest, cell, distance)
            # A wall answers for the strip before and behind it, and for the corner at its start.
            at_corner = np.einsum("ed,ed->e", offset, self._before[wall]) >= -radius
            stays = (along >= -radius) | at_corner | starts_open[wall]
            stays &= (along <= self._span[wall] + radius) | ends_open[wall]
            stays &= distance <= nearest[cell] + 2 * radius
            return stays, radius > np.maximum(_FINEST, nearest / 8)

        return self._tree(rule)

    def _within_rule(self, reach: float) -> Rule:
        def rule(
            centre: np.ndarray, radius: float, cell: np.ndarray, wall: np.ndarray
        ) -> tuple[np.ndarray, bool]:
            distance = self._measure(centre[cell], wall)[2]
            return distance <= reach + radius, radius > max(_FINEST, reach / 3)

        return rule

    def _measure(self, point: np.ndarray, wall: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return a point's offset from its wall's start, the part along the wall, and distance."""
        offset, tangent = point - self._start[wall], self._tangent[wall]
        along = np.einsum("ed,ed->e", offset, tangent)
        away = offset - along.clip(0, self._span[wall])[:, None] * tangent
        return offset, along, np.sqrt(np.einsum("ed,ed->e", away, away))

    @torch.inference_mode(False)  # cached tensors may later take part in autograd
    def _tree(self, rule: Rule) -> Quadtree:
        ends = np.concatenate([self._start, self._end])
        return Quadtree.build(ends, len(self._span), rule, _FEW, self._like)
