"""Noticing that recordings which would share one site are of different floors."""

import re
from collections.abc import Sequence
from itertools import combinations

import shapely

from necs.data.readers.interface import Reading

_CEILING = 2.0  # m between the highest head of one recording and the lowest of another
_ALIKE = 0.5  # the share of their area that two variants of one floor have in common
_APART = 10.0  # m between the tracks of different places
_WORD = r"(?:floor|level|store?y|deck|etage|geschoss|stock)"
_ORDINAL = r"(?:ground|first|second|third|upper|lower|top|\d+(?:st|nd|rd|th))"
_STOREY = rf"(?<![a-z])(?:{_ORDINAL}[ _-]?{_WORD}|{_WORD}[ _-]?b?\d+|basement|mezzanine)"

REMEDY = (
    "read one floor at a time, with data.path= or data.keep=, or train on all of them with "
    "data=several"
)


def storey_in(name: str) -> str | None:
    """Return the storey that the name of a file or folder gives, as in `floor_2/monday.csv`."""
    found = re.findall(_STOREY, name.casefold())
    return re.sub(r"[ _-]|(?<!\d)0+(?=\d)", "", found[-1]) if found else None


def other_storeys(readings: Sequence[Reading]) -> str | None:
    """Return what in their own columns shows that two readings lie above each other."""
    distinct = {frozenset(one.levels.items()): one for one in readings}.values()
    for a, b in combinations(distinct, 2):
        for label in sorted(a.levels.keys() & b.levels.keys()):
            if a.levels[label].isdisjoint(b.levels[label]):
                return (
                    f"the column '{label}' is {min(a.levels[label])} in {a.name} and "
                    f"{min(b.levels[label])} in {b.name}"
                )
    if heights := [(one.heights, one.name) for one in readings if one.heights]:
        (_, low), below = min(heights, key=lambda own: own[0][1])
        (high, _), above = max(heights)
        if high - low > _CEILING:
            return f"the people of {above} are {high - low:.1f} m above those of {below}"
    return None


def other_geometries(readings: Sequence[Reading]) -> str | None:
    """Return which readings bring geometries that are no variants of one floor."""
    floors = [(one.name, one.site.walkable) for one in readings if one.site]
    for name, floor in floors[1:]:
        first_name, first = floors[0]
        if (first & floor).area < _ALIKE * max(first.area, floor.area):
            return (
                f"{first_name} and {name} bring different geometries, of {first.area:,.0f} and "
                f"{floor.area:,.0f} m²"
            )
    return None


def hint_of_floors(readings: Sequence[Reading]) -> str | None:
    """Return what only suggests different floors: the files' names, or tracks far apart."""
    if len(storeys := sorted({one.storey for one in readings if one.storey})) > 1:
        return f"their names speak of {storeys[0]} and {storeys[1]}"
    if len(readings) < 2 or any(one.site for one in readings):
        return None
    corners = [one.table[["x", "y"]].quantile([0.01, 0.99]).to_numpy() for one in readings]
    areas = [shapely.box(*(low - _APART / 2), *(high + _APART / 2)) for low, high in corners]
    places = shapely.get_parts(shapely.union_all(areas))
    if len(places) < 2:
        return None
    a, b = (readings[shapely.intersects(place, areas).argmax()].name for place in places[:2])
    return f"the tracks of {a} and {b} lie over {_APART:g} m apart"
