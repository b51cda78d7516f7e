"""Which columns name the store and the product."""

import numpy as np

from firstmover.drafting.contents import is_key, purity, within
from firstmover.drafting.found import NONE, Search, flag
from firstmover.drafting.headers import compact, roles_of
from firstmover.drafting.no_sales import is_charge
from firstmover.logs.sales.preparation import joined
from firstmover.logs.tables.columns import Column
from firstmover.logs.tables.keys import group_numbers


def find_store(search: Search) -> Column | None:
    labels = search.contents.labels
    stores = [x for x in search.named("store") if len(labels(x)[1]) > 1]
    # Of a store's number and its name, the name reads better.
    stores.sort(key=lambda x: (-len(labels(x)[1]), search.contents.holds_numbers(x)))
    if others := [x for x in stores[1:] if purity(labels(stores[0])[0], labels(x)[0]) < 0.98]:
        raise search.unclear("store", [stores[0], *others])
    return stores[0] if stores else None


def product_names(search: Search) -> list[Column]:
    named = search.named("name")
    if not search.is_fixed("name"):
        # A bare "Name" may be the customer's, so it comes last.
        named = search.named("product") + sorted(named, key=lambda x: len(x.header) < 7)
    return [column for column in named if not search.contents.holds_numbers(column)]


def find_product(search: Search) -> Column | None:
    """Prefer a code, which outlasts a change of name, if nearly every sale has one."""
    contents, names = search.contents, product_names(search)
    codes = search.named("code") + ([] if search.is_fixed("code") else search.named("product"))
    size = {x: len(contents.labels(x)[1]) for x in (*codes, *names)}
    filled = max(map(contents.filled, size), default=0)
    codes = [x for x in codes if contents.filled(x) >= 0.8 * filled]
    # Some systems number each line of an order, and call that its item.
    codes = [x for x in codes if size[x] < 0.9 * search.table.rows or len(size) == 1]
    if names:
        codes = [x for x in codes if _stands_for(search, x, names[0])]
    best = max(codes, key=lambda x: (size[x], compact(x.header) == "product"), default=None)
    if not names or best not in (None, names[0]):
        return best
    for variant in search.named("variant")[:1]:
        both = joined(f"{names[0].header.strip()}+{variant.header.strip()}", [names[0], variant])
        if len(contents.labels(both)[1]) > size[names[0]]:
            search.roles["name"] = names[0]
            search.found.given.add("name")
            return both
    return names[0]


def _stands_for(search: Search, code: Column, name: Column) -> bool:
    """Tell whether a code gives the name, and whether all the goods with a name have one."""
    codes, (names, texts) = search.contents.labels(code)[0], search.contents.labels(name)
    goods = np.array([*(not is_charge(text) for text in texts), False])[names]
    if (codes[goods] < 0).sum() > 0.02 * goods.sum():
        return False
    if purity(codes, names) >= 0.7:
        return True
    is_code, is_product = "code" in roles_of(code.header), "product" in roles_of(name.header)
    if is_code and is_product:
        raise search.unclear("product", [code, name])
    # Such a name is a remark, or the customer's.
    return is_code or compact(name.header) in ("name", "nom", "nombre", "nome", "naam", "text")


def labels_by_content(search: Search) -> None:
    """Find a product by the prices that it explains, and a store by the rows it tells apart."""
    contents, rows = search.contents, search.table.rows
    wanted = [x for x in ("product", "store") if x not in (*search.roles, *search.found.given)]
    if not wanted:
        return
    spare = [x for x in search.spare() if roles_of(x.header) <= {"status"}]
    spare = [x for x in spare if not contents.holds_dates(x)]
    spare = [x for x in spare if not contents.holds_numbers(x) or is_key(x, np.zeros(0))]
    codes = {x: contents.labels(x)[0] + 1 for x in spare if contents.filled(x) > 0.95}
    codes = {x: own for x, own in codes.items() if 1 < len(contents.labels(x)[1]) <= rows / 4}
    money = contents.numbers(search.roles.get("price") or search.roles["revenue"])
    prices = money / (1 if "price" in search.roles else contents.numbers(search.roles["units"]))
    sale = np.isfinite(prices) & (prices > 0)
    if "product" in wanted and sale.any():
        logs = np.log(prices[sale])
        left = {x: np.var(within(logs, own[sale])) for x, own in codes.items()}
        best = min(left, key=left.__getitem__, default=None)
        if best and left[best] < 0.5 * np.var(logs) and np.std(logs) > 0.05:
            search.guess("product", best)
            del codes[best]
        elif np.subtract(*np.quantile(logs, [0.9, 0.1])) > np.log(3):
            raise search.table.error(
                "found no column of products, though the prices are too far apart for one. "
                f"Name it with {flag('product')}, or say that there is only one with "
                f"{flag('product', NONE)}. {search.listed()}"
            )
    taken = [search.roles[x] for x in ("date", "store", "product") if x in search.roles]
    keys = group_numbers([contents.labels(x)[0] + 1 for x in taken], rows)
    free = [role for role in reversed(wanted) if role not in search.roles]
    if free and keys.max() < 0.7 * rows:
        splits = [x for x in codes if group_numbers([keys, codes[x]], rows).max() == rows - 1]
        splits = [x for x in splits if ":" not in str(contents.sample(x)[0])]
        if splits:
            search.guess(free[0], min(splits, key=lambda column: codes[column].max()))
