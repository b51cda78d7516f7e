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
#: A price that is this many times its median is a special one.
_SPECIAL = 1.8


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

    An ordinary line is not among the largest third of its series. It counts as log(1 + units), so
    that single items at a special price do not outvote the usual packs. A price that is mostly
    outvoted where it occurs is special, and does not count even where it is alone. The others
    then vote again, weighted by their votes in all groups, so that the usual price stands for as
    long as it is still being paid.
    """
    found = np.full(groups.max() + 1, np.nan)
    sales = np.flatnonzero((units > 0) & ~np.isnan(prices))
    if not len(sales):
        return found
    lines = sales[units[sales] <= _quantiles(units[sales], series[sales], 3)]
    kinds: Codes = np.unique(prices[lines], return_inverse=True)[1]
    here, anywhere = (group_numbers([x[lines], kinds], len(lines)) for x in (groups, series))
    first = first_rows(here)
    weights = np.log1p(units[lines])
    votes, overall = (np.bincount(x, weights).astype(float) for x in (here, anywhere))
    lines, kinds = lines[first], anywhere[first]
    for weight in np.ones(len(overall)), overall:
        votes, most = votes * weight[kinds], np.zeros(len(found))
        np.maximum.at(most, groups[lines], votes)
        wins = (votes == most[groups[lines]]) & (votes > 0)
        votes = votes * (2 * np.bincount(kinds, wins) >= np.bincount(kinds))[kinds]
    lines = lines[wins & (votes > 0)]
    # Nor does a shelf price double for a while, as that of the last single items may.
    lines = lines[prices[lines] < _SPECIAL * _quantiles(prices[lines], series[lines], 2)]
    found[groups[lines]] = prices[lines]
    return found


def _quantiles(values: Floats, series: Codes, parts: int) -> Floats:
    """Return, beside each value, the one that the top 1 in `parts` of its series lie above."""
    counts = np.bincount(series)
    return values[np.lexsort((values, series))][(counts.cumsum() - 1 - counts // parts)[series]]
