"""A label, such as "All stores", whose rows are the sums of others."""

import numpy as np

from firstmover.game import Spec
from firstmover.logs.checks.series import categories
from firstmover.logs.log import Log
from firstmover.logs.tables.columns import Codes, Floats, Mask
from firstmover.logs.tables.keys import group_numbers
from firstmover.logs.tables.spelling import quoted
from firstmover.logs.tables.table import Table
from firstmover.results import counted

#: The log of the odds against chance that a label's sums must reach.
_PROOF = np.log(1e7)


def refuse_subtotals(spec: Spec, log: Log, table: Table, rows: Codes) -> None:
    """Refuse a label whose rows sum their round, or the rows just above or below them.

    `rows` are the table's rows that the log has.
    """
    keys = categories(spec)
    if not keys or log.rows < 6:
        return
    sizes = np.abs(log.counts.sum(axis=0) if spec.options else log.responses[0].sum(axis=0))
    # Rounding each part moves their sum a little.
    slack = 0.0 if not (sizes % 1).any() else 2e-3
    head = sizes[:20_000]
    above, below = _sums_those_above(head, slack), _sums_those_above(head[::-1], slack)
    for at in keys:
        levels = np.nan_to_num(log.settings[at], nan=-1).astype(np.intp) + 1
        others = [log.settings[other] for other in keys if other != at]
        blocks = group_numbers([log.rounds, *others], log.rows)
        for values, (matches, parts) in (
            (sizes, _sums_its_block(sizes, blocks, slack)),
            (head, above),
            (head, (below[0][::-1], below[1][::-1])),
        ):
            if level := _proved(levels[: len(values)], values, matches, parts, slack):
                own = np.flatnonzero(levels == level)
                label = quoted(log.labels[spec.variable_of(at)][level - 1])
                raise table.error(
                    "this looks like a row of totals, which would count the answers twice: the "
                    f"rows of {label} are the sums of other rows. Delete its "
                    f"{counted(len(own), 'row')}.",
                    int(rows[own[0]]),
                )


def _sums_its_block(sizes: Floats, blocks: Codes, slack: float) -> tuple[Mask, np.ndarray]:
    """Tell which rows equal the sum of the others in their block, and how many those are."""
    parts = np.bincount(blocks, sizes > 0)[blocks] - 1
    return np.abs(np.bincount(blocks, sizes)[blocks] - 2 * sizes) <= slack * sizes, parts


def _sums_those_above(sizes: Floats, slack: float) -> tuple[Mask, np.ndarray]:
    """Tell which rows equal the sum of some rows just above them, and how many those are."""
    before = np.cumsum(sizes) - sizes
    starts = np.searchsorted(before, before - sizes * (1 + slack)).clip(max=len(sizes) - 1)
    selling: np.ndarray = np.cumsum(sizes > 0) - (sizes > 0)
    return np.abs(before - before[starts] - sizes) <= slack * sizes, selling - selling[starts]


def _proved(levels: Codes, sizes: Floats, matches: Mask, parts: np.ndarray, slack: float) -> int:
    """Return the level that nearly always matches, and too often for chance; or else 0.

    A sum of parts that are each about m hits a given whole number about once in m times.
    """
    sums = matches & (parts >= 2)
    if not sums.any():
        return 0
    odds = 0.5 / slack if slack else sizes
    proof = np.bincount(levels, np.where(sums, np.log(np.maximum(odds / parts.clip(1), 1)), 0))
    always = np.bincount(levels, matches) >= 0.9 * np.bincount(levels)
    mostly = np.bincount(levels, sums) >= 0.5 * np.bincount(levels)
    found = np.flatnonzero(always & mostly & (proof >= _PROOF))
    return int(found[-1]) if found.size else 0
