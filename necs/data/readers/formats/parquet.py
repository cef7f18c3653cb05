"""Tables in Parquet files."""

from pathlib import Path

import pyarrow.parquet as pq

from necs.data.readers import columns, limits, row_selection
from necs.data.readers.cells import Cells
from necs.data.readers.interface import Format, Reading, ReadOptions, as_damage
from necs.data.readers.tables import interpret
from necs.errors import NecsError


def _read(path: Path, name: str, options: ReadOptions) -> Reading:
    with as_damage("Parquet file"):
        cells = _cells(path, options)
    return interpret(name, "Parquet", cells, options)


def _cells(path: Path, options: ReadOptions) -> Cells:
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


FORMAT = Format("Parquet", (".parquet", ".pq"), lambda start: start.data[:4] == b"PAR1", _read)
