"""What the name of a layer says that it holds, in plain words or in a standard's codes.

The standards are the US National CAD Standard and AIA, which Revit exports by default, ISO 13567,
and BS 1192 with Uniclass or CI/SfB. In any name, words for labels, signs, lights, ceilings, stairs
and demolition leave a layer out. Doors are no exits, since most lead to another room.
"""

import re
from functools import lru_cache

OTHER = "other"  # it is known, and is neither the floor, an obstacle nor an exit

# In English, German, Dutch and French.
_WALKABLE = r"walk\W?able|walk(ing)?\W?area|begehbar"
_WORDS = {  # the first that fits decides
    "exits": r"exit|egress|ausg(a|ä|ae)ng|uitgang|sortie",
    "obstacles": (
        r"obsta[ck]|obstruct|wall|column|\bcols\b|pillar|\bfurn|\bholes?\b|barrier|fenc(e|ing|\b)|kiosk"
        r"|partition|\bbearing|railing|balustrade|casework|(non|not|un)\W?walkable"
        r"|hindernis|wand\b|w(ä|ae)nde|st(ü|ue)tze|s(ä|ae)ule|m(ö|oe)bel|\bmuur|\bmuren|\bmurs?\b"
    ),
    "floor": (
        rf"{_WALKABLE}|floor|walkway|\bflor\b|outline|boundar|perimeter|\brooms?\b"
        r"|boden|umriss|\braum\b|vloer|\bsols?\b"
    ),
}
_LETTERING = (
    r"\b(texte?|dims?|dimensions?|anno\w*|iden|labels?|notes?|tags?|signs?|signage|patt|symb)\b"
    r"|beschriftung|bema(ß|ss)ung|schild"
)
_NOT_UNDERFOOT = (
    r"\b(overhead|ovhd|(?<!to\W)ceilings?(?!\W?high|\W?height)|clng|demo|demoli\w+|lighting|luminaires?)\b|\blights?\W*$"
    r"|\broof\W+(outline|boundary|perimeter)|leuchte|beleuchtung|abbruch"
)
# In "Ground floor doors" the floor is a storey, and an "egress route" is no way out.
_NOT_ITSELF = {
    "floor": r"\b(doors?|windows?|stairs?|drains?|outlets?|grids?)\b",
    "exits": r"\b(routes?|paths?|arrows?|distances?)\b",
}


def _codes(**groups: str) -> dict[str, str]:
    return {code: role for role, codes in groups.items() for code in codes.split()}


# The US National CAD Standard and the AIA's guidelines, as in A-WALL-FULL: a discipline, a major
# group, minor groups and a status. Revit and AutoCAD Architecture export these by default.
_NCS = re.compile(r"([a-z])[a-z]?[-_]([a-z]{4})((?:[-_ ].*)?)")
_MAJOR = _codes(
    floor="flor",
    obstacles="wall cols furn glaz case hral fenc barr prtn",
    other="anno detl elev sect grid clng roof beam jois fndn strs lite powr hvac prop topo",
)
_SERVICES = "emptf"  # electrical, mechanical, plumbing, telecommunications and fire protection
_STANDING = {"eqpm", "spcq"}  # equipment, which is in the way unless it belongs to the services
_MINOR_NOT_THERE = {"head", "sill", "cntr", "hdln", "hidn", "abov", "belw", "nplt", "accs", "futr"}
_MINOR_OF_FLOOR = _codes(
    obstacles="case hral tptn fixt pfix appl spcl wdwk evtr",
    other="strs risr levl rais ramp fnsh jnts",
)
_STATUS_NOT_THERE = {"d", "f"}  # to be demolished, and future work
# Revit's export to ISO 13567 keeps the major group and two letters of the minor: A-FLORCAM.
_REVIT_ISO = re.compile(r"([a-z])-([a-z]{4})([a-z_-]{2})[a-z_-]")
_SHORT_MINOR = {x[:2]: x for x in ("iden", "patt", "ovhd", "head", "case", "hral", "strs", "levl")}

