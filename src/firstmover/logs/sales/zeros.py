"""The periods in which a series sold nothing, for which an export has no row."""

from typing import NamedTuple

import numpy as np

from firstmover.logs.tables.columns import Codes, Floats, Mask

#: A shop that usually sells this many goes a period without a sale less than once in a thousand.
BUSY = 7
#: More absent periods than this are taken for a mistyped date, and would not fit in memory.
LIMIT = 20_000_000


class Gaps(NamedTuple):
    #: For each absent period: the latest row of its series before it, and its time.
    before: Codes
    times: Floats


def absent_periods(
    series: Codes, shops: Codes, times: Floats, sold: Floats, step: float | None, dated: bool
) -> Gaps | None:
    """Find the periods without a row between each series' first and last, when its shop was open.

    The whole log is closed in a period without any sale. One of several shops, or a lone series,
    may just be quiet, so it is closed only if it is busy at other times or never sells on that
    weekday. `step` is the length of a period, infinite if only the log's own times can be
    periods, or None for the least distance between them.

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
    if sizes.sum() > LIMIT:
        return None
    before = np.repeat(order[:-1], sizes)
    absent = places[before] + 1 + np.arange(len(before)) - np.repeat(sizes.cumsum() - sizes, sizes)
    is_open = np.ones(len(absent), bool) if lone else (np.bincount(places, sold) > 0)[absent]
    if lone or np.ptp(shops):
        weekdays = np.floor(periods).astype(np.int64) % 7 * dated
        for_shop = shops[before][is_open], absent[is_open]
        is_open[is_open] = ~_closed(shops, places, sold, weekdays, *for_shop)
    return Gaps(before[is_open], periods[absent[is_open]])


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
