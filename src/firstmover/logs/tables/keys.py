"""Numbers for the groups of rows that agree in several columns of codes."""

from collections.abc import Iterable

import numpy as np

from firstmover.logs.tables.columns import Codes


def group_numbers(lines: Iterable[np.ndarray], rows: int) -> Codes:
    """Number the combinations of codes from 0 without gaps, in rising order.

    A code is a whole number of 0 or more, or NaN, which is one more code.
    """
    groups, count = np.zeros(rows, dtype=np.int64), 1
    for line in lines:
        codes = np.nan_to_num(line + 1).astype(np.int64) if line.dtype.kind == "f" else line
        size = int(codes.max(initial=0)) + 1
        groups = groups * size + codes
        # Counting is much quicker than sorting, but needs room for every combination.
        if count * size > 4 * rows + 1000:
            groups = np.unique(groups, return_inverse=True)[1]
        else:
            groups = (np.cumsum(np.bincount(groups) > 0) - 1)[groups]
        count = int(groups.max(initial=0)) + 1
    return groups


def first_rows(groups: Codes) -> Codes:
    """Return the first row of each group."""
    first = np.full(int(groups.max(initial=-1)) + 1, len(groups))
    np.minimum.at(first, groups, np.arange(len(groups)))
    return first
