"""The authors' units, and the inputs of their nodes and edges."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from necs.crowd import Crowd
from necs.geometry.site import Site
from necs.geometry.vectors import length
from necs.machine.hashing import scramble
from necs.models.authors.graph import GraphBuilder, Relation
from necs.models.authors.settings import NeuralSettings

UNIT = 10.0  # m, of positions; velocities stay in m/s
STATE, STATIC, EDGE = 4, 6, 18  # inputs: a node's changing and constant ones, and an edge's
_PLATFORM_CENTRE = (40.0, -3.0)  # m
_FLAGS = 4  # person, exit, any other virtual node, simulated

Nodes = dict[str, Tensor]  # [nodes, ...] for each kind
Edges = dict[Relation, Tensor]  # [E, ...] for each pair of kinds


@dataclass(frozen=True, eq=False)
class Instant:
    """The graph of a crowd, in the model's units. Each scene has virtual nodes of its own."""

    state: Nodes  # [nodes, 4]: position, velocity
    static: Nodes  # [nodes, 6]: flags, position at entry
    key: Nodes  # [nodes], which selects a node's random draws
    index: dict[Relation, Tensor]  # [2, E]: sender, receiver
    site: Site

    def edge_inputs(self, state: Nodes) -> Edges:
        """Return `[E, 18]`: distance, size of the velocity difference, and products of flags."""
        inputs = {}
        for (source, target), (sender, receiver) in self.index.items():
            apart = state[target].index_select(0, receiver) - state[source].index_select(0, sender)
            flags = (
                self.static[target][receiver, :_FLAGS, None]
                * self.static[source][sender, None, :_FLAGS]
            )
            inputs[source, target] = torch.column_stack(
                [length(self.shortest(apart[:, :2])), length(apart[:, 2:]), flags.flatten(1)]
            )
        return inputs

    def shortest(self, offset: Tensor) -> Tensor:
        """Return offsets `[E, 2]` in the model's units, across a periodic seam where shorter."""
        if self.site.periodic == "none":
            return offset
        return self.site.shortest(UNIT * offset.flip(1)).flip(1) / UNIT


class Inputs(nn.Module):
    """Converts between a site's metres and the model's units: (y, x) in 10 m, from the centre."""

    def __init__(self, settings: NeuralSettings, site: Site) -> None:
        super().__init__()
        self.graph = GraphBuilder(settings, site)
        on_platform = site.walkable.equals(Site.preset("platform").walkable)
        middle = np.reshape(site.walkable.bounds, (2, 2)).mean(0).tolist()
        self.centre: Tensor
        self.register_buffer("centre", torch.tensor(_PLATFORM_CENTRE if on_platform else middle))

    def forward(self, crowd: Crowd) -> Instant:
        graph = self.graph(crowd)
        scenes, scene = crowd.scene.unique(return_inverse=True)
        # The lowest key in a scene depends neither on the order of people nor on the batch.
        scene_key = scenes.scatter_reduce(0, scene, crowd.key, "amin", include_self=False)
        flags = crowd.position.new_tensor([1, 0, 0]).expand(len(crowd), -1)
        state = {"person": self.state(crowd.position, crowd.velocity)}
        static = {"person": torch.column_stack([flags, crowd.simulated, self._place(crowd.origin)])}
        key, index = {"person": crowd.key}, dict(graph.edges)
        for kind, places in graph.places.items():
            if kind != "global":  # those are already one set for each scene
                sender, receiver = index[kind, "person"]
                own = scene[receiver] * len(places) + sender
                index[kind, "person"] = torch.stack([own, receiver])
                places = places.repeat(len(scenes), 1)
            flags = places.new_tensor([0, kind == "exit", kind != "exit", 0])
            state[kind] = self.state(places, torch.zeros_like(places))
            static[kind] = torch.cat([flags.expand(len(places), -1), self._place(places)], dim=1)
            number = torch.arange(len(places) // max(len(scenes), 1), device=places.device)
            key[kind] = (scramble(scene_key)[:, None] + number).flatten()
        return Instant(state, static, key, index, crowd.site)

    def state(self, position: Tensor, velocity: Tensor) -> Tensor:
        """Return the model's state `[N, 4]` for positions in m and velocities in m/s."""
        return torch.cat([self._place(position), velocity.flip(1)], dim=1)

    def motion(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """Return the positions in m and velocities in m/s, each `[N, 2]`, of a model's state."""
        return UNIT * state[:, :2].flip(1) + self.centre, state[:, 2:].flip(1)

    def _place(self, position: Tensor) -> Tensor:
        return (position - self.centre).flip(1) / UNIT
