"""Tables in Excel workbooks, which are measured before openpyxl unpacks them."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from necs import limits
from necs.data.readers.cells import Cells, Row, has_header, tabulate
from necs.data.readers.interface import Format, Reading, ReadOptions
from necs.data.readers.tables import interpret
from necs.errors import NecsError, as_damage

_NEVER_READ = r"(?i)\.(png|jpe?g|gif|bmp|tiff?|[ew]mf|bin)$|calcChain|pivot|externalLink"
_ITEM = re.compile(rb"<(?:\w+:)?(?:row|si)[\s/>]")  # the start of a row, or of a shared text
_BLOCK = 2**20  # bytes
_CELL = 8  # bytes in memory of a cell, even an empty one
_REMEDY = "save the sheet with the tracks as CSV"


def _read(path: Path, name: str, options: ReadOptions) -> Reading:
    with as_damage(".xlsx workbook"):
        sheet, cells = _sheet_cells(path, _Sheets(_packed_size(path)), options)
    return interpret(name, f"workbook, sheet '{sheet}'", cells, options)


def _packed_size(path: Path) -> int:
    """Return the bytes that the workbook's XML takes in the file, unless it unpacks to too much."""
    with zipfile.ZipFile(path) as archive:
        # A picture would hide how much the rest expands.
        parts = [part for part in archive.infolist() if not re.search(_NEVER_READ, part.filename)]
        packed = min(sum(part.compress_size for part in parts), path.stat().st_size)
        limits.check_expansion(packed, unpacked := sum(part.file_size for part in parts))
        _check(unpacked, limits.WORKBOOK_SIZE, "bytes when it is unpacked")
        for part in parts:
            limits.check_expansion(part.compress_size, part.file_size)
            if "sharedstrings" in part.filename.lower():
                _check(part.file_size, limits.WORKBOOK_TEXT, "bytes of text")
            with archive.open(part) as xml:
                _check_part(xml, part.filename)
    return packed


def _check_part(xml: IO[bytes], name: str) -> None:
    """All between two rows or texts is held in memory, at up to fifty times its size."""
    items = between = 0
    while block := xml.read(_BLOCK):
        if b"<!ENTITY" in block:
            raise NecsError("it declares XML entities, which Excel never does")
        found = len(_ITEM.findall(block))
        items, between = items + found, 0 if found else between + len(block)
        _check(between, limits.WORKBOOK_PIECE, f"bytes in one piece of {name[:40]}")
        if "sharedstrings" in name.lower():
            _check(items, limits.WORKBOOK_TEXTS, "different texts")
        else:
            _check(items, limits.SHEET_ROWS, "rows in a sheet")


def _check(count: int, most: int, what: str) -> None:
    if count > most:
        raise NecsError(f"it has over {most:,} {what}, the limit for a workbook; {_REMEDY}")


@dataclass
class _Sheets:
    """Counts what sheets expand to, as the file omits empty cells and stores each text once."""

    packed: int
    size: int = 0

    def rows(self, sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some writers state too few rows, and some far too many
        for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            _check(number, limits.SHEET_ROWS, "rows in a sheet")
            cells = [_as_text(cell) for cell in values]
            self.size += _CELL * (1 + len(cells)) + sum(map(len, cells))
            limits.check_table_expansion(self.packed, self.size)
            yield number, cells


def _sheet_cells(path: Path, reader: _Sheets, options: ReadOptions) -> tuple[str, Cells]:
    import openpyxl

    # Given a name, openpyxl would judge by its suffix.
    with (
        path.open("rb") as file,
        closing(
            openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        ) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        chosen = [options.sheet] if options.sheet else []
        chosen = chosen or [
            x for x in sheets if has_header(reader.rows(sheets[x]), options.columns)
        ]
        title, *others = chosen or list(sheets)[:1]
        if others or title not in sheets:
            names = ", ".join(repr(name) for name in (chosen if others else sheets))
            raise NecsError(f"choose one of its sheets, {names}, with data.sheet=")
        return title, tabulate(reader.rows(sheets[title]), options, spaced=False)


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    return "" if cell is None else str(cell)


WORKBOOK = Format("Excel", (".xlsx", ".xls", ".xlsm"), lambda start: start.data[:2] == b"PK", _read)
