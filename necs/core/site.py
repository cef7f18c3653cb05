"""Where people can walk."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import shapely
from shapely.geometry.base import BaseGeometry

from necs.core.errors import NecsError
from necs.core.settings import Settings, read_preset


class _SiteText(Settings):
    name: str
    walkable: str
    exits: list[str] = []  # noqa: RUF012 (pydantic copies defaults)


@dataclass(frozen=True)
class Site:
    """A walkable polygon, with obstacles as holes, and its exits as points or lines, in metres."""

    name: str
    walkable: shapely.Polygon
    exits: tuple[BaseGeometry, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "exits", tuple(self.exits))
        if not isinstance(self.walkable, shapely.Polygon) or self.walkable.is_empty:
            raise NecsError(f"the walkable area of site '{self.name}' must be one POLYGON")
        if not self.walkable.is_valid:
            reason = shapely.is_valid_reason(self.walkable)
            raise NecsError(f"the walkable area of site '{self.name}' is not valid: {reason}")
        for way_out in self.exits:
            if not isinstance(way_out, shapely.Point | shapely.LineString) or way_out.is_empty:
                raise NecsError(f"each exit of site '{self.name}' must be a POINT or LINESTRING")

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Build a site from `name`, `walkable` and `exits`, with geometry as WKT."""
        text = _SiteText.parse(values, "site")
        try:
            walkable, *exits = shapely.from_wkt([text.walkable, *text.exits])
        except shapely.errors.ShapelyError as error:
            raise NecsError(f"site '{text.name}' holds text that is not WKT: {error}") from None
        return cls(text.name, walkable, tuple(exits))

    @classmethod
    def preset(cls, name: str) -> Self:
        """Return one of the sites in `conf/site`."""
        return cls.from_dict(read_preset("site", name))

    def to_dict(self) -> dict[str, Any]:
        walkable, *exits = shapely.to_wkt([self.walkable, *self.exits], rounding_precision=-1)
        return {"name": self.name, "walkable": walkable, "exits": exits}
