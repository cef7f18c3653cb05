"""Floors that are in several parts, and the storeys of a building laid out side by side.

A simulator moves everybody in one call, which costs little more than a call for one storey would.
So the storeys share one plane, as on an architect's sheet, and their walls keep them apart.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.geometry.site import FARTHEST, Site

_GAP = 4.0  # m between two storeys on the sheet, at least
_GRID = 10.0  # m; shifts are multiples of this, so that maps have the same cells as on a plan


@dataclass(frozen=True)
class Storey:
    name: str
    plan: Site
    shift: tuple[float, float]  # m from the plan to the sheet

    def on_sheet(self, shape: BaseGeometry) -> BaseGeometry:
        """Return where on the sheet a `shape` of this storey's plan lies."""
        return translate(self.plan.local(shape), *self.shift)


@dataclass(frozen=True)
class Sheet(Site):
    """A site whose floor may be in several parts, such as the `storeys` of a building."""

    storeys: tuple[Storey, ...] = ()

    def __post_init__(self) -> None:
        """Check nothing, as each part is cut from a site that has been checked."""

    @classmethod
    def of_storeys(cls, name: str, plans: Mapping[str, Site]) -> Self:
        """Lay out the `plans` along their shorter side. The first stays where it is."""
        if not plans:
            raise NecsError("site.storeys is empty; give each storey a name and a plan")
        for label, plan in plans.items():
            if plan.periodic != "none" or not plan.walled:
                raise NecsError(f"site.storeys.{label} must have walls all round")
        bounds = shapely.bounds([plan.walkable for plan in plans.values()]).reshape(-1, 2, 2)
        axis, storeys, end = int(np.ptp(bounds, axis=1).max(0).argmin()), [], None
        for (label, plan), (low, high) in zip(plans.items(), bounds[..., axis], strict=True):
            shift = 0.0 if end is None else _GRID * math.ceil((end + _GAP - low) / _GRID)
            storeys.append(Storey(label, plan, (0.0, shift) if axis else (shift, 0.0)))
            end = high + shift
        floor = shapely.MultiPolygon([translate(x.plan.walkable, *x.shift) for x in storeys])
        if np.abs(floor.bounds).max() > FARTHEST:
            raise NecsError(f"side by side, the storeys reach over {FARTHEST:,.0f} m; use fewer")
        exits = tuple(translate(way_out, *x.shift) for x in storeys for way_out in x.plan.exits)
        return cls(name, floor, exits, storeys=tuple(storeys))

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "storeys": {x.name: x.plan.to_dict() for x in self.storeys}}


def storeys_of(site: Site) -> tuple[Storey, ...]:
    """Return the storeys of a building, and none for a site that is one plan."""
    return site.storeys if isinstance(site, Sheet) else ()


def with_floor(site: Site, floor: BaseGeometry) -> Sheet:
    """Return the site with another `floor`, which may be in several parts."""
    known = {field.name: getattr(site, field.name) for field in fields(site)}
    return Sheet(**known | {"walkable": floor})


def locate(site: Site, shape: BaseGeometry, storey: str | None) -> BaseGeometry:
    """Return where on the site a `shape` lies that is given on the plan of a `storey`."""
    storeys = {x.name: x for x in storeys_of(site)}
    if storey is None and not storeys:
        return site.local(shape)
    if storey in storeys:
        return storeys[storey].on_sheet(shape)
    if storey is None:
        raise NecsError(
            f"it names no storey; give one of {', '.join(storeys)}, as in "
            f"{{storey: {next(iter(storeys))}, at: POINT (1 2)}}"
        )
    remedy = f"choose from {', '.join(storeys)}" if storeys else "the site is one plan"
    raise NecsError(f"there is no storey '{storey[:100]}'; {remedy}")


def storey_at(site: Site, points: np.ndarray) -> np.ndarray:
    """Return the number `[N]` of the storey on which each of `points` `[N, 2]` of a sheet lies."""
    storeys = storeys_of(site)
    shifts = np.array([x.shift for x in storeys])
    axis = int(np.abs(shifts).max(0).argmax())
    bounds = shapely.bounds([x.plan.walkable for x in storeys]).reshape(-1, 2, 2)[..., axis]
    starts = bounds[1:, 0] + shifts[1:, axis] - _GAP / 2
    return np.searchsorted(starts, points[:, axis])


def on_plans(site: Site, points: np.ndarray) -> tuple[pd.Categorical, np.ndarray]:
    """Return the storey `[N]` of each of `points` `[N, 2]` of a sheet, and those on its plan."""
    storeys, number = storeys_of(site), storey_at(site, points)
    back = np.array([np.subtract(x.plan.origin, x.shift) for x in storeys])
    moved = back[number]
    moved += points
    number[np.isnan(points[:, 0])] = -1
    return pd.Categorical.from_codes(number, [x.name for x in storeys]), moved


def describe(site: Site, point: Any, form: str = "({:.1f}, {:.1f})") -> str:
    """Write a point for a message in the given `form`, with its storey if the site has any."""
    if not storeys_of(site):
        return form.format(*point)
    names, points = on_plans(site, np.array([point], dtype=float))
    return f"{form.format(*points[0])} on the storey {names[0]}"
