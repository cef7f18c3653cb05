"""The graph of people and the virtual nodes of §6.2."""

from dataclasses import dataclass

import numpy as np
import shapely
import torch
from torch import Tensor, nn

from necs.crowd import Crowd
from necs.errors import NecsError
from necs.geometry.neighbours import neighbours
from necs.geometry.site import Site
from necs.geometry.vectors import length
from necs.models.authors.settings import NeuralSettings

Relation = tuple[str, str]  # the kinds of sender and receiver
SOCIAL = ("person", "person")

_GEOMETRY_SPACING = 2.0  # m along the boundary; the paper gives none
_GLOBAL_GRID = (6, 3)  # along the site's longer and shorter side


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


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """Return two layers, or one if `hidden` is 0."""
    if not hidden:
        return nn.Sequential(nn.Linear(inputs, outputs))
    return nn.Sequential(nn.Linear(inputs, hidden), nn.GELU(), nn.Linear(hidden, outputs))
