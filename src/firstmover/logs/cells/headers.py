"""Which column holds which of the game's names."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

from firstmover.errors import LogError, suggestion
from firstmover.logs.cells.labels import Compound
from firstmover.logs.tables.columns import Column
from firstmover.logs.tables.spelling import fold, quoted, unescape
from firstmover.logs.tables.table import Table

_KEYS = ("id", "round")


class Headers:
    """`names` are all that the game could look for; `mapping` gives other headers to some.

    `known` has the value, in every row, of some names for which the table may have no column.
    `variables` are the game's actions, context and responses.
    """

    def __init__(
        self,
        table: Table,
        names: Collection[str],
        mapping: Mapping[str, str],
        known: Mapping[str, Any],
        variables: Collection[str] = (),
    ) -> None:
        self.table, self.mapping, self.known = table, mapping, known
        self.variables = variables
        # A column that groups the rows can be one of the game's variables as well.
        self._taken = {
            fold(header)
            for name, header in mapping.items()
            if name in variables or name == "choice" or fold(header) not in map(fold, variables)
        }
        self._by_fold: dict[str, list[Column]] = {}
        for column in table.columns:
            self._by_fold.setdefault(fold(column.header), []).append(column)
        self._spellings: dict[str, int] = {}
        for name in names:
            self._spellings[fold(name)] = self._spellings.get(fold(name), 0) + 1

    def find(self, name: str) -> Column | None:
        """The column for one of the game's names."""
        if name in self.mapping:
            header, is_key = self.mapping[name], name in _KEYS and name not in self.variables
            return self.given(header, f", which --column gives for '{name}'", is_key)
        if fold(name) in self._taken:
            return None
        if self._spellings.get(fold(name), 1) > 1:
            # The game itself tells `p` from `P`, so only the exact spelling will do.
            return self._only(self._exact(name))
        return self.called(name)

    def given(self, header: str, purpose: str, is_key: bool = False) -> Column:
        """The column that a flag names. A key can be made of several, as in `person+question`."""
        if column := self.called(header, prefer_exact=True):
            return column
        if is_key and "+" in header.strip("+"):
            return Compound([self.given(part.strip(), purpose) for part in header.split("+")])
        raise self.table.error(
            f"there is no column {quoted(header)}{purpose}. {suggestion(header, self.listed())}"
        )

    def require(self, name: str, purpose: str) -> Column:
        if column := self.find(name):
            return column
        raise self.absent(name, purpose)

    def called(self, header: str, prefer_exact: bool = False) -> Column | None:
        """The column with this header, in any letter case and spacing."""
        exact = self._exact(header) if prefer_exact else []
        return self._only(exact or self._by_fold.get(fold(header), []))

    def absent(self, name: str, purpose: str) -> LogError:
        listed = self.listed()
        found = ", ".join(map(quoted, listed[:12])) + (", …" if len(listed) > 12 else "")
        return self.table.error(
            f"there is no column '{name}', {purpose}. {self.nearest(name)}Add it, or name the "
            f"column that holds it with --column {name}=HEADER. "
            f"The columns are {found or 'unnamed'}."
        )

    def nearest(self, name: str) -> str:
        """A sentence that points to a header which may be `name` mistyped; or nothing."""
        spare = {key: found for key, found in self._by_fold.items() if key not in self._spellings}
        close = get_close_matches(fold(name), spare, n=1, cutoff=0.75)
        close = close or [key for key in spare if key.startswith(f"{fold(name)}_")]
        return f"Did you mean {quoted(spare[close[0]][0].header)}? " if close else ""

    def listed(self) -> list[str]:
        return [column.header.strip() for column in self.table.columns if column.header.strip()]

    def _exact(self, header: str) -> list[Column]:
        alike = self._by_fold.get(fold(header), [])
        read = unescape if self.table.is_file else str
        exact = [column for column in alike if read(column.header) == header]
        return exact or [column for column in alike if column.header.strip() == header]

    def _only(self, columns: list[Column]) -> Column | None:
        if len(columns) > 1:
            positions = " and ".join(
                str(self.table.columns.index(each) + 1) for each in columns[:5]
            )
            raise self.table.error(
                f"the column {quoted(columns[0].header)} is repeated, as columns {positions}. "
                "Rename or remove all but one."
            )
        return columns[0] if columns else None
