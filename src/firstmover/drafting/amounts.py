"""Which columns hold the quantity, the price or the takings, and the cost."""

import re
from itertools import permutations

import numpy as np

from firstmover.drafting.contents import agreement, is_key, within
from firstmover.drafting.found import Search, flag
from firstmover.drafting.headers import compact, roles_of
from firstmover.logs.tables.columns import Column, Floats
from firstmover.logs.tables.spelling import quoted

_WHOLE_LINE = re.compile("total|cogs|costofgoods|wareneinsatz|wavwr|line")


def find_units(search: Search) -> Column | None:
    columns = search.numeric("units") or search.numeric("weight") or search.numeric("units", True)
    # Beside a price, whole numbers called "Sales" are units, unless they are its multiples.
    if not columns and (prices := search.numeric("price")):
        price = search.contents.numbers_if_any(prices[0])
        for column in search.numeric("revenue") + search.numeric("amount"):
            values = search.contents.numbers_if_any(column)
            if _is_whole(values) and not _is_whole(np.round(values / price, 2)):
                search.found.guessed.append("units")
                return column
    if not columns:
        return _units_by_content(search) if "date" in search.roles else None
    # Goods sold by weight are often one item on each line, with the weight beside it.
    if (search.contents.numbers_if_any(columns[0]) == 1).all() and _has_fractions(search):
        return search.numeric("weight")[0]
    search.contents.counts_are(columns[0])
    return search.only("units", columns)


def _has_fractions(search: Search) -> bool:
    """Tell whether there is a weight that differs between the lines of one product."""
    weights = search.numeric("weight")
    values = np.nan_to_num(search.contents.numbers_if_any(weights[0])) if weights else None
    return values is not None and np.abs(within(values, search.products())).mean() > 1e-6


def _units_by_content(search: Search) -> Column | None:
    """Find the whole numbers that turn a price into a total, or the only counts beside money."""
    spare = [x for x in search.spare() if search.contents.holds_numbers(x)][:12]
    numbers = {column: search.contents.numbers_if_any(column) for column in spare}
    counts = [x for x in spare if _is_whole(numbers[x]) and not roles_of(x.header)]
    factors = [
        (units, price)
        for units, price, total in permutations(spare, 3)
        if units in counts
        and len(np.unique(numbers[units])) > 2
        and agreement(numbers[units][:5000] * numbers[price][:5000], numbers[total][:5000]) > 0.9
    ]
    if len(factors) == 1:
        search.found.guessed.append("units")
        if not search.has("price") and not search.numeric("price"):
            search.roles["price"] = factors[0][1]
            search.found.guessed.append("price")
        return factors[0][0]
    counts = [x for x in counts if not is_key(x, numbers[x]) and np.nanmax(numbers[x]) > 1]
    if len(counts) == 1 and (search.numeric("price") or _by_look(search)):
        search.found.guessed.append("units")
        return counts[0]
    return None


def _by_look(search: Search) -> list[Column]:
    """List the columns with unknown headers that have a currency, or mostly end in 9 cents."""

    def is_money(column: Column) -> bool:
        cents = np.round(search.contents.numbers_if_any(column) * 100, 4) % 10
        return bool(search.contents.shows_currency(column)) or (cents == 9).mean() > 0.6

    spare = [x for x in search.spare() if not roles_of(x.header)]
    return [x for x in spare if search.contents.holds_numbers(x) and is_money(x)]


