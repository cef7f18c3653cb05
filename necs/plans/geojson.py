"""The shapes in a GeoJSON file, and the name of their coordinate system."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError, as_damage

_BETWEEN = re.compile(r"[\s\x1e]*")  # the objects of a sequence, as in ogr2ogr's GeoJSONSeq
_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}


def parse_geojson(text: str) -> tuple[list[BaseGeometry], set[str]]:
    """Return the shapes, and each system that the file or any part of it names."""
    systems: set[str] = set()
    with as_damage("GeoJSON"):
        return [_shape(value, systems) for value in _objects(text)], systems


def _objects(text: str) -> Iterator[Any]:
    decoder, end = json.JSONDecoder(), 0
    while (gap := _BETWEEN.match(text, end)) and gap.end() < len(text):
        value, end = decoder.raw_decode(text, gap.end())
        yield value


def _shape(value: Any, systems: set[str]) -> BaseGeometry:
    if value is None:  # a row of a table that has no geometry
        return shapely.GeometryCollection()
    if crs := value.get("crs") or value.get("coordRefSys"):
        systems.add(_name(crs))
    if (kind := value.get("type")) == "Feature":
        return _shape(value.get("geometry"), systems)
    if kind in _MEMBERS:
        return shapely.GeometryCollection([_shape(x, systems) for x in value[_MEMBERS[kind]]])
    if "coordinates" not in value:
        raise NecsError("it is JSON, but no GeoJSON; export the plan as GeoJSON")
    return shape({"type": kind, "coordinates": _planar(value["coordinates"])})


def _planar(values: list[Any]) -> list[Any]:
    """Drop heights and measures, which need not be given for every point."""
    if values and isinstance(values[0], list):
        return [_planar(x) for x in values]
    if not all(map(math.isfinite, values[:2])):
        raise NecsError("it has a coordinate that is no finite number")
    return values[:2]


def _name(crs: Any) -> str:
    """Return a name for pyproj, from any of the forms that GeoJSON has had. No link is followed."""
    if isinstance(crs, dict):
        given = crs.get("properties") or crs
        crs = next((given[x] for x in ("name", "urn", "code", "href", "wkid") if x in given), crs)
    name = str(crs).strip()
    # Links and the older URNs end in the code, which is all that counts of them.
    code = re.fullmatch(
        r"(?:[^,\[]*epsg(?:\.xml|\.io)?[:/#]+(?:[\d.]+[:/])?)?(\d+)(?:[/.][a-z][\w./]*|/)?",
        name[:200],
        re.IGNORECASE,
    )
    if code:
        return numbered(int(code[1]))
    return "OGC:CRS84" if re.search(r"(?i)CRS:?84h?$", name) else name


def numbered(code: int) -> str:
    """Return the name for a bare number. ESRI's numbers, such as 102100, lie above the EPSG's."""
    return f"{'ESRI' if 100_000 <= code < 200_000 else 'EPSG'}:{code}"
