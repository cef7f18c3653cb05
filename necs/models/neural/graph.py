"""The graph of people and the virtual nodes of §6.2, and the message passing (Eq. 8) on it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
import shapely
import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, linear
from torch_geometric.nn import MessagePassing

from necs.crowd import Crowd
from necs.errors import NecsError
from necs.geometry.neighbours import neighbours
from necs.geometry.site import Site
from necs.geometry.vectors import length
from necs.models.neural.settings import NeuralSettings

Relation = tuple[str, str]  # the kinds of sender and receiver
SOCIAL = ("person", "person")

_GEOMETRY_SPACING = 2.0  # m along the boundary; the paper gives none
_GLOBAL_GRID = (6, 3)  # along the site's longer and shorter side
PIECE = 2**17  # edges that are worked on together; more would not fit a CPU's cache


def pieces(edges: Tensor) -> tuple[Tensor, ...]:
    """Cut edges `[2, E]` into runs; there is always one at least."""
    return edges.split(PIECE, dim=1) if edges.device.type == "cpu" else (edges,)


@dataclass(frozen=True, eq=False)
class Graph:
    places: dict[str, Tensor]  # [nodes, 2] m, for each virtual kind
    edges: dict[Relation, Tensor]  # [2, E]: sender, receiver


class GraphBuilder(nn.Module):
    """Links people within the radius, and the virtual nodes that the settings ask for.

    Exit and geometry nodes only send, so one set of them serves all scenes. Global nodes listen
    too, so each scene has its own.
    """

    def __init__(self, settings: NeuralSettings, site: Site) -> None:
        super().__init__()
        self.radius, self.to_context = settings.radius, settings.messages_to_context
        self.relations = [SOCIAL]
        places = {}
        if settings.exit_nodes:
            places["exit"] = _exit_places(site, settings.exit_nodes)
        if settings.geometry_nodes:
            boundary = site.walkable.boundary.segmentize(_GEOMETRY_SPACING)
            places["geometry"] = np.unique(shapely.get_coordinates(boundary), axis=0)
        if settings.global_nodes:
            places["global"] = _global_places(site)
            self.relations += [("person", "global"), ("global", "global")]
        self.kinds = list(places)
        self.relations += [(kind, "person") for kind in places]
        for kind, points in places.items():
            self.register_buffer(f"{kind}_places", torch.tensor(points, dtype=torch.float32))

    def forward(self, crowd: Crowd) -> Graph:
        position = crowd.position.detach()
        places = {kind: self.get_buffer(f"{kind}_places") for kind in self.kinds}
        social = neighbours(crowd.site, position, crowd.scene, self.radius)
        if not (self.to_context or crowd.simulated.all()):
            social = social[:, crowd.simulated[social[1]]]
        edges = {SOCIAL: social}
        distance = {kind: length(points[:, None] - position) for kind, points in places.items()}
        for kind, reach in (("exit", torch.inf), ("geometry", self.radius)):
            if kind in places:
                edges[kind, "person"] = (distance[kind] < reach).nonzero().T
        if "global" in places:
            scenes, scene = crowd.scene.unique(return_inverse=True)
            size = len(places["global"])
            hub = scene * size + distance["global"].argmin(0)
            edges["global", "person"] = torch.stack(
                [hub, torch.arange(len(hub), device=hub.device)]
            )
            edges["person", "global"] = edges["global", "person"].flip(0)
            edges["global", "global"] = _grid_edges(len(scenes), hub.device)
            places["global"] = places["global"].repeat(len(scenes), 1)
        return Graph(places, edges)


def _exit_places(site: Site, count: int) -> np.ndarray:
    """Spread `count` nodes along each exit that is a line; a point is one node."""
    if not site.exits:
        raise NecsError(f"site '{site.name}' has no exits; add some, or set model.exit_nodes=0")
    shares = np.linspace(0, 1, count) if count > 1 else [0.5]
    points = [
        way_out.interpolate(shares, normalized=True) if way_out.length else way_out
        for way_out in site.exits
    ]
    return np.concatenate([shapely.get_coordinates(point) for point in points])


def _global_places(site: Site) -> np.ndarray:
    low, high = np.reshape(site.walkable.bounds, (2, 2))
    shares = (np.indices(_GLOBAL_GRID).reshape(2, -1).T + 0.5) / _GLOBAL_GRID
    lies_along_y = np.argmax(high - low) == 1
    return low + (shares[:, ::-1] if lies_along_y else shares) * (high - low)


def _grid_edges(scenes: int, device: torch.device) -> Tensor:
    rows, columns = _GLOBAL_GRID
    node = torch.arange(scenes * rows * columns, device=device).view(scenes, rows, columns)
    first = torch.cat([node[:, :-1].flatten(), node[:, :, :-1].flatten()])
    second = torch.cat([node[:, 1:].flatten(), node[:, :, 1:].flatten()])
    return torch.stack([torch.cat([first, second]), torch.cat([second, first])])


@dataclass(frozen=True, eq=False)
class EdgeValues:
    """A vector on each edge: `pending` applied to `parts`, which are cut like `pieces`.

    Whatever reads a message begins with a linear layer, so the message's own last layer is never
    run on the edges; it is folded into the reader's weights.
    """

    parts: Iterable[Tensor]  # a view makes its features only as the first layer reads them
    pending: nn.Linear | None = None

    def read_once(self) -> "EdgeValues":
        """Let go of each part once it is read, so that its memory serves the next layer's."""
        parts = cast(list[Tensor], self.parts)
        return EdgeValues((parts.pop(0) for _ in range(len(parts))), self.pending)

    def fold(self, reader: nn.Linear) -> tuple[Tensor, Tensor]:
        """Return the weight and bias that take `parts` to the output of `reader`."""
        if self.pending is None:
            return reader.weight, reader.bias
        return reader.weight @ self.pending.weight, reader(self.pending.bias)

    def through(self, network: nn.Sequential) -> Tensor:
        """Return the output `[E, outputs]` of a network whose first layer is linear."""
        first, *rest = network
        weight, bias = self.fold(cast(nn.Linear, first))
        rest_of_it = nn.Sequential(*rest)
        return torch.cat([rest_of_it(linear(part, weight, bias)) for part in self.parts])


