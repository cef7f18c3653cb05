"""What the network sees of a crowd: the paper's inputs, or each walker's own view."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import MappingProxyType

import torch
from torch import Tensor, nn

from necs.crowd import Crowd, Segment
from necs.crowd.crowd import Way, find_way
from necs.geometry.neighbours import pieces
from necs.geometry.site import Site
from necs.geometry.vectors import cross, length, to_frame, unit
from necs.geometry.walls import Walls
from necs.legacy.neural.drive import Drive
from necs.legacy.neural.edges import Edges, EdgeValues
from necs.legacy.neural.links import (
    PATH_FEATURES,
    Ends,
    Links,
    encounter_features,
    heading_features,
    likeness_features,
    path_features,
)
from necs.models.authors.graph import SOCIAL, Graph
from necs.models.authors.settings import NeuralSettings

_PLACE_UNIT = 10.0  # m
_WAVES = 24
_SHORTEST, _LONGEST = 3.0, 80.0  # m, wavelengths of the position features
_LOOK_AHEAD = 1.5  # s, for walls


@dataclass(frozen=True, eq=False)
class Observation:
    heading: Tensor  # [N, 2], the first axis of the frame in which a person sees and acts
    nodes: dict[str, Tensor]
    edges: Edges
    drive: Drive | None = None


class View(nn.Module):
    """Turns a crowd into features. Its buffers are the model's normalisation."""

    person_features: int
    person_groups: Mapping[str, int]  # how many of those, in order, tell of what
    place_features: int
    edge_features: int

    def __init__(self) -> None:
        super().__init__()
        self.velocity_unit: Tensor  # m/s, of a change in velocity over one step
        self.position_unit: Tensor  # m
        self.register_buffer("velocity_unit", torch.tensor(1.0))
        self.register_buffer("position_unit", torch.tensor(_PLACE_UNIT))

    def prepare(self, segments: Sequence[Segment]) -> None:
        """Fit the units to the training data, where they are not fixed."""

    def forward(self, crowd: Crowd, graph: Graph, change: Tensor) -> Observation:
        """`change` `[N, 2]` is each person's last change in velocity, zero at entry."""
        heading, person = self._people(crowd, change)
        nodes = {"person": person} | {kind: self._places(at) for kind, at in graph.places.items()}
        ends = {"person": Ends.of_people(crowd, heading)}
        ends |= {kind: Ends.of_places(at) for kind, at in graph.places.items()}
        edges = {
            (source, target): EdgeValues(
                map(partial(self._piece, crowd.site, ends[source], ends[target]), pieces(index))
            )
            for (source, target), index in graph.edges.items()
        }
        return Observation(heading, nodes, edges)

    def _piece(self, site: Site, senders: Ends, receivers: Ends, index: Tensor) -> Tensor:
        # Stacked by feature, so that each is written in one run.
        return torch.stack(self._edges(Links(site, senders, receivers, index))).T

    def _people(self, crowd: Crowd, change: Tensor) -> tuple[Tensor, Tensor]:
        raise NotImplementedError

    def _places(self, position: Tensor) -> Tensor:
        raise NotImplementedError

    def _edges(self, links: Links) -> list[Tensor]:
        raise NotImplementedError


def _x_axis(like: Tensor) -> Tensor:
    return like.new_tensor([1.0, 0.0]).expand_as(like)


class WorldView(View):
    """The authors' inputs: absolute positions on nodes, and only magnitudes on edges."""

    person_features, place_features, edge_features = 8, 2, 4
    person_groups: Mapping[str, int] = MappingProxyType({"own": person_features})

    def _people(self, crowd: Crowd, change: Tensor) -> tuple[Tensor, Tensor]:
        places = self._places(crowd.position), self._places(crowd.origin)
        features = [*places, crowd.velocity, crowd.simulated, ~crowd.simulated]
        return _x_axis(crowd.position), torch.column_stack(features)

    def _places(self, position: Tensor) -> Tensor:
        return position / self.position_unit

    def _edges(self, links: Links) -> list[Tensor]:
        return [
            length(links.offset("position")) / self.position_unit,
            length(links.difference("velocity")),
            links.of_sender("simulated"),
            links.of_receiver("simulated"),
        ]


