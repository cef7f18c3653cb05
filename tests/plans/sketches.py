"""Small drawings for the tests of floor plans."""

import json
from itertools import pairwise

import ezdxf
import numpy as np
import pyproj
import shapely

import necs


def box(left, bottom, right, top):
    return np.array([(left, bottom), (right, bottom), (right, top), (left, top)], float)


class Sketch:
    def __init__(self, path, unit=6, version="R2010"):
        self.path, self.document = path, ezdxf.new(version, units=unit)
        self.space = self.document.modelspace()

    def add(self, kind, layer, *given, **attributes):
        return getattr(self.space, f"add_{kind}")(*given, dxfattribs={"layer": layer} | attributes)

    def ring(self, layer, points):
        self.add("lwpolyline", layer, points).closed = True

    def lines(self, layer, points):
        for start, end in pairwise(points):
            self.add("line", layer, tuple(start), tuple(end))

    def hatch(self, layer, *loops, style=0, kind="hatch"):
        hatch = getattr(self.space, f"add_{kind}")(dxfattribs={"layer": layer})
        if kind == "hatch":
            hatch.dxf.hatch_style = style
        for loop in loops:
            hatch.paths.add_polyline_path(loop)
        return hatch

    def block(self, name, *rings, layer="0"):
        block = self.document.blocks.new(name)
        for ring in rings:
            block.add_lwpolyline(ring, close=True, dxfattribs={"layer": layer})
        return block

    def site(self, **options):
        self.document.saveas(self.path)
        return necs.load_site(self.path, **options)

    def area(self, **options):
        return self.site(**options).walkable.area


def on_map(shapes, place, system):
    """Lay shapes in metres on the ground at `place`, along geodesics and with none of our code."""
    transformer = pyproj.Transformer.from_crs(4326, system, always_xy=True)

    def laid(points):
        start = [np.full(len(points), x) for x in place]
        bearing, distance = np.degrees(np.arctan2(*points.T)), np.hypot(*points.T)
        longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(*start, bearing, distance)
        return np.column_stack(transformer.transform(longitude, latitude))

    return list(shapely.transform(shapes, laid))


def geojson(shapes, crs=None):
    features = [{"type": "Feature", "geometry": x.__geo_interface__} for x in shapes]
    return json.dumps(
        {"type": "FeatureCollection", "features": features} | ({"crs": crs} if crs else {})
    )
