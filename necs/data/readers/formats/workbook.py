"""Tables in Excel workbooks."""

import datetime
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from necs.data.readers import limits
from necs.data.readers.cells import Cells, Row, has_header, tabulate
from necs.data.readers.interface import Format, Reading, ReadOptions, as_damage
from necs.data.readers.tables import interpret
from necs.errors import NecsError


def _read(path: Path, name: str, options: ReadOptions) -> Reading:
    with as_damage(".xlsx workbook"):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(part.file_size for part in archive.infolist())
        limits.check_expansion(path.stat().st_size, unpacked)
        sheet, cells = _cells(path, options)
    return interpret(name, f"workbook, sheet '{sheet}'", cells, options)


def _cells(path: Path, options: ReadOptions) -> tuple[str, Cells]:
    import openpyxl

    # Given a name, openpyxl would judge by its suffix.
    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        chosen = [options.sheet] if options.sheet else []
        chosen = chosen or [x for x in sheets if has_header(_rows(sheets[x]), options.columns)]
        title, *others = chosen or list(sheets)[:1]
        if others or title not in sheets:
            names = ", ".join(repr(name) for name in (chosen if others else sheets))
            raise NecsError(f"choose one of its sheets, {names}, with data.sheet=")
        return title, tabulate(_rows(sheets[title]), options, spaced=False)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state too few rows
    for number, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield number, [_as_text(cell) for cell in cells]


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    return "" if cell is None else str(cell)


FORMAT = Format("Excel", (".xlsx", ".xls", ".xlsm"), lambda start: start.data[:2] == b"PK", _read)