# BS 1192 and ISO 13567 give an author, a class of element and a letter for its presentation.
_CLASSIFIED = [
    (  # Uniclass 2015, as in A-EF_25_10-M_Walls
        r"[a-z]{1,2}-((?:ef|ee|ss|pr|zz)(?:_?\d\d)+)(?:-([a-z])\d?)?(?:[-_].*)?",
        _codes(
            floor="ef3020 ee3020 ss3012",
            obstacles="ef25 ee25 ss25 ss2030 pr4050",
            other="zz ef2530 ee2530 ss2530 ef3010 ss3010 ss3025",
        ),
    ),
    (  # Uniclass 1.4, as in A-G251-M_WallExternal
        r"[a-z]{1,2}[-_](g\d{2,4})(?:-?([a-z])\d?)?(?:[-_].*)?",
        _codes(floor="g22", obstacles="g25 g26", other="g23 g24 g32"),
    ),
    (  # CI/SfB, as in A210G and A-21----E-
        r"[as](?:[a-z_-]?(?=\d{3})|-(?=\d\d-))(\d{2,6})-*(?:([a-z])\d*)?(?:[-_].*)?",
        _codes(floor="23", obstacles="21 22 28", other="24 27 31 32 35"),
    ),
]
_PRESENTATION_NOT_THERE = {"a", "d", "p", "t"}  # annotation, dimensions, paper and text


@lru_cache(4096)
def meaning(name: str) -> str | None:
    """Return `floor`, `obstacles`, `exits` or `OTHER`, or `None` if the name does not tell."""
    name = _own(name)
    is_explicit = _says(name, f"{_WALKABLE}|obstacle")
    if _says(name, f"{_LETTERING}|defpoints") or (_says(name, _NOT_UNDERFOOT) and not is_explicit):
        return OTHER
    return _by_ncs(name.lower()) or _by_class(name.lower()) or _by_words(name)


def says_walkable(name: str) -> bool:
    return _says(_own(name), _WALKABLE)


def may_be_floor(name: str) -> bool:
    """Whether a layer that is left out could be the floor all the same, as "Demo room" could."""
    return meaning(name) is None or (_says(name, _NOT_UNDERFOOT) and _by_words(name) == "floor")


def _own(name: str) -> str:
    """The layer of an external reference has that file's name before its own."""
    return re.split(r"\||\$\d+\$", name)[-1].strip()


def _says(name: str, pattern: str) -> bool:
    words = re.sub(r"[_\d]|(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    return re.search(pattern, words) is not None


def _by_words(name: str) -> str | None:
    role = next((role for role, words in _WORDS.items() if _says(name, words)), None)
    return OTHER if role in _NOT_ITSELF and _says(name, _NOT_ITSELF[role]) else role


def _by_ncs(name: str) -> str | None:
    if (short := _REVIT_ISO.fullmatch(name)) and short[2] in _MAJOR:
        return meaning(f"{short[1]}-{short[2]}-{_SHORT_MINOR.get(short[3], '')}")
    if not (parts := _NCS.fullmatch(name)):
        return None
    discipline, major, minors = parts[1], parts[2], re.findall("[a-z0-9]+", parts[3])
    if not (role := _MAJOR.get(major) or _by_words(major)):
        if discipline in _SERVICES and re.fullmatch(r"[a-z]([-_][a-z0-9]{1,4})+", name):
            return OTHER  # E-COMM-WALL holds the sockets in a wall
        if major not in _STANDING:
            return OTHER if major == "door" and _by_words(name) != "exits" else None
        role = "obstacles"
    absent = _MINOR_NOT_THERE.intersection(minors) or _STATUS_NOT_THERE.intersection(minors[-1:])
    if absent or role == OTHER:
        return OTHER
    named = (_MINOR_OF_FLOOR.get(x) for x in minors if role == "floor")
    return next(filter(None, named), None) or _by_words(f"{role} {parts[3]}")


def _by_class(name: str) -> str | None:
    for pattern, roles in _CLASSIFIED:
        if parts := re.fullmatch(pattern, name):
            code = parts[1].replace("_", "")
            role = roles.get(max((x for x in roles if code.startswith(x)), key=len, default=""))
            if role and parts[2] in _PRESENTATION_NOT_THERE:
                return OTHER
            return "exits" if role and _by_words(name) == "exits" else role
    return None
