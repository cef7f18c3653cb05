"""Between the coordinates of a map and true metres on the ground, through pyproj."""

from functools import lru_cache
from typing import Any

import numpy as np

from necs.errors import NecsError

Degrees = tuple[float, float]  # longitude and latitude, on WGS 84
WGS84 = "OGC:CRS84"
_FOOT = 0.3048  # m


@lru_cache(32)
def system(crs: str) -> Any:
    """Return the horizontal part of the coordinate system with this name, as a `pyproj.CRS`."""
    import pyproj  # here, as few sites need it

    try:
        found = pyproj.CRS.from_user_input(crs).to_2d()
    except pyproj.exceptions.CRSError:
        raise NecsError(f"the coordinate system '{crs[:80]}' is not known") from None
    if not (found.is_geographic or found.is_projected or found.is_engineering):
        raise NecsError(f"the coordinate system '{crs[:80]}' is not that of a map")
    return found


def unit_of(crs: str) -> float:
    """Return the unit of a projected system in m.

    A survey foot counts as a foot, as it does in `data.unit=ft`. They differ by 2 mm in a
    kilometre, but far from the system's origin that would part the plan from its tracks.
    """
    metres = float(system(crs).axis_info[0].unit_conversion_factor)
    return _FOOT if abs(metres / _FOOT - 1) < 1e-5 else metres


def to_degrees(points: np.ndarray, crs: str) -> np.ndarray:
    """Return longitudes and latitudes `[N, 2]`, which are infinite for no place on Earth."""
    degrees = np.column_stack(_transformer(crs).transform(*points.T.tolist()))
    return np.where(np.abs(degrees[:, 1:]) <= 90, degrees, np.inf)


def project(points: np.ndarray, centre: Degrees, *, inverse: bool = False) -> np.ndarray:
    """Return metres `[N, 2]` for degrees `[N, 2]`, by the azimuthal equidistant projection."""
    return np.column_stack(_around(*centre)(*points.T.tolist(), inverse=inverse))


def to_metres(points: np.ndarray, crs: str, centre: Degrees) -> np.ndarray:
    """Return metres `[N, 2]` east and north of `centre`, for points `[N, 2]` in `crs`."""
    return project(to_degrees(points, crs), centre)


@lru_cache(32)
def _transformer(crs: str) -> Any:
    import pyproj

    try:
        # GeoJSON and WKT put east first, whichever axis the system's definition lists first.
        return pyproj.Transformer.from_crs(system(crs), WGS84, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise NecsError(f"the coordinate system '{crs[:80]}' is tied to no place") from None


@lru_cache(32)
def _around(longitude: float, latitude: float) -> Any:
    import pyproj

    return pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, ellps="WGS84")
