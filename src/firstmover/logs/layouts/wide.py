"""The usual layout: a row for each answer, or for each setting with its counts by option."""

from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.labels import OptionNames
from firstmover.logs.cells.reader import Cells
from firstmover.logs.cells.variables import EXPECTED, Variables
from firstmover.logs.layouts.grouping import Grouping
from firstmover.logs.layouts.responses import counted_responses, first_impossible, read_responses
from firstmover.logs.layouts.settings import check_chosen, every_option, excuse_gaps, fill_absent
from firstmover.logs.layouts.tallies import (
    Total,
    count_columns,
    option_columns,
    part_of,
    read_tallies,
)
from firstmover.logs.log import Log
from firstmover.logs.tables.columns import Column, Floats, Mask


def read_wide(spec: Spec, headers: Headers, cells: Cells, variables: Variables) -> Log:
    table = cells.table
    count, in_all = count_columns(headers, cells)
    choice = headers.find("choice") if spec.options else None
    tallies = option_columns(spec, headers, in_all) if spec.options and not choice else []
    whole = [in_all] if in_all else [*tallies, count]
    cells.decimals.whole = list(filter(None, [*whole, *counted_responses(spec, headers)]))
    offered = _offered(spec, headers, cells)
    settings = _settings(spec, headers, cells, variables, offered)
    total = Total(in_all, cells.counts(in_all)) if in_all else None
    repeats = _repeats(count, total, cells)
    counts, columns = repeats[None], list[Column]()
    if choice:
        chosen = cells.options(choice, OptionNames(spec.options, table.is_file))
        responses = chosen.astype(float)[None, None]
    elif tallies:
        responses, counts = every_option(spec, table.rows), read_tallies(tallies, cells, total)
    else:
        read, columns = read_responses(spec, headers, cells)
        responses = read[None]
    grouping = Grouping(headers, cells, variables)

    kept, skipped = cells.settle()
    cells.report_skipped(skipped)
    rows: Any = slice(None) if kept.all() else kept
    settings, responses, counts = settings[:, rows], responses[..., rows], counts[:, rows]
    offered = None if offered is None else offered[:, rows]
    if not choice:
        numbers = spec.follower_uses & (np.array(spec.kinds) == "number")
        cells.refuse_totals(kept, settings[numbers], counts if tallies else responses[0])
    grouping.settle(kept)

    def fail(message: str, row: int, column: Column | None = None) -> Exception:
        return table.error(message, int(np.flatnonzero(kept)[row]), column)

    if tallies and count:
        # Beside columns by option, `count` is either their sum or how often a single answer came.
        repeats, sums = repeats[rows], counts.sum(axis=0)
        if (sums == 1).all():
            counts = counts * repeats
        elif (sums != repeats).any():
            row = int((sums != repeats).argmax())
            raise fail(
                f"'count' is {repeats[row]:g}, but the options' columns add up to {sums[row]:g}. "
                "Correct the row, or rename the column 'count' if it means something else.",
                row,
            )
    if spec.options:
        check_chosen(spec, settings, offered, responses[:, 0], counts, fail)
    elif fault := first_impossible(spec, settings, responses[0]):
        column = None if fault.element is None else columns[fault.element]
        raise fail(fault.message, fault.row, column)
    return Log(
        settings,
        responses,
        counts,
        labels=variables.settle(settings),
        available=None if offered is None or offered.all() else offered,
        **grouping.fields(rows, counts),
    )


def _repeats(count: Column | None, total: Total | None, cells: Cells) -> Floats:
    """How many followers each row stands for."""
    if count is None:
        return total.values if total else np.ones(cells.table.rows)
    if total is None:
        return cells.counts(count)
    counts = part_of(count, cells, total)[0]
    cells.refuse(count, counts > total.values, "a count of at most the total")
    return counts


def offered_header(option: str) -> str:
    """The column in which a study's export says whether an option was on offer."""
    return f"avail[{option}]"


def _offered(spec: Spec, headers: Headers, cells: Cells) -> Mask | None:
    """(options, rows), from the columns that `--column avail_OPTION=HEADER` names."""
    offered = None
    for index, option in enumerate(spec.options):
        name = f"avail_{option}"
        is_named = name in headers.mapping and name not in headers.variables
        if column := headers.find(name) if is_named else headers.called(offered_header(option)):
            if offered is None:
                offered = np.ones((len(spec.options), cells.table.rows), dtype=bool)
            offered[index] = cells.switches(column) != 0
    return offered


def _settings(
    spec: Spec, headers: Headers, cells: Cells, variables: Variables, offered: Mask | None
) -> Floats:
    columns = [headers.find(name) for name in spec.setting_names]
    settings = np.empty((len(columns), cells.table.rows))
    absent = [at for at, column in enumerate(columns) if not column]
    fill_absent(spec, absent, settings, headers, cells)
    for element, column in enumerate(columns):
        if column:
            settings[element] = variables.read(element, column, spec.uses[element])
            if cells.how.revenue and element < len(spec.actions.names):
                # Revenue gives no price where nothing was sold, but a trial knows its own.
                known = headers.known.get(spec.setting_names[element], np.nan)
                settings[element] = np.where(np.isnan(settings[element]), known, settings[element])
    if cells.bad:
        for element, gaps in excuse_gaps(spec, settings, offered).items():
            column = columns[element]
            assert column is not None
            cells.require(column, np.where(gaps, np.nan, 0), EXPECTED[variables.kinds[element]])
    return settings
