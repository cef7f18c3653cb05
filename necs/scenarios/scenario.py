"""A crowd described in a few lines of YAML, and how that is read and written."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import shapely
import yaml
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PlainSerializer,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError, about
from necs.files.disk import atomic, user_path
from necs.files.settings import merge, preset_names, read_preset
from necs.files.text import read_yaml
from necs.geometry.site import Site
from necs.geometry.storeys import Sheet, locate
from necs.limits import LONGEST_DURATION, MOST_PEOPLE, Repeats
from necs.plans.files import site_from
from necs.plans.plan import PlanOptions
from necs.scenarios.facilities import Area, Counter, Escalator, Gate, Ramp, Stair
from necs.scenarios.layout import Facility, Layout
from necs.scenarios.parties import Inflow, InitialCrowd
from necs.scenarios.places import AnyPlace, Line, Located, OnStorey, WithGeometry

FACILITIES = ("gates", "counters", "stairs", "ramps", "escalators")
_WIDTH = 100
_ORDER = ["name", "site", "duration", "step", "demand", "places", "lines"]
_PARTY_ORDER = ["area", "areas", "people", "rate", "start", "end", "every", "arrivals", "stops"]


def _site(value: Any) -> Any:
    if isinstance(value, Mapping) and "storeys" in value:
        return _building(value)
    is_text = isinstance(value, str | PathLike | Mapping)
    return site_from(value, "the scenario's site") if is_text else value


def _building(site: Mapping[str, Any]) -> Sheet:
    if site.keys() - {"name", "storeys"} or not isinstance(site["storeys"], Mapping):
        raise ValueError("with storeys, give only a name and a plan for each of them")
    plans = {}
    for name, plan in site["storeys"].items():
        with about(f"site.storeys.{name}"):
            if not isinstance(plan, Site | str | PathLike | Mapping):
                raise NecsError("it should be a floor plan, or have the key walkable")
            plans[str(name)] = plan if isinstance(plan, Site) else site_from(plan, str(name))
    return Sheet.of_storeys(str(site.get("name", "the scenario's site")), plans)


def _beside(site: Any, folder: Path) -> Any:
    """Return the `site` of a YAML file, with the path of a floor plan taken from its `folder`."""
    if isinstance(site, dict) and isinstance(site.get("storeys"), dict):
        return site | {"storeys": {key: _beside(x, folder) for key, x in site["storeys"].items()}}
    if isinstance(site, dict) and isinstance(site.get("file"), str):
        return site | {"file": _beside(site["file"], folder)}
    is_file = isinstance(site, str) and site not in preset_names("site")
    return str(folder / user_path(site)) if is_file else site


def with_changes(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Merge as for any config, but keep a floor plan and the options for reading it together.

    Otherwise an edited copy of a plan would be read in another unit, or from other layers.
    """
    values, changes = _with_storeys_named(values), _with_storeys_named(changes)
    merged = merge(values, changes)
    if "site" in values and "site" in changes:
        merged["site"] = _changed_site(values["site"], changes["site"])
    return merged


