"""Parquet files and Arrow tables. A column that cannot be converted spoils no other."""

import io
import json
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from firstmover.errors import LogError
from firstmover.logs.tables.columns import ArrayColumn, Column, DerivedColumn, SeriesColumn
from firstmover.logs.tables.table import Table, counted_row

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def is_parquet_reader(given: Any) -> bool:
    """Tell whether this is one of pyarrow's open Parquet files or data sets."""
    kind = type(given)
    return kind.__module__.startswith("pyarrow") and any(
        word in kind.__name__ for word in ("ParquetFile", "Dataset")
    )


def read_parquet(given: Any, source: str) -> Table:
    """Read the bytes of a file, or what `is_parquet_reader` accepts."""
    import pyarrow
    import pyarrow.parquet

    try:
        if isinstance(given, bytes):
            given = pyarrow.parquet.ParquetFile(io.BytesIO(given))
        arrow = given.to_table() if hasattr(given, "to_table") else given.read()
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise LogError(f"{source}: this Parquet file is damaged. Export it again.") from None
    return from_arrow(arrow, source)


def read_parquet_folder(folder: Path) -> Table:
    """Read the parts in a folder as one table. A folder `store=Ashford` gives its rows a column."""
    import pyarrow
    import pyarrow.parquet

    parts = []
    for file in sorted(folder.rglob("*"), key=_natural):
        steps = file.relative_to(folder).parts
        # Spark and its kin keep their own notes in files with such names.
        if not file.is_file() or any(x.startswith((".", "_")) and "=" not in x for x in steps):
            continue
        try:
            part = pyarrow.parquet.ParquetFile(file).read()
        except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError):
            raise LogError(
                f"{folder}: cannot read it: it is a folder, and {file} is not a sound Parquet "
                "file. Name the log's own file, or a folder that holds only its Parquet parts."
            ) from None
        # As text, so that the store 007 keeps its zeros.
        for name, _, value in (unquote(x).partition("=") for x in steps[:-1] if "=" in x):
            if name not in part.column_names:
                cell = pyarrow.scalar(None if value == _NO_VALUE else value, pyarrow.string())
                part = part.append_column(name, pyarrow.repeat(cell, part.num_rows))
        parts.append(part)
    if not parts:
        raise LogError(f"{folder}: cannot read it: the folder has no Parquet file. Check the path.")
    try:
        return from_arrow(pyarrow.concat_tables(parts, promote_options="permissive"), str(folder))
    except pyarrow.ArrowException as error:
        raise LogError(
            f"{folder}: its parts do not have the same columns ({error}). Export them again."
        ) from None


def _natural(path: Path) -> list[Any]:
    """Sort part-2 before part-10, since a log without time is in the order of its rows."""
    return [int(x) if at % 2 else x for at, x in enumerate(re.split(r"([0-9]+)", str(path)))]


def from_arrow(arrow: Any, source: str) -> Table:
    pairs = zip(arrow.schema, arrow.columns, strict=True)
    columns = [
        _column("" if field.name.startswith("__index_level") else field.name, _typed(field, cells))
        for field, cells in pairs
    ]
    return Table(source, columns + _range_index(arrow), arrow.num_rows, counted_row)


def column_by_column(frame: Any) -> Any:
    """Convert a Polars frame to Arrow, with text for each type that Arrow lacks, such as Int128."""
    import pyarrow

    def converted(series: Any) -> Any:
        try:
            return series.to_arrow()
        except ValueError:
            return pyarrow.array([x if x is None else str(x) for x in series.to_list()], "string")

    return pyarrow.table({name: converted(frame[name]) for name in frame.columns})


def _typed(field: Any, cells: Any) -> Any:
    """Turn pandas' periods into their first days. Arrow holds them as numbers and a note."""
    notes, is_typed = field.metadata or {}, hasattr(field.type, "extension_name")
    # Arrow gives the note a type of its own once pandas has written any Parquet.
    name = field.type.extension_name.encode() if is_typed else notes.get(b"ARROW:extension:name")
    if name != b"pandas.period":
        return cells
    import pandas
    import pyarrow

    try:
        step = (
            field.type.freq if is_typed else json.loads(notes[b"ARROW:extension:metadata"])["freq"]
        )
        ordinals = cells.cast(pyarrow.int64()).fill_null(pandas.NaT.value).to_numpy()
        return pyarrow.array(pandas.PeriodIndex.from_ordinals(ordinals, freq=step).start_time)
    except (ValueError, KeyError, TypeError, OverflowError):
        return cells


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