def find_money(search: Search) -> None:
    if search.has("price"):
        return
    prices, totals = search.numeric("price"), search.numeric("revenue")
    if search.is_fixed("price"):
        role, columns = ("price", prices) if prices else ("revenue", totals)
        search.give(role, lambda: search.only(role, columns))
        return
    totals = [x for x in totals if x not in prices]
    unsure = [x for x in search.numeric("amount") if x not in (*prices, *totals)]
    if "units" not in search.roles or "date" not in search.roles:
        # This is only for the error that says what was found.
        search.give(
            "price" if prices else "revenue", lambda: next(iter(prices + totals + unsure), None)
        )
        return
    if not (prices or totals or unsure):
        prices, totals = search.numeric("price", True), search.numeric("revenue", True)
        unsure = [] if prices or totals else _by_look(search)
        search.found.guessed += ["price", "revenue"]
    kinds = {x: _is_total(search, x, x in totals) for x in (*prices, *totals, *unsure)}
    if unclear := [x for x in unsure if kinds[x] is None and not (prices or totals)]:
        header = unclear[0].header
        raise search.table.error(
            f"{quoted(header)} could be the price of one unit or the total of its row, and the "
            f"numbers do not show which. Say so with {flag('price', header)} or "
            f"{flag('revenue', header)}."
        )
    each = [x for x in prices if not kinds[x]]
    sums = [x for x in totals if kinds[x] is not False] or [x for x in kinds if kinds[x]]
    each = each or ([] if sums else [x for x in kinds if kinds[x] is False])
    if each and not (sums and _only_discounts_move(search, each[0], sums)):
        search.give("price", lambda: search.only("price", _as_charged(search, each, sums)))
    else:
        search.give("revenue", lambda: search.only("revenue", _after_discounts(search, sums)))


def _is_total(search: Search, column: Column, is_named: bool = False) -> bool | None:
    """Tell whether amounts grow with the quantity, or None if they do not show it.

    Within a product, a price varies less than the price over the units, and a total more.
    """
    amounts = search.contents.numbers_if_any(column)
    units = search.contents.numbers_if_any(search.roles["units"])
    sale = (amounts > 0) & (units > 0)
    if not sale.any() or (units[sale] == 1).all():
        return is_named
    products = search.products()[sale]
    both = np.log(amounts[sale]), np.log(amounts[sale] / units[sale])
    as_is, per_unit = (np.abs(within(x, products)).mean() for x in both)
    # Takings barely vary where the elasticity is near -1, so a header is overruled only by far.
    if as_is < (0.2 if is_named else 0.6) * per_unit:
        return False
    return True if per_unit < 0.6 * as_is else None


def _as_charged(search: Search, prices: list[Column], totals: list[Column]) -> list[Column]:
    """Of several prices, keep those that a total bears out, if it bears out only some."""
    if len(prices) < 2:
        return prices
    numbers = search.contents.numbers_if_any
    units = numbers(search.roles["units"])
    shares = [[agreement(numbers(x) * units, numbers(y)) for y in totals] for x in prices]
    return [
        x for x, own in zip(prices, shares, strict=True) if max(own, default=0) > 0.98
    ] or prices


def _after_discounts(search: Search, totals: list[Column]) -> list[Column]:
    """Prefer net takings to gross ones if they are often equal, for then it is not a tax."""
    numbers = search.contents.numbers_if_any
    net = [x for x in totals if re.search("net|liquido", compact(x.header))]
    others = [x for x in totals if x not in net]
    if len(net) == 1 and any(agreement(numbers(x), numbers(net[0])) > 0.1 for x in others):
        return net
    return totals


def _only_discounts_move(search: Search, price: Column, totals: list[Column]) -> bool:
    """Tell whether a price is a fixed list price, of which the takings show discounts."""
    if len(_after_discounts(search, totals)) > 1:
        return False
    numbers = search.contents.numbers_if_any
    listed, units = numbers(price), numbers(search.roles["units"])
    paid, sale = numbers(_after_discounts(search, totals)[0]), (listed > 0) & (units > 0)
    if not sale.any() or np.abs(within(listed[sale], search.products()[sale])).max() > 1e-6:
        return False
    full = (listed * units)[sale]
    return 0.1 < agreement(full, paid[sale]) < 0.98 and (paid[sale] > full + 0.011).mean() < 0.01


def find_cost(search: Search) -> None:
    if {"unit_cost", "cost"} & search.found.given:
        return
    columns = search.numeric("unit_cost")
    totals = {x: _is_total(search, x) for x in columns}
    for column in columns:
        if totals[column] is None:
            totals[column] = bool(_WHOLE_LINE.search(compact(column.header)))
    each = [column for column in columns if not totals[column]]
    search.give("unit_cost", lambda: search.only("unit_cost", each))
    search.give("cost", lambda: None if each else search.only("cost", columns))


def is_switch(search: Search, column: Column) -> bool:
    values = search.contents.numbers_if_any(column)
    return bool(values.min() == 0 and 0 < values.max() <= 1)


def _is_whole(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return bool(len(known)) and not (known % 1).any()
