"""One column of cells, however it is stored. Work on text is done once per distinct value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firstmover.lazy import cached_property

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Codes = NDArray[np.integer]
Rows = Sequence[int] | Codes

_NUMBER_TYPES = {float, int, bool, np.float64, np.int64}
#: From this many rows on, it pays to cut times to the hour before they are read one by one.
_MANY = 20_000
_MINUTES = r"([ T]\d\d?):[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?"


class Column:
    """Cells in a Python sequence."""

    def __init__(self, header: str, cells: Any) -> None:
        self.header, self.cells = header, cells

    def head(self, count: int) -> Sequence[Any]:
        return self.cells[:count]

    def cell(self, row: int) -> Any:
        return self.cells[row]

    def stored_numbers(self) -> Floats | None:
        """The cells, if all are stored as numbers; NaN for an empty one."""
        return self._floats() if set(map(type, self.cells)) <= _NUMBER_TYPES else None

    def stored_times(self) -> tuple[Floats, Floats] | None:
        """If the cells are stored as times: in days, by the local clock and in UTC."""
        return None

    def written_numbers(self) -> tuple[Floats, bool] | None:
        """The cells, if all are text in a programmer's notation; and whether any has a point."""
        try:
            text = "".join(self.cells)
        except TypeError:
            return None
        values = None if "_" in text else self._floats()
        return None if values is None else (values, "." in text)

    @cached_property
    def distinct(self) -> tuple[Codes, list[Any]]:
        """Each row's position in a list of the distinct cells, and that list."""
        return _factorize(self.cells)

    def take(self, rows: Rows) -> "Column":
        """Return these rows. A cell that only other rows have is gone."""
        codes, cells = self.distinct
        codes = codes[np.asarray(rows, dtype=np.intp)]
        new, first = by_appearance(codes)
        return DerivedColumn(self.header, new, [cells[code] for code in codes[first].tolist()])

    def to_the_hour(self) -> "Column":
        """Return a column with the same days and hours, and perhaps far fewer distinct cells."""
        return self

    def _floats(self) -> Floats | None:
        try:
            return np.array(self.cells, dtype=float)
        except (ValueError, OverflowError):
            return None


class ArrayColumn(Column):
    """Numbers or times in a NumPy array."""

    def head(self, count: int) -> Sequence[Any]:
        return _listed(self.cells[:count])

    def cell(self, row: int) -> Any:
        return _listed(self.cells[row : row + 1])[0]

    def take(self, rows: Rows) -> Column:
        return ArrayColumn(self.header, self.cells[np.asarray(rows, dtype=np.intp)])

    def stored_numbers(self) -> Floats | None:
        return None if self.cells.dtype.kind == "M" else widened(self.cells)

    def stored_times(self) -> tuple[Floats, Floats] | None:
        return (_days(self.cells),) * 2 if self.cells.dtype.kind == "M" else None

    def written_numbers(self) -> None:
        return None

    @cached_property
    def distinct(self) -> tuple[Codes, list[Any]]:
        codes, first = by_appearance(self.cells)
        return codes, _listed(self.cells[first])


class SeriesColumn(Column):
    """Cells in a pandas Series."""

    def head(self, count: int) -> Sequence[Any]:
        return self.cells.iloc[:count].tolist()

    def cell(self, row: int) -> Any:
        return self.cells.iloc[row : row + 1].tolist()[0]

    def take(self, rows: Rows) -> Column:
        return SeriesColumn(self.header, self.cells.iloc[np.asarray(rows, dtype=np.intp)])

    def stored_times(self) -> tuple[Floats, Floats] | None:
        if self.cells.dtype.kind != "M" or "pyarrow" in str(self.cells.dtype):
            return None
        if self.cells.dt.tz is None:
            return (_days(self.cells.to_numpy()),) * 2
        local, utc = self.cells.dt.tz_localize(None), self.cells.dt.tz_convert(None)
        return _days(local.to_numpy()), _days(utc.to_numpy())

    def stored_numbers(self) -> Floats | None:
        if self.cells.dtype.kind not in "biuf":
            return None
        if isinstance(self.cells.dtype, np.dtype):
            return widened(self.cells.to_numpy())
        kind = getattr(self.cells.dtype, "numpy_dtype", np.dtype(float))
        kind = kind if kind.kind == "f" else float
        return widened(self.cells.to_numpy(dtype=kind, na_value=np.nan))

    def to_the_hour(self) -> Column:
        import pyarrow

        if len(self.cells) < _MANY:
            return self
        try:
            text = pyarrow.array(self.cells, pyarrow.large_string()).fill_null("")
        except (pyarrow.ArrowException, TypeError):
            return self
        chunks = getattr(text, "chunks", [text])
        return ArrowColumn(self.header, pyarrow.chunked_array(chunks)).to_the_hour()

    def written_numbers(self) -> None:
        return None

    @cached_property
    def distinct(self) -> tuple[Codes, list[Any]]:
        try:
            codes, cells = self.cells.factorize()
        except (TypeError, NotImplementedError):
            return _factorize(self.cells.tolist())
        kind = getattr(cells.dtype, "numpy_dtype", cells.dtype)
        listed = _listed(cells.to_numpy(kind)) if kind.kind == "f" else cells.tolist()
        # pandas gives an empty cell the code -1, which is the end of the list.
        return codes, listed + [None] * bool((codes < 0).any())


