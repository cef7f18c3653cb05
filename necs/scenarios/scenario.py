"""A crowd described in a few lines of YAML."""

from collections.abc import Mapping
from os import PathLike
from typing import Annotated, Any, Literal, Self

import shapely
import yaml
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PlainSerializer,
    PositiveFloat,
    PositiveInt,
    model_validator,
)
from shapely.geometry.base import BaseGeometry

from necs.core.errors import NecsError
from necs.core.files import user_path
from necs.core.settings import Settings, merge, preset_names, read_preset
from necs.core.site import Site


def _geometry(value: Any) -> Any:
    if not isinstance(value, str):
        return value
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
    group_size: PositiveInt = 1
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
    people: NonNegativeInt

    @model_validator(mode="after")
    def _has_whole_groups(self) -> Self:
        if self.people % self.group_size:
            raise ValueError(f"{self.people} people do not make groups of {self.group_size}")
        return self


class Inflow(Party):
    rate: PositiveFloat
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
    duration: PositiveFloat
    step: PositiveFloat = 0.2
    runs: PositiveInt = 1
    spacing: PositiveFloat = 0.5
    leave_on_arrival: bool = True
    crowds: dict[str, InitialCrowd] = Field(default_factory=dict)
    inflows: dict[str, Inflow] = Field(default_factory=dict)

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
        values = yaml.load(path.read_bytes(), _StrictLoader)
    except yaml.YAMLError as error:
        raise NecsError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict):
        raise NecsError(f"{path} should hold keys such as site, duration and crowds")
    return Scenario.parse(merge({"name": path.stem} | values, changes), "scenario")


class _StrictLoader(yaml.SafeLoader):
    """PyYAML keeps the last of two equal keys, which would drop a copied crowd without a word."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.YAMLError(
                    f"'{key.value}' appears again on line {key.start_mark.line + 1}"
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)
