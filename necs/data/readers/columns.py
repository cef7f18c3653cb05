"""Telling from a table's header which column is which, and in what unit."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from necs.data.readers.interface import Columns
from necs.errors import NecsError

_WHO = "ped pedestrian person pers track tracker trajectory traj agent object obj particle tag"
_PLACE = "pos position coord coordinate center centre centroid world loc location"
_NAMES = {
    "id": {"id", "identifier", "pid", "uid"}
    | {who + what for who in _WHO.split() for what in ("", "id", "identifier", "no", "number")},
    "t": {"t", "ts", "time", "timestamp", "datetime", "simtime", "seconds", "elapsedtime"},
    "frame": {"fr", "frame", "frames", "frameid", "frameno", "framenumber", "frameindex"},
    **{
        axis: {axis} | {name for word in _PLACE.split() for name in (word + axis, axis + word)}
        for axis in "xyz"
    },
    **{name: {name} for name in ("date", "recording", "segment", "sample", "simulated")},
}
_BOX = {
    "left": "left xmin x1 xtl",
    "top": "top ymin y1 ytl",
    "right": "right xmax x2 xbr",
    "bottom": "bottom ymax y2 ybr",
    "width": "width w",
    "height": "height h",
}
_NAMES |= {
    role: {start + name for name in names.split() for start in ("", "bb", "box", "bbox")}
    for role, names in _BOX.items()
}
_GLOBE = {"longitude": "lon lng long longitude", "latitude": "lat latitude"}
_NAMES |= {
    role: {
        a + name + b
        for name in names.split()
        for a in ("", "gps", "location")
        for b in ("", "deg", "degrees", "wgs84")
    }
    for role, names in _GLOBE.items()
}
# What gives a position in a table without x and y. The first two of each take their place.
_STAND_INS = (
    ("longitude", "latitude"),
    ("left", "top", "right", "bottom"),
    ("left", "top", "width", "height"),
)
_SPELLINGS = {
    "m": "m meter meters metre metres",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "ft": "ft feet",
    "px": "px pixel pixels",
    "s": "s sec secs second seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us μs microseconds",
    "ns": "ns nanoseconds",
    "min": "min minutes",
    "frames": "frame frames",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
LENGTHS = ("m", "cm", "mm", "ft", "px")
TIMES = ("s", "ms", "us", "ns", "min", "frames")


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", label).casefold())


def unit_in(label: str, among: Collection[str]) -> str | None:
    """Return the unit that ends a label such as `x_mm`, `X [m]` or `(cm)`."""
    unit = _UNITS.get("".join(_words(label)[-1:]))
    return unit if unit in among else None


def role_of(label: str) -> str | None:
    words = _words(label)
    for role, names in _NAMES.items():
        units = LENGTHS if role in "xyz" or role in _BOX else TIMES if role == "t" else ()
        bare = words[:-1] if len(words) > 1 and unit_in(label, units) else words
        if "".join(bare) in names:
            return role
    return None


def candidates(labels: Sequence[str], asked: Columns) -> dict[str, list[int]]:
    """Return for each role the positions of the columns that could play it."""
    chosen = {
        role: named(labels, name) for role, name in asked.model_dump().items() if name is not None
    }
    taken = {position for positions in chosen.values() for position in positions}
    settled = set(chosen) | ({"t", "frame"} if chosen.keys() & {"t", "frame"} else set())
    found: dict[str, list[int]] = {}
    for position, label in enumerate(labels):
        if (role := role_of(label)) and role not in settled and position not in taken:
            found.setdefault(role, []).append(position)
    others = {role: found.pop(role) for role in (*_BOX, *_GLOBE) if role in found}
    usable = [roles for roles in _STAND_INS if others.keys() >= set(roles)]
    if usable and not {"x", "y"} & {*found, *chosen}:
        x, y, *extents = usable[0]
        found |= {"x": others[x], "y": others[y]} | {role: others[role] for role in extents}
    return found | {role: positions for role, positions in chosen.items() if positions}


def named(labels: Sequence[str], name: int | str) -> list[int]:
    if isinstance(name, int):
        return [name - 1] if name <= len(labels) else []
    exact = [position for position, label in enumerate(labels) if label.strip() == name]
    return exact or [place for place, label in enumerate(labels) if _words(label) == _words(name)]


def missing(found: Collection[str], asked: Columns) -> list[str]:
    """Return the roles that a table needs, or was said to have, and that no column plays."""
    time = "frame" if "frame" in found or asked.frame else "t"
    needed = ["id", time, "x", "y", *(x for x in ("group", "recording") if getattr(asked, x))]
    return [role for role in needed if role not in found]


def listed(labels: Sequence[str]) -> str:
    return ", ".join(repr(label.strip()[:30]) for label in labels[:15] if label.strip())


def not_found(roles: Sequence[str], labels: Sequence[str]) -> NecsError:
    keys = " ".join(f"data.columns.{role}=" for role in roles)
    frames = ". For a column of frame numbers, give data.columns.frame= instead" * ("t" in roles)
    return NecsError(
        f"no column was found for {', '.join(roles)} among {listed(labels)}; "
        f"give its whole name or its number as {keys}{frames}"
    )


def choose(labels: Sequence[str], asked: Columns) -> dict[str, int]:
    """Return the position of each role's column, or say what is missing or unclear.

    A table may lack ids alone, as the file of one person does.
    """
    found = candidates(labels, asked)
    if (lacking := missing(found, asked)) and (lacking != ["id"] or asked.id):
        raise not_found(lacking, labels)
    for role, positions in found.items():
        metric = [place for place in positions if not unit_in(labels[place], ["px"])]
        found[role] = metric or positions
        if len(found[role]) > 1 and role in Columns.model_fields:
            both = " and ".join(repr(labels[place].strip()) for place in found[role])
            raise NecsError(f"{both} could each be {role}; choose one with data.columns.{role}=")
    return {role: positions[0] for role, positions in found.items()}
