"""Validated settings, the presets in `conf/` that fill them, and the comment on each key."""

import re
import reprlib
from collections.abc import Collection, Iterator, Mapping
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any, Self

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from necs.errors import NecsError
from necs.files.text import parse_yaml

_MOST_PROBLEMS = 5  # named in one message
_LONGEST_VALUE = 100  # characters

Share = Annotated[float, Field(ge=0, le=1)]
SourceName = Annotated[str, Field(pattern=r"^[\w-]+$")]  # so that it can be typed, and logged
Listed = Annotated[list[str], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # ten times as fast, where it is built

# The keys of sites and scenarios, which a user's file may bring and so no config lists.
OPTIONAL_KEYS = {
    "site.name": "a name for messages and figures",
    "site.walkable": "the floor as a WKT polygon in m, with obstacles as holes",
    "site.exits": "the exits, as WKT points or lines in m",
    "site.walled": "false makes the outline the edge of a view, which holds nobody",
    "site.unit": "the unit of a floor plan: m, cm, mm, ft or in",
    "site.layers": "the layers of a DXF plan with the floor, obstacles or exits, such as "
    "site.layers.floor=E1; by default they are found by their names",
    "site.origin": "the point of a floor plan, in m, that becomes x = y = 0",
    "scenario.site": "the site's name or floor plan",
    "scenario.duration": "the time in s that is simulated",
    "scenario.step": "the time step in s; a learned model takes its own",
    "scenario.runs": "the number of runs, for each of which the people are drawn anew",
    "scenario.demand": "a factor on the number of people in all crowds and inflows",
    "scenario.spacing": "the least distance in m between people where they are placed or enter",
    "scenario.leave_on_arrival": "whether people leave when they reach their destination",
    "scenario.crowds": "the people who are there at the start, such as "
    "scenario.crowds.NAME.people=80; docs/reference/scenarios.md lists the keys of all parts",
    "scenario.inflows": "the people who enter over time, such as scenario.inflows.NAME.rate=2 in "
    "people per s",
    "scenario.places": "named points, lines and areas, as WKT in m",
    "scenario.lines": "named lines, as WKT in m, at which people are counted",
    "scenario.title": "a title for the report",
    "scenario.routing": "shortest, or quickest for people who weigh the walk against the jams",
    "scenario.warm_up": "the time in s at the start that no measure counts",
    "scenario.until_empty": "whether a run ends once everybody has arrived, before or after the "
    "duration",
    "scenario.gates": "the gates, such as scenario.gates.NAME.service=2 in s",
    "scenario.counters": "the counters, at which people stop to be served",
    "scenario.stairs": "the stairs, such as scenario.stairs.NAME.speed_up=0.5 in m/s",
    "scenario.ramps": "the ramps",
    "scenario.escalators": "the escalators, such as scenario.escalators.NAME.runs=closed",
    "scenario.areas": "the parts of the floor that get a level of service of their own",
}


class Settings(BaseModel):
    """Frozen options that refuse unknown keys and values out of range."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any], group: str = "") -> Self:
        """Validate `values`; an error names each key as it is typed, under `group`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = [_describe(problem, group) for problem in error.errors()[:_MOST_PROBLEMS]]
            if (more := error.error_count() - len(problems)) > 0:
                problems.append(f"and {more:,} more")
            raise NecsError("; ".join(problems)) from None


class HandWritten(Settings):
    """Settings from a user's own file, which no `--help` lists, so a refusal names all keys."""

    @model_validator(mode="before")
    @classmethod
    def _has_known_keys(cls, values: Any) -> Any:
        given = values if isinstance(values, Mapping) else ()
        if unknown := [key for key in given if key not in cls.model_fields]:
            told = {"unknown": unknown, "known": ", ".join(cls.model_fields)}
            raise PydanticCustomError("unknown_keys", "its keys are {known}", told)
        return values


def _brief(value: Any) -> str:
    """Return `value` as it would be typed, cut short; a long list is never written out."""
    text = reprlib.repr(value) if isinstance(value, list | tuple | set) else str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def _describe(problem: Mapping[str, Any], group: str) -> str:
    key = ".".join(_brief(part) for part in (group, *problem["loc"]) if part != "")
    if problem["type"] == "extra_forbidden":
        return f"{key} is not an option here"
    if problem["type"] == "unknown_keys":
        unknown, known = problem["ctx"]["unknown"], problem["ctx"]["known"]
        keys = ", ".join(f"{key}.{_brief(x)}".lstrip(".") for x in unknown[:_MOST_PROBLEMS])
        if (more := len(unknown) - _MOST_PROBLEMS) > 0:
            keys += f" and {more:,} more"
        verb = "are not options" if unknown[1:] else "is not an option"
        return f"{keys} {verb} here; choose from {known}"
    if problem["type"] == "missing":
        return f"{key} is missing"
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if isinstance(problem["input"], Mapping):
        return f"{key}: {reason}" if key else reason
    return f"{key}={_brief(problem['input'])} is not valid: {reason}"


def shipped(folder: str) -> Path:
    """Return a folder that lies inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def conf_folder() -> Path:
    return shipped("conf")


def preset_names(group: str) -> list[str]:
    return sorted(file.stem for file in (conf_folder() / group).glob("*.yaml"))


def read_preset(group: str, name: str) -> dict[str, Any]:
    if name not in (names := preset_names(group)):
        raise NecsError(
            f"there is no {group} called '{_brief(name)}'; choose from {', '.join(names)}"
        )
    preset = parse_yaml((conf_folder() / group / f"{name}.yaml").read_bytes())
    # Hydra's way for one preset to build on another: `defaults: [other, _self_]`.
    base = preset.pop("defaults", ["_self_"])[0]
    return preset if base == "_self_" else merge(read_preset(group, base), preset)


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` laid over it, nested mappings key by key."""
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = merge(base[key], value) if nested else value
    return merged


def flatten(
    values: Mapping[str, Any], prefix: str = "", whole: Collection[str] = ()
) -> dict[str, Any]:
    """Return the keys as they are typed, such as `loss.beta`. Those in `whole` stay mappings."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping) and value and key not in whole:
            flat |= flatten(value, f"{prefix}{key}.", whole)
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Undo `flatten`."""
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        group, dot, rest = key.partition(".")
        tree = merge(tree, {group: nested({rest: value}) if dot else value})
    return tree


def explanations(preset: Path, folder: Path) -> dict[str, str]:
    """Return the comment of each key of a preset, whose group has its shipped ones in `folder`.

    A preset need not repeat a comment. The nearest one counts: its own, then that of a preset which
    it builds on or refers to (as in "file.yaml explains the keys"), then any in the folder.
    """
    nearest = [preset]
    for file in nearest:
        text = file.read_text("utf-8")
        names = re.findall(r"^defaults:[\s\[-]+(\w+)", text, re.MULTILINE)
        named = (folder / f"{name}.yaml" for name in names + re.findall(r"(\w+)\.yaml", text))
        nearest += [other for other in named if other.is_file() and other not in nearest]
    found: dict[str, str] = {}
    for file in dict.fromkeys([*nearest, *sorted(folder.glob("*.yaml"))]):
        found = comments(file) | found
    return found


def comments(preset: Path) -> dict[str, str]:
    """Return the comments that a file itself gives to its keys."""
    text = preset.read_text("utf-8")
    return dict(_comments(yaml.compose(text, _LOADER), text.splitlines()))


def header(preset: Path) -> list[str]:
    """Return the lines of the comment with which a file begins."""
    lines = preset.read_text("utf-8").splitlines()
    return [line[2:] for line in takewhile(lambda line: line.startswith("# "), lines)]


def _comments(node: object, lines: list[str], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield each key with the comment on its line, or else with the one directly above it."""
    if not isinstance(node, yaml.MappingNode) or node.flow_style:
        return
    for key, value in node.value:
        row = key.start_mark.line
        above = [*takewhile(lambda line: line.lstrip().startswith("#"), reversed(lines[:row]))]
        block = " ".join(line.strip(" #") for line in reversed(above))
        is_own = len(above) < row and ".yaml explains" not in block  # no header, no reference
        if comment := lines[row].partition(" # ")[2] or block * is_own:
            yield prefix + key.value, comment
        yield from _comments(value, lines, f"{prefix}{key.value}.")
