"""One column of cells, however it is stored. Work on text is done once per distinct value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firstmover.lazy import cached_property

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Codes = NDArray[np.integer]

_NUMBER_TYPES = {float, int, bool, np.float64, np.int64}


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

    def stored_numbers(self) -> Floats | None:
        return None if self.cells.dtype.kind == "M" else np.asarray(self.cells, dtype=float)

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
            return np.asarray(self.cells, dtype=float)
        return self.cells.to_numpy(dtype=float, na_value=np.nan)

    def written_numbers(self) -> None:
        return None

    @cached_property
    def distinct(self) -> tuple[Codes, list[Any]]:
        try:
            codes, cells = self.cells.factorize()
        except (TypeError, NotImplementedError):
            return _factorize(self.cells.tolist())
        # pandas gives an empty cell the code -1, which is the end of the list.
        return codes, cells.tolist() + [None] * bool((codes < 0).any())


class ArrowColumn(Column):
    """Text in an Arrow array."""

    def head(self, count: int) -> Sequence[Any]:
        return self.cells[:count].to_pylist()

    def cell(self, row: int) -> Any:
        return self.cells[int(row)].as_py()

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


def by_appearance(values: np.ndarray) -> tuple[Codes, Codes]:
    """Equal values numbered in the order in which they first appear, and where each does."""
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[codes], first[order]


def _days(times: np.ndarray) -> Floats:
    return (times.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def _listed(cells: np.ndarray) -> list[Any]:
    return (cells.astype("datetime64[us]") if cells.dtype.kind == "M" else cells).tolist()


def _factorize(cells: Sequence[Any]) -> tuple[Codes, list[Any]]:
    positions: dict[Any, int] = {}
    try:
        codes = [positions.setdefault(cell, len(positions)) for cell in cells]
    except TypeError:
        return _factorize([cell if cell is None else str(cell) for cell in cells])
    return np.array(codes, dtype=np.intp), list(positions)
