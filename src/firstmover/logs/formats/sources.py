"""Whatever the user handed over, as a `Table`. A file's kind is told from its first bytes."""

import gzip
import os
import sys
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from firstmover.errors import ArgumentError, LogError
from firstmover.logs.formats.decoding import decode, is_unicode, text_of
from firstmover.logs.formats.delimited import read_delimited
from firstmover.logs.formats.parquet import (
    column_by_column,
    from_arrow,
    is_parquet_reader,
    read_parquet,
    read_parquet_folder,
)
from firstmover.logs.formats.workbook import read_workbook
from firstmover.logs.reading import Instructions
from firstmover.logs.tables.columns import ArrayColumn, Column, DerivedColumn, SeriesColumn
from firstmover.logs.tables.numerals import numeral
from firstmover.logs.tables.spelling import label, tidy
from firstmover.logs.tables.table import Table, Vocabulary, counted_row


def open_table(
    given: Any, vocabulary: Vocabulary, noun: str, how: Instructions | None = None
) -> Table:
    """Open a file or an object. `noun` is what messages call a table that has no file name."""
    how = how or Instructions()
    if isinstance(given, Table):
        return given
    if isinstance(given, str | os.PathLike) and _is_folder(given):
        return _with_text(read_parquet_folder(Path(given)))
    if is_parquet_reader(given):
        return _with_text(read_parquet(given, noun))
    if isinstance(given, str | os.PathLike) or _is_open_file(given):
        data, source = contents(given, noun)
        if isinstance(data, str):
            data, how = data.encode(errors="replace"), replace(how, encoding="utf-8")
        return _from_bytes(data, vocabulary, source, how)
    return _with_text(_from_object(given, noun))


def _is_folder(path: Any) -> bool:
    try:
        return path not in ("", "-") and Path(path).is_dir()
    except OSError:
        return False


def _is_open_file(given: Any) -> bool:
    # A data frame has an attribute for each column, and one may be called `read`.
    return not hasattr(type(given), "columns") and hasattr(given, "read")


def _from_object(given: Any, noun: str) -> Table:
    # The frames of Dask and the lazy ones of Polars hold no rows until they are asked to.
    for method in "compute", "collect":
        if hasattr(type(given), method) and hasattr(type(given), "columns"):
            given = getattr(given, method)()
    if hasattr(given, "iloc") and hasattr(given, "columns"):
        return _from_frame(given, noun)
    if hasattr(given, "to_arrow") or hasattr(given, "column_names"):
        try:
            arrow = given.to_arrow() if hasattr(given, "to_arrow") else given
        except ValueError:
            arrow = column_by_column(given)
        if hasattr(arrow, "schema"):
            return from_arrow(arrow, noun)
    if hasattr(given, "to_pandas"):
        return _from_frame(given.to_pandas(), noun)
    if isinstance(given, Mapping):
        return _from_columns(given, noun)
    if given is None or (isinstance(given, Iterable) and not isinstance(given, bytes)):
        return _from_dicts([] if given is None else list(given), noun)
    raise LogError(
        f"{noun}: expected a path, a DataFrame or a list of dicts, not a {type(given).__name__}."
    )


def _with_text(table: Table) -> Table:
    """Decode the columns that hold text as bytes, as some databases and SAS files give it."""

    def decoded(column: Column) -> Column:
        if not any(isinstance(cell, bytes) for cell in column.head(100)):
            return column
        codes, cells = column.distinct
        texts = [text_of(cell) if isinstance(cell, bytes) else cell for cell in cells]
        return DerivedColumn(column.header, codes, texts)

    return replace(table, columns=[decoded(column) for column in table.columns])


def contents(given: Any, noun: str) -> tuple[bytes | str, str]:
    source = noun
    try:
        if hasattr(given, "read"):
            return given.read(), str(getattr(given, "name", noun))
        if given == "-":
            source = "standard input"
            if sys.stdin is None or sys.stdin.isatty():
                raise LogError(f"{source}: nothing is piped in. Pipe a table, or name a file.")
            return getattr(sys.stdin, "buffer", sys.stdin).read(), source
        source = str(given)
        return Path(given).read_bytes(), source
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise LogError(f"{source[:300]}: cannot read it: {reason}. Check the path.") from None


