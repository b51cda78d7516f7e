"""Prices that depend on the size of the order.

A week with a large order then has a low mean price and many units, which looks like demand that
answers to price. The price that an ordinary order paid has no such tie.
"""

import numpy as np

from firstmover.logs.tables.columns import Codes, Floats
from firstmover.logs.tables.keys import first_rows, group_numbers

#: About this many lines are enough to tell.
_SAMPLE = 200_000
#: The correlation of log price and log quantity, and its t, beyond which size sets the price.
_CORRELATION, _T = -0.2, -4


def priced_by_size(series: Codes, times: Floats, units: Floats, prices: Floats) -> bool:
    """Tell whether, among the lines of one series on one day, the larger ones paid less."""
    kept = np.flatnonzero(series % (1 + len(series) // _SAMPLE) == 0)
    kept = kept[(units[kept] > 0) & (prices[kept] > 0)]
    if len(kept) < 10:
        return False
    days = np.unique(np.floor(times[kept]), return_inverse=True)[1]
    groups = group_numbers([series[kept], days], len(kept))
    sizes = np.bincount(groups)
    x, y = (
        v - (np.bincount(groups, v) / sizes)[groups] for v in np.log([units[kept], prices[kept]])
    )
    # Revenue in whole cents makes the price of a small weight differ a little.
    if y @ y <= 1e-5 * len(kept) or x @ x < 1e-9:
        return False
    correlation = max(x @ y / np.sqrt((x @ x) * (y @ y)), -0.999)
    t = correlation * np.sqrt((len(kept) - len(sizes)) / (1 - correlation**2))
    return bool(correlation < _CORRELATION and t < _T)


def typical_prices(series: Codes, groups: Codes, units: Floats, prices: Floats) -> Floats:
    """Return each group's commonest price among lines of ordinary size; NaN if it has none.

    An ordinary line is no larger than the median of its series. It counts as log(1 + units), so
    that a few single items at a special price do not outvote the usual packs.
    """
    found = np.full(groups.max() + 1, np.nan)
    sales = np.flatnonzero((units > 0) & ~np.isnan(prices))
    if not len(sales):
        return found
    order, counts = sales[np.lexsort((units[sales], series[sales]))], np.bincount(series[sales])
    medians = units[order[np.minimum(counts.cumsum() - (counts + 1) // 2, len(order) - 1)]]
    lines = sales[units[sales] <= medians[series[sales]]]
    pairs = group_numbers(
        [groups[lines], np.unique(prices[lines], return_inverse=True)[1]], len(lines)
    )
    votes, lines = np.bincount(pairs, np.log1p(units[lines])), lines[first_rows(pairs)]
    # Of several values for one place, the last is the one that stays.
    lines = lines[np.argsort(votes, kind="stable")]
    found[groups[lines]] = prices[lines]
    return found
