"""A crowd described in a few lines of YAML."""

from collections.abc import Mapping
from os import PathLike
from typing import Annotated, Any, Literal, Self

import shapely
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PlainSerializer,
    PositiveFloat,
    model_validator,
)
from shapely.geometry.base import BaseGeometry

from necs.core.errors import NecsError
from necs.core.files import user_path
from necs.core.limits import LONGEST_DURATION, MOST_PEOPLE, Repeats, check_nesting
from necs.core.settings import Settings, merge, preset_names, read_preset
from necs.core.site import Site
from necs.core.yaml_files import read_yaml


def _geometry(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    check_nesting(value)
    try:
        shape = shapely.from_wkt(value)
    except shapely.errors.ShapelyError as error:
        raise ValueError(f"it is not WKT ({error})") from None
    if shape.is_empty or not shape.is_valid:
        raise ValueError("it is empty" if shape.is_empty else shapely.is_valid_reason(shape))
    return shape


def _site(value: Any) -> Any:
    if isinstance(value, Mapping):
        return Site.from_dict({"name": "the scenario's site", **value})
    return Site.preset(value) if isinstance(value, str) else value


def _not_endless(duration: float) -> float:
    if duration > LONGEST_DURATION:
        raise ValueError(f"the limit is {LONGEST_DURATION:,} s; shorten scenario.duration")
    return duration


def _is_line(shape: BaseGeometry) -> BaseGeometry:
    if not isinstance(shape, shapely.LineString):
        raise ValueError("it should be a LINESTRING")
    return shape


Geometry = Annotated[BaseGeometry, BeforeValidator(_geometry), PlainSerializer(str)]


class Party(Settings):
    """People who share a place to start from and an aim. `docs/scenarios.md` lists the keys."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    area: Geometry | None = None
    goal: Geometry | None = None
    direction: tuple[float, float] | Literal["random"] | None = None
    either_way: bool = False
    speed: NonNegativeFloat = 1.3
    speed_spread: NonNegativeFloat = 0.2
    group_size: Annotated[int, Field(gt=0, le=MOST_PEOPLE)] = 1
    at_rest: bool = False

    @model_validator(mode="after")
    def _has_one_aim(self) -> Self:
        if isinstance(self.area, shapely.GeometryCollection):
            raise ValueError("an area must be all polygons, all lines or all points")
        if self.goal is not None and self.direction is not None:
            raise ValueError("give a goal or a direction, not both")
        if self.direction == (0, 0) or (self.either_way and self.direction is None):
            raise ValueError("give a direction such as [1, 0]")
        return self


class InitialCrowd(Party):
    people: Annotated[int, Field(ge=0, le=MOST_PEOPLE)]

    @model_validator(mode="after")
    def _has_whole_groups(self) -> Self:
        if self.people % self.group_size:
            raise ValueError(f"{self.people} people do not make groups of {self.group_size}")
        return self


class Inflow(Party):
    rate: Annotated[float, Field(gt=0, le=MOST_PEOPLE)]
    start: NonNegativeFloat = 0
    end: PositiveFloat | None = None

    @model_validator(mode="after")
    def _starts_first(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise ValueError("end must come after start")
        return self


class Scenario(Settings):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    name: str
    site: Annotated[Any, BeforeValidator(_site), PlainSerializer(Site.to_dict)]
    duration: Annotated[PositiveFloat, AfterValidator(_not_endless)]
    step: PositiveFloat = 0.2
    runs: Repeats = 1
    spacing: PositiveFloat = 0.5
    leave_on_arrival: bool = True
    crowds: dict[str, InitialCrowd] = Field(default_factory=dict)
    inflows: dict[str, Inflow] = Field(default_factory=dict)
    places: dict[str, Geometry] = Field(default_factory=dict)
    lines: dict[str, Annotated[Geometry, AfterValidator(_is_line)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not isinstance(self.site, Site):
            raise ValueError("site must be a site's name, or have the key walkable")
        if not self.inflows and not any(crowd.people for crowd in self.crowds.values()):
            raise ValueError("there is nobody in it; add crowds or inflows")
        for name, inflow in self.inflows.items():
            if inflow.start >= self.duration:
                raise ValueError(f"inflows.{name} starts after the duration")
        return self


def load_scenario(name: str | PathLike[str], **changes: Any) -> Scenario:
    """Return a scenario of `conf/scenario` or from a YAML file, with `changes` to its keys."""
    names = preset_names("scenario")
    if isinstance(name, str) and name in names:
        return Scenario.parse(
            merge({"name": name} | read_preset("scenario", name), changes), "scenario"
        )
    path = user_path(name)
    if not path.is_file():
        raise NecsError(
            f"there is no scenario '{name}'; name a YAML file or one of: {', '.join(names)}"
        )
    try:
        values = read_yaml(path)
    except NecsError as error:
        raise NecsError(f"{path}: {error}") from None
    if not isinstance(values, dict):
        raise NecsError(f"{path} should hold keys such as site, duration and crowds")
    return Scenario.parse(merge({"name": path.stem} | values, changes), "scenario")
