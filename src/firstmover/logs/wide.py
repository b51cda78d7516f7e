"""The usual layout: a row for each answer, or for each setting with its counts by option."""

from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.logs.cells import Cells, Fault
from firstmover.logs.columns import Column, Floats
from firstmover.logs.grouping import Grouping
from firstmover.logs.headers import Headers
from firstmover.logs.labels import OptionNames
from firstmover.logs.log import Log
from firstmover.logs.settings import check_chosen, every_option, excuse_gaps, fill_absent


def read_wide(spec: Spec, headers: Headers, cells: Cells, cluster: str | None) -> Log:
    table = cells.table
    count, choice = headers.find("count"), headers.find("choice") if spec.options else None
    tallies = _tally_columns(spec, headers) if spec.options and not choice else []
    cells.decimals.whole = [*tallies, *filter(None, [count])]
    settings = _settings(spec, headers, cells)
    weights = cells.counts(count) if count else np.ones(table.rows)
    counts = weights[None]
    if choice:
        chosen = cells.options(choice, OptionNames(spec.options, table.is_file))
        responses = chosen.astype(float)[None, None]
    elif tallies:
        responses = every_option(spec, table.rows)
        counts = np.array([cells.counts(column) for column in tallies])
    else:
        responses = _responses(spec, headers, cells)[None]
    grouping = Grouping(headers, cells, cluster)

    kept, skipped = cells.settle()
    cells.report_skipped(skipped)
    rows: Any = slice(None) if kept.all() else kept
    settings, responses, counts = settings[:, rows], responses[..., rows], counts[:, rows]
    if not choice:
        cells.refuse_totals(kept, settings[spec.follower_uses], counts if tallies else responses[0])

    def fail(message: str, row: int) -> Exception:
        return table.error(message, int(np.flatnonzero(kept)[row]))

    if tallies and count:
        # Beside columns by option, `count` is either their sum or how often a single answer came.
        weights, sums = weights[rows], counts.sum(axis=0)
        if (sums == 1).all():
            counts = counts * weights
        elif (sums != weights).any():
            row = int((sums != weights).argmax())
            raise fail(
                f"'count' is {weights[row]:g}, but the options' columns add up to {sums[row]:g}. "
                "Correct the row, or rename the column 'count' if it means something else.",
                row,
            )
    if spec.options:
        check_chosen(spec, settings, responses[:, 0], counts, fail)
    return Log(
        settings,
        responses,
        counts,
        warnings=tuple(cells.warnings),
        source=table.source,
        **grouping.fields(rows, counts.shape[1]),
    )


def _settings(spec: Spec, headers: Headers, cells: Cells) -> Floats:
    columns = [headers.find(name) for name in spec.setting_names]
    settings = np.empty((len(columns), cells.table.rows))
    fill_absent(
        spec, [at for at, column in enumerate(columns) if not column], settings, headers, cells
    )
    for element, column in enumerate(columns):
        if column and spec.follower_uses[element]:
            settings[element] = cells.numbers(column, needed=False)
        elif column:
            settings[element] = cells.optional_numbers(column)
    # A cell that cannot be read is also NaN here, but it is wrong and not merely incomplete.
    unreadable = {fault.column: fault.rows for fault in cells.bad}
    if unreadable:
        for element, rows in excuse_gaps(spec, settings).items():
            column = columns[element]
            assert column is not None
            cells.empty.append(Fault(column, rows & ~unreadable[column], "a number"))
    return settings


def _tally_columns(spec: Spec, headers: Headers) -> list[Column]:
    found = {option: headers.find(option) for option in spec.options}
    if not any(found.values()):
        raise headers.absent("choice", "for the option chosen, nor a column of counts per option")
    if taken := set(spec.options) & {*spec.setting_names, "count", "round"}:
        raise headers.absent(
            "choice", f"which is needed because the option '{min(taken)}' is also a column's name"
        )
    purpose = "for that option's counts (with no column 'choice', every option needs one)"
    return [column or headers.require(option, purpose) for option, column in found.items()]


def _responses(spec: Spec, headers: Headers, cells: Cells) -> Floats:
    responses = np.empty((len(spec.responses.names), cells.table.rows))
    bounds = zip(spec.responses.names, spec.responses.low, spec.responses.high, strict=True)
    for element, (name, low, high) in enumerate(bounds):
        column = headers.require(name, "for the follower's response")
        responses[element] = values = cells.numbers(column)
        cells.refuse(
            column,
            (values < low) | (values > high),
            f"a response from {low:g} to {high:g}",
            "Correct the cell, or widen the response's bounds in the game.",
        )
    return responses
