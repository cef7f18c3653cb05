"""Who is near whom."""

import torch
from scipy.spatial import cKDTree
from torch import Tensor

from necs.core.vectors import dot


def neighbours(position: Tensor, scene: Tensor, radius: float) -> Tensor:
    """Return edges `[2, E]` (sender, receiver), both ways, within `radius` in the same scene."""
    search = pairs_by_tree if position.device.type == "cpu" else pairs_by_cells
    pairs = search(position.detach(), scene, radius)
    return torch.cat([pairs, pairs.flip(0)], dim=1)


def pairs_by_tree(position: Tensor, scene: Tensor, radius: float) -> Tensor:
    """Return each close pair once, `[2, E]`, by SciPy's k-d tree: the fastest way on a CPU."""
    storey = 2 * radius * scene.double()
    points = torch.column_stack([position.double(), storey]).numpy()
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    return torch.from_numpy(tree.query_pairs(radius, output_type="ndarray").T.copy()).long()


def pairs_by_cells(position: Tensor, scene: Tensor, radius: float) -> Tensor:
    """Return each close pair once, `[2, E]`, by sorting into cells, on any device."""
    if len(position) == 0:
        return scene.new_zeros(2, 0)
    cell = (position / radius).floor().long()
    cell = cell - cell.amin(0) + 1
    columns, rows = (cell.amax(0) + 2).tolist()
    code, order = ((scene * columns + cell[:, 0]) * rows + cell[:, 1]).sort()
    # Half of the cells around suffice, and form two runs in sorted order: the rest of a person's
    # own cell with the one above it, and three cells of the next column.
    rank = torch.arange(len(code), device=code.device)
    begin = torch.cat([rank + 1, torch.searchsorted(code, code + rows - 1)])
    end = torch.searchsorted(code, torch.cat([code + 1, code + rows + 1]), right=True)
    count = end - begin
    run = torch.repeat_interleave(count)
    other = torch.arange(len(run), device=code.device) + (end - count.cumsum(0))[run]
    pairs = torch.stack([order[run % len(code)], order[other]])
    offset = position[pairs[0]] - position[pairs[1]]
    return pairs[:, dot(offset, offset) <= radius**2]
