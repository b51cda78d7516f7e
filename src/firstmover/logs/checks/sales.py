"""The checks of a log in which each row stands for all that was sold in a round."""

from firstmover.game import Spec
from firstmover.logs.cells.reader import Cells
from firstmover.logs.checks.repeats import repeated_keys
from firstmover.logs.checks.series import series_of
from firstmover.logs.checks.subtotals import refuse_subtotals
from firstmover.logs.checks.zeros import absent_zeros
from firstmover.logs.formats.plans import is_own
from firstmover.logs.log import Log
from firstmover.logs.sales.periods import LENGTHS
from firstmover.results import Notice


def check_sales(spec: Spec, log: Log, cells: Cells, counted: bool) -> list[Notice]:
    """`counted` is whether a column says how many followers each row stands for."""
    how, rows = cells.how, cells.kept.nonzero()[0]
    if how.answers_trials or not log.rows or is_own(cells.table):
        return []
    if not spec.options or len(log.counts) > 1:
        refuse_subtotals(spec, log, cells.table, rows)
    if not spec.distributions or log.times is None or counted or log.weights is not None:
        return []
    series = series_of(spec, log)
    notices = repeated_keys(spec, log, series, cells, rows) if log.panels is None else []
    if notices or how.zeros:
        return notices
    return absent_zeros(spec, log, series, LENGTHS.get(how.per or ""))
