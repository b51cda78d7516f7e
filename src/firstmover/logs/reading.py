"""What a caller can say about how to read a log, and the checks of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

from firstmover.errors import ArgumentError, suggestion
from firstmover.game.calendar.written_dates import ORDERS


class Reading(TypedDict, total=False):
    """How to read a log. Each key is also a flag."""

    #: The log's header for each of the game's names that it calls otherwise.
    columns: Mapping[str, str] | None
    #: The column of survey weights.
    weights: str | None
    #: The column that says how many followers a row stands for.
    total: str | None
    #: The column whose equal values are one follower.
    panel: str | None
    #: A value, or several, that stand for an empty cell.
    missing: Any
    #: Leave out, and count, the rows in which a needed cell is empty.
    skip_incomplete: bool
    #: "." or ",", where the log's own numbers do not show it.
    decimal: str | None
    #: "dmy", "mdy" or "ymd", where the log's own dates do not show it.
    date_order: str | None
    encoding: str | None
    #: The sheet of an xlsx workbook.
    sheet: str | None


@dataclass(frozen=True)
class Instructions:
    """A checked `Reading`, and the column of clusters."""

    columns: Mapping[str, str] = field(default_factory=dict)
    cluster: str | None = None
    weights: str | None = None
    total: str | None = None
    panel: str | None = None
    missing: tuple[Any, ...] = ()
    #: None where there is no such flag to suggest.
    skip_incomplete: bool | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @property
    def named(self) -> list[str]:
        """The columns that flags other than --column name."""
        return [name for name in (self.cluster, self.weights, self.total, self.panel) if name]


def instructions(reading: Mapping[str, Any], cluster: Any = None) -> Instructions:
    for key in reading:
        if key not in Reading.__annotations__:
            raise TypeError(
                f"Unexpected keyword argument '{key}'. {suggestion(key, Reading.__annotations__)}"
            )
    given = {**reading, "cluster": cluster}
    for flag in ("cluster", "panel", "weights", "total"):
        given[flag] = column_name(flag, given.get(flag))
    if given.get("decimal") not in (None, ".", ","):
        raise ArgumentError(f"--decimal must be '.' or ',', not {given['decimal']!r}.")
    if (order := given.get("date_order")) is not None:
        given["date_order"] = str(order).strip().lower()
        if given["date_order"] not in ORDERS:
            raise ArgumentError(f"--date-order must be dmy, mdy or ymd, not {order!r:.60}.")
    columns, missing = given.get("columns"), given.get("missing")
    if not isinstance(columns, Mapping | None):
        raise ArgumentError("columns must map the game's names to the log's, as {'price': 'Cost'}.")
    given["columns"] = {name: _joined(header) for name, header in (columns or {}).items()}
    if isinstance(missing, str) or not isinstance(missing, Iterable):
        missing = [] if missing is None else [missing]
    given["missing"] = tuple(missing)
    given["skip_incomplete"] = bool(given.get("skip_incomplete"))
    return Instructions(**given)


def column_name(flag: str, value: Any) -> str | None:
    """A list of names is the key that is made of them all."""
    names = value if isinstance(value, list | tuple) and 0 < len(value) < 9 else [value]
    if value is None:
        return None
    if not all(isinstance(name, str) for name in names):
        raise ArgumentError(f"--{flag} takes the name of a column, not a {type(value).__name__}.")
    return _joined(names)


def _joined(header: Any) -> str:
    return "+".join(map(str, header)) if isinstance(header, list | tuple) else str(header)
