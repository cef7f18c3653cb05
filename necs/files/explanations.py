"""What each config key means, read from the comments in `conf/`, so that it is written once."""

import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

import yaml

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # ten times as fast, where it is built

# The keys of sites and scenarios, which a user's file may bring and so no config lists.
OPTIONAL_KEYS = {
    "site.name": "a name for messages and figures",
    "site.walkable": "the floor as a WKT polygon in m, with obstacles as holes",
    "site.exits": "the exits, as WKT points or lines in m",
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
    "scenario.crowds.NAME.people=80; docs/scenarios.md explains the keys of a crowd",
    "scenario.inflows": "the people who enter over time, such as scenario.inflows.NAME.rate=2 in "
    "people per s; docs/scenarios.md explains the keys of an inflow",
    "scenario.places": "named points, lines and areas, as WKT in m",
    "scenario.lines": "named lines, as WKT in m, at which people are counted",
}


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