def _from_bytes(data: bytes, vocabulary: Vocabulary, source: str, how: Instructions) -> Table:
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error):
            raise LogError(f"{source}: this gzip file is damaged. Copy it again.") from None
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, vocabulary, source, how.sheet, "sheet" in how.standing)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise LogError(
            f"{source}: this is an old .xls workbook, or one with a password. "
            "Save it as xlsx or CSV, without a password."
        )
    if how.sheet is not None and "sheet" not in how.standing:
        raise ArgumentError(
            f"--sheet is for xlsx workbooks, and {source} is not one. Leave it out."
        )
    if data.startswith(b"PAR1") and b"\0" in data:
        return _with_text(read_parquet(data, source))
    # A plan is in UTF-8 whatever the usual export is in.
    encoding = None if "encoding" in how.standing and is_unicode(data) else how.encoding
    text, encodings = decode(data, encoding, vocabulary.words, source)
    is_unchanged = len(text) == len(data) and text.isascii() and b"\r" not in data
    table = read_delimited(text, vocabulary, source, data if is_unchanged else b"")
    return replace(table, encodings=encodings)


def without(table: Table, missing: Sequence[Any]) -> Table:
    """`table`, with every cell that has one of the `missing` values made empty."""
    if not missing:
        return table
    texts = {tidy(label(value)).casefold() for value in missing}
    numbers = {each.point for each in map(numeral, missing) if not each.truth} - {None}
    listed = np.array(list(numbers), dtype=float)

    def is_code(cell: Any) -> bool:
        if isinstance(cell, str) and tidy(cell).casefold() in texts:
            return True
        # A large export has millions of distinct times and order numbers, and these come quickly.
        if isinstance(cell, str) and (not numbers or ":" in cell):
            return False
        if isinstance(cell, str) and cell.isdecimal() and len(cell) < 400:
            return float(cell) in numbers
        read = numeral(cell)
        return not read.truth and not read.is_ambiguous and bool(numbers & {read.point, read.comma})

    def emptied(column: Column) -> Column:
        values = column.stored_numbers()
        if values is not None and not np.isin(values, listed).any():
            return column
        codes, cells = column.distinct
        if not any(map(is_code, cells)):
            return column
        return DerivedColumn(column.header, codes, [None if is_code(x) else x for x in cells])

    return replace(table, columns=[emptied(column) for column in table.columns])


def _from_frame(frame: Any, source: str) -> Table:
    columns: list[Column] = [SeriesColumn(label(name), cells) for name, cells in frame.items()]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            cells = frame.index.get_level_values(level).to_series()
            columns.append(SeriesColumn(label(name), cells))
    return Table(
        source, columns, len(frame), lambda row: f"row {row + 1} (index {frame.index[row]})"
    )


def _from_dicts(rows: list[Any], source: str) -> Table:
    for position, row in enumerate(rows):
        if type(row) is not dict and not isinstance(row, Mapping):
            raise LogError(
                f"{source}, {counted_row(position)}: expected a dict of values by column, "
                f"not a {type(row).__name__}."
            )
    keys = dict.fromkeys(chain.from_iterable(rows))
    columns = [Column(label(key), [row.get(key) for row in rows]) for key in keys]
    return Table(source, columns, len(rows), counted_row)


def _from_columns(given: Mapping[Any, Any], source: str) -> Table:
    lists = all(isinstance(c, Iterable) and not isinstance(c, str) for c in given.values())
    columns = [_column(label(key), cells) for key, cells in given.items()] if lists else []
    if not lists or len({len(column.cells) for column in columns}) > 1:
        raise LogError(
            f"{source}: a dict must hold a list for each column, all of one length. "
            "For a single row, put the dict in a list."
        )
    return Table(source, columns, len(columns[0].cells) if columns else 0, counted_row)


def _column(header: str, cells: Any) -> Column:
    if type(cells) is np.ndarray and cells.ndim == 1 and cells.dtype.kind in "biufM":
        return ArrayColumn(header, cells)
    return Column(header, cells.tolist() if hasattr(cells, "tolist") else list(cells))