class ArrowColumn(Column):
    """Text in an Arrow array."""

    def head(self, count: int) -> Sequence[Any]:
        return self.cells[:count].to_pylist()

    def cell(self, row: int) -> Any:
        return self.cells[int(row)].as_py()

    def take(self, rows: Rows) -> Column:
        return ArrowColumn(self.header, self.cells.take(np.asarray(rows, dtype=np.intp)))

    def stored_numbers(self) -> None:
        return None

    def written_numbers(self) -> tuple[Floats, bool] | None:
        import pyarrow
        import pyarrow.compute

        try:
            values = self.cells.cast(pyarrow.float64()).to_numpy()
        except pyarrow.ArrowInvalid:
            return None
        if (values != np.floor(values)).any():
            return values, True
        points = pyarrow.compute.match_substring(self.cells, ".")
        return values, pyarrow.compute.any(points).as_py()

    def to_the_hour(self) -> Column:
        import pyarrow
        import pyarrow.compute

        if len(self.cells) < _MANY:
            return self
        encoded = self.cells.dictionary_encode().combine_chunks()
        hours = pyarrow.compute.replace_substring_regex(
            encoded.dictionary, _MINUTES, r"\1:00", max_replacements=1
        ).dictionary_encode()
        codes = hours.indices.to_numpy()[encoded.indices.to_numpy()]
        return DerivedColumn(self.header, codes, hours.dictionary.to_pylist())

    @cached_property
    def distinct(self) -> tuple[Codes, list[Any]]:
        encoded = self.cells.dictionary_encode().combine_chunks()
        return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()


class DerivedColumn(Column):
    """Cells that were worked out from those of other columns, once for each distinct value."""

    def __init__(self, header: str, codes: Codes, cells: list[Any]) -> None:
        super().__init__(header, cells)
        self.distinct = codes, cells

    def head(self, count: int) -> Sequence[Any]:
        return [self.cells[code] for code in self.distinct[0][:count].tolist()]

    def cell(self, row: int) -> Any:
        return self.cells[self.distinct[0][row]]

    def stored_numbers(self) -> Floats | None:
        if not set(map(type, self.cells)) <= {*_NUMBER_TYPES, type(None)}:
            return None
        values = self._floats()
        return None if values is None else values[self.distinct[0]]

    def written_numbers(self) -> None:
        return None


def significant(values: Floats, digits: int) -> Floats:
    """Round to some significant digits, but never within the whole part."""
    with np.errstate(all="ignore"):
        places = np.nan_to_num(digits - 1 - np.floor(np.log10(np.abs(values))), posinf=0, neginf=0)
        scales = 10 ** np.clip(places, 0, 22)
        return np.where(places > 22, values, np.rint(values * scales) / scales)


def widened(values: np.ndarray) -> Floats:
    """Return numbers as doubles. A shorter float becomes the shortest decimal that gives it."""
    wide = np.asarray(values, dtype=float)
    if values.dtype.kind != "f" or values.itemsize >= 8:
        return wide
    left = np.flatnonzero(np.isfinite(wide) & (wide != np.rint(wide)))
    for digits in range(np.finfo(values.dtype).precision, 10):
        short = significant(wide[left], digits)
        fits = short.astype(values.dtype) == values[left]
        wide[left[fits]], left = short[fits], left[~fits]
    return wide


def by_appearance(values: np.ndarray) -> tuple[Codes, Codes]:
    """Equal values numbered in the order in which they first appear, and where each does."""
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[codes], first[order]


def _days(times: np.ndarray) -> Floats:
    return (times.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def _listed(cells: np.ndarray) -> list[Any]:
    if cells.dtype.kind == "M":
        return cells.astype("datetime64[us]").tolist()
    return (widened(cells) if cells.dtype.kind == "f" else cells).tolist()


def _factorize(cells: Sequence[Any]) -> tuple[Codes, list[Any]]:
    positions: dict[Any, int] = {}
    try:
        codes = [positions.setdefault(cell, len(positions)) for cell in cells]
    except TypeError:
        return _factorize([cell if cell is None else str(cell) for cell in cells])
    return np.array(codes, dtype=np.intp), list(positions)
