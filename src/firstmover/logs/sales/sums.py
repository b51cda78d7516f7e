"""Lines summed over each period: quantities add up, and other numbers are their weighted means."""

from collections.abc import Mapping

import numpy as np

from firstmover.game import Spec
from firstmover.logs.cells.labels import groups as label_groups
from firstmover.logs.sales.lines import Lines, units_of
from firstmover.logs.tables.columns import Codes, Column, Floats, significant
from firstmover.logs.tables.keys import first_rows

#: Sums are rounded to this many digits, so that the mean of equal prices is that very price.
_DIGITS = 11


def summed(spec: Spec, lines: Lines, groups: Codes, carried: Mapping[str, Column]) -> Lines:
    """Return one line for each group. A return takes off the quantity and has no other say."""
    first, sale = first_rows(groups), ~lines.returns

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(groups, values, len(first)), dtype=float)

    def mean(name: str, values: Floats) -> Floats:
        known = ~np.isnan(values)
        values, weights = np.where(known, values, 0), units_of(spec, lines.responses, name)
        weights = np.maximum(weights, 0) * known
        sizes = total(weights)
        means = total(weights * values) / sizes
        if not sizes.all():
            means = np.where(sizes > 0, means, total(values) / total(known.astype(float)))
        return significant(means, _DIGITS)

    sources = {}
    for name, column in carried.items():
        codes = label_groups(column)[0][lines.rows]
        if name in spec.setting_names:
            sold = np.maximum(lines.responses, 0).sum(axis=0)
            sources[name] = lines.rows[_commonest(groups, codes, sold)]
        else:
            sources[name] = _shared(groups, codes, sale, lines.rows)
    revenue = None if lines.revenue is None else total(np.nan_to_num(lines.revenue) * sale)
    return Lines(
        lines.rows[first],
        lines.times[first],
        lines.series[first],
        lines.shops[first],
        np.array([_exact(total(line)) for line in lines.responses]),
        {name: mean(name, values) for name, values in lines.numbers.items()},
        sources,
        revenue,
    )


def unit_prices(revenue: Floats, units: Floats) -> Floats:
    """Divide revenue by units. Where nothing was sold there is no price."""
    return significant(revenue / np.where(units == 0, np.nan, units), _DIGITS)


def _exact(sums: Floats) -> Floats:
    return np.where(sums % 1 == 0, sums, significant(np.round(sums, 12), _DIGITS))


def _commonest(groups: Codes, codes: Codes, sold: Floats) -> Codes:
    """Pick a line of each group that has the label under which the most was sold."""
    pairs = np.unique(groups * (codes.max() + 2) + codes + 1, return_inverse=True)[1]
    order = np.lexsort((-np.bincount(pairs, sold)[pairs], codes < 0, groups))
    return order[first_rows(groups[order])]


def _shared(groups: Codes, codes: Codes, sale: np.ndarray, rows: Codes) -> Codes:
    """Pick the row of a sale in each group whose sales all have one label; -1 in the others."""
    one = first_rows(groups)
    one[groups[sale]] = np.flatnonzero(sale)
    differs = np.bincount(groups, sale & (codes != codes[one][groups]))
    return np.where(differs > 0, -1, rows[one])
