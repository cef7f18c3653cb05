"""Rows that are not people on this floor: noticing them, and leaving them out by `data.keep`."""

import operator
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from necs.data.readers import columns
from necs.data.readers.interface import NoRowKeptError
from necs.data.readers.values import as_text, is_number, matches, to_decimals
from necs.errors import NecsError

_PEOPLE = (
    r"ped(estrian)?s?|persons?|people|humans?|walkers?|adults?|child(ren)?|elderly|seniors?|"
    r"(wo)?m[ae]n|(fe)?male|passengers?|staff|wheelchair|type.pedestrian|human\.pedestrian.*"
)
_OTHERS = r"cars?|vehicles?|trucks?|bus|van|tram|(motor|bi)?(cycle|cyclist|bike|biker)s?|robot|dog"
_LOST = r"lost|tentative|unconfirmed|deleted|removed|invalid|coast(ed|ing)|predicted|ghost"
_YES, _NO = r"1(\.0*)?|true|yes", r"0(\.0*)?|false|no"
_MOST_KINDS = 30  # a column with more values holds names or measurements
_UNSURE = 0.25  # a detector's confidence, below which trackers do not start a track
_STOREY = 2.5  # m; more than any two people's heads differ by

Doubt = tuple[str, str] | None  # what is wrong, and the end of a condition that mends it
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TRUTHS = {"true": "1", "false": "0"}


def commonest(cells: pd.Series) -> str:
    kinds = as_text(cells).value_counts().index
    return ", ".join(repr(kind[:30]) for kind in kinds[:6]) + ", …" * (len(kinds) > 6)


def _classes(cells: pd.Series) -> Doubt:
    kinds = pd.Series(cells[cells != ""].value_counts().index)
    people = matches(kinds, _PEOPLE)
    mixed = 1 < len(kinds) <= _MOST_KINDS and not people.all()
    if not mixed and not matches(kinds, _OTHERS).any():
        return None
    chosen = "|".join(kinds[people]) or (kinds[~matches(kinds, _OTHERS)].tolist() or ["person"])[0]
    return f"holds {commonest(cells)}, and all are taken as people", f"={chosen}"


def _names(cells: pd.Series) -> Doubt:
    """Such a column may hold anything, so only a known class that is no person counts."""
    return _classes(cells) if matches(pd.Series(cells.unique()), _OTHERS).any() else None


def _levels(cells: pd.Series) -> Doubt:
    kinds = cells[cells != ""].value_counts().index
    if not 1 < len(kinds) <= _MOST_KINDS:
        return None
    return f"holds {commonest(cells)}, and all are put on one floor", f"={kinds[0]}"


def _marked(pattern: str) -> Callable[[pd.Series], Doubt]:
    def doubt(cells: pd.Series) -> Doubt:
        if (marks := cells[matches(cells, pattern)]).empty:
            return None
        said = f"marks {len(marks):,} rows as lost or unconfirmed, and they are taken as people"
        return said, f"!={'|'.join(marks.unique())}"

    return doubt


def _confidence(cells: pd.Series) -> Doubt:
    values = to_decimals(cells)
    low = values.between(0, _UNSURE, inclusive="left")
    if values.max() > 1 or not low.any() or low.all():
        return None
    return f"is below {_UNSURE} in {low.sum():,} rows, which may be no people", f">={_UNSURE}"


_MARKERS: dict[str, Callable[[pd.Series], Doubt]] = {
    r"(agent|object|obj|track|target|actor|user|roaduser)?(class(ification)?|cls|type|category|"
    r"label|kind)(id|name)?": _classes,
    r"name|(travel|transport)?mode": _names,
    r"(floor|level|store?y|deck)(id|no|number|name|index)?": _levels,
    r"(is)?(lost|outside|tentative|ghost)": _marked(_YES),
    r"(is)?(confirmed|valid|tracked|activated)": _marked(_NO),
    r"(track|tracking)?(state|status)": _marked(_LOST),
    r"(det|detection|track)?(conf|confidence|score)": _confidence,
}


def _marker(label: str) -> Callable[[pd.Series], Doubt] | None:
    name = re.sub(r"[\W_]", "", label.casefold())
    return next((doubt for names, doubt in _MARKERS.items() if re.fullmatch(names, name)), None)


def may_mark(label: str) -> bool:
    return _marker(label) is not None


def doubts(extras: pd.DataFrame) -> Iterator[str]:
    """Yield a warning for each of a table's further columns that marks other rows."""
    for label, cells in extras.items():
        if (marker := _marker(label)) and (doubt := marker(as_text(cells))):
            yield f"its column '{label}' {doubt[0]}; choose rows as in " + _keep(label + doubt[1])


