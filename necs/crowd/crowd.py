"""One instant of many scenes, and where their people are heading."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import torch
from torch import Tensor

from necs.errors import NecsError
from necs.geometry.neighbours import neighbours, separation
from necs.geometry.routes import Routes
from necs.geometry.site import Site
from necs.geometry.steering import Manner
from necs.geometry.vectors import length, unit

_LEAD = 15.0  # m; someone with a bearing heads for the point that far along it


@dataclass(frozen=True, eq=False)
class Crowd:
    """All that a simulator may know of N people at one instant, in any number of scenes on a site.

    Attributes:
        site: The site.
        step: The time in s until the next instant.
        position: `[N, 2]` in m.
        velocity: `[N, 2]` in m/s, the mean over the past step.
        goal: `[N, 2]` in m, the declared destination. It means nothing without `has_goal`.
        has_goal: `[N]` bool, whether a destination is declared.
        bearing: `[N, 2]`, a declared direction in place of a destination, or zero for none.
        simulated: `[N]` bool. The others are context, who are seen but not moved.
        origin: `[N, 2]` in m, the position at entry.
        pace: `[N]` in m/s, the speed at entry, or the preferred speed where one is declared.
        pace_declared: `[N]` bool, whether `pace` is a preferred speed.
        group: `[N]` int64, shared by companions in a scene, and −1 for those who walk alone.
        scene: `[N]` int64. People meet only those of their own scene.
        key: `[N]` int64, which selects a person's random draws from a `Noise`.
        groups_declared: Whether `group` tells of all companions, as it does in a scenario.
        source: The name of the model's training source that these people are from, if any.
        lane: `[N]` from 0 to 1, how far across a door a person keeps from the jamb that they turn
            around. `None` is 0 for all, which is the shortest way.
        walls_hold: Whether walls stop a step. If not, people still see and feel them.
    """

    site: Site
    step: float
    position: Tensor
    velocity: Tensor
    goal: Tensor
    has_goal: Tensor
    bearing: Tensor
    simulated: Tensor
    origin: Tensor
    pace: Tensor
    pace_declared: Tensor
    group: Tensor
    scene: Tensor
    key: Tensor
    groups_declared: bool = False
    source: str | None = None
    lane: Tensor | None = None
    walls_hold: bool = True

    @classmethod
    def entering(
        cls, site: Site, step: float, position: Tensor, velocity: Tensor, **known: Tensor
    ) -> Self:
        """Return a crowd of N people who have just appeared.

        Args:
            site: The site.
            step: The time in s until the next instant.
            position: `[N, 2]` in m.
            velocity: `[N, 2]` in m/s.
            **known: Any other fields, such as `goal`. A `goal` or a `pace` counts as declared.

        Returns:
            The crowd. Unless `known` says otherwise, all are simulated, alone, and in one scene.
        """
        number = torch.arange(len(position), device=position.device)
        defaults: dict[str, Any] = {
            "goal": torch.zeros_like(position),
            "has_goal": torch.full_like(number, "goal" in known, dtype=torch.bool),
            "bearing": torch.zeros_like(position),
            "simulated": torch.ones_like(number, dtype=torch.bool),
            "origin": position,
            "pace": length(velocity),
            "pace_declared": torch.full_like(number, "pace" in known, dtype=torch.bool),
            "group": torch.full_like(number, -1),
            "scene": torch.zeros_like(number),
            "key": number,
        }
        defaults.update(known)
        return cls(site, step, position, velocity, **defaults)

    @classmethod
    def join(cls, crowds: Sequence[Self]) -> Self:
        """Join crowds, so that one call of a simulator moves them all.

        Args:
            crowds: Crowds of one scene each, with the same site, step and source.

        Returns:
            One crowd, whose scenes are numbered from 0 in the order given.
        """
        first = crowds[0]
        if any(crowd.site != first.site or crowd.step != first.step for crowd in crowds):
            raise NecsError("scenes that are simulated together must share their site and step")
        if len({(crowd.source, crowd.groups_declared) for crowd in crowds}) > 1:
            raise NecsError("scenes that are simulated together must come from one source")
        parts = [replace(c, scene=torch.full_like(c.scene, i)) for i, c in enumerate(crowds)]
        joined: dict[str, Any] = {
            name: torch.cat([getattr(part, name) for part in parts]) for name in _TENSORS
        }
        if any(part.lane is not None for part in parts):
            joined["lane"] = torch.cat([0 * p.pace if p.lane is None else p.lane for p in parts])
        return replace(first, **joined)

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, who: Tensor) -> Self:
        """Select people by index or mask."""
        return self._map(lambda values: values[who])

    def to(self, device: torch.device | str, dtype: torch.dtype | None = None) -> Self:
        """Move the crowd's tensors to a device.

        Args:
            device: A torch device, such as `cpu`.
            dtype: The type of the floating-point tensors. By default it stays as it is.

        Returns:
            A crowd on that device.
        """
        return self._map(lambda x: x.to(device, dtype if x.is_floating_point() else None))

    def neighbours(self, radius: float) -> tuple[Tensor, Tensor, Tensor]:
        """Find the pairs of people in one scene who are close, with no wall between them.

        Args:
            radius: The greatest distance in m.

        Returns:
            The `sender` `[E]` and the `receiver` `[E]` of each edge, as rows of the crowd, and the
            `offset` `[E, 2]` in m from the receiver to the sender. Each pair has an edge both ways.
        """
        edges = neighbours(self.site, self.position, self.scene, radius)
        return edges[0], edges[1], -separation(self.site, self.position, edges)

    def desired_direction(self) -> Tensor:
        """Return the direction in which each person wants to walk.

        Returns:
            Unit vectors `[N, 2]` along the shortest way around the walls to the destination. Those
            who have neither a destination nor a bearing keep the direction of their velocity.
        """
        way = find_way(self)
        return unit((way.waypoint - self.position).where(way.aims[:, None], self.velocity))

    def _map(self, change: Callable[[Tensor], Tensor]) -> Self:
        changed: dict[str, Any] = {name: change(getattr(self, name)) for name in _TENSORS}
        return replace(self, lane=None if self.lane is None else change(self.lane), **changed)


_TENSORS = [field.name for field in fields(Crowd) if field.type is Tensor]


@dataclass(frozen=True, eq=False)
class Way:
    """Where N people are heading. Someone without an aim has their own position as goal."""

    aims: Tensor  # [N] bool: has a goal or a bearing
    goal: Tensor  # [N, 2] m
    waypoint: Tensor  # [N, 2] m, beside the next corner to pass, or the goal if the way is free
    remaining: Tensor  # [N] m, on the shortest way


def find_way(crowd: Crowd) -> Way:
    """Return everybody's way, through no gap narrower than a body if there is another."""
    position = crowd.position.detach()
    goal = crowd.goal.where(crowd.has_goal[:, None], position + _LEAD * crowd.bearing)
    aims = crowd.has_goal | (crowd.bearing != 0).any(1)
    routes = Routes.of(crowd.site, position)
    if routes.plan is None:
        return Way(aims, goal, *routes.towards(position, goal))
    stride = crowd.step * length(crowd.velocity.detach()).maximum(crowd.pace)
    lane = torch.zeros_like(stride) if crowd.lane is None else crowd.lane
    return Way(aims, goal, *routes.towards(position, goal, Manner(stride, lane, crowd.origin)))
