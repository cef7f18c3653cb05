"""Sorting the layers and strokes of a drawing into the floor, the obstacles and the exits."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase

import shapely
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.plans.drawing import Drawing, Stroke
from necs.plans.plan import Layers, Notes, PlanOptions

# In English, German, Dutch and French, and the layer codes of the US National CAD Standard.
_WALKABLE = r"walk\W?able|walk(ing)?\W?area|begehbar"
_FLOOR = (
    r"floor|walkway|\bflor\b|outline|boundar|perimeter|\brooms?\b"
    r"|boden|umriss|\braum\b|vloer|\bsols?\b"
)
_OBSTACLES = (
    r"obsta[ck]|obstruct|wall|column|\bcols\b|pillar|\bfurn|\bholes?\b|barrier|fence|kiosk"
    r"|hindernis|wand\b|w(ä|ae)nde|st(ü|ue)tze|s(ä|ae)ule|m(ö|oe)bel|\bmuur|\bmuren|\bmurs?\b"
)
_EXITS = r"exit|egress|ausg(a|ä|ae)ng|uitgang|sortie"
_LETTERING = r"\b(text|dim|dims|dimensions?|anno\w*|iden|labels?|notes?|signs?|signage|patt)\b"
_MOST_NAMED = 12
ROLES = ("floor", "obstacles", "exits")
_SPANS = 0.8  # of the obstacles' bounding box, which outer walls make larger than the floor's


def _assign_roles(names: Collection[str], hidden: set[str], given: Layers) -> dict[str, str]:
    """Return `floor`, `obstacles` or `exits` for each layer that is used.

    A `hidden` layer is used only if it is `given`, or if no other could be the floor.
    """
    asked = given.model_dump(exclude_none=True)
    roles = {
        name: role
        for role, patterns in asked.items()
        for pattern in patterns
        for name in _matching(names, pattern, role)
    }
    free = [x for x in names if x not in roles and not _says(x, _LETTERING)]
    guesses = {name: role for name in free if (role := _guess_role(name))}
    if any(_says(name, _WALKABLE) and name not in hidden for name in guesses):
        # Beside such a layer, an "outline" may be that of anything.
        guesses = {x: role for x, role in guesses.items() if role != "floor" or _says(x, _WALKABLE)}
    roles |= {x: role for x, role in guesses.items() if role not in asked and x not in hidden}
    if "floor" in asked or "floor" in roles.values():
        return roles
    return roles | {name: role for name, role in guesses.items() if role == "floor"}


def _unnamed(names: Iterable[str]) -> list[str]:
    """Return the layers whose names say nothing of what they hold."""
    return [x for x in names if not _guess_role(x) and not _says(x, f"{_LETTERING}|defpoints")]


def _guess_role(name: str) -> str | None:
    words = {"exits": _EXITS, "obstacles": rf"{_OBSTACLES}|(non|not|un)\W?walkable"}
    words["floor"] = f"{_WALKABLE}|{_FLOOR}"
    return next((role for role, pattern in words.items() if _says(name, pattern)), None)


def listed(names: Iterable[str]) -> str:
    names = sorted(names, key=str.lower)
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return ", ".join(names[:_MOST_NAMED]) + more or "none"


def _says(name: str, pattern: str) -> bool:
    return re.search(pattern, re.sub(r"[_\d]", " ", name.lower())) is not None


def _matching(names: Collection[str], pattern: str, role: str) -> list[str]:
    found = [x for x in names if x.lower() == pattern.lower()] or [
        x for x in names if fnmatchcase(x.lower(), pattern.lower())
    ]
    if not found:
        raise NecsError(
            f"site.layers.{role} names '{pattern}', but nothing is drawn on such a layer; it has "
            + listed(names)
        )
    return found


def by_role(drawing: Drawing, options: PlanOptions, notes: Notes) -> dict[str | None, list[Stroke]]:
    """Sort the strokes by the innermost of their layers that has a role; `None` has the rest."""
    names = {name for stroke in drawing.strokes for name in stroke.layers}
    if not names:
        raise NecsError("no line is drawn in its model space")
    roles = _assign_roles(names, drawing.hidden, options.layers)
    if options.layers.floor is None and "floor" not in roles.values():
        roles |= _unnamed_floor(drawing, roles, notes)
    strokes: dict[str | None, list[Stroke]] = defaultdict(list)
    left_out = set()
    for stroke in drawing.strokes:
        shown = all(x in roles or x not in drawing.hidden for x in stroke.layers)
        role = next((roles[x] for x in stroke.layers if x in roles and shown), None)
        strokes[role].append(stroke)
        left_out |= {x for x in stroke.layers if role is None and x not in roles}
    if not (strokes["floor"] or strokes["obstacles"]):
        raise NecsError(
            "no layer is named like a floor; choose with site.layers.floor=NAME from "
            + listed(names)
        )
    for role in ROLES:
        notes.understood[f"Layers of the {role}"] = listed(x for x in roles if roles[x] == role)
    notes.understood["Layers left out"] = listed(
        x + " (hidden)" * (x in drawing.hidden) for x in left_out
    )
    _warn_of_layers(drawing, roles, left_out, options, notes)
    return strokes


def _warn_of_layers(
    drawing: Drawing, roles: dict[str, str], left_out: set[str], options: PlanOptions, notes: Notes
) -> None:
    unsure = options.layers.floor is None and "floor" not in roles.values()
    if unsure and _unnamed(left_out - drawing.hidden):
        notes.warnings.append(
            "no layer is named like a floor, so it is taken to be the largest area that the "
            "obstacles enclose; if it is drawn on another layer, name that in site.layers.floor"
        )
    for name in sorted(left_out & drawing.hidden):
        if (role := _guess_role(name)) and getattr(options.layers, role) is None:
            notes.warnings.append(
                f"the layer '{name}' is hidden, so it is left out; to use it, name it in "
                f"site.layers.{role}"
            )
    for name, kinds in drawing.unread.items():
        if name in roles or _guess_role(name):
            notes.warnings.append(
                f"the layer '{name}' holds what cannot be read ({listed(kinds)}); explode that "
                "into lines before exporting"
            )


def extent_of(strokes: list[Stroke]) -> BaseGeometry:
    points = [v.vec2 for x in strokes for v in (x.curve.start, *x.curve.control_vertices())]
    return shapely.MultiPoint([tuple(point) for point in points]).envelope


def _unnamed_floor(drawing: Drawing, roles: dict[str, str], notes: Notes) -> dict[str, str]:
    """Take the only layer without a telling name for the floor, if it spans the obstacles."""
    shown = {x for stroke in drawing.strokes for x in stroke.layers} - drawing.hidden - set(roles)
    if len(names := _unnamed(shown)) != 1:
        return {}
    used = [[roles.get(name) for name in x.layers] for x in drawing.strokes]
    own = [
        x
        for x, of in zip(drawing.strokes, used, strict=True)
        if names[0] in x.layers and not any(of)
    ]
    obstacles = [x for x, of in zip(drawing.strokes, used, strict=True) if "obstacles" in of]
    if not own or extent_of(own).area < _SPANS * extent_of(obstacles).area:
        return {}
    if obstacles:
        notes.warnings.append(
            f"no layer is named like a floor, so '{names[0]}' is taken; settle it with "
            "site.layers.floor=NAME, or =[] for the area that the walls enclose"
        )
    return {names[0]: "floor"}
