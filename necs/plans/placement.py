"""How the coordinates of a WKT or GeoJSON plan become metres: by a unit, or by a projection."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.geometry.georeference import (
    WGS84,
    Degrees,
    project,
    system,
    to_degrees,
    to_metres,
    unit_of,
)
from necs.geometry.projection import NEAR
from necs.plans.plan import METRES, Notes, PlanOptions, choose_origin, placed

_TRUE = 0.002  # of a length; a system that is no further off, as UTM is, keeps its own metres
_WIDEST = 1.0  # degrees; the numbers of a wider plan are metres under a wrong label
_LOCAL = 1_000.0  # units from a system's origin, within which a plan was not really placed in it
_OUTSIDE = 5.0  # degrees beyond the region that a system is meant for
_STEP = 10.0  # m, over which a system's scale is measured


@dataclass(frozen=True)
class Placement:
    """With a `centre`, the plan is projected around it. Otherwise it is scaled and shifted."""

    scale: float = 1.0
    origin: tuple[float, float] = (0.0, 0.0)
    crs: str | None = None
    centre: Degrees | None = None
    swapped: bool = False  # whether the file has north first

    def __call__(self, shapes: list[BaseGeometry]) -> list[BaseGeometry]:
        return list(shapely.transform(np.array(shapes, object), self._metres))

    def _metres(self, points: np.ndarray) -> np.ndarray:
        points = points[:, ::-1] if self.swapped else points
        if self.crs and self.centre:
            return to_metres(points, self.crs, self.centre)
        return self.scale * points - self.origin


def place(
    shapes: list[BaseGeometry], crs: str | None, options: PlanOptions, notes: Notes
) -> Placement:
    """Choose the placement for a plan whose file names the system `crs`, or none."""
    box = shapely.total_bounds(shapes).reshape(2, 2)
    if not np.isfinite(box).all():
        raise NecsError("it has a coordinate that is no finite number")
    if options.unit:
        notes.understood["Unit"] = f"{options.unit}, as given" + ", whatever its crs" * bool(crs)
        return _scaled(box, METRES[options.unit], options)
    if crs is None and not _could_be_degrees(box, NEAR):
        return _scaled(box, 1.0, options)
    try:
        found = _on_map(box, crs or WGS84, options, notes)
    except _NoMapError as reason:
        notes.warnings.append(
            f"{reason}, so the plan is taken to be in metres; settle it with site.unit=m, or "
            "export it in UTM"
        )
        found = Placement()
    if found.centre:
        return found
    box = box[:, ::-1] if found.swapped else box
    return replace(found, origin=_scaled(box, found.scale, options).origin)


class _NoMapError(Exception):
    """The system that a file names cannot be the one in which it is drawn."""


def _scaled(box: np.ndarray, scale: float, options: PlanOptions) -> Placement:
    x, y = choose_origin(placed([shapely.box(*box.ravel())], scale, 0), options.origin)
    return Placement(scale, (float(x), float(y)))


def _could_be_degrees(box: np.ndarray, widest: float) -> bool:
    """The box may straddle the 180th meridian."""
    width, height = box[1] - box[0]
    narrow = min(width, abs(360 - width)) <= widest and height <= widest
    return bool(narrow and np.abs(box).max() <= 360 and np.abs(box).max(0).min() <= 90)


def _on_map(box: np.ndarray, crs: str, options: PlanOptions, notes: Notes) -> Placement:
    try:
        known = system(crs)
    except NecsError as error:
        raise _NoMapError(error) from None
    name, unit = known.name, known.axis_info[0].unit_name
    if known.is_geographic and not _could_be_degrees(box, _WIDEST):
        raise _NoMapError(f"it names the system {name}, but no floor has such degrees")
    if not known.is_geographic and _could_be_degrees(box, NEAR):
        notes.warnings.append(f"it names the system {name}, but is taken to be in degrees")
        return _on_map(box, WGS84, options, notes)
    notes.understood["Coordinates"] = f"{name}, in {unit}"
    if not known.is_geographic and (known.is_engineering or np.abs(box).max() < _LOCAL):
        return Placement(unit_of(crs))
    swapped = not _belongs(box[0], crs) and _belongs(box[0, ::-1], crs)
    if swapped:
        box = box[:, ::-1]
        notes.warnings.append(
            f"it lies in the region of {name} only with north before east, so its axes are swapped"
        )
    if not np.isfinite(corners := to_degrees(box, crs)).all():
        raise _NoMapError(f"it names the system {name}, in which it lies at no place on Earth")
    if not known.is_geographic and _distortion(box[0], crs) <= _TRUE:
        return Placement(unit_of(crs), crs=crs, swapped=swapped)
    centre = _centre(corners, crs, options.origin)
    notes.understood["Coordinates"] += ", projected to true metres"
    return Placement(crs=crs, centre=centre, swapped=swapped)


def _belongs(point: np.ndarray, crs: str) -> bool:
    """Return whether a point `[2]` lies in or near the region that its system is meant for."""
    ((longitude, latitude),) = to_degrees(point[None], crs)
    if not np.isfinite(longitude) or (region := system(crs).area_of_use) is None:
        return bool(np.isfinite(longitude))
    width = (region.east - region.west) % 360 or 360
    between = (longitude - region.west + _OUTSIDE) % 360 <= width + 2 * _OUTSIDE
    return bool(between and region.south - _OUTSIDE <= latitude <= region.north + _OUTSIDE)


def _distortion(point: np.ndarray, crs: str) -> float:
    """Return by what share a length on the map is off at most, near `point [2]`.

    A system whose axes show the floor in a mirror is wrong by any measure.
    """
    degrees = to_degrees(point + _STEP / unit_of(crs) * np.eye(3, 2, k=-1), crs)
    stretch = project(degrees[1:], tuple(degrees[0].tolist())) / _STEP
    if not np.isfinite(stretch).all() or np.linalg.det(stretch) <= 0:
        return np.inf
    return float(np.abs(np.linalg.svd(stretch, compute_uv=False) - 1).max())


def _centre(corners: np.ndarray, crs: str, asked: tuple[float, float] | None) -> Degrees:
    """Rounded as for tracks in degrees, so that those and an edited plan get the same."""
    if asked is None:
        middle = corners[0] + ((corners[1] - corners[0] + 180) % 360 - 180) / 2
        return round(float(middle[0]), 2), round(float(middle[1]), 2)
    (centre,) = to_degrees(np.array([asked]), crs)
    if not (np.isfinite(centre).all() and np.abs(centre - corners[0]).max() <= NEAR):
        raise NecsError(
            "site.origin lies far from the plan; give it in the plan's own coordinates, such as "
            "longitude and latitude"
        )
    return float(centre[0]), float(centre[1])
