"""Who is near whom."""

import torch
from scipy.spatial import cKDTree
from torch import Tensor

from necs.geometry.site import Site
from necs.geometry.vectors import dot, gather, pick
from necs.geometry.walls import Walls

PIECE = 2**17  # edges that are worked on together; more would not fit a CPU's cache


def neighbours(
    site: Site, position: Tensor, scene: Tensor, radius: float, *, through_walls: bool = False
) -> Tensor:
    """Return edges `[2, E]` (sender, receiver), both ways, within `radius` in the same scene.

    People with a wall between them are no neighbours, unless `through_walls` is set.
    """
    search = pairs_by_tree if position.device.type == "cpu" else pairs_by_cells
    position = position.detach()
    if site.periodic == "none":
        pairs = search(position, scene, radius)
    else:
        images, owner = _with_images(site, site.wrap(position), radius)
        pairs = owner[search(images, scene[owner], radius)].sort(0).values
        size = max(len(position), 1)
        code = (pairs[0] * size + pairs[1])[pairs[0] != pairs[1]].unique()
        pairs = torch.stack([code // size, code % size])
    if not through_walls:
        pairs = _in_sight(Walls.of(site, position), site.wrap(position), pairs)
    return torch.cat([pairs, pairs.flip(0)], dim=1)


def _in_sight(walls: Walls, position: Tensor, pairs: Tensor) -> Tensor:
    """Keep the `pairs` `[2, E]` who have no wall between them."""
    if not walls.can_hide or pairs.shape[1] == 0:
        return pairs
    offset, room = separation(walls.site, position, pairs), walls.nearest(position)[0].abs()
    # The free circles around two people mostly cover the line between them.
    covered = pick(room, pairs[0]) + pick(room, pairs[1])
    periodic = walls.site.periodic != "none"  # where those circles miss the walls beyond a seam
    doubtful = ((dot(offset, offset) > covered.square()) | periodic).nonzero()[:, 0]
    if len(doubtful) == 0:
        return pairs
    start, offset = gather(position, pick(pairs[0], doubtful)), gather(offset, doubtful)
    hidden = walls.separate(start, offset)
    if periodic:  # across a seam, each of the two has walls of their own
        hidden |= walls.separate(walls.site.wrap(start + offset), -offset)
    kept = torch.ones_like(covered, dtype=torch.bool).index_copy_(0, doubtful, ~hidden).nonzero()
    return torch.stack([pick(ends, kept[:, 0]) for ends in pairs])


def separation(site: Site, position: Tensor, edges: Tensor) -> Tensor:
    """Return the receiver's position less the sender's, `[E, 2]`."""
    return site.shortest(gather(position, edges[1]) - gather(position, edges[0]))


def spatial_order(position: Tensor, scene: Tensor, width: float) -> Tensor:
    """Return an order `[N]` by scene, then by strips of `width` in x, then by y."""
    order = position[:, 1].argsort()
    for key in ((position[:, 0] / width).floor(), scene):
        order = order[key[order].argsort(stable=True)]
    return order


def _with_images(site: Site, position: Tensor, radius: float) -> tuple[Tensor, Tensor]:
    """Copy everybody near a low seam to beyond the high one; return whose each point is."""
    owner = torch.arange(len(position), device=position.device)
    for axis, period in enumerate(site.period.tolist()):
        if period:
            near = position[:, axis] < site.walkable.bounds[axis] + radius
            shift = position.new_tensor([period * (axis == 0), period * (axis == 1)])
            position = torch.cat([position, position[near] + shift])
            owner = torch.cat([owner, owner[near]])
    return position, owner


def pairs_by_tree(position: Tensor, scene: Tensor, radius: float) -> Tensor:
    """Return each close pair once, `[2, E]`, by SciPy's k-d tree: the fastest way on a CPU."""
    points = position.double()
    if scene.any():  # each on a storey of its own
        points = torch.column_stack([points, 2 * radius * scene.double()])
    tree = cKDTree(points.numpy(), balanced_tree=False, compact_nodes=False)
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


def pieces(edges: Tensor) -> tuple[Tensor, ...]:
    """Cut edges `[2, E]` into runs; there is always one at least."""
    return edges.split(PIECE, dim=1) if edges.device.type == "cpu" else (edges,)
