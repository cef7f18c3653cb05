"""Delimited text, in any common encoding and with any common separator."""

import csv
import gzip
import io
import re
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from pathlib import Path
from statistics import median_high

from necs import limits
from necs.data.readers.cells import Row
from necs.data.readers.values import is_number
from necs.errors import NecsError
from necs.files.text import WESTERN, likely_encoding, marked_encoding

_GZIP = b"\x1f\x8b"
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SAMPLE = 300  # lines
_BLOCK = 2**16  # bytes or characters


def first_bytes(path: Path, count: int = 512) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def split_numbers(text: str) -> list[str]:
    """Split a row of numbers at any separator. Commas separate only if nothing else does."""
    text = text.replace('"', "").replace("−", "-")
    cells = re.findall(r"[^\s;|]+", text)
    if len(cells) == 1 or "." in text:
        return re.findall(r"[^\s;|,]+", text)
    return [cell.rstrip(",").replace(",", ".") for cell in cells]


class TextFile:
    """Reads rows of cells. The separator is `None` for runs of white space."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.encoding = path, encoding
        self.guessed_code_page = False
        self._packed, self._measured = first_bytes(path, 2) == _GZIP, False

    @cached_property
    def separator(self) -> str | None:
        return _separator(list(islice(self.lines(), _SAMPLE)))

    def start(self) -> str:
        """Return the first block, or nothing if it is damaged, which reading on will report."""
        try:
            with gzip.open(self.path) if self._packed else self.path.open("rb") as file:
                data = file.read(_BLOCK)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            return ""
        return data.decode(_encoding(data[:64], self.encoding), "replace")

    def read(self, limit: int) -> str:
        blocks = list(islice(self.blocks(), limit // _BLOCK + 2))
        if sum(map(len, blocks)) > limit:
            raise NecsError(f"it is longer than the limit of {limit:,} characters")
        return "".join(blocks)

    def blocks(self) -> Iterator[str]:
        with _explained(lambda: ""), self._open() as file:
            while block := file.read(_BLOCK):
                yield block if block.isascii() else self._repaired(block)

    def describe(self) -> str:
        return f"text, separated by {_SEPARATORS.get(self.separator or '', 'spaces')}"

    def lines(self) -> Iterator[str]:
        number = 0
        with _explained(lambda: f" after row {number}" * bool(number)), self._open() as file:
            while line := file.readline(limits.LINE_LENGTH + 1):
                number += 1
                if len(line) > limits.LINE_LENGTH:
                    raise NecsError(
                        f"row {number} is longer than the limit of {limits.LINE_LENGTH:,} "
                        "characters; is this a table of tracks?"
                    )
                if "\0" in line:
                    raise NecsError(
                        f"row {number} holds a NUL byte, so this is no text, or is damaged"
                    )
                yield line if line.isascii() else self._repaired(line)

    def rows(self) -> Iterator[Row]:
        """Yield each row's number and cells."""
        recent: deque[Row] = deque(maxlen=20)
        last_line = ""

        def lines() -> Iterator[str]:
            nonlocal last_line
            for line in self.lines():
                last_line = line
                yield line

        for row in self._split(lines()):
            recent.append(row)
            yield row
        if not last_line.endswith("\n") and _looks_cut(recent):
            raise NecsError(
                f"the file is cut short in row {recent[-1][0]}; copy it again, or remove that row"
            )

    def _split(self, lines: Iterable[str]) -> Iterator[Row]:
        if self.separator is None:
            # Here every line that starts with # is a comment, even one of numbers.
            spaced = (f"# {line[1:]}" if line[0] == "#" else line for line in lines)
            yield from enumerate((line.replace('"', "").split() for line in spaced), start=1)
            return
        reader, number = csv.reader(lines, delimiter=self.separator, skipinitialspace=True), 0
        try:
            for cells in reader:
                # A quoted cell may hold a line break, but not the rows that a stray quote swallows.
                if reader.line_num - number > 1 and any(
                    "\n" in cell and cell.count(self.separator) >= 3 for cell in cells
                ):
                    raise csv.Error
                yield number + 1, cells
                number = reader.line_num
        except csv.Error:
            raise NecsError(f"row {number + 1} opens a quote that is never closed") from None

    def _open(self) -> io.TextIOWrapper:
        if self._packed and not self._measured:
            _check_unpacked_size(self.path)
            self._measured = True
        with gzip.open(self.path) if self._packed else self.path.open("rb") as file:
            encoding = _encoding(file.read(64), self.encoding)
        errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
        if self._packed:
            return gzip.open(self.path, "rt", encoding=encoding, errors=errors)
        return self.path.open(encoding=encoding, errors=errors)

    def _repaired(self, line: str) -> str:
        repaired = line.translate(WESTERN)
        self.guessed_code_page |= repaired != line
        return repaired


@contextmanager
def _explained(where: Callable[[], str]) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise NecsError(
            f"the gzip archive is cut short or damaged{where()}; copy it again"
        ) from None
    except UnicodeError:
        raise NecsError(
            f"the text{where()} is cut short, or in another encoding; set data.encoding"
        ) from None


def _check_unpacked_size(path: Path) -> None:
    """Unpack without keeping anything, which is a hundred times as fast as reading rows."""
    rows = 0
    with path.open("rb") as packed, gzip.open(packed) as file:
        while block := file.read(16 * _BLOCK):
            limits.check_expansion(packed.tell(), file.tell())
            limits.check_rows(rows := rows + block.count(b"\n"))


def _encoding(start: bytes, asked: str | None) -> str:
    if marked := marked_encoding(start):
        return marked
    if asked:
        try:
            "a".encode(asked)
        except LookupError:
            raise NecsError(f"data.encoding={asked} is not known; try one like cp1251") from None
        return asked
    return likely_encoding(start)


def _separator(sample: list[str]) -> str | None:
    """Choose the separator that makes rows of three cells or more, with numbers among them."""
    body = [line for line in sample if re.search(r"\d", line) and line[0] != "#"][-40:]
    for numbers in (2, 0):
        for separator in _SEPARATORS:
            rows = [next(csv.reader([x], delimiter=separator, skipinitialspace=True)) for x in body]
            if _tabular(rows, numbers):
                return separator
        if _tabular([line.split() for line in body], numbers):
            return None
    return next((mark for mark in _SEPARATORS if mark in "".join(sample[:1])), None)


def _tabular(rows: list[list[str]], numbers: int) -> bool:
    return (
        bool(rows)
        and median_high(map(len, rows)) >= 3
        and median_high(sum(map(is_number, row)) for row in rows) >= numbers
    )


def _looks_cut(recent: Iterable[Row]) -> bool:
    """Whether the last row has fewer cells than those before, or breaks their fixed decimals."""
    *before, last = [cells for _, cells in recent if cells] or [[]]
    if not before or not "".join(last).strip() or last[0].startswith("#"):
        return False
    if len(last) < len(before[-1]):
        return True
    ends = [cells[-1].strip() for cells in (*before, last)]
    *usual, own = (len(re.split(r"[.,]|$", end, maxsplit=1)[1]) for end in ends)
    fixed = len(set(usual)) == 1 and any(end.endswith("0") for end in ends[:-1])
    return fixed and is_number(ends[-2]) and own < usual[0] and len(usual) >= 10 and usual[0] > 1
