"""Sorting the strokes of a drawing into the floor, the obstacles and the exits."""

from collections import defaultdict

import shapely
from shapely.geometry.base import BaseGeometry

from necs.errors import NecsError
from necs.plans.drawing import Drawing, Stroke
from necs.plans.layers import assign_roles, guess_role, listed, unnamed
from necs.plans.plan import Notes, PlanOptions

ROLES = ("floor", "obstacles", "exits")
_SPANS = 0.8  # of the obstacles' bounding box, which outer walls make larger than the floor's


def by_role(drawing: Drawing, options: PlanOptions, notes: Notes) -> dict[str | None, list[Stroke]]:
    """Sort the strokes by the innermost of their layers that has a role; `None` has the rest."""
    names = {name for stroke in drawing.strokes for name in stroke.layers}
    if not names:
        raise NecsError("no line is drawn in its model space")
    roles = assign_roles(names, drawing.hidden, options.layers)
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
    if unsure and unnamed(left_out - drawing.hidden):
        notes.warnings.append(
            "no layer is named like a floor, so it is taken to be the largest area that the "
            "obstacles enclose; if it is drawn on another layer, name that in site.layers.floor"
        )
    for name in sorted(left_out & drawing.hidden):
        if (role := guess_role(name)) and getattr(options.layers, role) is None:
            notes.warnings.append(
                f"the layer '{name}' is hidden, so it is left out; to use it, name it in "
                f"site.layers.{role}"
            )
    for name, kinds in drawing.unread.items():
        if name in roles or guess_role(name):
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
    if len(names := unnamed(shown)) != 1:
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
