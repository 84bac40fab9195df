"""A Parquet file as a raw table.

A small file can hold a great deal, since a value that repeats is stored once. So text is decoded as a dictionary and
cut short, and a column that cannot be a time, a name or a number is never decoded.
"""

import json
import re
from collections.abc import Hashable
from typing import IO, Any

import pandas as pd
import pyarrow
from pyarrow import compute, parquet, types

from gridii.errors import DataError
from gridii.markets.readers.cleaning import NoRowsError
from gridii.markets.readers.numbers import TEXT
from gridii.markets.readers.source import MOST_BYTES, MOST_COLUMNS, MOST_ROWS, check_limit
from gridii.markets.readers.table import Cells, RawTable, head_length
from gridii.markets.readers.typed_tables import typed_cells, typed_table

_LONGEST_CELL = 100  # characters of text that are kept
_BULKY = 1000  # bytes in a row of one column
_MOST_ROWS_IN_A_BYTE = 20  # of the file. Prices take some bits each
_FEW_ROWS = 100_000
_SMALL_BATCH = 64  # rows of text that is stored by its differences, which cannot be read as a dictionary


def _cut_short(values: Any) -> Any:
    if types.is_dictionary(values.type):
        return _cut_short(values.dictionary).take(values.indices)
    is_text = types.is_string(values.type) or types.is_large_string(values.type)
    return compute.utf8_slice_codeunits(values, 0, _LONGEST_CELL) if is_text else values


def _from_arrow(values: Any, field: Any) -> Cells:
    """Convert an Arrow column, with decimals as floats and periods as their first moments."""
    if types.is_decimal(field.type):
        return typed_cells(values.cast(pyarrow.float64()).to_pandas())
    if types.is_time64(field.type):  # Python's times have no nanoseconds
        values = values.cast(pyarrow.time64("us"), safe=False)
    # Periods are an extension type. Until pandas has listed it, they come as plain numbers.
    if (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"]
        return typed_cells(pd.PeriodIndex.from_ordinals(values.to_numpy(), freq=frequency))
    return typed_cells(values.to_pandas(date_as_object=False))


def _name(name: str) -> Hashable:
    """Undo what pandas writes for an index without a name, and for a pair of names."""
    pair = re.fullmatch(r"\('([^']*)', '([^']*)'\)", name)
    return pair.groups() if pair else re.sub(r"^__index_level_\d+__$", "", name)


def _storage(metadata: Any) -> tuple[dict[str, int], set[str]]:
    """Each column's unpacked bytes by its name, and the names of those that are stored by their differences."""
    sizes: dict[str, int] = {}
    by_differences = set()
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(metadata.num_columns)):
            name = chunk.path_in_schema
            sizes[name] = sizes.get(name, 0) + chunk.total_uncompressed_size
            if any(encoding.endswith("BYTE_ARRAY") for encoding in chunk.encodings):
                by_differences.add(name)
    return sizes, by_differences


def parquet_table(stream: IO[bytes]) -> RawTable:
    """Read the first rows of a Parquet file. Of the rest, only the columns that are asked for are ever read."""
    metadata = parquet.read_metadata(stream)
    rows = metadata.num_rows
    check_limit(rows, MOST_ROWS, "rows")
    check_limit(rows, max(_MOST_ROWS_IN_A_BYTE * stream.seek(0, 2), _FEW_ROWS), "rows in a Parquet file of its length")
    check_limit(metadata.num_columns, MOST_COLUMNS, "columns")
    sizes, by_differences = _storage(metadata)
    check_limit(sum(sizes.values()), MOST_BYTES, "unpacked size")
    if not rows:
        raise NoRowsError("it is empty. Check the export")
    schema = parquet.ParquetFile(stream, metadata=metadata).schema_arrow
    names = schema.names
    texts = [
        field.name for field in schema if "string" in str(field.type) and field.name in sizes.keys() - by_differences
    ]
    file = parquet.ParquetFile(stream, metadata=metadata, read_dictionary=texts, coerce_int96_timestamp_unit="us")

    def read_column(k: int, count: int = rows) -> Cells:
        field = schema.field(k)
        is_bulky = sizes.get(field.name, 0) > _BULKY * max(rows, 1000)
        if is_bulky or types.is_nested(field.type) or "binary" in str(field.type):
            return pd.Series("", range(min(count, rows)), TEXT)
        batch_size = _SMALL_BATCH if field.name in by_differences else min(count, _FEW_ROWS)
        parts = []
        try:
            for batch in file.iter_batches(batch_size, columns=[field.name], use_threads=False):
                parts.append(_cut_short(batch.column(names[:k].count(field.name))))
                count -= len(batch)
                if count <= 0:
                    break
            return _from_arrow(pyarrow.chunked_array(parts), field)
        except (pyarrow.ArrowException, OSError, OverflowError):
            raise DataError(f"its column {field.name!r:.50} is damaged. Get a fresh copy, or export CSV") from None

    length = head_length(len(names))
    heads = [read_column(k, length) for k in range(len(names))]
    return typed_table("a Parquet file", list(map(_name, names)), heads, rows, read_column, length)
