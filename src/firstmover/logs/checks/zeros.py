"""A log that has no row where nothing was sold, which hides most of the effect of a price."""

import numpy as np

from firstmover.game import Spec
from firstmover.game.sections.distributions import COUNTS, SALES
from firstmover.logs.checks.series import categories
from firstmover.logs.log import Log
from firstmover.logs.sales.lines import SHOPS
from firstmover.logs.sales.zeros import absent_periods
from firstmover.logs.tables.columns import Codes
from firstmover.logs.tables.keys import group_numbers
from firstmover.results import Notice, counted


def absent_zeros(spec: Spec, log: Log, series: Codes, step: float | None) -> list[Notice]:
    """Warn if series have gaps, never a 0, and sales so low that some gaps must be zeros."""
    assert log.times is not None
    sold, laws = log.responses[0].sum(axis=0), {each.name for each in spec.distributions}
    if not laws <= set(SALES) or not sold.all():
        return []
    # The smallest sales are those that could have been none.
    low = sold <= 2 if laws <= set(COUNTS) else sold <= 0.2 * np.median(sold)
    if np.count_nonzero(low) < 3:
        return []
    keys = categories(spec)
    shop = [at for at in keys if spec.setting_names[at].lower() in SHOPS and len(keys) > 1]
    shops = group_numbers(log.settings[shop], log.rows)
    step = np.inf if log.round_labels and not log.dated else step
    gaps = absent_periods(series, shops, log.times[log.rounds], sold, step, log.dated)
    if gaps is None:
        return []
    slow = np.bincount(series, low) >= 0.05 * np.bincount(series)
    if np.count_nonzero(slow[series[gaps.before]]) < max(3, 0.01 * log.rows):
        return []
    message = (
        f"{log.source} has no row with 0 sold, and lacks {counted(len(gaps.before), 'row')} for "
        "rounds between a first and a last sale. If nothing was sold then, demand looks higher "
        'and less sensitive than it is: add those rows with --zeros fill, or with zeros = "fill" '
        "in the game's [log]. If they are unknown, say so with --zeros ignore."
    )
    return [Notice("absent_zeros", message)]
