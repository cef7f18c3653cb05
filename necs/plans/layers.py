"""Which layers of a drawing hold the floor, the obstacles and the exits."""

import re
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase

from necs.errors import NecsError
from necs.plans.plan import Layers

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


def assign_roles(names: Collection[str], hidden: set[str], given: Layers) -> dict[str, str]:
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
    guesses = {name: role for name in free if (role := guess_role(name))}
    if any(_says(name, _WALKABLE) and name not in hidden for name in guesses):
        # Beside such a layer, an "outline" may be that of anything.
        guesses = {x: role for x, role in guesses.items() if role != "floor" or _says(x, _WALKABLE)}
    roles |= {x: role for x, role in guesses.items() if role not in asked and x not in hidden}
    if "floor" in asked or "floor" in roles.values():
        return roles
    return roles | {name: role for name, role in guesses.items() if role == "floor"}


def unnamed(names: Iterable[str]) -> list[str]:
    """Return the layers whose names say nothing of what they hold."""
    return [x for x in names if not guess_role(x) and not _says(x, f"{_LETTERING}|defpoints")]


def guess_role(name: str) -> str | None:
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
