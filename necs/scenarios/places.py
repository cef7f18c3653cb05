"""The ways in which a scenario gives geometry: as WKT, by a name, or on a storey."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

import shapely
from pydantic import AfterValidator, ConfigDict, PlainSerializer, PlainValidator
from shapely.geometry.base import BaseGeometry

from necs.files.settings import HandWritten
from necs.geometry.site import why_not_wkt
from necs.limits import check_nesting


def _geometry(value: Any) -> BaseGeometry:
    if isinstance(value, BaseGeometry):
        return value
    if not isinstance(value, str):
        raise ValueError("it should be WKT, such as POINT (1 2)")
    check_nesting(value)
    try:
        shape = shapely.from_wkt(value)
    except shapely.errors.ShapelyError as error:
        raise ValueError(f"it is not WKT ({why_not_wkt(error)})") from None
    if shape.is_empty or not shape.is_valid:
        raise ValueError("it is empty" if shape.is_empty else shapely.is_valid_reason(shape))
    return shape


Geometry = Annotated[BaseGeometry, PlainValidator(_geometry), PlainSerializer(str)]


class WithGeometry(HandWritten):
    model_config = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True)


class OnStorey(WithGeometry):
    """Geometry on the plan of one storey."""

    storey: str
    at: Geometry


AnyPlace: TypeAlias = BaseGeometry | OnStorey | str


def _located(value: Any) -> BaseGeometry | OnStorey:
    on_storey = isinstance(value, Mapping | OnStorey)
    return OnStorey.model_validate(value) if on_storey else _geometry(value)


def _place(value: Any) -> AnyPlace:
    return value if isinstance(value, str) and "(" not in value else _located(value)


def _written(place: AnyPlace) -> str | dict[str, str]:
    return place.model_dump() if isinstance(place, OnStorey) else str(place)


def _is_line(place: BaseGeometry | OnStorey) -> BaseGeometry | OnStorey:
    if not isinstance(place.at if isinstance(place, OnStorey) else place, shapely.LineString):
        raise ValueError("it should be a LINESTRING")
    return place


def _is_straight(line: BaseGeometry) -> BaseGeometry:
    if not isinstance(line, shapely.LineString) or len(line.simplify(1e-3).coords) > 2:
        raise ValueError("it should be a straight LINESTRING, such as LINESTRING (0 0, 0 2)")
    return line


Located = Annotated[BaseGeometry | OnStorey, PlainValidator(_located), PlainSerializer(_written)]
Line = Annotated[Located, AfterValidator(_is_line)]
StraightLine = Annotated[Geometry, AfterValidator(_is_straight)]
Place = Annotated[AnyPlace, PlainValidator(_place), PlainSerializer(_written)]
