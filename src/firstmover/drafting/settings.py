"""The game's `[log]` table: how this export, and next week's, become a row for each period."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from firstmover.drafting.contents import Contents, medians, within
from firstmover.drafting.found import Found, flag
from firstmover.drafting.headers import words
from firstmover.drafting.no_sales import Exclusions, SetAside
from firstmover.drafting.times import counts_days
from firstmover.game import limits
from firstmover.logs.cells.decimals import proved_marks
from firstmover.logs.sales.lines import is_numbered
from firstmover.logs.sales.preparation import ONE
from firstmover.logs.sales.sizes import priced_by_size
from firstmover.logs.sales.zeros import BUSY
from firstmover.logs.tables.columns import Codes, Floats
from firstmover.logs.tables.keys import first_rows, group_numbers
from firstmover.logs.tables.spelling import fold, quoted
from firstmover.results import Notice, counted

#: An export that spans fewer weeks than this is summed by day.
_FEWEST_WEEKS = 6
#: Stores are added up if a product sells in fewer of a store's periods than this share.
_SPARSE = 0.2
#: Beyond this many rows, or products, the rarest are left out.
_ROWS, _PRODUCTS = 2_000_000, min(5000, limits.LEVELS)
#: No quantity or price has this many digits before its point, or zeros after it.
_DIGITS = 12
_RESERVED = ("x", "base", "own", "cross", "dip", "index", "weight", "count", "round", "choice")


@dataclass
class Settings:
    """What the game needs to know of the export before its rows are read."""

    #: The `[log]` table.
    log: dict[str, Any]
    #: What a round is called, and whether the game has a date of that name.
    period: str = "week"
    dated: bool = True
    #: The game's categories, and its further context values.
    labels: list[str] = field(default_factory=list)
    promotions: list[str] = field(default_factory=list)
    has_cost: bool = False
    has_stock: bool = False
    #: The distribution of the units: that of counts, or of amounts such as kilos.
    law: str = "negative_binomial"
    #: The prices that lines paid, and how many did so.
    shelf_prices: tuple[Floats, Codes] = (np.zeros(0), np.zeros(0, dtype=int))
    #: For each of the game's names: its header, and the flag that would give another.
    guesses: dict[str, tuple[str, str]] = field(default_factory=dict)
    set_aside: list[SetAside] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


def settings_for(contents: Contents, found: Found, has_margin: bool) -> Settings:
    """Decide how the export is read. A flag for reading overrides any of it."""
    return _Lines(contents, found).settings(has_margin)


class _Lines:
    def __init__(self, contents: Contents, found: Found) -> None:
        self.contents, self.found, self.roles = contents, found, dict(found.roles)
        self.made, self.out = Settings({}), Exclusions(contents, found)
        self.money = self.roles.get("price") or self.roles["revenue"]
        self.amounts, self.units = (
            contents.numbers(self.money),
            contents.numbers(self.roles["units"]),
        )
        self.prices = self.amounts / (1 if "price" in self.roles else self.units)
        self.made.dated, self.date_order = not is_numbered(self.roles["date"]), None
        if self.made.dated:
            self.days, self.date_order = contents.days(self.roles["date"])
        else:
            self.days = contents.labels(self.roles["date"])[0].astype(float)

    def settings(self, has_margin: bool) -> Settings:
        made, how = self.made, self.contents.how
        self._exclude()
        self._check_cost(has_margin)
        sales = self.out.kept & (self.units > 0) & (self.prices > 0) & ~np.isnan(self.days)
        if not sales.any():
            raise self.contents.table.error(
                f"no row has both a quantity in {quoted(self.roles['units'].header)} and an amount "
                f"in {quoted(self.money.header)} above 0. If those are the wrong columns, name "
                f"others with {flag('units')} and {flag('price')}."
            )
        for column, values in (self.roles["units"], self.units), (self.money, self.prices):
            if (absurd := sales & ~(np.abs(np.log10(values)) < _DIGITS)).any():
                row = int(absurd.argmax())
                message = f"{quoted(column.cell(row))} is out of all scale. Correct the cell."
                raise self.contents.table.error(message, row, column)
        self.sales = np.flatnonzero(sales)
        if (np.nan_to_num(self.units[self.out.kept]) % 1).any():
            made.law = "tweedie"
        made.shelf_prices = self._shelf_prices()
        made.period = self._period() if how.per is None else how.per
        periods = self._periods(self.days[self.sales])
        self._pool_stores(periods)
        series = self._series()
        is_summed = group_numbers([series, periods], len(series)).max() + 1 < len(series)
        self._name_columns(is_summed)
        log = made.log
        if made.period in ("day", "week") and (made.dated or is_summed):
            log["per"] = made.period
        elif is_summed:
            log["per"] = "day"
        sold = self.units[self.sales], self.prices[self.sales]
        if is_summed and priced_by_size(series, self.days[self.sales], *sold):
            log["prices"] = "typical"
        is_regular = made.period in ("day", "week") or series.any()
        if is_regular and (is_summed or self._lost_zeros()):
            log["zeros"] = "ignore" if self._gaps_are_outages(series, periods) else "fill"
        self._returns(is_summed)
        self._limit_size(series, periods)
        if self.date_order:
            log["date_order"] = self.date_order
        if "," in proved_marks(self.money):
            log["decimal"] = ","
        if self.found.needs_order:
            log["order"] = self.roles["order"].header.strip()
        if self.out.table:
            log["exclude"] = self.out.table
        made.set_aside[:0] = self.out.told
        return made

    def _exclude(self) -> None:
        out, roles, how = self.out, self.roles, self.contents.how
        for name, values in how.exclude.items():
            column = self.contents.column(how.columns.get(name, name), ", which --exclude names")
            out.add_labels(column, values, "as asked")
        out.voided()
        out.foreign()
        out.charges(self.prices, self.days // 7 if self.made.dated else self.days)
        is_free = "store" in roles and "store" not in self.found.given
        if is_free and (filled := self.contents.filled(roles["store"])) < 0.95:
            why = f"{1 - filled:.0%} of the lines have nothing in {quoted(roles['store'].header)}"
            self._without_stores(why)
        # A product that is made of two columns is empty where the first is.
        is_joined = "product" in roles and roles["product"] not in self.contents.table.columns
        for role in "name" if is_joined else "product", "date", "store":
            if role in roles:
                out.incomplete(roles[role])
        out.incomplete(roles["units"], out.kept)
        out.incomplete(self.money, out.kept if "price" in roles else self.units != 0)
        out.free(self.money, self.amounts, self.units)

    def _check_cost(self, has_margin: bool) -> None:
        """Use the column of costs if nearly every product has one, and set the others aside."""
        role = "cost" if "cost" in self.roles else "unit_cost"
        column, product = self.roles.get(role), self.roles.get("product")
        lacks = "has no column of costs"
        if column:
            codes, labels = (
                self.contents.labels(product) if product else (np.zeros(len(self.units), int), [""])
            )
            sale = self.out.kept & (codes >= 0) & (self.units > 0)
            costs = np.abs(self.contents.numbers(column))
            known = np.bincount(codes[sale], costs[sale] > 0, len(labels)) > 0
            unknown = np.flatnonzero((np.bincount(codes[sale], minlength=len(labels)) > 0) & ~known)
            may_go = product in self.contents.table.columns and len(unknown) <= 0.2 * known.sum()
            if not len(unknown) or (product and may_go and not has_margin):
                if product:
                    self.out.add_labels(product, [labels[at] for at in unknown], "with no cost")
                self.made.has_cost = True
                return
            lacks = f"has no cost in {quoted(column.header)} for {counted(len(unknown), 'product')}"
            del self.roles[role]
        if not has_margin:
            raise self.contents.table.error(
                f"this export {lacks}, and the best price depends on the cost. Give the share of "
                f"the price that you usually keep, as in --margin 40%, or name the column with "
                f"{flag('unit_cost')}."
            )
        if column:
            message = f"The export {lacks}, so the margin stands in for every cost."
            self.made.warnings.append(Notice("unknown_costs", message))

    def _shelf_prices(self) -> tuple[Floats, Codes]:
        prices, units = self.prices[self.sales], self.units[self.sales]
        if "revenue" in self.roles:
            # Takings are rounded to a cent, which moves the price of a weight off its own.
            cents = np.round(prices, 2)
            prices = np.where(
                (np.abs(cents - prices) * units < 0.0051) & (cents > 0), cents, prices
            )
        return np.unique(prices, return_counts=True)

    def _period(self) -> str:
        """Choose the week, unless the export is coarser, is short, or has a price for each day."""
        if not self.made.dated:
            return "day" if counts_days(self.roles["date"]) else "week"
        days = self.days[self.sales]
        distinct = np.unique(days)
        gaps = np.diff(distinct)
        if len(gaps) and 28 <= gaps.min() <= 31 and np.median(gaps) <= 31:
            return "month"
        if len(gaps) and gaps.min() >= 7:
            return "week" if np.gcd.reduce(gaps.astype(int)) <= 7 else "period"
        if np.ptp(distinct) + 3 < 7 * _FEWEST_WEEKS:
            return "day"
        series, logs = self._series(), np.log(self.prices[self.sales])
        cells = group_numbers([series, np.searchsorted(distinct, days)], len(days))
        if (np.abs(within(logs, cells)) > 0.005).mean() > 0.05:
            return "week"
        order = first_rows(cells)
        in_week = (np.diff(series[order]) == 0) & (np.diff((days[order] + 3) // 7) == 0)
        moves = np.abs(np.diff(logs[order])) > 0.01
        is_dense = in_week.mean() > 0.6
        return "day" if is_dense and moves[in_week].mean() > 0.25 else "week"

    def _periods(self, days: Floats) -> Codes:
        in_weeks = self.made.period == "week" and self.made.dated
        return np.unique((days + 3) // 7 if in_weeks else days, return_inverse=True)[1]

    def _series(self, rows: Codes | None = None) -> Codes:
        rows = self.sales if rows is None else rows
        columns = [self.roles[x] for x in ("store", "product") if x in self.roles]
        return group_numbers([self.contents.labels(x)[0][rows] + 1 for x in columns], len(rows))

    def _pool_stores(self, periods: Codes) -> None:
        """Add the stores up if a product seldom sells in any one, for its price is then unseen."""
        if not {"store", "product"} <= set(self.roles) or "store" in self.found.given:
            return
        active = self._active(self._series(), periods)
        if np.median(active) < _SPARSE * (periods.max() + 1):
            self._without_stores(
                f"a product sells in a store in only {np.median(active):.0f} of the "
                f"{counted(int(periods.max()) + 1, self.made.period)}, as a rule"
            )

    def _without_stores(self, why: str) -> None:
        header = self.roles.pop("store").header
        message = (
            f"The stores are added up, with one price for all, because {why}. To price each store, "
            f"give {flag('store', header)}."
        )
        self.made.warnings.append(Notice("stores_pooled", message))

    def _active(self, series: Codes, periods: Codes) -> Codes:
        """Count the periods in which each series sold."""
        return np.bincount(series[first_rows(group_numbers([series, periods], len(series)))])

    def _gaps_are_outages(self, series: Codes, periods: Codes) -> bool:
        """Tell whether nearly all periods with no sale are of goods that usually have many.

        Such goods were not on sale then, and a 0 would say that nobody wanted them.
        """
        active, count = self._active(series, periods), series.max() + 1
        first, last = np.full(count, periods.max()), np.zeros(count, dtype=int)
        np.minimum.at(first, series, periods)
        np.maximum.at(last, series, periods)
        gaps = last - first + 1 - active
        return bool(gaps @ (np.bincount(series) >= 2 * BUSY * active) > 0.9 * gaps.sum())

    def _lost_zeros(self) -> bool:
        """Tell whether a table's rows with no sale were set aside, for want of a price."""
        unsold = ~self.out.kept & (self.units == 0) & ~(self.amounts > 0)
        return bool(unsold.sum() > 0.005 * len(unsold))

    def _returns(self, is_summed: bool) -> None:
        """Net the returns if nearly all undo a sale of the same period. Otherwise drop them."""
        back = np.flatnonzero(self.out.kept & ((self.units < 0) | (self.amounts < 0)))
        if not (is_summed or len(back)):
            return
        self.made.log["returns"] = "drop"
        if not len(back):
            return
        rows = np.concatenate([back, self.sales])
        sizes = np.abs(np.nan_to_num(self.units[rows]))
        same = [self._series(rows), self._periods(np.nan_to_num(self.days[rows]))]
        keys = group_numbers([*same, np.unique(sizes, return_inverse=True)[1]], len(rows))
        # Only a size that is rare among the sales shows that a return undoes one of them.
        matches = np.bincount(keys[len(back) :], minlength=keys.max() + 1)[keys[: len(back)]]
        large = sizes[: len(back)] > medians(sizes, np.zeros(len(sizes), dtype=int))[0]
        undone = sizes[: len(back)] @ ((matches > 0) & large) > 0.8 * sizes[: len(back)].sum()
        how = self.contents.how.returns or ("net" if is_summed and undone else "drop")
        self.made.log["returns"] = how
        fate = "taken off their period's sales" if how == "net" else "left out"
        self.made.set_aside.append(SetAside(len(back), f"returned or refunded, and {fate}"))

    def _limit_size(self, series: Codes, periods: Codes) -> None:
        active = np.sort(self._active(series, periods))[::-1]
        most = min(_ROWS // (periods.max() + 1), limits.PLAN_ROWS)
        if (
            "product" in self.roles
            and len(self.contents.labels(self.roles["product"])[1]) > _PRODUCTS
        ):
            most = min(most, _PRODUCTS)
        if len(active) > most and active[most] < active[0]:
            self.made.log["min_rounds"] = int(active[most]) + 1

    def _name_columns(self, is_summed: bool) -> None:
        made, roles = self.made, self.roles
        made.labels = [name for name in ("store", "product") if name in roles]
        stock = self.contents.numbers_if_any(roles["stock"]) if "stock" in roles else np.nan
        sold_out = bool(((self.units == stock) & (self.units > 0)).any())
        made.has_stock = not is_summed and bool((self.units <= stock).all()) and sold_out
        named = {made.period if made.dated else "round": ("date", roles["date"])}
        wanted = [*made.labels, "units", "price", "unit_cost", *["stock"] * made.has_stock]
        named |= {role: (role, roles[role]) for role in wanted if role in roles}
        for column in self.found.promotions[:4]:
            name = "_".join(words(column.header))
            if not (name.isascii() and name.isidentifier()) or name in (*named, *_RESERVED):
                name = f"promo_{len(made.promotions) + 1}"
            made.promotions.append(name)
            named[name] = ("promo", column)
        columns = {name: column.header.strip() for name, (_, column) in named.items()}
        made.guesses = {name: (columns[name], flag(role)) for name, (role, _) in named.items()}
        spare = {fold(x.header) for x in self.contents.table.columns if x is not roles["units"]}
        columns |= {"count": ONE} if "count" in spare else {}
        if renamed := {x: header for x, header in columns.items() if header.lower() != x}:
            made.log["columns"] = renamed
        for role, name in ("revenue", "price"), ("cost", "unit_cost"):
            if role in roles:
                made.log[role] = header = roles[role].header.strip()
                made.guesses[name] = f"{header} over the units", flag(name)
