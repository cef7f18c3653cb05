"""What the network sees of a crowd: the paper's inputs, or each walker's own view."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from necs.core.crowd import Crowd
from necs.core.routes import find_way
from necs.core.segment import Segment
from necs.core.site import Site
from necs.core.vectors import cross, dot, length, to_frame, unit
from necs.core.walls import Walls
from necs.models.neural.graph import Graph, Relation
from necs.models.neural.settings import NeuralSettings

_PLACE_UNIT = 10.0  # m
_WAVES = 24
_SHORTEST, _LONGEST = 3.0, 80.0  # m, wavelengths of the position features
_LOOK_AHEAD = 1.5  # s, for walls
_HORIZON = 6.0  # s, beyond which a closest approach counts as far off


@dataclass(frozen=True, eq=False)
class Sight:
    heading: Tensor  # [N, 2], the first axis of the frame in which a person sees and acts
    nodes: dict[str, Tensor]
    edges: dict[Relation, Tensor]


@dataclass(frozen=True, eq=False)
class _Link:
    """E edges, each `[E, 2]`."""

    offset: Tensor  # m, from the receiver to the sender
    velocity: Tensor  # m/s, the sender's less the receiver's
    heading: Tensor  # the receiver's
    simulated: Tensor  # 1 or 0, for the sender and the receiver


class View(nn.Module):
    """Turns a crowd into features. Its buffers are the model's normalisation."""

    person_features: int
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

    def forward(self, crowd: Crowd, graph: Graph, change: Tensor) -> Sight:
        """`change` `[N, 2]` is each person's last change in velocity, zero at entry."""
        heading, person = self._people(crowd, change)
        nodes = {"person": person} | {kind: self._places(at) for kind, at in graph.places.items()}
        # One row for each node, so that an edge gathers each of its ends once.
        ends = {"person": _end(crowd.position, crowd.velocity, heading, crowd.simulated)}
        for kind, at in graph.places.items():
            ends[kind] = _end(at, torch.zeros_like(at), _x_axis(at), at.new_zeros(len(at)))
        edges = {}
        for (source, target), index in graph.edges.items():
            sender = ends[source].index_select(0, index[0]).split(2, dim=1)
            receiver = ends[target].index_select(0, index[1]).split(2, dim=1)
            edges[source, target] = self._edges(
                _Link(
                    offset=crowd.site.shortest(sender[0] - receiver[0]),
                    velocity=sender[1] - receiver[1],
                    heading=receiver[2],
                    simulated=torch.cat([sender[3], receiver[3]], dim=1),
                )
            )
        return Sight(heading, nodes, edges)

    def _people(self, crowd: Crowd, change: Tensor) -> tuple[Tensor, Tensor]:
        raise NotImplementedError

    def _places(self, position: Tensor) -> Tensor:
        raise NotImplementedError

    def _edges(self, link: _Link) -> Tensor:
        raise NotImplementedError


def _end(position: Tensor, velocity: Tensor, heading: Tensor, simulated: Tensor) -> Tensor:
    return torch.column_stack([position, velocity, heading, simulated])


def _x_axis(like: Tensor) -> Tensor:
    return like.new_tensor([1.0, 0.0]).expand_as(like)


class WorldView(View):
    """The authors' inputs: absolute positions on nodes, and only magnitudes on edges."""

    person_features, place_features, edge_features = 8, 2, 4

    def _people(self, crowd: Crowd, change: Tensor) -> tuple[Tensor, Tensor]:
        places = self._places(crowd.position), self._places(crowd.origin)
        features = [*places, crowd.velocity, crowd.simulated, ~crowd.simulated]
        return _x_axis(crowd.position), torch.column_stack(features)

    def _places(self, position: Tensor) -> Tensor:
        return position / self.position_unit

    def _edges(self, link: _Link) -> Tensor:
        distance = length(link.offset) / self.position_unit
        return torch.column_stack([distance, length(link.velocity), link.simulated])


