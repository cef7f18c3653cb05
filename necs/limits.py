"""How much may be asked for. A request over a limit is refused with a message that names it.

The limits lie far above any study, and turn a slip such as `samples=1e9` into a message at once,
where it would otherwise fill the memory or never end. One just under them may still do so.
"""

import re
from itertools import accumulate
from typing import Annotated

from pydantic import Field

from necs.errors import NecsError

MOST_REPEATS = 100_000  # of `samples`, and of a scenario's `runs`
MOST_SCENES = 1_000_000  # samples times segments or runs
MOST_ROWS = 1_000_000_000  # people times steps, over all scenes
MOST_ROWS_OF_A_RUN = 200_000_000  # about 5 GB
MOST_FORECAST_ROWS = 100_000_000  # about 5 GB
MOST_STEPS = 10_000_000
MOST_PEOPLE = 1_000_000  # in one run
MOST_TRIALS = 10_000_000  # of a probe
MOST_TRAINS = 10_000  # of the synthetic platform
LONGEST_DURATION = 1_000_000  # s
DEEPEST = 50  # levels of nesting, in YAML and in geometry

Repeats = Annotated[int, Field(gt=0, le=MOST_REPEATS)]

# Of files that are read. No real recording reaches them.
LINE_LENGTH = 100_000  # characters
ROWS = 30_000_000  # of one file that is read into memory
PEOPLE_AT_ONCE = 100_000
TIME_SPAN = 180 * 86_400.0  # s
EXPANSION = 100  # of a compressed file; real tracks expand up to about 20 times
SMALL_TEXT = 2_000_000  # bytes, up to which a file may expand by any factor
SMALL_ARRAY = 16_000_000  # the same for prepared segments, which are mostly empty
SMALL_TABLE = 64_000_000  # the same for the cells of Parquet, HDF5 and Excel; 2 million rows
TABLE_SIZE = 2_000_000_000  # bytes of the cells that are read from a Parquet file
JSON_LENGTH = 1_000_000_000  # characters
CELL_LENGTH = 1_000  # characters, in a column that is read
COLUMNS = 16_384  # as in Excel
SHEET_ROWS = 1_048_576  # as in Excel
WORKBOOK_SIZE = 1_000_000_000  # bytes of XML; a full sheet of ten columns has 400 million
WORKBOOK_TEXT = 200_000_000  # bytes of XML, of the texts that cells share
WORKBOOK_TEXTS = 5_000_000
WORKBOOK_PIECE = 16_000_000  # bytes of XML in one row, or in a part such as the styles


def check_total(scenes: int, rows: float, remedy: str) -> None:
    """Refuse to simulate more `scenes`, or more `rows` in all, than one table can hold."""
    for count, most, what in ((scenes, MOST_SCENES, "simulations"), (rows, MOST_ROWS, "rows")):
        if count > most:
            raise NecsError(f"this makes {count:,.0f} {what}, and the limit is {most:,}; {remedy}")


def check_nesting(geometry: str) -> None:
    """Refuse WKT or GeoJSON that is nested so deeply that GEOS would crash on it."""
    steps = (1 if bracket in "([{" else -1 for bracket in re.findall(r"[][(){}]", geometry))
    if any(level > DEEPEST for level in accumulate(steps)):
        raise NecsError(f"a geometry is nested over {DEEPEST} levels deep, which is the limit")


def check_rows(count: int) -> None:
    if count > ROWS:
        raise NecsError(
            f"it has over {ROWS:,} rows, the limit for one file; cut it into several, or stream "
            "Parquet files of the Eindhoven schema by training with data=eindhoven"
        )


def check_expansion(packed: int, unpacked: int, small: int = SMALL_TEXT) -> None:
    """Refuse a file of which `packed` bytes become `unpacked` ones."""
    if unpacked > max(small, EXPANSION * packed):
        raise NecsError(
            f"it expands to over {EXPANSION} times its size, the limit for a compressed file; "
            "if you trust it, save it without compression"
        )


def check_table_expansion(packed: int, unpacked: int) -> None:
    """Refuse a table whose cells take `packed` bytes in the file, and `unpacked` ones in memory."""
    if unpacked > max(SMALL_TABLE, EXPANSION * packed):
        raise NecsError(
            f"its cells expand to over {EXPANSION} times their size in the file, the limit for a "
            "compressed table; if you trust it, save it as CSV"
        )


def check_columns(count: int) -> None:
    if count > COLUMNS:
        raise NecsError(
            f"it has {count:,} columns, and the limit is {COLUMNS:,}; save it with a row for each "
            "person and time"
        )


def check_cell(length: int, place: str) -> None:
    if length > CELL_LENGTH:
        raise NecsError(
            f"{place} has a cell that is longer than the limit of {CELL_LENGTH:,} characters; "
            "shorten or remove it"
        )


def describe_span(seconds: float) -> str:
    return f"the times span {seconds / 86_400:,.0f} days, and the limit is {TIME_SPAN / 86_400:.0f}"
