"""Geometry as a scenario gives it: WKT, or the name of a place."""

from typing import Annotated, Any

import shapely
from pydantic import AfterValidator, PlainSerializer, PlainValidator
from shapely.geometry.base import BaseGeometry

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
        raise ValueError(f"it is not WKT ({error})") from None
    if shape.is_empty or not shape.is_valid:
        raise ValueError("it is empty" if shape.is_empty else shapely.is_valid_reason(shape))
    return shape


def _place(value: Any) -> BaseGeometry | str:
    return value if isinstance(value, str) and "(" not in value else _geometry(value)


def _is_line(shape: BaseGeometry) -> BaseGeometry:
    if not isinstance(shape, shapely.LineString):
        raise ValueError("it should be a LINESTRING")
    return shape


Geometry = Annotated[BaseGeometry, PlainValidator(_geometry), PlainSerializer(str)]
Line = Annotated[Geometry, AfterValidator(_is_line)]
Place = Annotated[BaseGeometry | str, PlainValidator(_place), PlainSerializer(str)]
