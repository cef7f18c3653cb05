"""A crowd described in a few lines of YAML, and how that is read and written."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

import shapely
import yaml
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError, about
from necs.files.disk import atomic, user_path
from necs.files.settings import HandWritten, merge, preset_names, read_preset
from necs.files.text import read_yaml
from necs.geometry.site import Site
from necs.limits import LONGEST_DURATION, MOST_PEOPLE, Repeats
from necs.plans.files import site_from
from necs.plans.plan import PlanOptions
from necs.scenarios.parties import Geometry, Inflow, InitialCrowd, Line

_WIDTH = 100
_ORDER = ["name", "site", "duration", "step", "demand", "places", "lines"]
_PARTY_ORDER = ["area", "areas", "people", "rate", "start", "end", "every", "arrivals", "stops"]


def _site(value: Any) -> Any:
    is_text = isinstance(value, str | PathLike | Mapping)
    return site_from(value, "the scenario's site") if is_text else value


def _beside(site: Any, folder: Path) -> Any:
    """Return the `site` of a YAML file, with the path of a floor plan taken from its `folder`."""
    if isinstance(site, dict) and isinstance(site.get("file"), str):
        return site | {"file": _beside(site["file"], folder)}
    is_file = isinstance(site, str) and site not in preset_names("site")
    return str(folder / user_path(site)) if is_file else site


def with_changes(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Merge as for any config, but keep a floor plan and the options for reading it together.

    Otherwise an edited copy of a plan would be read in another unit, or from other layers.
    """
    old, new = values.get("site"), changes.get("site")
    if isinstance(old, str) and _are_plan_options(new):
        values = {**values, "site": {"file": old}}
    elif isinstance(old, Mapping) and _are_plan_options(old) and isinstance(new, str | PathLike):
        kinds = {Path(file).suffix.lower() for file in (str(old.get("file", new)), new)}
        if len(kinds) == 1 and kinds.isdisjoint(("", ".yaml", ".yml")):
            changes = {**changes, "site": {"file": str(new)}}
    return merge(values, changes)


def _are_plan_options(site: Any) -> bool:
    return isinstance(site, Mapping) and site.keys() <= {"file", *PlanOptions.model_fields}


def _not_endless(duration: float) -> float:
    if duration > LONGEST_DURATION:
        raise ValueError(f"the limit is {LONGEST_DURATION:,} s; shorten scenario.duration")
    return duration


class Scenario(HandWritten):
    """A site and the people who will be on it. `load_scenario` reads one from YAML.

    `docs/scenarios.md` explains the keys of a crowd and of an inflow.

    Attributes:
        name: A name for messages and reports.
        site: The site, given as a `Site`, a name, a floor plan or a dictionary.
        duration: The time in s that is simulated.
        step: The time step in s. A learned model takes its own.
        runs: The number of runs, for each of which the people are drawn anew.
        demand: A factor on the number of people in all crowds and inflows.
        spacing: The least distance in m between people where they are placed or enter.
        leave_on_arrival: Whether people leave when they reach their destination.
        crowds: The people who are there at the start, by name.
        inflows: The people who enter over time, by name.
        places: Named points, lines and areas in m, for crowds and inflows to refer to.
        lines: Named lines in m, at which people are counted.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)

    name: str
    site: Annotated[Any, BeforeValidator(_site), PlainSerializer(Site.to_dict)]
    duration: Annotated[PositiveFloat, AfterValidator(_not_endless)]
    step: PositiveFloat = 0.2
    runs: Repeats = 1
    demand: Annotated[float, Field(gt=0, le=MOST_PEOPLE)] = 1.0
    spacing: PositiveFloat = 0.5
    leave_on_arrival: bool = True
    crowds: dict[str, InitialCrowd] = Field(default_factory=dict)
    inflows: dict[str, Inflow] = Field(default_factory=dict)
    places: dict[str, Geometry] = Field(default_factory=dict)
    lines: dict[str, Line] = Field(default_factory=dict)

    @field_validator("places", "lines")
    @classmethod
    def _on_the_site(cls, shapes: dict[str, BaseGeometry], info: ValidationInfo) -> dict[str, Any]:
        if not isinstance(site := info.data.get("site"), Site):
            return shapes
        return {name: site.local(shape) for name, shape in shapes.items()}

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not isinstance(self.site, Site):
            raise ValueError(
                "site must be the name of a site or of a file, or have the key walkable"
            )
        if not self.inflows and not any(crowd.people for crowd in self.crowds.values()):
            raise ValueError("there is nobody in it; add crowds or inflows")
        for name, inflow in self.inflows.items():
            if inflow.start >= self.duration:
                raise ValueError(f"inflows.{name} starts after the duration")
        for name, line in self.lines.items():
            if not line.intersects(self.site.walkable.envelope):
                raise ValueError(f"lines.{name} lies off the site; move it, and give it in metres")
        for key, party in self.parties():
            try:
                self._check_places(party)
            except NecsError as error:
                raise ValueError(f"{key}: {error}") from None
        return self

    def _check_places(self, party: InitialCrowd | Inflow) -> None:
        for place in (*party.destinations, *(stop.at for stop in party.stops)):
            if place is not None:
                self.shape(place)
        for area in party.origins:
            if area is not None and isinstance(self.shape(area), shapely.GeometryCollection):
                raise NecsError("an area must be all polygons, all lines or all points")

    def parties(self) -> Iterator[tuple[str, InitialCrowd | Inflow]]:
        """Yield each crowd and inflow with its key, such as `inflows.train`."""
        yield from ((f"crowds.{name}", crowd) for name, crowd in self.crowds.items())
        yield from ((f"inflows.{name}", inflow) for name, inflow in self.inflows.items())

    def shape(self, place: BaseGeometry | str) -> BaseGeometry:
        """Return the geometry that `place` is or names: one of `places`, or the site's exits."""
        if not isinstance(place, str):
            return self.site.local(place)
        if place in self.places:
            return self.places[place]
        exits = {f"exit_{number + 1}": way_out for number, way_out in enumerate(self.site.exits)}
        if place in exits:
            return exits[place]
        if exits and place == "exits":
            return shapely.union_all(self.site.exits)
        names = [*self.places, *(["exits", f"exit_1 to exit_{len(exits)}"] if exits else [])]
        remedy = f"choose from {', '.join(names)[:300]}" if names else "define it under places"
        raise NecsError(f"'{place[:100]}' is not WKT, nor the name of a place; {remedy}")


