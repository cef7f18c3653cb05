"""Finding the table among rows of text or of a sheet: its header, its units and its body."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from operator import itemgetter
from statistics import mode
from typing import Self

import pandas as pd

from necs import limits
from necs.data.readers import columns, row_selection
from necs.data.readers.interface import Columns, ReadOptions, UnknownFormatError
from necs.data.readers.values import is_number
from necs.errors import NecsError

Row = tuple[int, list[str]]  # counted from 1, as an editor does
_HEAD = 300  # rows, among which the header is looked for
_LAYOUT_WIDTHS = (4, 5, 8)  # of the tables that `tables` knows without a header
_BATCH = 10_000  # rows held as Python strings


@dataclass(frozen=True, eq=False)
class Cells:
    """A table's columns by role, or by position if nothing says which is which."""

    body: pd.DataFrame  # indexed by row
    labels: dict[str, str]  # of each role, with the entry of a units row
    preamble: str  # all that stands above the body
    header: Sequence[str]  # the labels of all columns
    extras: pd.DataFrame  # by label, the columns that select rows or may mark some as no people
    decimal_commas: bool = False  # whether its separator suggests them
    usual: str = ""  # conditions like those of `data.keep`, which the format implies
    boxes: bool = False  # whether the positions come from a tracker's boxes

    @classmethod
    def of(
        cls, table: pd.DataFrame, header: Sequence[str], roles: dict[str, int], preamble: str
    ) -> Self:
        """Part `table` into the roles and the extras of `row_selection.columns_needed`."""
        keys = [key for key in table if key.startswith(" ")]
        labels = {role: header[at].strip() for role, at in roles.items()}
        extras = table[keys].rename(columns=str.lstrip)
        return cls(table.drop(columns=keys), labels, preamble, header, extras)


def labelled(
    labels: list[str],
    rows: Iterable[Row],
    options: ReadOptions,
    *,
    spaced: bool = False,
    usual: str = "",
) -> Cells:
    """Collect the rows of a format whose columns are known to be `labels`."""
    # The labels are ours, so the user can have meant these columns only by their numbers.
    named = [role for role, column in options.columns if isinstance(column, str)]
    asked = options.columns.model_copy(
        update={r: None for r in named if r not in ("group", "recording")}
    )
    roles = columns.choose(labels, asked)
    keep = " and ".join(filter(None, [options.keep, usual]))
    extras = row_selection.columns_needed(labels, roles, keep)
    table = _collect(regular(rows, len(labels), spaced), roles, extras)
    return replace(Cells.of(table, labels, roles, ""), usual=usual)


def has_header(rows: Iterable[Row], asked: Columns) -> bool:
    return _find_header(_head(iter(rows)), asked) is not None


def tabulate(rows: Iterator[Row], options: ReadOptions, *, spaced: bool) -> Cells:
    """With `spaced`, an empty cell leaves no trace, so every row must be complete."""
    head, asked = _head(rows), options.columns
    if not head:
        raise NecsError("it is empty")
    header = _find_header(head, asked) or _find_header(head, asked, spare=["id"])
    start, labels = header or _without_header(head, asked, spaced)
    labels = _without_placeholders(labels, head[start:])
    commented = header is None or _is_comment(head[start - 1][1])
    roles: dict[str, int] = {}
    if header or any(asked.model_dump().values()):
        roles = columns.choose(labels, asked)
    if start < len(head) and header and _holds_units(head[start][1], roles):
        units = [*head[start][1], *[""] * len(labels)]
        labels, start = [f"{a} {b}" for a, b in zip(labels, units, strict=False)], start + 1
    width = len(labels)
    if commented:  # a comment need not name every column, and may name a height that is not there
        width = mode([len(row) for _, row in head[start:] if not _is_comment(row)] or [width])
        roles = {role: at for role, at in roles.items() if at < width or role != "z"}
    width = max([width, *(at + 1 for at in roles.values())])
    if not roles:
        _check_layout(head[start:], width)
    body = regular(chain(head[start:], rows), width, spaced)
    extras = row_selection.columns_needed(labels[:width], roles, options.keep)
    table = _collect(body, roles or {str(at): at for at in range(width)}, extras)
    preamble = "\n".join(" ".join(cells) for _, cells in head[:start])
    return Cells.of(table, labels, roles, preamble)


def _without_placeholders(labels: list[str], head: list[Row]) -> list[str]:
    """MOT's header ends in x, y and z, which hold -1 where only the box gives a position."""
    roles = [columns.role_of(label) for label in labels]
    if roles[-3:] != ["x", "y", "z"] or "left" not in roles:
        return labels
    ends = [cell for _, cells in head if _is_data(cells) for cell in cells[len(labels) - 3 :]]
    if ends and all(re.fullmatch(r"-1([.,]0*)?|", cell.strip()) for cell in ends):
        return [*labels[:-3], "", "", ""]
    return labels


def _check_layout(head: list[Row], width: int) -> None:
    """Without a header, a row can be at fault only if the others are clearly a table."""
    rows = [cells for _, cells in head if not _is_comment(cells)]
    odd = sum(len(cells) != width or sum(map(is_number, cells)) < width - 1 for cells in rows)
    if odd > max(1, len(rows) / 10):
        raise UnknownFormatError("it has no header, and its rows form no table")
    if width not in _LAYOUT_WIDTHS:
        raise no_known_layout(width)


def no_known_layout(width: int) -> UnknownFormatError:
    return UnknownFormatError(
        f"it has no header, and its {width} columns fit no known layout. If it is a table, number "
        "them from 1, as in data.columns.id=1 data.columns.frame=2 data.columns.x=3 "
        "data.columns.y=4"
    )


