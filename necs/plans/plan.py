"""What a reader of floor plans is told, and what it returns."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
import shapely
from pydantic import BeforeValidator
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.files.settings import Settings
from necs.geometry.site import FARTHEST, Site

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
WIDEST = 3_000.0  # m; a plan that seems wider is more likely in another unit
_ROUND = 1_000.0  # m; so that an edited copy of a plan keeps its origin, and sums are easy


def _as_names(value: Any) -> Any:
    names = value if isinstance(value, list | tuple) else [value]
    return None if value is None else [str(name) for name in names]


_Names = Annotated[list[str] | None, BeforeValidator(_as_names)]


class Layers(Settings):
    """The layers of a DXF file, by name or by a pattern such as `A-WALL*`. `None` finds them."""

    floor: _Names = None
    obstacles: _Names = None
    exits: _Names = None


class PlanOptions(Settings):
    """`docs/floor-plans.md` explains each."""

    unit: Literal["m", "cm", "mm", "ft", "in"] | None = None
    layers: Layers = Layers()
    origin: tuple[float, float] | None = None


@dataclass(eq=False)
class Notes:
    """How a file was taken, as lines for people, and what is in doubt."""

    understood: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Plan:
    site: Site
    notes: Notes = field(default_factory=Notes)
    unused: tuple[BaseGeometry, ...] = ()  # what else the file shows, in the site's coordinates


def choose_origin(shapes: list[BaseGeometry], asked: tuple[float, float] | None) -> np.ndarray:
    """Return the point `[2]` of a plan, in m, that becomes x = y = 0.

    It is zero unless the plan lies too far out for float32, as one in UTM does.
    """
    if asked is not None:
        return np.array(asked)
    low, high = shapely.total_bounds(shapes).reshape(2, 2)
    if not np.abs([low, high]).max() > FARTHEST:
        return np.zeros(2)
    if (width := (high - low).max()) > WIDEST:
        raise NecsError(
            f"it would be {width:,.0f} m wide, and reach over {FARTHEST:,.0f} m from the origin; "
            "give its unit, as in site.unit=mm, or else a point on it as site.origin=[x,y]"
        )
    return _ROUND * np.floor(low / _ROUND)


def placed(shapes: Any, scale: float, origin: np.ndarray | float) -> list[BaseGeometry]:
    """Return shapes that are drawn in units of `scale` m, in metres from `origin`."""
    return list(shapely.transform(np.array(shapes, object), lambda points: scale * points - origin))


def place_of(shape: BaseGeometry, origin: np.ndarray) -> str:
    """Name a point of `shape` in the plan's own coordinates, in metres."""
    x, y = shapely.get_coordinates(shape.representative_point())[0] + origin
    return f"({x:.2f}, {y:.2f})"
