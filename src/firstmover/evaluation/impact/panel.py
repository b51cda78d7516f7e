"""A log as realised profit: of each row, and of each unit in each round."""

from typing import NamedTuple

import numpy as np

from firstmover.errors import GameError
from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.logs.checks.series import categories
from firstmover.logs.derived import Derivation, Past
from firstmover.logs.tables.keys import group_numbers
from firstmover.numerics.points import Floats, Indices, Mask

#: The covariates are a unit's mean profit over these numbers of rounds before the start.
_WINDOWS = 52, 8
#: Series that have rows in a smaller share of their unit's rounds are taken as one.
_REGULAR = 0.8
#: A unit that sells this much in a round does not sell nothing by chance.
_BUSY = 20


class Panel(NamedTuple):
    """Arrays are (units, rounds since the start)."""

    #: NaN where a unit has no row.
    profit: Floats
    #: (windows, units, rounds): the profit to expect of the rows that are there. NaN if it is new.
    covariates: Floats
    #: Where a unit lacks the row of a series that it has in other rounds since the start.
    partial: Mask
    #: Where a unit that used to sell in every round sold nothing.
    silent: Mask


def check_realisable(spec: Spec) -> None:
    """Refuse a game whose profit cannot be read off a log."""
    for source in spec.program.graph.inputs([spec.program.leader_cost]):
        if source.vector == "theta" and np.isin(range(source.start, source.stop), spec.free).any():
            raise GameError(
                f"{spec.source}: the leader's cost reads the parameter '{source.name}', so no log "
                "shows what was earned. To measure a gain against controls, write that cost in "
                "actions, context and responses alone."
            )


@np.errstate(all="ignore")
def realised_profit(spec: Spec, log: Log, slot: int | None = None) -> Floats:
    """Return the negative of each row's cost, over its followers. NaN if a cell is lacking."""
    slots = slice(None) if slot is None else slice(slot, slot + 1)
    settings, theta, total = spec.padded(log.settings), spec.parameters.start, np.zeros(log.rows)
    read = np.flatnonzero(spec.rows_read([spec.program.leader_cost])).tolist()
    if log.rows and any(row >= len(spec.setting_names) or row in spec.moves for row in read):
        settings = Derivation(spec, Past(log)).settings
    by_option = spec.formulas.leader_cost(settings, theta) if spec.options else None
    for answers, counts in zip(log.responses[slots], log.counts[slots], strict=True):
        if by_option is None:
            costs = spec.formulas.leader_cost(settings, theta, answers)
        else:
            costs = np.take_along_axis(by_option, answers.astype(np.intp), axis=0)[0]
        total -= np.where(counts > 0, counts * costs, 0.0)
    return np.where(np.isfinite(total), total, np.nan)


def series_in(spec: Spec, log: Log) -> np.ndarray:
    """Number the combinations of labels."""
    return group_numbers(list(log.settings[categories(spec)]), log.rows)


def panel_of(spec: Spec, log: Log, profit: Floats, units: Indices, start: int) -> Panel:
    """Sum the rows by unit and round. `units` is −1 in the rows that are to be left out."""
    count, rows = int(units.max(initial=-1)) + 1, (units >= 0) & np.isfinite(profit)
    rows &= log.rounds >= start - max(_WINDOWS)
    units, profit, rounds = units[rows], profit[rows], log.rounds[rows]
    first = max(start - max(_WINDOWS), 0)
    rounds, start, length = rounds - first, start - first, log.round_count - first
    totals = _table(units, rounds, profit, count, length)
    series = group_numbers([units, series_in(spec, log)[rows]], len(units))
    owners = np.zeros(series.max(initial=-1) + 1, np.intp)
    owners[series] = units
    cells = len(np.unique(series * length + rounds))
    if cells < _REGULAR * np.isfinite(totals).sum(axis=1)[owners].sum():
        series, owners = units, np.arange(count)
    table = _table(series, rounds, profit, len(owners), length)
    present, sold = np.isfinite(table[:, start:]), np.zeros_like(totals)
    if not spec.options:
        amounts = (np.abs(log.responses).sum(axis=1) * log.counts).sum(axis=0)[rows]
        sold = _table(units, rounds, amounts, count, length)
    before, open_before = sold[:, :start], np.isfinite(sold[:, :start]).sum(axis=1)
    busy = np.nansum(before, axis=1) > _BUSY * open_before.clip(1)
    busy &= (before == 0).sum(axis=1) <= 0.1 * open_before
    # A round in which it was closed says nothing of its size.
    past = np.where((busy[:, None] & (before == 0))[owners], np.nan, table[:, :start])
    covariates, usual = np.zeros((len(_WINDOWS), count, length - start)), np.zeros(len(owners))
    for own, window in zip(covariates, _WINDOWS, strict=True):
        usual = np.where(np.isnan(means := _row_effects(past[:, -window:])), usual, means)
        np.add.at(own, owners, present * usual[:, None])
    covariates[:, ~np.isfinite(totals[:, :start]).any(axis=1)] = np.nan
    lacking = np.zeros((count, length - start))
    np.add.at(lacking, owners, ~present & present.any(axis=1, keepdims=True))
    partial = (lacking > 0) & np.isfinite(totals[:, start:])
    return Panel(totals[:, start:], covariates, partial, busy[:, None] & (sold[:, start:] == 0))


def _table(lines: np.ndarray, rounds: Indices, values: Floats, count: int, length: int) -> Floats:
    cells, size = lines * length + rounds, count * length
    sums = np.where(np.bincount(cells, minlength=size), np.bincount(cells, values, size), np.nan)
    return sums.reshape(count, length)


@np.errstate(all="ignore")
def _row_effects(table: Floats) -> Floats:
    """Return each row's mean, allowing for how good the rounds were that it lacks."""
    present, rounds = np.isfinite(table), np.zeros(table.shape[1])
    for _ in range(1 if present.all() else 5):
        means = np.nansum(table - rounds, axis=1) / present.sum(axis=1)
        rounds = np.nansum(table - means[:, None], axis=0) / present.sum(axis=0).clip(1)
    return means
