"""The export as the game will see it: a row for each period and combination of labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firstmover.drafting.contents import medians, within
from firstmover.drafting.settings import Settings
from firstmover.game import Game
from firstmover.lazy import cached_property
from firstmover.logs import Log, read_log
from firstmover.logs.tables.columns import Codes, Floats, Mask
from firstmover.logs.tables.keys import group_numbers
from firstmover.logs.tables.table import Table

#: A price that is this many times its usual one, or as small a part of it, is taken for a slip.
_SLIP = 4
#: A price has moved if it is this far from its usual one, in logs.
MOVED = 0.01
#: With more than this share of rows that sold nothing, the guesses about those rows matter.
_OFTEN = 0.1


@dataclass(frozen=True)
class Sales:
    log: Log
    #: By the game's names. Labels are codes, and dates are days.
    columns: dict[str, Floats]
    series: Codes

    @property
    def units(self) -> Floats:
        return self.log.responses[0, 0]

    @property
    def prices(self) -> Floats:
        return self.columns["price"]

    @cached_property
    def usual(self) -> Floats:
        """Each series' median price."""
        return medians(self.prices, self.series)

    @cached_property
    def sound(self) -> Mask:
        """The rows whose price is no slip."""
        return np.abs(np.log(self.prices / self.usual[self.series])) < np.log(_SLIP)

    @cached_property
    def moves(self) -> Floats:
        """The log of each price over the usual one, or 0 for a slip."""
        return np.where(self.sound, np.log(self.prices / self.usual[self.series]), 0)

    @cached_property
    def has_moved(self) -> bool:
        """Whether prices moved often and far enough to tell something of their effect."""
        moves = np.abs(self.moves)
        return bool((moves > MOVED).mean() > 0.05 and np.minimum(moves, 0.2).mean() > 0.008)

    @cached_property
    def last_rows(self) -> Codes:
        order = np.lexsort((self.log.rounds, self.series))
        return order[np.bincount(self.series).cumsum() - 1]

    @cached_property
    def stores(self) -> Codes:
        return group_numbers([self.columns[x] for x in self.columns if x == "store"], self.log.rows)

    def count(self, category: str) -> int:
        return len(self.log.labels.get(category, ()))

    def slopes(self, *regressors: Floats) -> tuple[Floats, Floats]:
        """Regress log units on these within each series, for a rough look that is no estimate.

        Returns the slopes and their t values, which allow a round's rows to share their errors.
        """
        x = np.array([within(line, self.series) for line in regressors])
        offset = 0.5 * self.units[self.units > 0].min(initial=1)
        y = within(np.log(self.units + offset), self.series)
        inverse = np.linalg.pinv(x @ x.T, 1e-9, hermitian=True)
        slopes = inverse @ x @ y
        scores = np.array([np.bincount(self.log.rounds, line) for line in x * (y - slopes @ x)])
        return slopes, np.nan_to_num(slopes / np.linalg.norm(inverse @ scores, axis=1))

    def frame(self, rows: Any) -> dict[str, Any]:
        """Return these rows as columns that a game without `[log]` reads."""
        log, columns = self.log, {name: x[rows] for name, x in self.columns.items()}
        for name, labels in log.labels.items():
            columns[name] = np.array(labels, dtype=object)[columns[name].astype(int)]
        for name in columns.keys() & {"day", "week", "month", "period"}:
            return columns | {
                name: columns[name].astype("datetime64[D]"),
                "units": self.units[rows],
            }
        return columns | {"round": log.rounds[rows], "units": self.units[rows]}


def read_sales(table: Table, settings: Settings, zeros_given: bool) -> Sales:
    """Read the export by its settings, with a game that has the names and no model of note.

    What that shows of the periods with no sale goes into the settings.
    """
    context: dict[str, Any] = {name: {"kind": "category"} for name in settings.labels}
    context |= {settings.period: {"kind": "date"}} if settings.dated else {}
    context |= {name: {} for name in settings.promotions}
    context |= {"unit_cost": {}} if settings.has_cost else {}
    context |= {"stock": {}} if settings.has_stock else {}
    mean = f"1 + ({' + '.join(['base', 'price', *settings.promotions])})**2"
    spec = Game(
        log=settings.log,
        context=context,
        parameters={"base": {"start": 0}},
        actions={"price": {"min": 1, "max": 2}},
        leader_profit="(price - unit_cost) * units" if settings.has_cost else "price * units",
        responses={"units": {"distribution": settings.law, "mean": mean, "dispersion": 1}},
    ).spec
    log = read_log(spec, table)
    if "zeros" not in settings.log and any(x.code == "absent_zeros" for x in log.warnings):
        settings.log["zeros"] = "fill"
        log = read_log(spec, table, zeros="fill")
    if not zeros_given and settings.log.get("zeros") == "fill" and _sells_slowly(log):
        settings.log["zeros"], log = "infer", read_log(spec, table, zeros="infer")
    columns = dict(zip(spec.setting_names, log.settings, strict=True))
    if not (columns["price"] > 1e-12).all():
        when = log.round_name(int(log.rounds[columns["price"].argmin()]))
        raise table.error(f"a price in {when} is not above 0. Correct it, or delete its row.")
    return Sales(log, columns, group_numbers([columns[x] for x in settings.labels], log.rows))


def _sells_slowly(log: Log) -> bool:
    return bool((log.responses == 0).mean() > _OFTEN)