def load_scenario(name: str | PathLike[str], **changes: Any) -> Scenario:
    """Return a scenario that comes with necs, or one from a YAML file.

    Args:
        name: A preset of `conf/scenario`, or the file.
        **changes: Fields of `Scenario`, such as `duration=30` in s, with nested keys as
            dictionaries.

    Returns:
        The scenario, checked.
    """
    names = preset_names("scenario")
    if isinstance(name, str) and name in names:
        return Scenario.parse(
            with_changes({"name": name} | read_preset("scenario", name), changes), "scenario"
        )
    path = user_path(name)
    if not path.is_file():
        raise NecsError(
            f"there is no scenario '{name}'; name a YAML file or one of: {', '.join(names)}"
        )
    with about(path):
        values = read_yaml(path)
    if not isinstance(values, dict):
        raise NecsError(f"{path} should hold keys such as site, duration and crowds")
    if "site" in values:
        values["site"] = _beside(values["site"], path.parent)
    return Scenario.parse(with_changes({"name": path.stem} | values, changes), "scenario")


def write_scenario(scenario: Scenario, path: Path, comments: Iterable[str] = ()) -> None:
    """Write the keys that were given, and `demand`, below the `comments`."""
    values = scenario.model_dump(exclude_unset=True)
    values["demand"] = scenario.demand
    if (name := scenario.site.name) in preset_names("site") and Site.preset(name) == scenario.site:
        values["site"] = name
    for kind in values.keys() & {"crowds", "inflows"}:
        values[kind] = {name: _ordered(x, _PARTY_ORDER) for name, x in values[kind].items()}
    lines = [f"# {line}\n" for text in comments for line in textwrap.wrap(text, _WIDTH - 2)]
    for key, value in _ordered(_plain(values), _ORDER).items():
        # Tables of numbers go on one line; geometry has a line to itself.
        inline = None if key in ("crowds", "inflows") else False
        options: dict[str, Any] = {"width": _WIDTH, "allow_unicode": True, "sort_keys": False}
        lines.append(yaml.safe_dump({key: value}, default_flow_style=inline, **options))
    with atomic(path) as partial:
        partial.write_text("".join(lines), encoding="utf-8")


def _ordered(values: dict[str, Any], first: list[str]) -> dict[str, Any]:
    return {key: values[key] for key in first if key in values} | values


def _plain(value: Any) -> Any:
    """Return `value` with lists for tuples, and with whole numbers written without a point."""
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