def levels(extras: pd.DataFrame) -> dict[str, frozenset[str]]:
    """Return the values in each column that names a floor."""
    found = {
        label.casefold(): frozenset(map(_plain, as_text(cells).unique())) - {""}
        for label, cells in extras.items()
        if _marker(label) is _levels and cells.nunique() <= _MOST_KINDS
    }
    return {label: values for label, values in found.items() if values}


def doubts_of_ids(ids: pd.Series) -> Iterator[str]:
    people = [str(person) for person in ids.unique()]
    if [person for person in people if person.startswith("-")] == ["-1"]:
        yield (
            "the id -1 is taken as one person, but trackers give it to detections without a "
            f"track; leave them out with {_keep('id!=-1')}"
        )


def doubts_of_heights(z: pd.Series, label: str, per_metre: float) -> Iterator[str]:
    low, high = z.quantile([0.02, 0.98])
    if high - low > _STOREY * per_metre:
        yield (
            f"its heights run from {low:g} to {high:g}, and all are put on one floor; if there are "
            f"several levels, choose one as in {_keep(f'{label}<{low + 2 * per_metre:g}')}"
        )


def _keep(condition: str) -> str:
    return f"data.keep='{condition}'"


@dataclass(frozen=True)
class Condition:
    column: str
    relation: str
    values: tuple[str, ...]  # of which any may be met

    def __str__(self) -> str:
        return f"{self.column}{self.relation}{'|'.join(self.values)}"

    def met_by(self, cells: pd.Series) -> pd.Series:
        """Text is compared without regard to case, and numbers by their value."""
        codes, distinct = pd.factorize(as_text(cells))
        words = pd.Series([_plain(cell) for cell in distinct], dtype=object)
        wanted = [_plain(value) for value in self.values]
        if self.relation in _ORDERS:
            met = _ORDERS[self.relation](to_decimals(words), float(wanted[0]))
        else:
            met = words.isin(wanted) == (self.relation == "=")
        return pd.Series(met.to_numpy(bool)[codes], cells.index)


def _plain(cell: str) -> str:
    word = unicodedata.normalize("NFKC", cell).strip().casefold()
    word = _TRUTHS.get(word, word)
    if not is_number(word):
        return word
    number = word.replace(",", ".").replace("−", "-")
    return re.sub(r"(\.\d*[1-9])0+$|\.0*$", r"\1", number)


def parse(keep: str | None) -> list[Condition]:
    conditions = []
    for part in re.split(r"\s+and\s+", keep) if keep else []:
        match = re.fullmatch(r"\s*([^<>=!]+?)\s*(<=|>=|!=|==|=|<|>)([^<>=]*)", part)
        if not match or (match[2] in _ORDERS and not is_number(match[3])):
            raise NecsError(
                f"data.keep={keep} is not valid; write conditions as in "
                "data.keep='class=adult|child and score>0.5'"
            )
        values = tuple(value.strip(" '\"") for value in match[3].split("|"))
        conditions.append(Condition(match[1], match[2].replace("==", "="), values))
    return conditions


def columns_needed(
    header: Sequence[str], roles: Mapping[str, int], keep: str | None
) -> dict[str, int]:
    """Return the position of each column that `keep` names, or that may mark other rows.

    The keys are names in `keep` or labels, after a space that sets them apart from the roles.
    """
    unused = (at for at in range(len(header)) if at not in roles.values())
    needed = {f" {header[at].strip()}": at for at in unused if may_mark(header[at])}
    for name in (condition.column for condition in parse(keep)):
        places = columns.named(header, int(name) if name.isdecimal() and int(name) else name)
        if not places and name not in roles:
            raise NecsError(
                f"data.keep names '{name}', which is not among {columns.listed(header)}"
            )
        needed[f" {name}"] = places[0] if places else roles[name]
    return needed


def select(extras: pd.DataFrame, keep: str | None, usual: str) -> tuple[pd.Series, str]:
    """Return which rows meet `keep` and a format's `usual` conditions, and a line that says so.

    A condition of the user's takes the place of the format's on the same column.
    """
    conditions = parse(keep)
    own = {condition.column.casefold() for condition in conditions}
    conditions += [condition for condition in parse(usual) if condition.column not in own]
    kept = pd.Series(True, extras.index)
    for condition in conditions:
        cells = extras[condition.column]
        before, kept = kept, kept & condition.met_by(cells)
        if not kept.any():
            raise (NoRowKeptError if condition.column.casefold() in own else NecsError)(
                f"no row is left with {condition}, since that column holds "
                f"{commonest(cells[before])}; choose rows with data.keep="
            )
    return kept, f"{kept.sum():,} of {len(kept):,}, with {' and '.join(map(str, conditions))}"
