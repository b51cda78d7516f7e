"""A plan as a file: written with a trial in each row, and read back with their answers."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.game.labels import label_key, nearly_alike
from firstmover.game.values import Named
from firstmover.logs import Log, Reading
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.labels import plain_text
from firstmover.logs.cells.reader import Cells
from firstmover.logs.read import open_log, read_rows
from firstmover.logs.reading import Instructions
from firstmover.logs.tables.columns import Column, DerivedColumn
from firstmover.logs.tables.numerals import is_missing
from firstmover.logs.tables.spelling import fold, label
from firstmover.logs.tables.table import Table
from firstmover.results import Notice, assignments, counted
from firstmover.study.answers import known_columns, study_instructions, usable
from firstmover.study.ledger import Entry, Ledger
from firstmover.study.rows import Rows, to_rows

if TYPE_CHECKING:
    from firstmover.advice import Advice
    from firstmover.advice.results import PlanRow


class Told(NamedTuple):
    entry: Entry
    played: Named
    rows: Rows
    #: Where the file has its first answer.
    place: str


def write_trials(spec: Spec, advice: "Advice", trials: Sequence[Named], out: Any) -> None:
    """The plan, with each row's trial and with room for its answers."""
    from firstmover.advice import plan_columns, write_plan

    ids = (trial["id"] for trial in trials)
    if advice.plan is None:
        actions: Sequence[Any] = advice.actions
        columns = plan_columns(spec, replace(advice, plan=_as_rows(advice, trials[0]["context"])))
    else:
        actions, columns = [row.action for row in advice.plan], plan_columns(spec, advice)
    numbered = {_trial_header(spec): [action and next(ids) for action in actions]}
    answers = {name: [None] * len(actions) for name in spec.options or spec.responses.names}
    write_plan(out, numbered | columns | answers)


def _as_rows(advice: "Advice", context: Named) -> tuple["PlanRow", ...]:
    """The actions for one context, as a plan's rows. Only the first has a forecast."""
    from firstmover.advice.results import PlanRow

    shared = PlanRow(context, kind=advice.kind, best=advice.best, gain=advice.gain)
    return tuple(
        replace(shared, action=action, forecast=None if position else advice.forecast)
        for position, action in enumerate(advice.actions)
    )


def read_plan(
    spec: Spec, ledger: Ledger, source: Any, reading: Reading
) -> tuple[list[Told], list[Notice]]:
    """Rows are matched to trials by the column `trial`, or else by their categories."""
    how, header = study_instructions(ledger.settings, reading), _trial_header(spec)
    table = open_log(spec, source, how, "the answers", [header])
    headers = Headers(table, spec.setting_names, how.columns, {}, spec.setting_names)
    if column := headers.find(header):
        entries = _by_id(spec, ledger, column, headers, how)
    else:
        entries = _by_categories(spec, ledger, headers)
    if not entries:
        raise table.error("there is no answer in it. Check that it is the filled-in plan.")
    table, ordered = _only(table, list(entries)), list(entries.values())
    others = {name: x for name, x in how.columns.items() if name != header}
    how = usable(spec, replace(how, columns=others), table, reading)
    known, labels = known_columns(spec, [e.setting for e in ordered], [e.id for e in ordered], how)
    log = read_rows(spec, table, how, known, labels)
    told = _split(spec, log, ordered, table)
    return told, [*log.warnings, *_changed_actions(told, table), *_unanswered(ledger, told)]


def _trial_header(spec: Spec) -> str:
    taken = map(fold, (*spec.setting_names, *spec.options, *spec.responses.names))
    return "trial_id" if "trial" in taken else "trial"


def _by_id(
    spec: Spec, ledger: Ledger, column: Column, headers: Headers, how: Instructions
) -> dict[int, Entry]:
    """The trial of each row that has one."""
    table, names = headers.table, ("choice", *spec.options, *spec.responses.names)
    answers = list(filter(None, map(headers.find, names)))
    found = {}
    for row, id in enumerate(Cells(table, how).decimals.read(column)[0].tolist()):
        if id in ledger.entries:
            found[row] = ledger.entries[int(id)]
        elif not is_missing(cell := column.cell(row)) and fold(label(cell)) != fold(column.header):
            message = (
                f"the study has no trial '{label(cell):.60}'. Check that it is this study's plan."
            )
            raise table.error(message, row, column)
        elif (
            math.isnan(id)
            and is_missing(cell)
            and not all(is_missing(x.cell(row)) for x in answers)
        ):
            raise table.error(
                "this row has an answer and no trial. If it is a row of totals, delete it. If it "
                "was played outside the study, move it to a log for 'study add'.",
                row,
                column,
            )
    return found


