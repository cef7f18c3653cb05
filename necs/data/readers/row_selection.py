"""`data.keep`: conditions on a table's columns, such as `class=person and score>0.5`."""

import operator
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from necs.data.readers import columns, other_rows
from necs.data.readers.values import as_text, is_number, to_decimals
from necs.errors import NecsError

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TRUTHS = {"true": "1", "false": "0"}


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
    needed = {f" {header[at].strip()}": at for at in unused if other_rows.may_mark(header[at])}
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
            raise NecsError(
                f"no row is left with {condition}, since that column holds "
                f"{other_rows.commonest(cells[before])}; choose rows with data.keep="
            )
    return kept, f"{kept.sum():,} of {len(kept):,}, with {' and '.join(map(str, conditions))}"
