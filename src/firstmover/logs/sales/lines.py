"""The lines of a sales export, checked and held as arrays."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.labels import Compound
from firstmover.logs.cells.reader import Cells
from firstmover.logs.cells.rounds import mark_empty, read_rounds
from firstmover.logs.cells.variables import Variables
from firstmover.logs.layouts.responses import RETURNS, counted_responses
from firstmover.logs.tables.columns import Codes, Column, Floats, Mask, significant
from firstmover.logs.tables.keys import group_numbers
from firstmover.logs.tables.numerals import is_missing, numeral
from firstmover.logs.tables.table import Table

#: The names of a category whose levels open and close as a whole.
SHOPS = ("store", "shop", "branch", "outlet", "location", "site")
_ROUNDED = re.compile(r"[1-9][.,][0-9]{1,5}E\+[1-9][0-9]")


@dataclass(frozen=True)
class Lines:
    """Lines of an export, or their sums. The last axis of every array runs over them."""

    #: A row of the table that has this line's labels.
    rows: Codes
    times: Floats
    #: The same number for lines with the same labels; and for lines of the same shop.
    series: Codes
    shops: Codes
    #: (response elements, lines)
    responses: Floats
    #: By name: the actions and context that are numbers, with NaN for none.
    numbers: Mapping[str, Floats]
    #: By name: the row of the table to take each other column from, or -1 for an empty cell.
    sources: Mapping[str, Codes]
    revenue: Floats | None = None

    @property
    def returns(self) -> Mask:
        return np.asarray((self.responses < 0).any(axis=0))

    def take(self, picked: Any) -> "Lines":
        return Lines(
            self.rows[picked],
            self.times[picked],
            self.series[picked],
            self.shops[picked],
            self.responses[:, picked],
            {name: values[picked] for name, values in self.numbers.items()},
            {name: rows[picked] for name, rows in self.sources.items()},
            None if self.revenue is None else self.revenue[picked],
        )


class Clock(NamedTuple):
    """What the times of lines are, and the names under which a log holds them."""

    names: Sequence[str] = ()
    dated: bool = False
    #: The label of each time, if times are neither dates nor plain numbers.
    labels: Mapping[float, str] = {}


class Export(NamedTuple):
    lines: Lines
    clock: Clock
    #: By name: the columns whose labels tell the series apart, and those that are only carried.
    keys: Mapping[str, Column]
    carried: Mapping[str, Column]
    #: For each row of the table: the same number for one product in all shops.
    goods: Codes


def priced_action(spec: Spec, table: Table) -> str:
    """Name the action that a column of revenue gives."""
    kinds = zip(spec.actions.names, spec.actions.kinds, strict=True)
    prices = [name for name, kind in kinds if kind == "number"]
    prices = ["price"] if "price" in prices else prices
    if len(prices) != 1 or not (len(spec.responses.names) == 1 or "units" in spec.responses.names):
        raise table.error(
            "revenue gives a price only in a game with one action and one response, or with "
            "those that are called 'price' and 'units'. Give the price a column of its own."
        )
    return prices[0]


def units_of(spec: Spec, responses: Floats, name: str) -> Floats:
    """Return the quantities by which an action or a context value is averaged."""
    names, variable = spec.responses.names, spec.variable_of(name)
    first = "units" if "units" in spec.responses.sizes else spec.responses.owners[0]
    own = [at for at, owner in enumerate(spec.responses.owners) if owner == first]
    size = {**spec.actions.sizes, **spec.context.sizes}[variable]
    if size == len(own):
        return responses[names.index(f"{first}{name.removeprefix(variable)}")]
    return responses[own[0]] if len(own) == 1 else responses[own].sum(axis=0)


def read_lines(spec: Spec, headers: Headers, cells: Cells, also: Sequence[str]) -> Export:
    """Read every line. `also` are further headers whose labels tell series apart."""
    table, how, variables = cells.table, cells.how, Variables(spec, cells)
    cells.decimals.whole = list(filter(None, counted_responses(spec, headers)))
    responses = _responses(spec, headers, cells)
    sold = (responses > 0).any(axis=0)
    price = priced_action(spec, table) if how.revenue else None
    keys, codes, carried, numbers, dates = {}, {}, {}, {}, {}
    for element, name in enumerate(spec.setting_names):
        if name == price or (how.cost and name == "unit_cost"):
            continue
        if not (column := headers.find(name)):
            continue
        if spec.kinds[element] == "date":
            dates[name] = column
            continue
        values = np.broadcast_to(variables.read(element, column, spec.uses[element]), table.rows)
        if spec.kinds[element] == "number":
            numbers[name] = values
            if spec.follower_uses[element]:
                cells.require(column, np.where(sold, values, 0), "a number")
        elif name in spec.actions.names:
            carried[name] = column
        else:
            cells.require(column, values, "a label")
            _refuse_rounded(column, cells)
            keys[name], codes[name] = column, values
    revenue = None
    if how.revenue:
        column = headers.given(how.revenue, " for the revenue")
        revenue = cells.numbers(column, "an amount of money", needed=False)
        cells.require(column, np.where(sold, revenue, 0), "an amount of money")
    if how.cost:
        numbers["unit_cost"] = _unit_costs(spec, headers, cells, responses)
    if (
        how.returns
        and (money := numbers.get("price", revenue)) is not None
        and "price" in spec.actions.names
    ):
        # Some tills write a refund as a positive quantity with a negative amount.
        responses = np.where(money < 0, -np.abs(responses), responses)
    for name, column in _further(spec, headers, [how.panel, *also]).items():
        keys[name], codes[name] = column, cells.groups(column, name)[0] + 1
    carried |= _further(spec, headers, [how.cluster, how.weights, "set_by", *how.instruments])
    names, column = _time_column(spec, headers, dates)
    carried |= {name: column for name, column in dates.items() if name not in names}
    times, clock = np.zeros(table.rows), Clock(names)
    if column and (names != ["round"] or (how.per and not is_numbered(column))):
        times, clock = variables.instants(column), Clock(names, dated=True)
        cells.require(column, times, "a date")
        times = times if how.per else np.floor(times)
    elif column:
        mark_empty(column, cells)

    kept, skipped = cells.settle()
    cells.report_skipped(skipped)
    if column and not clock.dated and kept.any():
        times, clock = _rounds(column, cells, kept)
    rows = np.arange(table.rows)
    shop = [codes[name] for name in codes if name.lower() in SHOPS and len(codes) > 1]
    series, shops = (group_numbers(x, table.rows) for x in (codes.values(), shop))
    lines = Lines(rows, times, series, shops, responses, numbers, {}, revenue)
    lines = lines if kept.all() else lines.take(kept)
    lines = replace(lines, sources=dict.fromkeys(carried, lines.rows))
    named = [codes[name] for name in codes if name.lower() not in SHOPS and how.zeros == "infer"]
    return Export(lines, clock, keys, carried, group_numbers(named, table.rows))


def _responses(spec: Spec, headers: Headers, cells: Cells) -> Floats:
    responses = np.empty((len(spec.responses.names), cells.table.rows))
    for element, name in enumerate(spec.responses.names):
        column = headers.require(name, "for the follower's response")
        responses[element] = values = cells.answers(column)
        if spec.responses.low[element] >= 0 and not cells.how.returns:
            cells.refuse(column, values < 0, "a quantity of 0 or more", RETURNS)
    if count := headers.find("count"):
        responses *= cells.counts(count)
    return responses


def _refuse_rounded(column: Column, cells: Cells) -> None:
    """Refuse codes that a spreadsheet rounded: once lines are summed, nothing would show it."""
    codes, labels = column.distinct
    rounded = [isinstance(x, str) and bool(_ROUNDED.fullmatch(x.strip())) for x in labels]
    if cells.how.per and any(rounded):
        remedy = (
            "A spreadsheet rounded it, so that different codes may have become one. Export the "
            "log again, and open it with that column as text, or not at all."
        )
        cells.refuse(column, np.array(rounded)[codes], "a whole code", remedy)


def _unit_costs(spec: Spec, headers: Headers, cells: Cells, responses: Floats) -> Floats:
    if "unit_cost" not in spec.context.names or not cells.how.cost:
        raise cells.table.error(
            "--cost gives the context value 'unit_cost', which the game lacks. Add it to [context]."
        )
    costs = cells.numbers(headers.given(cells.how.cost, " for the cost"), needed=False)
    units = units_of(spec, responses, "unit_cost")
    return significant(np.abs(costs / np.where(units == 0, np.nan, units)), 11)


def is_numbered(column: Column) -> bool:
    """Tell whether a column of time counts periods, as week 37 or year+week does."""
    read = [numeral(cell).point for cell in column.head(50) if not is_missing(cell)]
    small = [x is not None and (x < 10_000 or 190_000 < x < 210_000) for x in read]
    return isinstance(column, Compound) or 2 * sum(small) > len(read)


def _further(spec: Spec, headers: Headers, names: Sequence[str | None]) -> dict[str, Column]:
    """Find those of these columns that the table has and the game does not read itself."""
    found = {}
    for name in filter(None, names):
        for part in [name] if headers.called(name, True) else name.split("+"):
            column = headers.called(headers.mapping.get(part, part), True)
            if column and part not in (*headers.variables, "round"):
                found[part] = column
    return found


def _time_column(
    spec: Spec, headers: Headers, dates: Mapping[str, Column]
) -> tuple[list[str], Column | None]:
    """Return the column of time, and the names that it stands for."""
    rounds, how_many = headers.find("round"), spec.kinds.count("date")
    if dates and how_many == 1 and "round" not in headers.mapping:
        return list(dates), next(iter(dates.values()))
    if rounds:
        return ["round", *(name for name, column in dates.items() if column is rounds)], rounds
    return [], None


def _rounds(column: Column, cells: Cells, kept: Mask) -> tuple[Floats, Clock]:
    rounds, times = read_rounds(column, cells, kept), np.zeros(len(kept))
    times[kept] = rounds.times[rounds.codes]
    labels = {} if rounds.dated else dict(zip(rounds.times.tolist(), rounds.labels, strict=False))
    return times, Clock(["round"], rounds.dated, labels)
