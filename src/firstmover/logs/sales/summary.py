"""An export turned into the table that it stands for, under the game's own names."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.game.calendar.written_dates import iso
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.reader import Cells
from firstmover.logs.reading import Instructions
from firstmover.logs.sales.lines import Clock, Export, Lines, priced_action, read_lines, units_of
from firstmover.logs.sales.periods import LENGTHS, periods_of
from firstmover.logs.sales.sizes import priced_by_size, typical_prices
from firstmover.logs.sales.sums import summed, unit_prices
from firstmover.logs.sales.zeros import LIMIT, Gaps, absent_periods, from_other_shops
from firstmover.logs.tables.columns import ArrayColumn, Codes, Column, DerivedColumn, Floats
from firstmover.logs.tables.keys import first_rows, group_numbers
from firstmover.logs.tables.table import Table
from firstmover.results import Notice, counted


@np.errstate(all="ignore")
def summarised(
    spec: Spec, table: Table, how: Instructions, also: Sequence[str] = ()
) -> tuple[Table, Instructions]:
    """Apply `per`, `revenue`, `zeros` and `returns`, and say how to read the table that results.

    `also` are further headers whose labels keep rows apart.
    """
    wanted: dict[str, Any] = {"per": how.per, "revenue": how.revenue, "returns": how.returns}
    wanted |= {"cost": how.cost, "min-rounds": how.min_rounds}
    asked = [key for key, x in (wanted | {"zeros": how.fills}).items() if x]
    if how.prices == "typical" and not how.per and "prices" not in how.standing:
        raise table.error("--prices typical is for lines that are summed. Add --per week.")
    if not asked or not table.rows:
        return table, how
    if spec.options or how.total:
        raise table.error(
            f"--{asked[0]} is for quantities sold, and cannot be combined with "
            f"{'a game of options' if spec.options else '--total'}. Leave it out."
        )
    own = {*spec.setting_names, *spec.responses.names}
    headers = Headers(table, {*own, "count", "round"}, how.columns, {}, own)
    cells = Cells(table, how)
    export = read_lines(spec, headers, cells, also)
    needs_time = how.per or how.fills or how.returns == "net" or how.min_rounds
    if needs_time and not export.clock.names and not how.answers_trials:
        dates = [
            x for x, kind in zip(spec.setting_names, spec.kinds, strict=True) if kind == "date"
        ]
        name = dates[0] if len(dates) == 1 else "round"
        raise headers.absent(name, "for the date of each sale")
    summary = _Summary(spec, cells, export)
    lines = summary.lines()
    columns, warnings = summary.columns(lines), tuple(cells.warnings)

    def locate(row: int) -> str:
        place = table.locate(int(lines.rows[row]))
        if not (how.per and export.clock.dated):
            return place
        return f"the sum for the {how.per} of {iso(lines.times[row])}, with the labels of {place}"

    result = Table(table.source, columns, len(lines.rows), locate, warnings=warnings)
    result = replace(result, encodings=table.encodings, serial_shift=table.serial_shift)
    return result, replace(how, columns={}, trading_days=summary.trading_days)


class _Summary:
    """The steps from lines to rows. Each tells what it leaves out."""

    def __init__(self, spec: Spec, cells: Cells, export: Export) -> None:
        self.spec, self.export, self.how = spec, export, cells.how
        self.table, self.warnings = cells.table, cells.warnings
        self.trading_days = self.how.trading_days

    def lines(self) -> Lines:
        how, lines = self.how, self.export.lines
        if not len(lines.rows):
            return lines
        if how.per and not how.prices and not how.answers_trials:
            self._check_sizes(lines)
        if how.per and self.export.clock.dated:
            lines = self._in_periods(lines, how.per)
        if how.returns == "drop":
            why = "with a negative quantity"
            lines = self._without(lines, lines.returns, "returns_left_out", why)
        if how.per or how.returns == "net":
            lines = self._summed(lines)
        elif lines.revenue is not None:
            lines = self._priced(lines, lines.responses)
        # A trial knows its own price.
        if how.revenue and not how.answers_trials:
            lines = self._with_last_prices(lines)
        if how.min_rounds and not how.answers_trials:
            lines = self._without_rare(lines, how.min_rounds)
        return self._filled(lines) if how.fills and self.export.clock.names else lines

    def columns(self, lines: Lines) -> list[Column]:
        export, names = self.export, self.spec.responses.names
        picked = [(name, column, lines.rows) for name, column in export.keys.items()]
        picked += [(name, column, lines.sources[name]) for name, column in export.carried.items()]
        columns: list[Column] = []
        for name, column, rows in picked:
            codes, cells = column.distinct
            columns.append(DerivedColumn(name, np.where(rows < 0, -1, codes[rows]), [*cells, None]))
        numbers = [*lines.numbers.items(), *zip(names, lines.responses, strict=True)]
        columns += [ArrayColumn(name, values) for name, values in numbers]
        columns += [_time_column(name, lines.times, export.clock) for name in export.clock.names]
        return list({column.header: column for column in columns}.values())

    def _in_periods(self, lines: Lines, per: str) -> Lines:
        starts, partial, self.trading_days = periods_of(lines.times, per, self.trading_days)
        lines = replace(lines, times=starts)
        for start, verb, time in partial if self.how.partial_round != "keep" else ():
            if not (inside := lines.times == start).any():
                continue
            when = f"on {iso(np.floor(time))}" if per == "week" else f"at about {iso(time)}"
            found = f"the {per} of {iso(start)} is only partly there: it {verb} {when}"
            keep = "If it is whole, say so with --partial-round keep."
            if inside.all():
                raise self.table.error(f"{found}. Export the whole {per}. {keep}")
            message = f"{found}. Left out its {counted(int(inside.sum()), 'row')}. {keep}"
            self.warnings.append(Notice("partial_round", f"{self.table.source}: {message}"))
            lines = lines.take(~inside)
        return lines

    def _summed(self, lines: Lines) -> Lines:
        times = lines.times - lines.times.min()
        if (times % 1).any() or not times.max() < 1e6:
            times = np.unique(times, return_inverse=True)[1]
        groups = group_numbers([times, lines.series], len(times))
        sums = summed(self.spec, lines, groups, self.export.carried)
        self._check_shared(sums)
        sale = ~lines.returns
        if sums.revenue is not None:
            sold = np.array([np.bincount(groups, line * sale) for line in lines.responses], float)
            sums = self._priced(sums, sold)
        if self.how.prices == "typical":
            sums = self._typically_priced(sums, lines, groups)
        if self.how.returns != "net":
            return sums
        if (short := sums.returns).any():
            message = (
                f"{self.table.source}: returns exceed sales in {counted(int(short.sum()), 'sum')}, "
                f"first that of {self.table.locate(int(sums.rows[short.argmax()]))}. Such a sum "
                "counts as 0, or is left out if it has no sale."
            )
            self.warnings.append(Notice("returns_left_out", message))
        sums = replace(sums, responses=np.maximum(sums.responses, 0))
        return self._nonempty(sums.take(np.bincount(groups, sale) > 0), "with a negative quantity")

    def _check_shared(self, sums: Lines) -> None:
        for flag in "cluster", "weights":
            for name in (getattr(self.how, flag) or "").split("+"):
                if name in sums.sources and (mixed := sums.sources[name] < 0).any():
                    raise self.table.error(
                        f"the rows that are summed with this one differ here, so --{flag} cannot "
                        "use this column. Name another, or make it a category of the game.",
                        int(sums.rows[mixed.argmax()]),
                        self.export.carried[name],
                    )

    def _priced(self, lines: Lines, sold: Floats) -> Lines:
        assert lines.revenue is not None
        name = priced_action(self.spec, self.table)
        prices = unit_prices(lines.revenue, units_of(self.spec, sold, name))
        return replace(lines, numbers={**lines.numbers, name: prices}, revenue=None)

    def _line_prices(self, lines: Lines, name: str) -> tuple[Floats, Floats]:
        """Return each line's quantity and its price."""
        units = units_of(self.spec, lines.responses, name)
        if lines.revenue is not None:
            return units, unit_prices(lines.revenue, units)
        return units, lines.numbers.get(name, np.full(len(units), np.nan))

    def _check_sizes(self, lines: Lines) -> None:
        if "price" not in self.spec.actions.names or not self.export.clock.dated:
            return
        if priced_by_size(lines.series, lines.times, *self._line_prices(lines, "price")):
            message = (
                f"{self.table.source}: on the same day, larger orders paid less. A mean price then "
                "falls whenever much is sold, and demand looks more sensitive than it is. Read the "
                "price of an ordinary order with --prices typical, or keep it with --prices mean."
            )
            self.warnings.append(Notice("order_size", message))

    def _typically_priced(self, sums: Lines, lines: Lines, groups: Codes) -> Lines:
        name = priced_action(self.spec, self.table)
        if name not in sums.numbers:
            return sums
        prices = typical_prices(lines.series, groups, *self._line_prices(lines, name))
        # A period with only large orders does not show what an ordinary one would have paid.
        prices = _carried_on(sums, _carried_on(sums, prices), backwards=True)
        prices = np.where(np.isnan(prices), sums.numbers[name], prices)
        return replace(sums, numbers={**sums.numbers, name: prices})

    def _without_rare(self, lines: Lines, least: int) -> Lines:
        # An export of the latest few rounds cannot show what is rare.
        times = np.unique(lines.times, return_inverse=True)[1]
        if self.how.in_study and times.max() < least:
            return lines
        first = first_rows(group_numbers([lines.series, times], len(times)))
        rounds = np.bincount(lines.series[first], lines.responses.sum(axis=0)[first] > 0)
        why = f"whose labels sold in fewer than {counted(least, 'round')}"
        return self._without(lines, rounds[lines.series] < least, "excluded_rows", why)

    def _with_last_prices(self, lines: Lines) -> Lines:
        """Give a row that sold nothing the latest price of its series."""
        name = priced_action(self.spec, self.table)
        prices = _carried_on(lines, lines.numbers[name])
        lines = replace(lines, numbers={**lines.numbers, name: prices})
        why = "with no sale, and no earlier one to give a price"
        return self._without(lines, np.isnan(prices), "skipped_rows", why)

    def _filled(self, lines: Lines) -> Lines:
        clock, count = self.export.clock, len(lines.rows)
        step = np.inf if clock.labels else None
        step = LENGTHS[self.how.per] if self.how.per and clock.dated else step
        sold = np.abs(lines.responses).sum(axis=0)
        ends = self.how.zeros == "infer"
        gaps = absent_periods(lines.series, lines.shops, lines.times, sold, step, clock.dated, ends)
        if gaps is None:
            raise self.table.error(
                f"--zeros fill would add more than {LIMIT:,} rows. Check the first and the last "
                "date, or sum over longer periods with --per week."
            )
        followed = self._followed(lines, gaps)
        self._check_guesses(lines, gaps.before, followed)
        lines = lines.take(np.concatenate([np.arange(count), gaps.before]))
        lines.times[count:], lines.responses[:, count:] = gaps.times, 0
        for name, values in followed.items():
            np.copyto(lines.numbers[name][count:], values, where=~np.isnan(values))
        return lines.take(np.argsort(lines.times, kind="stable"))

    def _followed(self, lines: Lines, gaps: Gaps) -> dict[str, Floats]:
        if self.how.zeros != "infer":
            return {}
        places = lines.series, self.export.goods[lines.rows], lines.times
        return {name: from_other_shops(*places, x, gaps) for name, x in lines.numbers.items()}

    def _check_guesses(self, lines: Lines, before: Codes, followed: dict[str, Floats]) -> None:
        """Warn if many filled periods lie between two prices, so that theirs is a guess."""
        name = next((x for x in self.spec.actions.names if x in lines.numbers), None)
        if name is None:
            return
        order, following = np.lexsort((lines.times, lines.series)), np.arange(len(lines.rows))
        same = np.diff(lines.series[order]) == 0
        following[order[:-1][same]] = order[1:][same]
        values = lines.numbers[name]
        changed = np.abs(values[following[before]] / values[before] - 1) > 0.02
        unsure = int((changed & np.isnan(followed.get(name, np.nan))).sum())
        if unsure >= max(10, 0.1 * (len(order) + len(before))):
            message = (
                f"{self.table.source}: {name} changed across {unsure:,} of the {len(before):,} "
                "periods with no sale, so the last known one is a guess for them. That can hide "
                f"much of its effect. Add rows with 0 sold and the true {name}, or sum over "
                "longer periods."
            )
            if np.ptp(lines.shops) and not followed:
                message += " If the shops change it together, say --zeros infer."
            self.warnings.append(Notice("guessed_prices", message))

    def _without(self, lines: Lines, unwanted: np.ndarray, code: str, why: str) -> Lines:
        if not unwanted.any():
            return lines
        message = (
            f"{self.table.source}: left out {counted(int(unwanted.sum()), 'row')} {why}, first "
            f"{self.table.locate(int(lines.rows[unwanted.argmax()]))}."
        )
        self.warnings.append(Notice(code, message))
        return self._nonempty(lines.take(~unwanted), why)

    def _nonempty(self, lines: Lines, why: str) -> Lines:
        if not len(lines.rows):
            raise self.table.error(
                f"there are only rows {why}. Check the column of quantities, and its sign."
            )
        return lines


def _carried_on(lines: Lines, values: Floats, backwards: bool = False) -> Floats:
    """Replace each NaN by the latest value of its series, or else by the next one."""
    order = np.lexsort((lines.times, lines.series))[:: -1 if backwards else 1]
    values, series = values[order], lines.series[order]
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(order))))
    values[order] = np.where(series[latest] == series, values[latest], np.nan)
    return values


def _time_column(name: str, times: Floats, clock: Clock) -> Column:
    if clock.labels:
        return Column(name, [clock.labels[time] for time in times.tolist()])
    if clock.dated:
        return ArrayColumn(name, np.rint(times * 86400).astype(np.int64).astype("datetime64[s]"))
    return ArrayColumn(name, times)
