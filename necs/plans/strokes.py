"""What one entity of a DXF file draws, as curves that can be moved, clipped and flattened."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np
import shapely
from ezdxf import path as curves
from ezdxf.entities.lwpolyline import LWPolyline
from ezdxf.lldxf import const
from ezdxf.math import NULLVEC, BoundingBox2d, Matrix44, Vec3
from ezdxf.render.trace import TraceBuilder
from ezdxf.xclip import XClip
from shapely.affinity import affine_transform
from shapely.geometry.base import BaseGeometry

from necs.plans.linework import filled, polygons

_PICTURES = {"IMAGE", "WIPEOUT"}  # of which ezdxf would give the frame as if it were drawn
_ARC_PIECES = 256  # of a full circle in a wide polyline; within 5 mm up to a radius of 65 m
_SHARP = 0.9  # the cosine of the sharpest corner that is mitred
_SAME = 0.999  # of a loop's area, which lies within another loop that holds it
_CLOSED = 1e-3  # of a line's length, within which its ends meet
# How many levels of islands each hatch style heeds. The normal style heeds all.
_ISLANDS = {const.HATCH_STYLE_OUTERMOST: 1, const.HATCH_STYLE_IGNORE: 0}

_Vertex = tuple[float, ...]  # x, y, the widths at the start and end of the next stretch, its bulge


@dataclass(frozen=True, eq=False)
class Clip:
    """The boundary that XCLIP gives a block. An inverted one hides what lies inside it."""

    area: BaseGeometry
    inverted: bool

    def moved(self, matrix: Matrix44) -> Self:
        x, y, shift = matrix.ux, matrix.uy, matrix.origin
        return replace(
            self, area=affine_transform(self.area, [x.x, y.x, x.y, y.y, shift.x, shift.y])
        )

    def cut(self, shape: BaseGeometry) -> BaseGeometry:
        # On a fine grid, as a boundary that is drawn along a slanting wall can mislead GEOS.
        grid = 10.0 ** (math.floor(math.log10(self.area.length or 1.0)) - 8)
        cut = shapely.difference if self.inverted else shapely.intersection
        return cut(shape, self.area, grid_size=grid)


@dataclass(frozen=True, eq=False)
class Stroke:
    """One entity, in the drawing's unit."""

    paths: tuple[curves.Path, ...]
    layers: tuple[str, ...]  # its own, then those of the blocks that hold it, from the inside out
    is_fill: bool = False  # whether the paths are the loops of a hatched or solid area
    islands: int | None = None  # how many levels of loops within loops count, if not all
    band: tuple[curves.Path, ...] = ()  # the outlines of what a wide polyline or an MLINE covers
    clips: tuple[Clip, ...] = ()

    def moved(self, matrix: Matrix44, layers: tuple[str, ...]) -> Self:
        paths, band = (tuple(x.transform(matrix) for x in of) for of in (self.paths, self.band))
        clips = tuple(clip.moved(matrix) for clip in self.clips)
        return replace(self, paths=paths, layers=layers, band=band, clips=clips)

    def corners(self) -> list[tuple[float, float]]:
        """Return points whose bounding box holds what can be seen of it."""
        points = [(v.x, v.y) for x in self.paths for v in (x.start, *x.control_vertices())]
        if not self.clips:
            return points
        seen = self._clipped(shapely.MultiPoint(points).convex_hull)
        return [(x, y) for x, y in shapely.get_coordinates(seen)]

    def shapes(self, tolerance: float) -> list[BaseGeometry]:
        """Return its points, lines or areas, in straight pieces within `tolerance` of a curve."""
        drawn = [_flattened(path, tolerance) for path in self.paths]
        if self.is_fill:
            return list(polygons(self._clipped(_hatched(drawn, self.islands)), smallest=0))
        return [x for shape in drawn for x in self._visible(shape)] if self.clips else drawn

    def covered(self, tolerance: float) -> BaseGeometry:
        """Return the area that it covers by its width."""
        areas = [filled(_flattened(path, tolerance)) for path in self.band]
        return self._clipped(shapely.union_all([shapely.Polygon(), *areas]))

    def _clipped(self, shape: BaseGeometry) -> BaseGeometry:
        for clip in self.clips:
            # Where a clip only touches, it leaves lines of an area, or points of a line.
            parts = shapely.get_parts(clip.cut(shape))
            kept = parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shape)]
            if (shape := shapely.union_all(kept)).is_empty:
                break
        return shape

    def _visible(self, shape: BaseGeometry) -> list[BaseGeometry]:
        """What a clip leaves of an outline is still an area, though its line is then open."""
        first, last = shapely.get_coordinates(shape)[[0, -1]]
        if np.hypot(*(first - last)) < _CLOSED * shape.length and (area := filled(shape)).area:
            return list(polygons(self._clipped(area), smallest=0))
        parts = shapely.get_parts(self._clipped(shape))
        return [x for x in parts if x.geom_type == shape.geom_type and not x.is_empty]