def _by_categories(spec: Spec, ledger: Ledger, headers: Headers) -> dict[int, Entry]:
    table, context = headers.table, zip(spec.context.names, spec.context.kinds, strict=True)
    columns = {
        x: column for x, kind in context if kind == "category" and (column := headers.find(x))
    }
    if not columns:
        raise table.error(
            "there is no column 'trial' to say which trial each row answers. Fill in the file that "
            "'study ask --out FILE' wrote, or give the id of the one trial that this answers."
        )
    waiting: dict[tuple[str, ...], list[Entry]] = {}
    for entry in ledger.pending:
        key = tuple(label_key(entry.context.get(name)) for name in columns)
        waiting.setdefault(key, []).append(entry)
    found = {}
    for row in range(table.rows):
        cells = {name: plain_text(column.cell(row)) for name, column in columns.items()}
        if all(is_missing(column.cell(row)) for column in table.columns):
            continue
        matches = waiting.get(tuple(map(label_key, cells.values())), [])
        if len(matches) > 1:
            raise table.error(
                f"the trials {matches[0].id} and {matches[1].id} are both pending for "
                f"{assignments(cells)}. Say which in a column 'trial'.",
                row,
            )
        if not matches:
            name, cell = next(iter(cells.items()))
            close = nearly_alike(cell, (str(entry.context.get(name)) for entry in ledger.pending))
            hint = f"Did you mean '{close}'? " if close else ""
            raise table.error(
                f"no trial is pending for {assignments(cells)}. {hint}Correct the row, or record "
                "what was played outside the study with 'study add'.",
                row,
            )
        found[row] = matches[0]
    return found


def _only(table: Table, rows: list[int]) -> Table:
    if len(rows) == table.rows:
        return table
    columns: list[Column] = [
        DerivedColumn(column.header, column.distinct[0][rows], column.distinct[1])
        for column in table.columns
    ]
    formulas = {
        header: (min(bisect_left(rows, row), len(rows) - 1), address)
        for header, (row, address) in table.uncalculated.items()
    }
    return replace(
        table,
        columns=columns,
        rows=len(rows),
        locate=lambda row: table.locate(rows[row]),
        uncalculated=formulas,
    )


def _split(spec: Spec, log: Log, entries: list[Entry], table: Table) -> list[Told]:
    assert log.origins is not None
    stored, origins = to_rows(spec, [log], one_round=True), log.origins[np.nonzero(log.counts.T)[0]]
    if stored is None:
        raise table.error("no row has an answer. Fill in the answers, and tell it again.")
    positions: dict[int | str, list[int]] = {}
    for at, row in enumerate(origins.tolist()):
        positions.setdefault(entries[row].id, []).append(at)
    kinds = dict(zip(spec.setting_names, spec.kinds, strict=True))
    told = []
    for own in positions.values():
        row, rows = int(origins[own[0]]), stored.picked(own)
        played = {name: line[0] for name, line in rows.settings.items() if line[0] is not None}
        entry = entries[row]
        for name, asked in entry.context.items():
            others = [x for x in rows.settings.get(name, ()) if x is not None and x != asked]
            if kinds.get(name) == "category" and {*map(label_key, others)} - {label_key(asked)}:
                raise table.error(
                    f"trial {entry.id} is for {name}={asked}, but this row has {name}={others[0]}. "
                    "If a column was sorted alone, start again from the plan as it was written.",
                    row,
                )
        told.append(Told(entry, played, rows, table.place(row)))
    return told


def _changed_actions(told: list[Told], table: Table) -> list[Notice]:
    def differs(played: Any, asked: Any) -> bool:
        numbers = not isinstance(played, str) and not isinstance(asked, str)
        return not math.isclose(played, asked, rel_tol=1e-9) if numbers else played != asked

    changed = [
        f"trial {each.entry.id} has {assignments({name: each.played[name]})}"
        for each in told
        for name, asked in each.entry.action.items()
        if name in each.played and differs(each.played[name], asked)
    ]
    if not changed:
        return []
    message = (
        f"{table.source} differs from the advice in {counted(len(changed), 'action')}, and was "
        f"taken to say what was played: {'; '.join(changed[:3])}{'; …' * (len(changed) > 3)}."
    )
    return [Notice("action_changed", message)]


def _unanswered(ledger: Ledger, told: list[Told]) -> list[Notice]:
    plans, answered = {each.entry.plan for each in told}, {each.entry.id for each in told}
    left = [e.id for e in ledger.pending if e.plan and e.plan in plans and e.id not in answered]
    if not left:
        return []
    message = (
        f"{counted(len(left), 'trial')} of this plan got no answer, and will stay pending: "
        f"{', '.join(map(str, left[:8]))}{', …' * (len(left) > 8)}. Tell them later, or withdraw "
        "them with 'study void'."
    )
    return [Notice("unanswered_trials", message)]
