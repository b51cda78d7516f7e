"""The layout of xlogit and mlogit: a row for each option in each choice situation."""

from collections.abc import Iterator

import numpy as np

from firstmover.game import Spec
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.labels import OptionNames
from firstmover.logs.cells.reader import Cells
from firstmover.logs.cells.variables import EXPECTED, Variables
from firstmover.logs.layouts.grouping import Grouping
from firstmover.logs.layouts.long_roles import Roles, origin
from firstmover.logs.layouts.settings import (
    available,
    check_chosen,
    every_option,
    excuse_gaps,
    fill_absent,
)
from firstmover.logs.layouts.tallies import Total, count_columns, part_of
from firstmover.logs.log import Log, renumbered
from firstmover.logs.tables.columns import Codes, Column, Floats, Mask
from firstmover.logs.tables.spelling import quoted
from firstmover.logs.tables.table import Table


class Situations:
    """The rows that are kept, arranged by situation and option."""

    def __init__(
        self, spec: Spec, table: Table, roles: Roles, rows: Codes, ids: Codes, alts: Codes
    ) -> None:
        self.table, self.id_column, self.rows = table, roles.id, rows
        self.ids, _ = renumbered(ids[rows])
        self.count = int(self.ids.max(initial=-1)) + 1
        #: (options, situations): the table's row, or -1.
        self.grid = np.full((len(spec.options), self.count), -1)
        self.grid[alts[rows], self.ids] = rows
        self.present = self.grid >= 0
        #: The option that has no rows because it is whatever the others leave.
        self.rowless: int | None = None
        self.first = np.where(self.present, self.grid, table.rows).min(axis=0)
        if (twice := self.grid[alts[rows], self.ids] != rows).any():
            at = int(twice.argmax())
            raise self.error(
                f"has more than one row for '{spec.options[alts[rows[at]]]}'. Remove the repeat, "
                "or name the column that tells choice situations apart with --column id=HEADER.",
                self.ids[at],
            )

    def by_option(self, values: Floats, absent: float = np.nan) -> Floats:
        return np.where(self.present, values[self.grid], absent)

    def shared(self, column: Column, values: Floats, remedy: str) -> Floats:
        """One value for each situation, from a column that must not vary within one."""
        spread = self.by_option(values)
        least, most = np.fmin.reduce(spread), np.fmax.reduce(spread)
        if (least < most).any():
            message = f"has different values of {quoted(column.header)} in its rows. {remedy}"
            raise self.error(message, int((least < most).argmax()))
        return least

    def error(self, message: str, situation: int) -> Exception:
        row = int(self.first[situation])
        name = f"{self.id_column.header.strip()} {quoted(self.id_column.cell(row))}"
        return self.table.error(f"the choice situation with {name} {message}", row)