def stroke_of(entity: Any, layer: str) -> Stroke | None:
    """Return what an entity draws, or `None` if that cannot be read."""
    kind = entity.dxftype()
    if kind == "POINT":
        return Stroke((curves.Path(entity.dxf.location),), (layer,))
    if kind in ("HATCH", "MPOLYGON"):
        return _hatch(entity, layer)
    if kind == "MLINE":
        return _multiline(entity, layer)
    if kind == "POLYLINE" and entity.dxf.flags & const.POLYLINE_SPLINE_FIT_VERTICES_ADDED:
        _drop_spline_frame(entity)
    try:
        path = None if kind in _PICTURES else curves.make_path(entity, segments=4)
    except TypeError:
        return None
    if path is None or not len(path):
        return None
    return Stroke((path,), (layer,), is_fill=kind in ("SOLID", "TRACE"), band=_band(entity))


def clip_of(insert: Any) -> Clip | None:
    """Return the boundary of a block, in the coordinates in which it is inserted."""
    xclip = XClip(insert)
    if not xclip.is_clipping_enabled or (stored := xclip.get_spatial_filter()) is None:
        return None
    if len(stored.boundary_vertices) == 2:  # ezdxf would span the rectangle after turning it
        stored.set_boundary_vertices(BoundingBox2d(stored.boundary_vertices).rect_vertices())
    path = xclip.get_wcs_clipping_path()
    corners = path.inner_polygon() if xclip.is_inverted_clip else path.vertices
    if len(corners) < 3:
        return None
    outline = shapely.LineString(np.asarray_chkfinite([(v.x, v.y) for v in corners]))
    return Clip(filled(outline), xclip.is_inverted_clip)


def _hatch(hatch: Any, layer: str) -> Stroke | None:
    # The box that keeps a hatch clear of a label is no island.
    hatch.paths.paths = [
        loop for loop in hatch.paths if not loop.path_type_flags & const.BOUNDARY_PATH_TEXTBOX
    ]
    is_hatch = hatch.dxftype() == "HATCH"
    offset = NULLVEC if is_hatch else Vec3(hatch.dxf.get("offset_vector", NULLVEC))
    if not (loops := tuple(loop for loop in curves.from_hatch(hatch, offset) if len(loop))):
        return None
    islands = _ISLANDS.get(hatch.dxf.hatch_style) if is_hatch else None
    return Stroke(loops, (layer,), is_fill=True, islands=islands)