class WalkerView(View):
    """Inputs in each walker's frame, turned along the shortest way to the destination."""

    edge_features = 13

    def __init__(self, settings: NeuralSettings, site: Site) -> None:
        super().__init__()
        self.radius = settings.radius
        self.position_inputs = settings.position_inputs
        self.place_features = 2 * _WAVES if self.position_inputs else 1
        self.person_features = 21 + (self.place_features + 2 if self.position_inputs else 0)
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
    def forward(self, crowd: Crowd, graph: Graph, change: Tensor) -> Sight:
        return super().forward(crowd, graph, change)

    def _people(self, crowd: Crowd, change: Tensor) -> tuple[Tensor, Tensor]:
        position, velocity = crowd.position, crowd.velocity
        way = find_way(crowd)
        goal, waypoint, remaining = way.goal, way.waypoint, way.remaining
        heading = _heading(waypoint - position, crowd)
        change = change / self.velocity_unit
        features = [
            to_frame(velocity, heading),
            length(velocity),
            crowd.pace,
            torch.asinh(to_frame(change, heading)),
            (change == 0).all(1),
            crowd.simulated,
            way.aims,
            torch.log1p(remaining) / 2,
            torch.exp(-remaining / 2),
            torch.exp(-length(waypoint - position) / 2),
            to_frame(goal - position, heading)[:, 1] / (1 + remaining),
            *_wall_features(crowd, position, heading),
            *_wall_features(crowd, position + _LOOK_AHEAD * velocity, heading),
        ]
        if self.position_inputs:
            features += [heading, self._places(position)]
        return heading, torch.column_stack(features)

    def _places(self, position: Tensor) -> Tensor:
        if not self.position_inputs:
            return torch.ones_like(position[:, :1])
        phase = (position - self.centre) @ self.waves
        return torch.cat([phase.sin(), phase.cos()], dim=1) / 2

    def _edges(self, link: _Link) -> Tensor:
        offset, velocity = (
            to_frame(link.offset, link.heading),
            to_frame(link.velocity, link.heading),
        )
        distance = length(link.offset)
        # The small speed in the denominators keeps both finite for people who move as one.
        squared_speed = dot(velocity, velocity) + 0.05
        time = (-dot(offset, velocity) / squared_speed).clamp(0, _HORIZON)
        miss = cross(velocity, offset) / squared_speed.sqrt()
        closest = length(offset + time[:, None] * velocity)
        features = [
            offset / self.radius,
            2 * offset / (0.5 + distance.square())[:, None],
            velocity,
            torch.exp(-distance),
            2 * torch.exp(-4 * distance.square()),
            torch.exp(-length(velocity) * 2),
            time / _HORIZON,
            torch.tanh(2 * miss) * torch.exp(-closest),
            torch.exp(-2 * closest),
            link.simulated[:, 0],
        ]
        return torch.column_stack(features)


def _heading(way: Tensor, crowd: Crowd) -> Tensor:
    """Face along `way`, or else along the velocity.

    Someone with neither has no direction of their own. If simulated they need one to move at all;
    context gets zero, so that the world's axes do not reach its neighbours.
    """
    heading = _x_axis(way) * crowd.simulated[:, None]
    for better in (crowd.velocity, way):
        heading = unit(better).where(length(better)[:, None] > 1e-4, heading)
    return heading


def _wall_features(crowd: Crowd, position: Tensor, heading: Tensor) -> list[Tensor]:
    distance, inward = Walls.of(crowd.site, position).nearest(position)
    nearness = torch.exp(-distance.clamp(min=0))
    push = to_frame(inward, heading) * nearness[:, None]
    return [push, nearness, torch.tanh(2 * distance.clamp(max=0))]


def _wave_vectors() -> Tensor:
    """Return `[2, waves]` in rad/m: evenly spread wavelengths, each turned by the golden angle."""
    wavelength = torch.logspace(math.log10(_SHORTEST), math.log10(_LONGEST), _WAVES)
    angle = torch.arange(_WAVES) * math.pi * (3 - math.sqrt(5))
    return 2 * math.pi * torch.stack([angle.cos(), angle.sin()]) / wavelength
