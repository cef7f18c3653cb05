"""Recognising a file by its content, and reading it."""

import datetime
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from necs.core.errors import NecsError
from necs.data.readers import columns, layouts, limits, tools
from necs.data.readers.arrays import read_arrays
from necs.data.readers.cells import Cells, Row, has_header, tabulate
from necs.data.readers.reading import Reading, ReadOptions
from necs.data.readers.tables import interpret
from necs.data.readers.text import TextFile, first_bytes

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "it is an old or encrypted workbook; save it as .xlsx or CSV",
    **{
        bytes([0x80, protocol]): "it is a pickle, which could run code; save it as CSV or Parquet"
        for protocol in range(2, 6)
    },
}


def read_file(path: Path, name: str, options: ReadOptions) -> Reading:
    start = first_bytes(path)
    for magic, reason in _REFUSED.items():
        if start.startswith(magic):
            raise NecsError(reason)
    if start.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npz":
        with _as_damage("NumPy array of numbers"):
            return read_arrays(path, name)
    if start.startswith(b"PAR1"):
        with _as_damage("Parquet file"):
            cells = _parquet_cells(path, options)
        return interpret(name, "Parquet", cells, options)
    if path.suffix.lower() == ".zip":
        raise NecsError("it is a zip archive; unpack it, and name the folder")
    if start.startswith(b"PK"):
        with _as_damage(".xlsx workbook"), warnings.catch_warnings(action="ignore"):
            sheet, cells = _workbook_cells(path, options)
        return interpret(name, f"workbook, sheet '{sheet}'", cells, options)
    if tool := tools.recognise(start):
        with _as_damage(f"{tool} file"):
            return tools.read(tool, path, name, options)
    return _read_text(path, name, options)


@contextmanager
def _as_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except (NecsError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each library has a dozen types for a broken file
        detail = " ".join(str(error).split())[:160]
        raise NecsError(f"it is cut short, damaged, or no {kind} ({detail})") from error


def _read_text(path: Path, name: str, options: ReadOptions) -> Reading:
    text = TextFile(path, options.encoding)
    cells = tabulate(text.rows(), options.columns, spaced=text.separator is None)
    cells = replace(cells, decimal_commas=text.separator != ",")
    reading = interpret(name, text.describe(), cells, options)
    ids = reading.table["id"]
    if text.guessed_code_page and not all(str(person).isascii() for person in ids.unique()):
        reading.warnings.append(
            "its ids are not UTF-8 and were read as Windows-1252; data.encoding= names another"
        )
    groups = path.with_name("groups.txt")
    if reading.understood["Columns"] == layouts.OBSMAT and groups.is_file():
        found = reading.table["group"] = layouts.read_groups(groups, ids)
        reading.understood["Groups"] = f"{found[found >= 0].nunique()}, from groups.txt"
    return reading


def _parquet_cells(path: Path, options: ReadOptions) -> Cells:
    with pq.ParquetFile(path) as file:
        limits.check_rows(file.metadata.num_rows)
        names = file.schema_arrow.names
        labels = {role: names[at] for role, at in columns.choose(names, options.columns).items()}
        table = file.read(list(labels.values()))
    if not len(table):
        raise NecsError("it has columns but no rows")
    body = table.rename_columns(list(labels)).to_pandas(
        ignore_metadata=True, integer_object_nulls=True
    )
    return Cells(body.set_axis(body.index + 1), labels, "")


def _workbook_cells(path: Path, options: ReadOptions) -> tuple[str, Cells]:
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
        return title, tabulate(_rows(sheets[title]), options.columns, spaced=False)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state too few rows
    for number, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield number, [_as_text(cell) for cell in cells]


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    return "" if cell is None else str(cell)
