"""A plan as a file: written with a trial in each row, and read back with their answers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from firstmover.errors import FirstmoverError
from firstmover.game import Spec
from firstmover.game.calendar.written_dates import iso
from firstmover.game.labels import label_key
from firstmover.game.values import Named
from firstmover.logs import Log, Reading
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.reader import Cells
from firstmover.logs.read import open_log, read_rows
from firstmover.logs.reading import Instructions
from firstmover.logs.sales.lines import SHOPS
from firstmover.logs.tables.columns import Column
from firstmover.logs.tables.numerals import is_missing
from firstmover.logs.tables.spelling import fold, label
from firstmover.logs.tables.table import Table
from firstmover.results import Notice, assignments, counted
from firstmover.study.answers import known_columns, study_instructions
from firstmover.study.ledger import Entry, Ledger
from firstmover.study.matching import Export, Matches
from firstmover.study.rows import Rows, to_rows

if TYPE_CHECKING:
    from firstmover.advice import Advice
    from firstmover.advice.plan_files import Draft
    from firstmover.advice.results import PlanRow


class Told(NamedTuple):
    entry: Entry
    played: Named
    rows: Rows
    #: Where the file has its first answer.
    place: str


def draft_trials(
    spec: Spec,
    advice: "Advice",
    trials: Sequence[Named],
    out: Any,
    recorded: Callable[[Path], bool],
) -> "Draft":
    """Write the plan beside its file, with each row's trial and with room for its answers."""
    from firstmover.advice import plan_columns
    from firstmover.advice.plan_files import Draft

    ids = (trial["id"] for trial in trials)
    if advice.plan is None:
        actions: Sequence[Any] = advice.actions
        columns = plan_columns(spec, replace(advice, plan=_as_rows(advice, trials[0]["context"])))
    else:
        actions, columns = [row.action for row in advice.plan], plan_columns(spec, advice)
    numbered = {trial_header(spec): [action and next(ids) for action in actions]}
    answers = {name: [None] * len(actions) for name in spec.options or spec.responses.names}
    set_by = dict([columns.popitem()])
    return Draft(out, numbered | columns | answers | set_by, recorded)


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
    header = trial_header(spec)
    how = study_instructions(spec, ledger, reading)
    table, how = open_log(spec, source, how, "the answers", [header])
    headers = Headers(table, spec.setting_names, how.columns, {}, spec.setting_names)
    if column := headers.find(header):
        found = Matches(_by_id(spec, ledger, column, headers, how), [])
    else:
        found = Export(spec, ledger, headers, how).matches()
    if not found.trials:
        raise table.error("there is no answer in it. Check that it is the filled-in plan.")
    how = replace(how, columns={name: x for name, x in how.columns.items() if name != header})
    told, warnings = _read(spec, table.take(list(found.trials)), list(found.trials.values()), how)
    warnings += found.warnings
    if how.fills and not column and (unsold := _unsold(spec, ledger, told)):
        told += _read(spec, _zeros(spec, table, len(unsold), found.day), unsold, _plain(how))[0]
    return told, [*warnings, *_changed_actions(told, table), *_unanswered(ledger, told)]


def is_recorded(spec: Spec, ledger: Ledger, path: Path) -> bool:
    """Tell whether the study has every answer in a plan's file."""
    try:
        told, warnings = read_plan(spec, ledger, path, {"skip_incomplete": True})
    except FirstmoverError:
        return False
    # A skipped row may hold a part of an answer.
    return not any(notice.code == "skipped_rows" for notice in warnings) and all(
        any(_answers(each.rows) == _answers(rows) for rows in each.entry.answers) for each in told
    )


def _answers(rows: Rows) -> tuple[Any, ...]:
    return rows.responses, rows.counts


def _read(
    spec: Spec, table: Table, entries: list[Entry], how: Instructions
) -> tuple[list[Told], list[Notice]]:
    """Read a table whose rows answer these trials, in order."""
    known, labels = known_columns(spec, [e.setting for e in entries], [e.id for e in entries], how)
    log = read_rows(spec, table, how, known, labels)
    return _split(spec, log, entries, table), list(log.warnings)


def _unsold(spec: Spec, ledger: Ledger, told: list[Told]) -> list[Entry]:
    """List the trials of these plans that have no row, though their shop has some."""
    keys = list(spec.context.codes)
    shops = [name for name in keys if name.lower() in SHOPS and len(keys) > 1]

    def shop(entry: Entry) -> tuple[Any, ...]:
        return entry.round, *(entry.context.get(name) for name in shops)

    answered, selling = {each.entry.id for each in told}, {shop(each.entry) for each in told}
    return [x for x in ledger.pending if x.id not in answered and shop(x) in selling]


def _zeros(spec: Spec, table: Table, rows: int, day: float) -> Table:
    """Make a table of trials that sold nothing."""
    columns = [Column(name, [0] * rows) for name in spec.responses.names]
    if spec.kinds.count("date") == 1 and not math.isnan(day):
        columns.append(Column(spec.setting_names[spec.kinds.index("date")], [iso(day)] * rows))
    return Table(table.source, columns, rows, lambda row: "a trial that has no row")


def _plain(how: Instructions) -> Instructions:
    return Instructions(cluster=how.cluster, answers_trials=True)


def trial_header(spec: Spec) -> str:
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
        for name, asked in (each.entry.action | each.entry.override).items()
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