def _with_storeys_named(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """YAML reads the name of a storey such as 1 as a number, and a command line as text."""
    if not (
        isinstance(site := values.get("site"), Mapping) and isinstance(site.get("storeys"), Mapping)
    ):
        return values
    return {**values, "site": {**site, "storeys": {str(k): x for k, x in site["storeys"].items()}}}


def _changed_site(old: Any, new: Any) -> Any:
    if all(isinstance(x, Mapping) and isinstance(x.get("storeys"), Mapping) for x in (old, new)):
        plans = {
            key: _changed_site(old["storeys"].get(key), x) for key, x in new["storeys"].items()
        }
        return {**old, **new, "storeys": {**old["storeys"], **plans}}
    if isinstance(old, str) and _are_plan_options(new):
        old = {"file": old}
    elif isinstance(old, Mapping) and _are_plan_options(old) and isinstance(new, str | PathLike):
        kinds = {Path(file).suffix.lower() for file in (str(old.get("file", new)), new)}
        if len(kinds) == 1 and kinds.isdisjoint(("", ".yaml", ".yml")):
            new = {"file": str(new)}
    return merge(old, new) if isinstance(old, Mapping) and isinstance(new, Mapping) else new


def _are_plan_options(site: Any) -> bool:
    return isinstance(site, Mapping) and site.keys() <= {"file", *PlanOptions.model_fields}


def _not_endless(duration: float) -> float:
    if duration > LONGEST_DURATION:
        raise ValueError(f"the limit is {LONGEST_DURATION:,} s; shorten scenario.duration")
    return duration


class Scenario(WithGeometry):
    """A site and the people who will be on it. `load_scenario` reads one from YAML.

    Geometry is well-known text (WKT) in m, or a name from `places`, or `exit_1` and so on for one
    of the site's exits, or `exits` for all. With storeys, it is `{storey: …, at: …}` or a name.
    `docs/reference/scenarios.md` lists the keys of each part.

    Attributes:
        name: A name for messages and reports.
        site: The site, given as a `Site`, a name, a floor plan or a dictionary. That has the keys
            of a site, or a plan as its `file` with the options for reading it, or a site for each
            of its `storeys`, whose plans share their coordinates. `periodic: x`, `y` or `xy` joins
            the ends of its bounding box.
        duration: The time in s that is simulated.
        step: The time step in s. A learned model takes its own.
        runs: The number of runs, for each of which the people are drawn anew.
        demand: A factor on the number of people in all crowds and inflows.
        spacing: The least distance in m between people where they are placed or enter.
        leave_on_arrival: Whether people leave when they reach their destination.
        crowds: The people who are there at the start, by name.
        inflows: The people who enter over time, by name.
        places: Named points, lines and areas in m, for crowds and inflows to refer to.
        lines: Named lines in m, at which people are counted. People leave just before they reach
            their goal, so draw a line at least 1 m before it.
        title: A title for the report.
        routing: Whether people take the `shortest` way, or the `quickest` given the jams.
        warm_up: The time in s at the start that no measure counts, nor any journey that begins in
            it, as those of a crowd do.
        until_empty: Whether a run ends once everybody with a goal has arrived, before or after the
            `duration`. Inflows still end with that. A run is given up if nobody gets anywhere for
            five minutes beyond a slow walk round the site.
        gates: Lines that one person passes at a time, by name. A variant takes a gate or a flight
            away by setting its name to `null`, which leaves open floor there.
        counters: Points at which one person is served at a time, by name.
        stairs: The stairs, by name.
        ramps: The ramps, by name.
        escalators: The escalators, by name.
        areas: Parts of the floor that get a level of service of their own, by name.
    """

    name: str
    site: Annotated[Any, BeforeValidator(_site), PlainSerializer(lambda site: site.to_dict())]
    duration: Annotated[PositiveFloat, AfterValidator(_not_endless)]
    step: PositiveFloat = 0.2
    runs: Repeats = 1
    demand: Annotated[float, Field(gt=0, le=MOST_PEOPLE)] = 1.0
    spacing: PositiveFloat = 0.5
    leave_on_arrival: bool = True
    crowds: dict[str, InitialCrowd] = Field(default_factory=dict)
    inflows: dict[str, Inflow] = Field(default_factory=dict)
    places: dict[str, Located] = Field(default_factory=dict)
    lines: dict[str, Line] = Field(default_factory=dict)
    title: str | None = None
    routing: Literal["shortest", "quickest"] = "shortest"
    warm_up: NonNegativeFloat = 0
    until_empty: bool = False
    gates: dict[str, Gate] = Field(default_factory=dict)
    counters: dict[str, Counter] = Field(default_factory=dict)
    stairs: dict[str, Stair] = Field(default_factory=dict)
    ramps: dict[str, Ramp] = Field(default_factory=dict)
    escalators: dict[str, Escalator] = Field(default_factory=dict)
    areas: dict[str, Area] = Field(default_factory=dict)

    @field_validator(*FACILITIES, "areas", mode="before")
    @classmethod
    def _without_removed(cls, named: Any) -> Any:
        """A variant can only add keys, so it takes one away by setting it to null."""
        if not isinstance(named, Mapping):
            return named
        return {name: x for name, x in named.items() if x is not None}

    @field_validator("places", "lines")
    @classmethod
    def _on_the_site(cls, shapes: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        if not isinstance(site := info.data.get("site"), Site):
            return shapes
        return {key: x if isinstance(x, OnStorey) else site.local(x) for key, x in shapes.items()}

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
        if self.warm_up >= self.duration:
            raise ValueError("warm_up must be shorter than the duration")
        if self.until_empty and not self.leave_on_arrival:
            raise ValueError("until_empty needs people who leave; remove leave_on_arrival: false")
        try:
            self._check_geometry()
        except NecsError as error:
            raise ValueError(str(error)) from None
        return self

    def _check_geometry(self) -> None:
        for name, place in self.places.items():
            with about(f"places.{name}"):
                self.shape(place)
            if name in self.counters:
                raise NecsError(f"'{name}' names both a place and a counter; rename one")
        layout = self.layout()
        for name, line in self.lines.items():
            with about(f"lines.{name}"):
                shape = self.shape(line)
                if layout:
                    layout.require_tracks(shape)
            if not shape.intersects(self.site.walkable.envelope):
                raise NecsError(f"lines.{name} lies off the site; move it, and give it in metres")
        for name in self.areas:
            with about(f"areas.{name}"):
                if layout:
                    layout.require_tracks(self.area(name))
                floor = (layout.drawn if layout else self.site).walkable
                if not self.area(name).intersection(floor).area:
                    raise NecsError("it must be a POLYGON that covers some floor")
        for key, party in self.parties():
            with about(key):
                self._check_places(party)
                self._check_train(party.boards)
                if party.direction is not None and layout and layout.footprints:
                    raise NecsError("a direction leads through no gate or stair; give it a goal")

    def _check_places(self, party: InitialCrowd | Inflow) -> None:
        for place in (*party.destinations, *(stop.at for stop in party.stops)):
            if place is not None:
                self.shape(place)
        for goal in party.destinations:
            if goal is not None and self.counter_at(goal) >= 0:
                raise NecsError(
                    f"the counter {goal} is no goal; name it in stops, on the way to one"
                )
        for area in party.origins:
            if area is not None and isinstance(self.shape(area), shapely.GeometryCollection):
                raise NecsError("an area must be all polygons, all lines or all points")
        for stop in party.stops:
            is_last_before_train = party.boards is not None and stop is party.stops[-1]
            if self.counter_at(stop.at) >= 0 and (stop.wait or is_last_before_train):
                raise NecsError(f"nobody waits at the counter {stop.at}, but for their service")

    def _check_train(self, name: str | None) -> None:
        if name is None:
            return
        if name not in self.inflows:
            names = ", ".join(self.inflows) or "none"
            raise NecsError(f"boards must name the inflow that is their train; there are: {names}")
        if not self.inflows[name].stay:
            raise NecsError(f"its train inflows.{name} never leaves; give that an end or a dwell")

    def facilities(self) -> dict[str, Facility]:
        """Return each gate, counter, stair, ramp and escalator by its key, such as `gates.g1`."""
        return {f"{x}.{name}": one for x in FACILITIES for name, one in getattr(self, x).items()}

    def layout(self) -> Layout | None:
        """Return how the facilities fit into the site, if there are any."""
        return Layout.of(self.site, facilities) if (facilities := self.facilities()) else None

    def counter_at(self, place: AnyPlace) -> int:
        """Return the number among the facilities of the counter that `place` names, or −1."""
        is_counter = isinstance(place, str) and place in self.counters
        return list(self.facilities()).index(f"counters.{place}") if is_counter else -1

    def area(self, name: str) -> BaseGeometry:
        """Return the geometry of one of the `areas`."""
        area = self.areas[name]
        if isinstance(area.at, BaseGeometry):
            return locate(self.site, area.at, area.storey)
        return self.shape(area.at)

    def parties(self) -> Iterator[tuple[str, InitialCrowd | Inflow]]:
        """Yield each crowd and inflow with its key, such as `inflows.train`."""
        yield from ((f"crowds.{name}", crowd) for name, crowd in self.crowds.items())
        yield from ((f"inflows.{name}", inflow) for name, inflow in self.inflows.items())

    def shape(self, place: AnyPlace) -> BaseGeometry:
        """Return the geometry that `place` is or names: a place, a counter, or the site's exits."""
        if isinstance(place, str) and place in self.places:
            known = self.places[place]
            return self.shape(known) if isinstance(known, OnStorey) else known
        given = self.counters.get(place, place) if isinstance(place, str) else place
        if isinstance(given, OnStorey | Counter):
            return locate(self.site, given.at, given.storey)
        if not isinstance(given, str):
            return locate(self.site, given, None)
        place = given
        exits = {f"exit_{number + 1}": way_out for number, way_out in enumerate(self.site.exits)}
        if place in exits:
            return exits[place]
        if exits and place == "exits":
            return shapely.union_all(self.site.exits)
        names = [*self.places, *self.counters]
        names += ["exits", "exit_1" + f" to exit_{len(exits)}" * (len(exits) > 1)] if exits else []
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
        return _changed({"name": name} | read_preset("scenario", name), changes)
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
    return _changed({"name": path.stem} | values, changes)


def _changed(values: Mapping[str, Any], changes: Mapping[str, Any]) -> Scenario:
    """A change to a misspelt name would add a part, so its refusal names those that there are."""
    try:
        return Scenario.parse(with_changes(values, changes), "scenario")
    except NecsError as error:
        for key, names in _added_parts(values, changes):
            if f"{key}." in str(error):
                raise NecsError(
                    f"{key} is new, as the scenario has only {names}; {error}"
                ) from None
        raise


def _added_parts(
    values: Mapping[str, Any], changes: Mapping[str, Any]
) -> Iterator[tuple[str, str]]:
    """Yield the key of each part that only the `changes` have, with the names of its kind."""
    for kind in (*FACILITIES, "crowds", "inflows"):
        old, new = values.get(kind), changes.get(kind)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            names = [*map(str, old)]
            yield from ((f"{kind}.{x}", ", ".join(names)) for x in map(str, new) if x not in names)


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
