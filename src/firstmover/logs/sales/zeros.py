"""The periods in which a series sold nothing, for which an export has no row."""

from typing import NamedTuple

import numpy as np

from firstmover.logs.tables.columns import Codes, Floats, Mask
from firstmover.logs.tables.keys import group_numbers
from firstmover.numerics.special import log_chance_of_silence

#: A shop that usually sells this many goes a period without a sale less than once in a thousand.
BUSY = 7
#: More absent periods than this are taken for a mistyped date, and would not fit in memory.
LIMIT = 20_000_000
#: A silence at the start with more than this chance is one of a product on sale.
_PLAUSIBLE = 0.01
_SWEEPS = 20


class Gaps(NamedTuple):
    #: For each absent period: the latest row of its series before it, or else the first; its time.
    before: Codes
    times: Floats


def absent_periods(
    series: Codes,
    shops: Codes,
    times: Floats,
    sold: Floats,
    step: float | None,
    dated: bool,
    ends: bool = False,
) -> Gaps | None:
    """Find the periods without a row between each series' first and last, when its shop was open.

    The whole log is closed in a period without any sale. One of several shops, or a lone series,
    may just be quiet, so it is closed only if it is busy at other times or never sells on that
    weekday. `step` is the length of a period, infinite if only the log's own times can be
    periods, or None for the least distance between them. With `ends`, the periods of a series
    before its first row and after its last are found too.

    Returns None if there are more than `LIMIT`.
    """
    periods, places = np.unique(times, return_inverse=True)
    lone = not np.ptp(series)
    if lone and len(periods) > 1:
        step = step or float(np.diff(periods).min())
        steps = (times - periods[0]) / step
        if steps.max() > LIMIT:
            return None
        if np.isfinite(step) and np.allclose(steps, np.rint(steps), rtol=0, atol=1e-3):
            places = np.rint(steps).astype(np.intp)
            periods = periods[0] + step * np.arange(places.max() + 1)
    order = np.argsort(series * len(periods) + places, kind="stable")
    sizes = np.where(np.diff(series[order]) == 0, np.maximum(np.diff(places[order]) - 1, 0), 0)
    runs: list[tuple[Codes, Codes, Codes]] = [(order[:-1], places[order[:-1]] + 1, sizes)]
    runs += _at_the_ends(order, series, shops, places, sizes) if ends else []
    rows, starts, sizes = map(np.concatenate, zip(*runs, strict=True))
    if sizes.sum() > LIMIT:
        return None
    before = np.repeat(rows, sizes)
    absent = np.arange(len(before)) + np.repeat(starts - sizes.cumsum() + sizes, sizes)
    is_open = np.ones(len(absent), bool) if lone else (np.bincount(places, sold) > 0)[absent]
    if lone or np.ptp(shops):
        weekdays = np.floor(periods).astype(np.int64) % 7 * dated
        for_shop = shops[before][is_open], absent[is_open]
        is_open[is_open] = ~_closed(shops, places, sold, weekdays, *for_shop)
    return Gaps(before[is_open], periods[absent[is_open]])


def _at_the_ends(
    order: Codes, series: Codes, shops: Codes, places: Codes, sizes: Codes
) -> list[tuple[Codes, Codes, Codes]]:
    """Return the silences before and after each series: a row of it, their starts and lengths.

    Without them every series would start and end with a sale, and demand would seem to jump there.
    A long one at the end shows that a product was withdrawn. A long one at the start is left out,
    if sales spread at random would hardly have come so late: the product is new.
    """
    starts = np.flatnonzero(np.append(True, np.diff(series[order]) != 0))
    first, last = order[starts], order[np.append(starts[1:], len(order)) - 1]
    opens, closes = np.full(shops.max() + 1, places.max()), np.zeros(shops.max() + 1, np.intp)
    np.minimum.at(opens, shops, places)
    np.maximum.at(closes, shops, places)
    early, late = places[first] - opens[shops[first]], closes[shops[last]] - places[last]
    span = places[last] - places[first] + 1
    seen = span - np.add.reduceat(np.append(sizes, 0), starts)
    chance = np.exp(log_chance_of_silence(span, seen, early))
    return [
        (first, places[first] - early, early * (chance > _PLAUSIBLE)),
        (last, places[last] + 1, late),
    ]


def _closed(
    shops: Codes, places: Codes, sold: Floats, weekdays: Codes, owners: Codes, absent: Codes
) -> Mask:
    """Tell, for each absent period and the shop that owns it, whether that shop was closed."""
    count, size = int(shops.max()) + 1, len(weekdays)
    active = np.unique((shops * size + places)[sold > 0])
    silent = ~np.isin(owners * size + absent, active)
    sells_on = np.zeros((count, 7), dtype=bool)
    sells_on[active // size, weekdays[active % size]] = True
    quiet = np.unique((owners * size + absent)[silent])
    # A weekday counts as a day off once it has come round several times without a sale.
    missed = np.zeros((count, 7), dtype=int)
    np.add.at(missed, (quiet // size, weekdays[quiet % size]), 1)
    day_off = ~sells_on & (missed >= 3)
    selling = np.bincount(active // size, minlength=count)
    is_busy = np.bincount(shops, sold, count) >= BUSY * selling
    is_busy &= 3 * (missed * ~day_off).sum(axis=1) <= selling
    return silent & (is_busy[owners] | day_off[owners, weekdays[absent]])


def from_other_shops(
    series: Codes, goods: Codes, times: Floats, values: Floats, gaps: Gaps
) -> Floats:
    """Return each gap's value as the other shops show it then, or NaN where they do not.

    A value is taken to be the sum of its series' own level and of its product's in that period.
    All are NaN unless, in the rows that are known, that foretells them better than the last one.
    """
    periods = np.unique(np.append(times, gaps.times), return_inverse=True)[1]
    cells = group_numbers([np.append(goods, goods[gaps.before]), periods], len(periods))
    known = np.flatnonzero(np.isfinite(values))
    known = known[np.lexsort((times[known], series[known]))]
    own, cell, seen = series[known], cells[known], values[known]
    counts, sizes = np.bincount(cell, minlength=len(cells)), np.bincount(own, minlength=len(series))
    shared = np.zeros(len(cells))
    for _ in range(_SWEEPS):
        level = np.bincount(own, seen - shared[cell], len(sizes)) / sizes
        shared = np.bincount(cell, seen - level[own], len(counts)) / counts
    # A row's residual, had it been left out of its period's mean.
    missed = (seen - level[own] - shared[cell]) * counts[cell] / (counts[cell] - 1)
    tested = (np.diff(own) == 0) & (counts[cell[1:]] > 1)
    if not abs(missed[1:][tested]).sum() < abs(np.diff(seen)[tested]).sum():
        return np.full(len(gaps.times), np.nan)
    found = level[series[gaps.before]] + shared[cells[len(times) :]]
    # Each becomes the nearest value that its product was seen to have, which a shelf could show.
    width = 3 * np.ptp(seen)
    known_keys, firsts = np.unique(goods[known] * width + seen, return_index=True)
    keys = goods[gaps.before] * width + np.nan_to_num(found).clip(seen.min(), seen.max())
    nearest = firsts[np.searchsorted((known_keys[1:] + known_keys[:-1]) / 2, keys)]
    return np.where(np.isnan(found), np.nan, seen[nearest])
