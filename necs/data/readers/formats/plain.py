"""Plain tables in text: CSV, and the layouts of Jülich, ETH and UCY."""

import re
from dataclasses import replace
from pathlib import Path

from necs.data.readers.cells import Cells, tabulate
from necs.data.readers.interface import Format, Reading, ReadOptions, UnknownFormatError
from necs.data.readers.tables import OBSMAT, interpret, read_groups
from necs.data.readers.text import TextFile
from necs.errors import NecsError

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
