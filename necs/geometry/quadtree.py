"""An index from places to the few items that matter there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from necs.geometry.vectors import expand, pick

_DEEPEST = 17  # halvings of the root
_MOST_ENTRIES = 2_000_000  # on one level; beyond that, lists stay longer
_MARGIN = 100.0  # m around the items, at least, that the root covers
_QUARTERS = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])  # in the order of their codes

# Given the centres [K, 2] of cells, their radius in m, and the cell [E] and item [E] of each
# candidate, a rule returns which candidates stay [E], and which cells [K] may be split.
Rule = Callable[[np.ndarray, float, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray | bool]]


@dataclass(frozen=True, eq=False)
class Quadtree:
    """L square leaves, small only where items crowd, in the order of the Z curve (Morton 1966).

    So one binary search finds the leaf of a point, and a large empty site costs nothing.
    """

    low: Tensor  # [2] m, the corner of the root
    scale: float  # smallest cells per m
    spread: Tensor  # the bits of each column's number, with a zero between every two
    codes: Tensor  # [L - 1], at which each leaf but the first begins
    first: Tensor  # [L], where its list begins in `items`
    count: Tensor  # [L]
    items: Tensor

    @staticmethod
    def build(extent: np.ndarray, items: int, rule: Rule, few: int, like: Tensor) -> "Quadtree":
        """Index `items` that lie among the points `extent` `[K, 2]`, aiming at `few` a leaf."""
        low, high = extent.min(0), extent.max(0)
        half = 1.5 * float((high - low).max()) + _MARGIN
        middle = (low + high) / 2
        # A point may be rounded into the next cell.
        slack = 4 * torch.finfo(like.dtype).eps * (half + float(np.abs(middle).max()))
        levels = _split(middle, half, slack, items, rule, few)
        depth = len(levels) - 1
        codes = np.concatenate([part[0] << 2 * (depth - n) for n, part in enumerate(levels)])
        count, listed = (np.concatenate([part[n] for part in levels]) for n in (1, 2))
        order, column = codes.argsort(), np.arange(2**depth)
        spread = sum((column >> bit & 1) << 2 * bit for bit in range(depth + 1))
        parts = spread, codes[order][1:], (count.cumsum() - count)[order], count[order], listed
        return Quadtree(
            torch.from_numpy(middle - half).to(like),
            2**depth / (2 * half),
            *(torch.from_numpy(np.array(part)).to(like.device) for part in parts),
        )

    def pairs(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Return the point `[E]` and the item `[E]` of all that is listed at `points` `[N, 2]`."""
        cell = ((points.T - self.low[:, None]) * self.scale).nan_to_num_()
        column, row = cell.clamp_(0, len(self.spread) - 1).long()
        code = pick(self.spread, column).add_(pick(self.spread, row), alpha=2)
        leaf = torch.searchsorted(self.codes, code, right=True)
        point, entry = expand(pick(self.first, leaf), pick(self.count, leaf))
        return point, pick(self.items, entry)


def _split(
    middle: np.ndarray, half: float, slack: float, items: int, rule: Rule, few: int
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Return the leaves of each level: their codes, the lengths of their lists, and the lists."""
    centre, code = middle[None], np.zeros(1, dtype=np.int64)
    cell, item = np.zeros(items, dtype=np.int64), np.arange(items)
    levels: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    while len(code):
        stays, may_split = rule(centre, 2**0.5 * half + slack, cell, item)
        cell, item = cell[stays], item[stays]
        count = np.bincount(cell, minlength=len(code))
        splits = (count > few) & may_split
        splits &= len(levels) < _DEEPEST and 4 * count[splits].sum() < _MOST_ENTRIES
        goes_on = splits[cell]
        levels.append((code[~splits], count[~splits], item[~goes_on]))
        half, parents = half / 2, splits.sum()
        centre = (centre[splits] + half * _QUARTERS[:, None]).reshape(-1, 2)
        code = (4 * code[splits] + np.arange(4)[:, None]).ravel()
        cell = ((splits.cumsum() - 1)[cell[goes_on]] + parents * np.arange(4)[:, None]).ravel()
        item = np.tile(item[goes_on], 4)
    return levels
