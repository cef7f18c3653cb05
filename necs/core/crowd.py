"""One instant of many scenes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import torch
from torch import Tensor

from necs.core.errors import NecsError
from necs.core.site import Site
from necs.core.vectors import length


@dataclass(frozen=True, eq=False)
class Crowd:
    """All that a simulator may know of N people, in any number of scenes on one site."""

    site: Site
    step: float  # s until the next instant
    position: Tensor  # [N, 2] m
    velocity: Tensor  # [N, 2] m/s, the mean over the past step
    goal: Tensor  # [N, 2] m, the declared destination; means nothing without `has_goal`
    has_goal: Tensor  # [N] bool
    bearing: Tensor  # [N, 2], a declared direction in place of a goal; zero for none
    simulated: Tensor  # [N] bool; the others are context, seen but not moved
    origin: Tensor  # [N, 2] m, the position at entry
    pace: Tensor  # [N] m/s, the speed at entry, or the preferred speed where one is declared
    pace_declared: Tensor  # [N] bool
    group: Tensor  # [N] int64, shared by companions in a scene; -1 for those who walk alone
    scene: Tensor  # [N] int64; people meet only those of their own scene
    key: Tensor  # [N] int64, which selects a person's random draws
    groups_declared: bool = False  # whether `group` tells of all companions, as in a scenario
    source: str | None = None  # which of a model's training sources they are from, if any
    # [N] from 0 to 1: how far across a door a person keeps from the jamb that they turn around.
    lane: Tensor | None = None  # none is 0 for all, which is the shortest way

    @classmethod
    def entering(
        cls, site: Site, step: float, position: Tensor, velocity: Tensor, **known: Tensor
    ) -> Self:
        """People who have just appeared: simulated and in one scene, unless `known` differs."""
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
        """Join crowds of one scene each, as scenes 0, 1, 2 and so on."""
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
        return self._map(lambda x: x.to(device, dtype if x.is_floating_point() else None))

    def _map(self, change: Callable[[Tensor], Tensor]) -> Self:
        changed: dict[str, Any] = {name: change(getattr(self, name)) for name in _TENSORS}
        return replace(self, lane=None if self.lane is None else change(self.lane), **changed)


_TENSORS = [field.name for field in fields(Crowd) if field.type is Tensor]
