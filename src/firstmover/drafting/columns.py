"""Which column of an export has which role: by a flag, its system, its header, or its contents.

Where two columns would give different answers and nothing tells which is meant, that is an error
that names the flag.
"""

from collections.abc import Sequence

import numpy as np

from firstmover.drafting.amounts import find_cost, find_money, find_units, is_switch
from firstmover.drafting.contents import Contents
from firstmover.drafting.found import NONE, NOUNS, Found, Search, flag
from firstmover.drafting.labels import find_product, find_store, labels_by_content, product_names
from firstmover.drafting.times import find_date
from firstmover.errors import ArgumentError, LogError, suggestion
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.labels import Compound
from firstmover.logs.sales.preparation import ONE, joined
from firstmover.logs.tables.columns import ArrayColumn
from firstmover.logs.tables.spelling import quoted

#: The names that --column takes, and their roles.
NAMES = {
    **dict.fromkeys(("week", "day", "month", "date", "round"), "date"),
    **{
        name: name for name in ("store", "product", "price", "units", "unit_cost", "promo", "stock")
    },
}


def find_columns(contents: Contents) -> Found:
    """Give each role to its column, or say what is missing or unclear."""
    search = Search(contents)
    _follow_flags(search)
    search.give("date", lambda: find_date(search))
    search.give("order", lambda: next(iter(search.named("order")), None))
    search.give("store", lambda: find_store(search))
    search.give("product", lambda: find_product(search))
    search.give("name", lambda: next(iter(product_names(search)), None))
    search.give("units", lambda: find_units(search))
    find_money(search)
    if missing := [x for x in ("date", "units", "price") if not search.has(x)]:
        raise _not_sales(search, missing)
    labels_by_content(search)
    find_cost(search)
    search.give("stock", lambda: next(iter(search.numeric("stock")), None))
    search.give("currency", lambda: next(iter(search.named("currency")), None))
    if "promo" in search.found.given:
        search.found.promotions = [search.roles.pop("promo")] if "promo" in search.roles else []
    else:
        search.found.promotions = [x for x in search.numeric("promo") if is_switch(search, x)]
        varied = (x for x in search.named("promo") if len(x.distinct[1]) > 1)
        search.found.unread = [x for x in varied if x not in search.found.promotions]
    search.found.statuses = search.named("status")
    return search.found


def _follow_flags(search: Search) -> None:
    how, headers = search.contents.how, Headers(search.table, (), {}, {})
    given = {"revenue": how.revenue, "cost": how.cost, "order": how.order}
    for name, header in how.columns.items():
        if name not in NAMES:
            raise ArgumentError(
                f"--column {name}={header}: a draft has no '{name}'. The game's name goes "
                f"first, then the export's header. {suggestion(name, NAMES)}"
            )
        given[NAMES[name]] = header
    if given.get("price") and how.revenue:
        raise ArgumentError("Give --revenue or --column price=HEADER, not both.")
    for role, text in given.items():
        if not text:
            continue
        search.found.given.add(role)
        is_header = headers.called(text, True)
        if not is_header and (role, text) == ("units", ONE):
            search.roles[role] = ArrayColumn(ONE, np.ones(search.table.rows))
        elif is_header or text.lower() != NONE:
            column = headers.given(text, f" for '{role}'", role in ("date", "store", "product"))
            is_label = isinstance(column, Compound) and role != "date"
            search.roles[role] = joined(text, column.parts) if is_label else column  # type: ignore[attr-defined]


def _not_sales(search: Search, missing: Sequence[str]) -> LogError:
    remedies = {
        "date": f"Name the dates with {flag('date')}.",
        "units": f"Name the quantities with {flag('units')}, or with {flag('units', ONE)} if "
        "each line is one item.",
        "price": f"Name the price with {flag('price')}, or the takings with {flag('revenue')}.",
    }
    found = [f"{NOUNS[x]} in {quoted(search.roles[x].header)}" for x in NOUNS if x in search.roles]
    has = f"it has {', '.join(found)}, but not" if found else "it lacks"
    lacks = (" or " if found else ", ").join(NOUNS[role] for role in missing)
    return search.table.error(
        f"this does not look like sales: {has} {lacks}. "
        f"{' '.join(remedies[role] for role in missing)} {search.listed()} For a game that is "
        "not about sales, start from 'firstmover new'."
    )
