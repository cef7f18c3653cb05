"""A scenario as a YAML file for people to edit."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from necs.files.disk import atomic
from necs.files.settings import preset_names
from necs.geometry.site import Site
from necs.scenarios.scenario import Scenario

_WIDTH = 100
_ORDER = ["name", "site", "duration", "step", "demand", "places", "lines"]
_PARTY_ORDER = ["area", "areas", "people", "rate", "start", "end", "every", "arrivals", "stops"]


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