Nodes = dict[str, Tensor]  # [nodes, width] for each kind
Edges = dict[Relation, EdgeValues]


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """Return two layers, or one if `hidden` is 0."""
    if not hidden:
        return nn.Sequential(nn.Linear(inputs, outputs))
    return nn.Sequential(nn.Linear(inputs, hidden), nn.GELU(), nn.Linear(hidden, outputs))


class Messages(MessagePassing):
    """φ of Eq. 8: a two-layer MLP of sender, receiver and edge, summed at the receiver.

    Nodes are projected before they are gathered onto edges, and the second layer follows the sum.
    That gives the same output for a quarter of the work.
    """

    def __init__(self, width: int, edge_width: int, message_width: int) -> None:
        super().__init__(aggr="sum")
        self.sender = nn.Linear(width, message_width, bias=False)
        self.receiver = nn.Linear(width, message_width, bias=False)
        self.edge = nn.Linear(edge_width, message_width)
        self.output = nn.Linear(message_width, message_width)

    def forward(
        self, senders: Tensor, receivers: Tensor, index: Tensor, edge: EdgeValues
    ) -> tuple[Tensor, EdgeValues]:
        """Return each receiver's sum `[R, message_width]`, and the messages."""
        weight, bias = edge.fold(self.edge)
        ends = self.sender(senders), linear(receivers, self.receiver.weight, bias)
        total, parts = torch.zeros_like(ends[1]), []
        for piece, values in zip(pieces(index), edge.parts, strict=True):
            parts.append(self.edge_updater(piece, end=ends, edge=values, weight=weight))
            total = self.propagate(piece, hidden=parts[-1], total=total)
        count = torch.bincount(index[1], minlength=len(receivers))[:, None]
        summed = linear(total, self.output.weight) + count * self.output.bias
        return summed, EdgeValues(parts, self.output)

    def edge_update(self, end_i: Tensor, end_j: Tensor, edge: Tensor, weight: Tensor) -> Tensor:
        hidden = end_i.add_(end_j).addmm_(edge, weight.T)
        return gelu(hidden) if hidden.requires_grad else torch.ops.aten.gelu_(hidden)

    def message(self, hidden: Tensor) -> Tensor:
        return hidden

    def aggregate(self, inputs: Tensor, index: Tensor, total: Tensor) -> Tensor:
        return total.index_add_(0, index, inputs)


class _Layer(nn.Module):
    def __init__(self, edge_widths: Mapping[Relation, int], width: int, message_width: int) -> None:
        super().__init__()
        self.relations = list(edge_widths)
        self.messages = nn.ModuleDict(
            {
                "_to_".join(r): Messages(width, size, message_width)
                for r, size in edge_widths.items()
            }
        )
        receivers = dict.fromkeys(receiver for _, receiver in edge_widths)
        self.updates = nn.ModuleDict(
            {kind: mlp(width + message_width, width, width) for kind in receivers}
        )

    def forward(self, graph: Graph, nodes: Nodes, edges: Edges) -> tuple[Nodes, Edges]:
        received: Nodes = {}
        messages = {}
        for relation, network in zip(self.relations, self.messages.values(), strict=True):
            sender, receiver = relation
            total, messages[relation] = network(
                nodes[sender], nodes[receiver], graph.edges[relation], edges[relation]
            )
            received[receiver] = received[receiver] + total if receiver in received else total
        updated = {
            kind: nodes[kind] + update(torch.cat([nodes[kind], received[kind]], dim=1))
            for kind, update in self.updates.items()
        }
        return nodes | updated, messages


class GNN(nn.Module):
    """Residual message-passing layers; each layer's messages are the next one's edge features."""

    def __init__(
        self, layers: int, edge_widths: Mapping[Relation, int], width: int, message_width: int
    ) -> None:
        super().__init__()
        later = dict.fromkeys(edge_widths, message_width)
        self.layers = nn.ModuleList(
            _Layer(later if depth else edge_widths, width, message_width) for depth in range(layers)
        )

    def forward(self, graph: Graph, nodes: Nodes, edges: Edges) -> tuple[Nodes, Edges]:
        for depth, layer in enumerate(self.layers):
            if depth:  # nobody else holds these messages
                edges = {relation: values.read_once() for relation, values in edges.items()}
            nodes, edges = layer(graph, nodes, edges)
        return nodes, edges
