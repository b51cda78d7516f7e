"""What a caller can say about how to read a log, and the checks of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

from firstmover.errors import ArgumentError, suggestion
from firstmover.game.log_table import CHECKS, column_name


class Reading(TypedDict, total=False):
    """How to read a log. Each key is also a flag, and a key of the game's `[log]` table."""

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
    skip_incomplete: bool | None
    #: "." or ",", where the log's own numbers do not show it.
    decimal: str | None
    #: "dmy", "mdy" or "ymd", where the log's own dates do not show it.
    date_order: str | None
    encoding: str | None
    #: The sheet of an xlsx workbook.
    sheet: str | None
    #: "day" or "week": sum the rows with the same labels over each such period. Or "none".
    per: str | None
    #: The column of takings. The price is this over the units.
    revenue: str | None
    #: "fill" takes a period without a row to have sold nothing, and "infer" guesses more of
    #: those periods and of their prices. "ignore" leaves them out.
    zeros: str | None
    #: "drop" leaves negative quantities out, and "net" takes them off their period's sales.
    returns: str | None
    #: "drop" or "keep" a first or last period that is only partly there.
    partial_round: str | None
    #: The column of each line's whole cost. `unit_cost` is this over the units.
    cost: str | None
    #: A period's price is the "mean" of its lines, or the "typical" one of an ordinary order.
    prices: str | None
    #: By header, the values whose rows are left out.
    exclude: Mapping[str, Any] | None
    #: The column of order numbers, where only an order's first line has its status or store.
    order: str | None
    #: Leave out the labels that sold in fewer rounds than this.
    min_rounds: int | None
    #: "observed" if something unseen may have set the log's actions; "random" if nothing did.
    past: str | None
    #: The columns that moved the actions, and nothing else.
    instruments: str | Sequence[str] | None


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
    per: str | None = None
    revenue: str | None = None
    zeros: str | None = None
    returns: str | None = None
    partial_round: str | None = None
    cost: str | None = None
    prices: str | None = None
    exclude: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    order: str | None = None
    min_rounds: int | None = None
    past: str | None = None
    instruments: tuple[str, ...] = ()
    #: The settings, and the names in `columns`, that come from the game or the study, not a flag.
    standing: frozenset[str] = frozenset()
    standing_columns: frozenset[str] = frozenset()
    #: Whether the table is for a study, whose tables need not all have the same columns.
    in_study: bool = False
    #: Whether its rows answer trials, which know their own actions, context and time.
    answers_trials: bool = False
    #: The weekdays, from Monday as 0, by which a whole week's sales start and until which they go.
    trading_days: tuple[int, int] | None = None

    @property
    def fills(self) -> bool:
        """Whether a period without a row sold nothing."""
        return self.zeros in ("fill", "infer")

    @property
    def named(self) -> list[str]:
        """The columns that group, count or weigh the rows, and the instruments."""
        names = self.cluster, self.weights, self.total, self.panel, *self.instruments
        return [name for name in names if name]


def instructions(
    reading: Mapping[str, Any], cluster: Any = None, standing: Mapping[str, Any] | None = None
) -> Instructions:
    """Check the keywords in `reading`, and take the `standing` settings where they are silent."""
    given, kept = checked(reading), checked(standing or {})
    columns, kept_columns = given.pop("columns", {}), kept.pop("columns", {})
    if "price" in columns:
        kept.pop("revenue", None)
    if "unit_cost" in columns:
        kept.pop("cost", None)
    settings: dict[str, Any] = {"skip_incomplete": False} | kept | given
    if settings.get("per") == "none":
        del settings["per"]
    return Instructions(
        columns=kept_columns | columns,
        cluster=None if cluster is None else _check("cluster", column_name, cluster),
        standing=frozenset(kept.keys() - given.keys()),
        standing_columns=frozenset(kept_columns.keys() - columns.keys()),
        **settings,
    )


def checked(reading: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that have a value, each in its one form."""
    for key in reading:
        if key not in CHECKS:
            raise TypeError(f"Unexpected keyword argument '{key}'. {suggestion(key, CHECKS)}")
    return {key: _check(key, CHECKS[key], x) for key, x in reading.items() if x is not None}


def _check(key: str, check: Any, value: Any) -> Any:
    try:
        return check(value)
    except ValueError as error:
        flag = key if key == "columns" else f"--{key.replace('_', '-')}"
        raise ArgumentError(f"{flag} {error}") from None