def read_long(
    spec: Spec, roles: Roles, headers: Headers, cells: Cells, variables: Variables
) -> Log:
    table, (count, in_all) = cells.table, count_columns(headers, cells)
    cells.decimals.whole = list(filter(None, [in_all or count]))
    names = OptionNames(spec.options, table.is_file)
    alts = cells.options(roles.alt, names)
    ids, _ = cells.groups(roles.id, "choice situation")
    total = Total(in_all, cells.counts(in_all)) if in_all else None
    repeats, slack = _repeats(count, total, cells)
    origins = [origin(spec, element, headers) for element in range(len(spec.setting_names))]
    values: dict[Column, Floats] = {}
    for element in np.argsort(~spec.follower_uses, kind="stable").tolist():
        if (column := origins[element][0]) and column not in values:
            read = variables.read(element, column, spec.uses[element])
            values[column] = np.broadcast_to(read, table.rows)
    # A column that the game reads means what the game says.
    switches = cells.switches(roles.avail) if roles.avail and roles.avail not in values else None
    marks = _marks(roles, cells, names, alts, switches)
    grouping = Grouping(headers, cells, variables)
    kept, skipped = cells.settle()
    grouping.settle(kept)
    # One incomplete row spoils its whole situation; the first pass finds those with gaps.
    spoiled = np.isin(ids, ids[skipped])
    unmarked = kept & ~spoiled
    if marks is not None:
        unmarked &= ~np.isin(ids, ids[kept & (marks > 0)], kind="table")
    has_rest = bool(total) if marks is None else unmarked.any()
    gets_rest = _gets_rest(spec, alts[kept]) if has_rest else None
    if gets_rest is not None and marks is not None and roles.names_the_choice:
        assert roles.chosen is not None
        gets_rest = gets_rest if (names.codes(roles.chosen)[unmarked] == gets_rest).all() else None

    while True:
        found = Situations(spec, table, roles, np.flatnonzero(kept & ~spoiled), ids, alts)
        found.rowless = gets_rest
        settings, absent = _settings(spec, found, origins, values)
        offered = None if switches is None else found.by_option(switches, 1.0) != 0
        if not found.count:
            break
        before = len(cells.warnings)
        fill_absent(spec, absent, settings, headers, cells, found.first)
        incomplete = np.zeros(found.count, dtype=bool)
        for where, error in _gaps(spec, found, settings, offered, origins, cells):
            if not cells.how.skip_incomplete:
                raise error
            incomplete |= where
        if not incomplete.any():
            break
        del cells.warnings[before:]
        spoiled[found.rows[incomplete[found.ids]]] = True
    cells.report_skipped(skipped | (kept & spoiled))

    if marks is None:
        responses, counts = every_option(spec, found.count), found.by_option(repeats, 0.0)
        if total:
            _add_rest(found, counts, total, found.by_option(slack, 0.0).sum(axis=0))
    else:
        chosen = _chosen(found, marks)
        responses = chosen.astype(float)[None, None]
        rows = found.grid[chosen, np.arange(found.count)]
        counts = repeats[np.where(rows < 0, found.first, rows)][None]

    def fail(message: str, situation: int) -> Exception:
        return table.error(message, found.first[situation])

    check_chosen(spec, settings, offered, responses[:, 0], counts, fail)
    for column, codes in grouping.read.values():
        found.shared(column, codes.astype(float), "Give them all the same.")
    return Log(
        settings,
        responses,
        counts,
        labels=variables.settle(settings),
        available=None if offered is None or offered.all() else offered,
        **grouping.fields(found.first, counts),
    )


def _repeats(count: Column | None, total: Total | None, cells: Cells) -> tuple[Floats, Floats]:
    """How many followers each row stands for, and how far rounding may have moved that."""
    slack: Floats | float = 0.0
    if count and total:
        repeats, slack = part_of(count, cells, total)
    elif count:
        repeats = cells.counts(count)
    else:
        repeats = total.values if total else np.ones(cells.table.rows)
    return repeats, np.broadcast_to(slack, repeats.shape)


def _gets_rest(spec: Spec, alts: Codes) -> int | None:
    rowless = np.flatnonzero(np.bincount(alts, minlength=len(spec.options)) == 0)
    return int(rowless[0]) if len(rowless) == 1 else None


def _add_rest(found: Situations, counts: Floats, total: Total, allowed: Floats) -> None:
    totals = found.shared(total.column, total.values, "Give them all the same.")
    rest = totals - counts.sum(axis=0)
    wrong = np.abs(rest) > allowed if found.rowless is None else rest < -allowed
    for at in np.flatnonzero(wrong)[:1].tolist():
        message = f"has a total of {totals[at]:g}, but counts that sum to {counts[:, at].sum():g}."
        raise found.error(f"{message} Correct them, or check --total.", at)
    if found.rowless is not None:
        counts[found.rowless] = np.maximum(rest, 0)


