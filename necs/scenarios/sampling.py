"""Points spread evenly over a shape."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

DRAWS = 11  # uniform numbers for one point: three for a triangle, and four tries in the box
_MOST_SPOTS = 2000


def points_in(
    shape: BaseGeometry, draws: np.ndarray, box: BaseGeometry | None = None
) -> np.ndarray:
    """Return a point `[N, 2]` of polygons, lines or points for each row of `draws` `[N, DRAWS]`.

    In polygons, points are first tried in the bounds of `box`. So a small change of the shape
    within those bounds moves few points, though it may change all of its triangles.
    """
    parts = shapely.get_parts(shapely.get_parts(shape))
    parts = parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shape)]
    if not shape.length:
        return shapely.get_coordinates(parts)[(draws[:, 0] * len(parts)).astype(int)]
    if not shape.area:
        line = shapely.multilinestrings(parts)
        return shapely.get_coordinates(line.interpolate(draws[:, 0], normalized=True))
    shapely.prepare(shape)
    low, high = np.reshape((shape if box is None else box).bounds, (2, 2))
    tries = low + draws[:, 3:].reshape(-1, (DRAWS - 3) // 2, 2) * (high - low)
    inside = shapely.intersects_xy(shape, tries[..., 0], tries[..., 1])
    points, missed = tries[np.arange(len(draws)), inside.argmax(1)], ~inside.any(1)
    if missed.any():
        corners, size = _triangles(shapely.multipolygons(parts))
        which = np.searchsorted(size.cumsum()[:-1] / size.sum(), draws[missed, 0])
        weights = np.diff(np.sort(draws[missed, 1:3]), prepend=0, append=1)
        points[missed] = np.einsum("nk,nkd->nd", weights, corners[which])
    return points


def _triangles(area: BaseGeometry) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners `[K, 3, 2]` and the areas `[K]` of triangles that cover `area`."""
    parts = shapely.get_parts(shapely.constrained_delaunay_triangles(area))
    return shapely.get_coordinates(parts).reshape(-1, 4, 2)[:, :3], shapely.area(parts)


def spots_of(shape: BaseGeometry, pitch: float) -> np.ndarray:
    """Return points `[K, 2]` all over a polygon, line or point; `pitch` m apart on a small one."""
    outline = shape.segmentize(max(pitch, shape.length / _MOST_SPOTS))
    if not shape.area:
        return shapely.get_coordinates(outline)
    left, bottom, right, top = shape.bounds
    pitch = max(pitch, (shape.envelope.area / _MOST_SPOTS) ** 0.5)
    x, y = np.meshgrid(np.arange(left, right, pitch), np.arange(bottom, top, pitch))
    inside = shapely.contains_xy(shape, x, y)
    return np.concatenate([shapely.get_coordinates(outline), np.stack([x[inside], y[inside]], 1)])
