"""Tables in Parquet, where a few bytes can stand for millions of rows or of characters."""

from collections.abc import Collection
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from necs import limits
from necs.data.readers import columns, row_selection
from necs.data.readers.cells import Cells
from necs.data.readers.interface import Format, Reading, ReadOptions
from necs.data.readers.tables import interpret
from necs.errors import NecsError, as_damage

_VALUE = 8  # bytes in memory of a number, or of the pointer to a text
_BATCH = 2**16  # rows
_BATCH_BYTES = 2**28


def _read(path: Path, name: str, options: ReadOptions) -> Reading:
    with as_damage("Parquet file"):
        cells = _cells(path, options)
    return interpret(name, "Parquet", cells, options)


def _cells(path: Path, options: ReadOptions) -> Cells:
    with pq.ParquetFile(path) as file:
        limits.check_columns(len(file.schema_arrow))
        # A list or a record is neither a position nor a mark, whatever it is called.
        header = ["" if pa.types.is_nested(x.type) else x.name for x in file.schema_arrow]
        roles = columns.choose(header, options.columns)
        extras = row_selection.columns_needed(header, roles, options.keep)
        wanted = {key: header[at] for key, at in (roles | extras).items()}
        names = list(dict.fromkeys(wanted.values()))
        check_size(path, names)
        table = file.read(names).select(list(wanted.values()))
    if not len(table):
        raise NecsError("it has columns but no rows")
    body = table.rename_columns(list(wanted)).to_pandas(
        ignore_metadata=True, integer_object_nulls=True
    )
    return Cells.of(body.set_axis(body.index + 1), header, roles, "")


def check_size(path: Path, names: Collection[str], *, streamed: bool = False) -> None:
    """Refuse a file whose columns `names` would fill the memory or, if `streamed`, the disk."""
    metadata = pq.read_metadata(path)
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    if not streamed:
        limits.check_rows(max(metadata.num_rows, sum(group.num_rows for group in groups)))
    schema = {at: metadata.schema.column(at) for at in range(metadata.num_columns)}
    chunks = {at: [x.column(at) for x in groups] for at in schema if schema[at].path in names}
    packed = sum(chunk.total_compressed_size for own in chunks.values() for chunk in own)
    packed = min(packed, path.stat().st_size)
    size = sum(
        max(chunk.total_uncompressed_size, chunk.num_values * max(_VALUE, schema[at].length))
        for at, own in chunks.items()
        for chunk in own
    )
    limits.check_table_expansion(packed, size)
    for at, own in chunks.items():
        if schema[at].physical_type == "BYTE_ARRAY":
            size = _add_text(path, schema[at].path, own, packed, size)
    if size > limits.TABLE_SIZE and not streamed:
        raise NecsError(
            f"its cells expand to over {limits.TABLE_SIZE:,} bytes, the limit for one file; cut it "
            "into several"
        )


def _add_text(
    path: Path, name: str, chunks: list[pq.ColumnChunkMetaData], packed: int, size: int
) -> int:
    """Return `size` with the bytes of a column's text, which the file need store only once."""
    as_dictionary, rows = [name], _BATCH
    if any(encoding.startswith("DELTA") for chunk in chunks for encoding in chunk.encodings):
        # Arrow cannot leave these packed, and each text may be as long as its whole chunk.
        longest = max(1, *(chunk.total_uncompressed_size for chunk in chunks))
        as_dictionary, rows = [], min(_BATCH, max(1, _BATCH_BYTES // longest))
    with pq.ParquetFile(path, read_dictionary=as_dictionary) as file:
        for batch in file.iter_batches(rows, columns=[name]):
            lengths = _lengths(batch[0])
            limits.check_cell(pc.max(lengths).as_py() or 0, f"its column '{name}'")
            limits.check_table_expansion(packed, size := size + (pc.sum(lengths).as_py() or 0))
    return size


def _lengths(texts: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(texts.type):
        return _lengths(texts.dictionary).take(texts.indices)
    if pa.types.is_decimal(texts.type):
        return pa.array([0])
    return pc.binary_length(texts.cast(pa.large_binary()))


PARQUET = Format("Parquet", (".parquet", ".pq"), lambda start: start.data[:4] == b"PAR1", _read)