def _head(rows: Iterator[Row]) -> list[Row]:
    return list(islice((row for row in rows if "".join(row[1]).strip()), _HEAD))


def _is_comment(cells: list[str]) -> bool:
    """A row such as `#7,0.5,1,2` is no comment: it has an id."""
    has_id = re.match(r"#\S", cells[0]) and len(cells) > 3 and sum(map(is_number, cells)) >= 2
    return cells[0].startswith("#") and not has_id


def _spellings(cells: list[str]) -> Iterator[list[str]]:
    """Yield the ways to take a row as labels; a comment may be spaced unlike the body."""
    if not _is_comment(cells):
        yield _with_units_joined(cells)
        return
    first = cells[0].lstrip("#")
    yield cells  # a column of row numbers may be called #
    yield _with_units_joined([first, *cells[1:]] if first else cells[1:])
    yield _with_units_joined(" ".join([first, *cells[1:]]).split())


def _with_units_joined(cells: list[str]) -> list[str]:
    labels: list[str] = []
    for cell in cells:
        if labels and re.fullmatch(r"[\[(]\w+[\])]", cell):
            labels[-1] += f" {cell}"
        else:
            labels.append(cell)
    return labels


def _find_header(
    head: list[Row], asked: Columns, spare: Sequence[str] = ()
) -> tuple[int, list[str]] | None:
    """Return where the body starts in `head`, and the labels: the last such row above numbers.

    The roles in `spare` may be lacking, if the labels are as many as the columns.
    """
    found = None
    for place, (_, cells) in enumerate(head):
        if _is_data(cells) and (found or all(map(is_number, filter(None, cells)))):
            break
        width = next((len(row) for _, row in head[place + 1 :] if _is_data(row)), 0)
        fitting = [
            labels
            for labels in _spellings(cells)
            if not _is_data(labels)
            and set(columns.missing(columns.candidates(labels, asked), asked)) <= set(spare)
            and (not spare or len(labels) == width or not _is_comment(cells))
        ]
        if fitting:
            as_wide = [labels for labels in fitting if len(labels) == width]
            found = place + 1, (as_wide[0] if as_wide else fitting[-1])
    return found


def _is_data(cells: list[str]) -> bool:
    return bool(cells) and not _is_comment(cells) and sum(map(is_number, cells)) >= 2


def _without_header(head: list[Row], asked: Columns, spaced: bool) -> tuple[int, list[str]]:
    """Return where the numbers start, unless a row above them is a header that is not known."""
    width = mode([len(cells) for _, cells in head if _is_data(cells)] or [0])
    start = next((at for at, (_, row) in enumerate(head) if _is_no_title(row, width)), len(head))
    above = [cells for _, cells in head[:start] if not _is_comment(cells)]
    best = max(above, key=lambda row: (len(columns.candidates(row, asked)), len(row)), default=[])
    # Between spaces, a title has as many cells as a header has.
    known = len(columns.candidates(best, asked))
    if best and len(best) >= width - 1 and (known > 1 or (width and not spaced)):
        columns.choose(best, asked)
    if start == len(head):
        raise UnknownFormatError("it holds no rows of numbers")
    return start, [f"column {number + 1}" for number in range(width)]


def _is_no_title(cells: list[str], width: int) -> bool:
    complete = len(cells) == width and sum(map(is_number, cells)) >= 3
    return _is_data(cells) and (is_number(cells[0]) or complete)


def _holds_units(cells: list[str], roles: dict[str, int]) -> bool:
    entries = [cells[roles[axis]] if roles[axis] < len(cells) else "" for axis in "xy"]
    if any(map(is_number, cells)) or re.search(r"\d", "".join(entries)):
        return False
    return all(not x.strip(" -[]()") or columns.unit_in(x, columns.LENGTHS) for x in entries)


def regular(rows: Iterable[Row], width: int, spaced: bool) -> Iterator[Row]:
    """Yield rows of `width` cells at least, without comments and blank rows."""
    for number, cells in rows:
        if len(cells) == width and not cells[0].startswith("#"):
            yield number, cells
        elif not "".join(cells).strip() or _is_comment(cells):
            continue
        elif "".join(cells[width:]).strip() or (spaced and len(cells) < width):
            cause = "is cut short" if len(cells) < width else "may have commas within numbers"
            raise NecsError(
                f"row {number} has {len(cells)} cells where the table has {width}, so it {cause}; "
                "mend or remove it"
            )
        else:
            yield number, cells + [""] * (width - len(cells))


def _check_lengths(rows: Sequence[tuple[int, Sequence[str]]]) -> None:
    if max(map(len, chain.from_iterable(cells for _, cells in rows))) > limits.CELL_LENGTH:
        for number, cells in rows:
            limits.check_cell(max(map(len, cells)), f"row {number}")


def _collect(rows: Iterator[Row], roles: dict[str, int], extras: dict[str, int]) -> pd.DataFrame:
    wanted = roles | extras
    pick, parts, count = itemgetter(*wanted.values()), [], 0
    while batch := [(number, pick(cells)) for number, cells in islice(rows, _BATCH)]:
        limits.check_rows(count := count + len(batch))
        _check_lengths(batch)
        index, values = [number for number, _ in batch], [cells for _, cells in batch]
        parts.append(pd.DataFrame(values, index, list(wanted), dtype="string[pyarrow]"))
    if parts:
        table = pd.concat(parts).apply(lambda column: column.str.strip())
        if (filled := (table[list(roles)] != "").any(axis=1)).any():
            return table[filled]
    raise NecsError("it has a header but no rows")
