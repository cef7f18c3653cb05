"""Plain tables: text (CSV, and the layouts of Jülich, ETH and UCY), Parquet and Excel."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from necs import limits
from necs.data.readers import columns, row_selection
from necs.data.readers.cells import Cells, Row, has_header, tabulate
from necs.data.readers.interface import Format, Reading, ReadOptions, UnknownFormatError
from necs.data.readers.tables import OBSMAT, interpret, read_groups
from necs.data.readers.text import TextFile
from necs.errors import NecsError, as_damage

_NO_TABLES = {
    r"\s*<(\?xml|!|\w[^>]*>\s*<)": "it is XML or HTML of an unknown kind",
    r'\s*(\{\s*["}]|\[\s*[\[{])': "it is JSON of an unknown kind",
    r"(?s).{0,500}\0": "it holds NUL bytes, so it is no text",
}


def _read_text(path: Path, name: str, options: ReadOptions) -> Reading:
    text = TextFile(path, options.encoding)
    reading = interpret(name, *_text_cells(text, options), options)
    ids = reading.table["id"]
    if text.guessed_code_page and not all(str(person).isascii() for person in ids.unique()):
        reading.warnings.append(
            "its ids are not UTF-8 and were read as Windows-1252; data.encoding= names another"
        )
    groups = path.with_name("groups.txt")
    if reading.understood["Columns"] == OBSMAT and groups.is_file():
        found = reading.table["group"] = read_groups(groups, ids)
        reading.understood["Groups"] = f"{found[found >= 0].nunique()}, from groups.txt"
    return reading


def _text_cells(text: TextFile, options: ReadOptions) -> tuple[str, Cells]:
    try:
        cells = tabulate(text.rows(), options, spaced=text.separator is None)
    except NecsError:
        # Asked only now, because a table may have a line of JSON as its title.
        start = text.start()
        for sign, reason in _NO_TABLES.items():
            if re.match(sign, start):
                raise UnknownFormatError(reason) from None
        raise
    return text.describe(), replace(cells, decimal_commas=text.separator != ",")


DELIMITED = Format(
    "tables in text (CSV, Jülich, ETH and UCY)",
    (".csv", ".tsv", ".txt", ".dat"),
    lambda _: True,
    _read_text,
)


def _read_parquet(path: Path, name: str, options: ReadOptions) -> Reading:
    with as_damage("Parquet file"):
        cells = _parquet_cells(path, options)
    return interpret(name, "Parquet", cells, options)


def _parquet_cells(path: Path, options: ReadOptions) -> Cells:
    with pq.ParquetFile(path) as file:
        limits.check_rows(file.metadata.num_rows)
        header = file.schema_arrow.names
        roles = columns.choose(header, options.columns)
        extras = row_selection.columns_needed(header, roles, options.keep)
        wanted = {key: header[at] for key, at in (roles | extras).items()}
        table = file.read(list(dict.fromkeys(wanted.values()))).select(list(wanted.values()))
    if not len(table):
        raise NecsError("it has columns but no rows")
    body = table.rename_columns(list(wanted)).to_pandas(
        ignore_metadata=True, integer_object_nulls=True
    )
    return Cells.of(body.set_axis(body.index + 1), header, roles, "")


PARQUET = Format(
    "Parquet", (".parquet", ".pq"), lambda start: start.data[:4] == b"PAR1", _read_parquet
)


def _read_workbook(path: Path, name: str, options: ReadOptions) -> Reading:
    with as_damage(".xlsx workbook"):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(part.file_size for part in archive.infolist())
        limits.check_expansion(path.stat().st_size, unpacked)
        sheet, cells = _sheet_cells(path, options)
    return interpret(name, f"workbook, sheet '{sheet}'", cells, options)


def _sheet_cells(path: Path, options: ReadOptions) -> tuple[str, Cells]:
    import openpyxl

    # Given a name, openpyxl would judge by its suffix.
    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        chosen = [options.sheet] if options.sheet else []
        chosen = chosen or [
            x for x in sheets if has_header(_sheet_rows(sheets[x]), options.columns)
        ]
        title, *others = chosen or list(sheets)[:1]
        if others or title not in sheets:
            names = ", ".join(repr(name) for name in (chosen if others else sheets))
            raise NecsError(f"choose one of its sheets, {names}, with data.sheet=")
        return title, tabulate(_sheet_rows(sheets[title]), options, spaced=False)


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state too few rows
    for number, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield number, [_as_text(cell) for cell in cells]


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    return "" if cell is None else str(cell)


WORKBOOK = Format(
    "Excel", (".xlsx", ".xls", ".xlsm"), lambda start: start.data[:2] == b"PK", _read_workbook
)