def _marks(
    roles: Roles, cells: Cells, names: OptionNames, alts: Codes, switches: Floats | None
) -> Floats | None:
    """1 in each row whose option was chosen; None if the rows hold counts instead."""
    if roles.chosen is None:
        return None
    if roles.names_the_choice:
        return (cells.options(roles.chosen, names) == alts).astype(float)
    expected = "1 for the option chosen and 0 for the others"
    marks = cells.numbers(roles.chosen, expected, needed=False)
    cells.refuse(roles.chosen, ~np.isin(marks, (0, 1)) & ~np.isnan(marks), expected)
    if switches is not None:
        marks = np.where((switches == 0) & np.isnan(marks), 0, marks)
    cells.require(roles.chosen, marks, expected)
    return marks


def _chosen(found: Situations, marks: Floats) -> Codes:
    spread = found.by_option(marks, 0.0)
    if found.rowless is not None:
        spread[found.rowless] = ~spread.any(axis=0)
    totals = spread.sum(axis=0)
    if (totals != 1).any():
        at = int((totals != 1).argmax())
        none = " If nothing was chosen, give the game one more option, which needs no rows."
        remedy = f"Mark exactly one as chosen.{none * (not totals[at])}"
        raise found.error(f"has {totals[at]:g} chosen rows. {remedy}", at)
    return spread.argmax(axis=0)


Origins = list[tuple[Column | None, int | None]]


def _settings(
    spec: Spec, found: Situations, origins: Origins, values: dict[Column, Floats]
) -> tuple[Floats, list[int]]:
    """The settings, and the elements for which the table has nothing."""
    settings = np.full((len(origins), found.count), np.nan)
    absent = []
    for element, (column, option) in enumerate(origins):
        name, is_switch = spec.setting_names[element], spec.available_uses[element]
        if column and option is not None:
            read = values[column][found.grid[option]]
            settings[element] = np.where(found.present[option], read, 0.0 if is_switch else np.nan)
        elif column and spec.follower_uses[element]:
            remedy = (
                "If it belongs to one option, say which, as in "
                f"--column {name}={column.header.strip()}_{spec.options[0]}."
            )
            settings[element] = found.shared(column, values[column], remedy)
        elif column:
            spread = found.by_option(values[column])
            least = np.fmin.reduce(spread)
            settings[element] = np.where(least == np.fmax.reduce(spread), least, np.nan)
        elif option is not None and _is_presence(spec, element, option):
            settings[element] = found.present[option] | (option == found.rowless)
        else:
            absent.append(element)
    return settings, absent


def _is_presence(spec: Spec, element: int, option: int) -> bool:
    """Whether this element only switches its option on and off, so that having a row tells it."""
    if not spec.available_uses[element] or spec.readers(element).any():
        return False
    probes = np.ones((len(spec.setting_names), 2))
    probes[element, 0] = 0
    return available(spec, probes)[option].tolist() == [False, True]


def _gaps(
    spec: Spec,
    found: Situations,
    settings: Floats,
    offered: Mask | None,
    origins: Origins,
    cells: Cells,
) -> Iterator[tuple[Mask, Exception]]:
    """Each way in which situations are incomplete, with the error for the first of them."""

    def skip(where: Mask) -> str:
        few = cells.may_skip(int(where.sum()), found.count)
        return ", or leave such situations out with --skip-incomplete." if few else "."

    lacking = available(spec, settings) & ~found.present
    if found.rowless is not None:
        lacking[found.rowless] = False
    if lacking.any():
        where = np.asarray(lacking.any(axis=0))
        at = int(where.argmax())
        option = spec.options[lacking[:, at].argmax()]
        message = (
            f"has no row for '{option}', which the game says was available. Add the row (with 0 in "
            "a column 'avail' if it was not on offer), say in the game's follower.available when "
            f"it is on offer{skip(where)}"
        )
        yield where, found.error(message, at)
    for element, where in excuse_gaps(spec, settings, offered).items():
        (column, index), at = origins[element], int(where.argmax())
        row = found.first[at] if index is None else max(found.grid[index, at], found.first[at])
        expected = EXPECTED[spec.kinds[element]]
        message = (
            f"expected {expected} for '{spec.setting_names[element]}', but found none. Fill it in"
        )
        yield where, found.table.error(f"{message}{skip(where)}", int(row), column)
