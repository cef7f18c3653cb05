"""Sorting the layers and strokes of a drawing into the floor, the obstacles and the exits.

If no layer is named like a floor, the only layer whose name has no known word is taken, provided
that it spans the obstacles. Failing that, the floor is the largest area that the walls enclose. A
hatch on the floor's layer is floor, unless it lies on another hatch, stands clear of the outline,
or covers under a quarter of it. Then it is an obstacle.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase

import shapely
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.plans.drawing import Drawing
from necs.plans.layer_names import OTHER, may_be_floor, meaning, says_walkable
from necs.plans.plan import Layers, Notes, PlanOptions
from necs.plans.strokes import Stroke

_MOST_NAMED = 12
ROLES = ("floor", "obstacles", "exits")
_SPANS = 0.8  # of the obstacles' bounding box, which outer walls make larger than the floor's
_PICTURES = ("IMAGE", "WIPEOUT", "UNDERLAY", "PDFREFERENCE", "OLE2FRAME")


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
    guesses = {x: role for x in names if x not in roles and (role := _guess_role(x))}
    if any(says_walkable(x) and x not in hidden for x in guesses if guesses[x] == "floor"):
        # Beside such a layer, an "outline" may be that of anything.
        guesses = {x: role for x, role in guesses.items() if role != "floor" or says_walkable(x)}
    roles |= {x: role for x, role in guesses.items() if role not in asked and x not in hidden}
    if "floor" in asked or "floor" in roles.values():
        return roles
    return roles | {name: role for name, role in guesses.items() if role == "floor"}


def _unnamed(names: Iterable[str]) -> list[str]:
    """Return the layers whose names say nothing of what they hold."""
    return [x for x in names if meaning(x) is None]


def _guess_role(name: str) -> str | None:
    return role if (role := meaning(name)) in ROLES else None


def listed(names: Iterable[str]) -> str:
    names = sorted(names, key=str.lower)
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return ", ".join(names[:_MOST_NAMED]) + more or "none"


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


def _role_of(stroke: Stroke, roles: dict[str, str], given: Layers) -> str | None:
    """Return the role of the innermost of a stroke's layers that has one.

    Labels and overhead lines in a block do not take on a role that is only guessed for its layer.
    """
    is_other = False
    for name in stroke.layers:
        if role := roles.get(name):
            return None if is_other and getattr(given, role) is None else role
        is_other = is_other or meaning(name) == OTHER
    return None


def by_role(drawing: Drawing, options: PlanOptions, notes: Notes) -> dict[str | None, list[Stroke]]:
    """Sort the strokes by their roles; `None` has the rest."""
    names = {name for stroke in drawing.content.strokes for name in stroke.layers}
    if not names:
        raise NecsError("no line is drawn in its model space")
    roles = _assign_roles(names, drawing.hidden, options.layers)
    if options.layers.floor is None and "floor" not in roles.values():
        roles |= _unnamed_floor(drawing, roles, notes)
    strokes: dict[str | None, list[Stroke]] = defaultdict(list)
    left_out: set[str] = set()
    hidden: dict[str, str] = {}  # the layers that hide something of use, with its role
    for stroke in drawing.content.strokes:
        role = _role_of(stroke, roles, options.layers)
        if hiding := drawing.hiding(stroke).difference(roles):
            hidden |= dict.fromkeys(hiding, role) if role else {}
            role = None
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
    notes.warnings += [
        f"the layer '{name}' is hidden, so its part of the {role} is left out; to use it, thaw "
        "the layer or switch it on"
        for name, role in sorted(hidden.items())
        if not _guess_role(name)
    ]
    return strokes


def _warn_of_layers(
    drawing: Drawing, roles: dict[str, str], left_out: set[str], options: PlanOptions, notes: Notes
) -> None:
    unsure = options.layers.floor is None and "floor" not in roles.values()
    if unsure and any(map(may_be_floor, left_out - drawing.hidden)):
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


def describe_unread(unread: Counter[tuple[str, str]]) -> str:
    """Name and count the entities that are not read, which are given by kind and layer."""
    counts: Counter[str] = Counter()
    for (kind, _), count in unread.items():
        counts[kind] += count
    each = [
        f"{count:,} {kind} (on {listed(x for of, x in unread if of == kind)})"
        for kind, count in counts.most_common()
    ]
    remedy = (
        "a picture is no part of the floor, so trace any walls that only it shows"
        if all(kind.endswith(_PICTURES) for kind in counts)
        else "if walls or exits are among them, bind or explode them into lines before exporting"
    )
    return f"these entities are not read: {', '.join(each)}; {remedy}"


def extent_of(strokes: list[Stroke]) -> BaseGeometry:
    return shapely.MultiPoint([point for stroke in strokes for point in stroke.corners()]).envelope


def _unnamed_floor(drawing: Drawing, roles: dict[str, str], notes: Notes) -> dict[str, str]:
    """Take the only layer without a telling name for the floor, if it spans the obstacles."""
    strokes = drawing.content.strokes
    shown = {x for stroke in strokes for x in stroke.layers} - drawing.hidden - set(roles)
    if len(names := _unnamed(shown)) != 1:
        return {}
    used = [[roles.get(name) for name in x.layers] for x in strokes]
    own = [x for x, of in zip(strokes, used, strict=True) if names[0] in x.layers and not any(of)]
    obstacles = [x for x, of in zip(strokes, used, strict=True) if "obstacles" in of]
    if not own or extent_of(own).area < _SPANS * extent_of(obstacles).area:
        return {}
    if obstacles:
        notes.warnings.append(
            f"no layer is named like a floor, so '{names[0]}' is taken; settle it with "
            "site.layers.floor=NAME, or =[] for the area that the walls enclose"
        )
    return {names[0]: "floor"}
