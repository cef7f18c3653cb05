"""What a reader of floor plans is told, what it returns, and how that is put in words."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
import shapely
from pydantic import BeforeValidator
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.files.settings import HandWritten
from necs.geometry.site import FARTHEST, Site

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
WIDEST = 3_000.0  # m; a plan that seems wider is more likely in another unit
_ROUND = 1_000.0  # m; so that an edited copy of a plan keeps its origin, and sums are easy
_MOST_EXITS = 20  # that are listed


def _as_names(value: Any) -> Any:
    names = value if isinstance(value, list | tuple) else [value]
    return None if value is None else [str(name) for name in names]


_Names = Annotated[list[str] | None, BeforeValidator(_as_names)]


class Layers(HandWritten):
    """The layers of a DXF file, by name or by a pattern such as `A-WALL*`. `None` finds them."""

    floor: _Names = None
    obstacles: _Names = None
    exits: _Names = None


class PlanOptions(HandWritten):
    """`necs inspect --help` explains each."""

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


def describe_columns(columns: list[shapely.Polygon], origin: np.ndarray) -> str:
    subject = "a shape that is" if len(columns) == 1 else f"each of {len(columns):,} shapes that is"
    return (
        f"{subject} centred on a wall, as at {place_of(columns[0].centroid, origin)}, is taken for "
        "an obstacle such as a column; if it is an alcove, draw it as part of the floor's outline"
    )


def summarise_plan(plan: Plan) -> dict[str, Any]:
    site = plan.site
    left, bottom, right, top = site.walkable.bounds
    width, doubts = max(right - left, top - bottom), []
    if width < 1:
        doubts.append(
            f"the floor is {width:.2g} m wide; if it is in degrees, give it as GeoJSON or WKT, "
            "and without site.unit"
        )
    if width > WIDEST:
        doubts.append(f"the floor is {width:,.0f} m wide; if it is not in metres, set site.unit")
    return {
        "site": site.name,
        "floor_area_m2": site.walkable.area,
        "obstacles": len(site.walkable.interiors),
        "walls": int(shapely.get_num_coordinates(site.walkable)) - 1 - len(site.walkable.interiors),
        "exits": len(site.exits),
        "x_range_m": [left, right],
        "y_range_m": [bottom, top],
        "origin_m": list(site.origin),
        **({"centre_degrees": list(site.centre)} if site.centre else {}),
        "understood": plan.notes.understood,
        "warnings": plan.notes.warnings + doubts,
    }


def describe_plan(plan: Plan) -> dict[str, str]:
    """Return the summary as lines for people."""
    summary, site = summarise_plan(plan), plan.site
    lines = plan.notes.understood | {
        "Floor": "{floor_area_m2:,.1f} m²; walls: {walls:,}; free-standing obstacles: "
        "{obstacles:,}; exits: {exits:,}".format(**summary),
        "Extent": ", ".join(
            "{} from {:.2f} to {:.2f} m".format(a, *summary[f"{a}_range_m"]) for a in "xy"
        ),
    }
    if any(site.origin):
        lines["Origin"] = "x = y = 0 lies at ({:.10g}, {:.10g}) in the plan".format(*site.origin)
    if site.centre:
        lines["Origin"] = (
            "x and y are metres east and north of longitude {:.10g}, latitude {:.10g}"
        ).format(*site.centre)
    for number, way_out in enumerate(site.exits[:_MOST_EXITS], start=1):
        middle = way_out.centroid
        size = "a point" if not way_out.length else f"a line of {way_out.length:.2f} m"
        if way_out.length and way_out.is_closed:
            size = f"an area of {shapely.Polygon(way_out.coords).area:.1f} m²"
        lines[f"  Exit {number}"] = f"{size} at ({middle.x:.2f}, {middle.y:.2f})"
    return lines