def _hatched(loops: Iterable[BaseGeometry], islands: int | None) -> BaseGeometry:
    """Return the area of a hatch, in which a loop within a loop is an island.

    Their nesting is measured, since the flags that should tell it are often the same for all.
    """
    areas = [area for loop in loops if (area := filled(loop)).area]
    if len(areas) < 2:
        return areas[0] if areas else shapely.Polygon()
    depth, copies = np.zeros(len(areas), int), set()
    for i, j in shapely.STRtree(areas).query(areas).T:
        if i != j and (shared := (areas[i] & areas[j]).area) > _SAME * areas[i].area:
            if shared > _SAME * areas[j].area:
                copies.add(max(i, j))
            elif j not in copies:
                depth[i] += 1
    deepest = len(areas) if islands is None else islands
    levels = [
        shapely.union_all([areas[i] for i in np.flatnonzero(depth == level) if i not in copies])
        for level in np.unique(depth[depth <= deepest])
    ]
    return reduce(shapely.symmetric_difference, levels, shapely.Polygon())


def _multiline(line: Any, layer: str) -> Stroke | None:
    """An MLINE is solid between its outermost lines, which ezdxf gives as a fill if asked."""
    if (style := line.style) is None:
        return None
    style.set_flag_state(style.FILL, True)
    if not (parts := list(line.virtual_entities())):
        return None
    paths = tuple(curves.make_path(x, segments=4) for x in parts if x.dxftype() != "HATCH")
    band = tuple(loop for x in parts if x.dxftype() == "HATCH" for loop in curves.from_hatch(x))
    return Stroke(paths, (layer,), band=band)


def _drop_spline_frame(polyline: Any) -> None:
    """A smoothed polyline also lists the corners that steer it, which ezdxf would join up."""
    frame = const.VTX_SPLINE_FRAME_CONTROL_POINT
    if on_curve := [x for x in polyline.vertices if not x.dxf.flags & frame]:
        polyline.vertices[:] = on_curve


def _band(entity: Any) -> tuple[curves.Path, ...]:
    """Return the outlines of what a polyline covers by its widths."""
    is_old = entity.dxftype() == "POLYLINE" and entity.is_2d_polyline
    if not (is_old or entity.dxftype() == "LWPOLYLINE") or not entity.has_width:
        return ()
    height, outlines = Vec3(entity.dxf.elevation).z if is_old else entity.dxf.elevation, []
    for run in _runs(_vertices(entity), closed=entity.is_closed):
        (part := LWPolyline()).set_points(run)
        traces = TraceBuilder.from_polyline(part, segments=_ARC_PIECES)
        outlines += [trace.polygon() for trace in traces if any(True for _ in trace.faces())]
    lifted = (entity.ocs().points_to_wcs(Vec3(v.x, v.y, height) for v in x) for x in outlines)
    return tuple(curves.from_vertices(outline, close=True) for outline in lifted)


def _vertices(line: Any) -> list[_Vertex]:
    if line.dxftype() == "LWPOLYLINE":
        width = line.dxf.const_width
        return [(x, y, width or a, width or b, bulge) for x, y, a, b, bulge in line.get_points()]
    start, end = line.dxf.default_start_width, line.dxf.default_end_width
    return [
        (x.location.x, x.location.y, x.get("start_width", start), x.get("end_width", end), x.bulge)
        for x in (vertex.dxf for vertex in line.vertices)
    ]


def _runs(vertices: list[_Vertex], *, closed: bool) -> list[list[_Vertex]]:
    """Cut a polyline where its width jumps or it doubles back, as ezdxf would draw a spike."""
    runs, vertices = [vertices[:1]], vertices + vertices[:1] * closed
    for (before, vertex), after in zip(
        pairwise(vertices), vertices[2:] + vertices[-1:], strict=False
    ):
        runs[-1].append(vertex)
        back, ahead = (np.subtract(x[:2], vertex[:2]) for x in (before, after))
        is_sharp = back @ ahead > _SHARP * np.hypot(*back) * np.hypot(*ahead)
        if is_sharp or not math.isclose(before[3], vertex[2]):
            runs.append([vertex])
    return [run for run in runs if len(run) > 1]


def _flattened(path: curves.Path, tolerance: float) -> BaseGeometry:
    points = [(v.x, v.y) for v in path.flattening(tolerance)]
    return shapely.LineString(points) if points else shapely.Point(path.start.vec2)