class WalkerView(View):
    """Inputs in each walker's frame, turned along the shortest way to the destination."""

    def __init__(self, settings: NeuralSettings, site: Site) -> None:
        super().__init__()
        self.radius, self.site = settings.radius, site
        self.position_inputs, self.route_inputs = settings.position_inputs, settings.route_inputs
        self.relaxation, self.reads_paths = settings.relaxation, settings.pair_force
        self.edge_features = 17 + PATH_FEATURES * self.reads_paths
        self.place_features = 2 * _WAVES if self.position_inputs else 1
        self.knows_walls = site.walled or settings.met_walls
        sizes = {"own": 13, "walls": 8, "place": (self.place_features + 2) * self.position_inputs}
        self.person_features, self.person_groups = sum(sizes.values()), sizes
        self.centre: Tensor
        self.waves: Tensor
        self.register_buffer("centre", torch.tensor(site.walkable.centroid.coords[0]))
        self.register_buffer("waves", _wave_vectors())

    def prepare(self, segments: Sequence[Segment]) -> None:
        changes = [s.tracks.velocity.diff(dim=0)[s.tracks.learnable()] for s in segments]
        spread = torch.cat(changes).square().mean().sqrt().clamp(min=0.01)
        self.velocity_unit.copy_(spread)
        self.position_unit.copy_(spread * segments[0].tracks.people.step)

    # Headings and closest approaches turn abruptly, and gradients through them are mostly noise.
    # Between steps, gradients flow through the memory and the integration.
    @torch.no_grad()
    def forward(self, crowd: Crowd, graph: Graph, change: Tensor) -> Observation:
        observation = super().forward(crowd, graph, change)
        if self.relaxation is None:
            return observation
        scales = self.relaxation, self.radius, self.velocity_unit
        return replace(
            observation, drive=Drive.of(crowd, graph.edges[SOCIAL], observation.heading, *scales)
        )

    def _people(self, crowd: Crowd, change: Tensor) -> tuple[Tensor, Tensor]:
        if self.site.walled and not crowd.site.walled and self.site.walkable == crowd.site.walkable:
            # A model that learned with this very outline as its walls relies on seeing it.
            crowd = replace(crowd, site=self.site)
        position, velocity = crowd.position, crowd.velocity
        way = find_way(crowd)
        heading = _heading(way.waypoint - position, crowd)
        change = change / self.velocity_unit
        features = [
            to_frame(velocity, heading),
            length(velocity),
            crowd.pace,
            torch.asinh(to_frame(change, heading)),
            (change == 0).all(1),
            crowd.simulated,
            way.aims,
            *self._route_features(way, position, heading),
            # A model that never met a wall has only random weights for these.
            _wall_features(crowd, heading) * self.knows_walls,
        ]
        if self.position_inputs:
            features += [heading, self._places(position)]
        return heading, torch.column_stack(features)

    def _route_features(self, way: Way, position: Tensor, heading: Tensor) -> list[Tensor]:
        """Return 4 features `[N]`: how far off the goal is (twice), the next turn, and its side."""
        far, near = torch.log1p(way.remaining) / 2, torch.exp(-way.remaining / 2)
        if not self.route_inputs:
            return [0 * far] * 4
        if not self.knows_walls:  # every way that it learned from was straight
            return [far, near, near, 0 * far]
        turn = torch.exp(-length(way.waypoint - position) / 2)
        return [far, near, turn, cross(heading, way.goal - position) / (1 + way.remaining)]

    def _places(self, position: Tensor) -> Tensor:
        if not self.position_inputs:
            return torch.ones_like(position[:, :1])
        phase = (position - self.centre) @ self.waves
        return torch.cat([phase.sin(), phase.cos()], dim=1) / 2

    @torch.no_grad()
    def _edges(self, links: Links) -> list[Tensor]:
        alike = likeness_features(links) if self.route_inputs else heading_features(links)
        paths = path_features(links) if self.reads_paths else []
        return [*encounter_features(links, self.radius), *alike, *paths]


def _heading(way: Tensor, crowd: Crowd) -> Tensor:
    """Face along `way`, or else along the velocity.

    Someone with neither has no direction of their own. If simulated they need one to move at all;
    context gets zero, so that the world's axes do not reach its neighbours.
    """
    heading = _x_axis(way) * crowd.simulated[:, None]
    for better in (crowd.velocity, way):
        heading = unit(better).where(length(better)[:, None] > 1e-4, heading)
    return heading


def _wall_features(crowd: Crowd, heading: Tensor) -> Tensor:
    """Return `[N, 8]`: the nearest wall from here, and from a little further on."""
    points = torch.cat([crowd.position, crowd.position + _LOOK_AHEAD * crowd.velocity])
    distance, inward = Walls.of(crowd.site, points).nearest(points)
    nearness = torch.exp(-distance.clamp(min=0))
    push = to_frame(inward, heading.repeat(2, 1)) * nearness[:, None]
    features = torch.column_stack([push, nearness, torch.tanh(2 * distance.clamp(max=0))])
    return torch.cat(features.tensor_split(2), dim=1)


def _wave_vectors() -> Tensor:
    """Return `[2, waves]` in rad/m: evenly spread wavelengths, each turned by the golden angle."""
    wavelength = torch.logspace(math.log10(_SHORTEST), math.log10(_LONGEST), _WAVES)
    angle = torch.arange(_WAVES) * math.pi * (3 - math.sqrt(5))
    return 2 * math.pi * torch.stack([angle.cos(), angle.sin()]) / wavelength
