"""Parquet files and Arrow tables. A column that cannot be converted spoils no other."""

import io
from typing import Any

import numpy as np

from firstmover.errors import LogError
from firstmover.logs.tables.columns import ArrayColumn, Column, DerivedColumn, SeriesColumn
from firstmover.logs.tables.table import Table, counted_row


def read_parquet(data: bytes, source: str) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        arrow = pyarrow.parquet.ParquetFile(io.BytesIO(data)).read()
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise LogError(f"{source}: this Parquet file is damaged. Export it again.") from None
    return from_arrow(arrow, source)


def from_arrow(arrow: Any, source: str) -> Table:
    pairs = zip(arrow.column_names, arrow.columns, strict=True)
    columns = [_column("" if name.startswith("__index_level") else name, x) for name, x in pairs]
    return Table(source, columns + _range_index(arrow), arrow.num_rows, counted_row)


def _column(header: str, cells: Any) -> Column:
    import pandas
    import pyarrow

    # As floats, which is the usual way to hold a null, long ids would merge.
    exact = {pyarrow.int64(): pandas.Int64Dtype(), pyarrow.uint64(): pandas.UInt64Dtype()}
    for kind in (cells.type, pyarrow.string()):
        try:
            typed = cells if kind is cells.type else cells.cast(kind)
            return SeriesColumn(header, typed.to_pandas(types_mapper=exact.get))
        except (pyarrow.ArrowException, ValueError, KeyError, TypeError, OverflowError):
            continue
    return DerivedColumn(header, np.zeros(len(cells), dtype=np.intp), [f"<{cells.type}>"])


def _range_index(arrow: Any) -> list[Column]:
    """pandas keeps an index of evenly spaced numbers in the file's notes, and not as a column."""
    try:
        indexes = (arrow.schema.pandas_metadata or {}).get("index_columns", [])
        named = [each for each in indexes if isinstance(each, dict) and each["name"] is not None]
        ranges = {str(x["name"]): np.arange(x["start"], x["stop"], x["step"]) for x in named}
    except (ValueError, KeyError, TypeError):
        return []
    return [
        ArrayColumn(name, values)
        for name, values in ranges.items()
        if name not in arrow.column_names and len(values) == arrow.num_rows
    ]
