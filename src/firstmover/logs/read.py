"""The ways in: a log for a game, a table of contexts, and a plain table of numbers."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, Unpack

import numpy as np

from firstmover.errors import ArgumentError, LogError, suggestion
from firstmover.game import Spec
from firstmover.game.place import Place
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.reader import Cells
from firstmover.logs.cells.variables import EXPECTED, Labels, Variables
from firstmover.logs.checks.sales import check_sales
from firstmover.logs.checks.unread import unread_columns
from firstmover.logs.formats.sources import open_table, without
from firstmover.logs.layouts.long import read_long
from firstmover.logs.layouts.long_roles import ROLES, find_roles, stems
from firstmover.logs.layouts.wide import read_wide
from firstmover.logs.log import Log
from firstmover.logs.reading import Instructions, Reading, instructions
from firstmover.logs.sales.preparation import prepared, with_made_columns
from firstmover.logs.sales.summary import summarised
from firstmover.logs.standing import applicable, standing_decimal
from firstmover.logs.tables.columns import Floats
from firstmover.logs.tables.spelling import fold
from firstmover.logs.tables.table import Table, Vocabulary
from firstmover.results import Notice


def read_log(
    spec: Spec, log: Any, *, cluster: str | None = None, **reading: Unpack[Reading]
) -> Log:
    """Check a path, "-" for standard input, a DataFrame or a list of dicts against a game."""
    if isinstance(log, Log):
        return log
    how = instructions(reading, cluster, spec.reading)
    return read_rows(spec, *open_log(spec, log, how, "the log"))


def open_log(
    spec: Spec, log: Any, how: Instructions, noun: str, also: Sequence[str] = ()
) -> tuple[Table, Instructions]:
    """Open a table, sum its lines if `how` says so, and say how to read what results.

    `also` are further headers that it may have.
    """
    allowed = [*_own_names(spec), *_long_names(spec), *_switches(spec), *how.named, *also]
    for name, header in how.columns.items():
        if name in (*allowed, "set_by"):
            continue
        message = (
            f"the game reads no column '{name}'. The game's name goes first, then the log's "
            f"header. {suggestion(name, allowed)}"
        )
        if name not in how.standing_columns:
            raise ArgumentError(f"--column {name}={header}: {message}")
        if name in spec.reading.get("columns", ()):
            raise (Place(spec.source) / "log" / "columns").error(message)
    table = open_table(log, _vocabulary(spec, how, also), noun, how)
    table, how = applicable(spec, with_made_columns(spec, table, how), how)
    return summarised(spec, prepared(without(table, how.missing), how), how, also)


@np.errstate(all="ignore")
def read_rows(
    spec: Spec,
    table: Table,
    how: Instructions,
    known: Mapping[str, Any] | None = None,
    labels: Labels | None = None,
) -> Log:
    """For the answers to a study's trials, `known` stands in for the columns that they lack.

    It holds one value for all rows or one for each, and its categories are codes of `labels`.
    """
    cells = Cells(table, how)
    variables = Variables(spec, cells, labels)
    if not table.rows:
        return _empty(spec, table, how, variables)
    names = _own_names(spec)
    own = {*spec.setting_names, *spec.responses.names}
    headers = Headers(table, set(names), how.columns, known or {}, own)
    if roles := find_roles(spec, headers) if spec.options else None:
        log = read_long(spec, roles, headers, cells, variables)
    elif unused := set(how.columns) & set(_long_names(spec)) - {
        *names,
        *how.named,
        *how.standing_columns,
    }:
        raise table.error(
            f"--column {min(unused)}=… is for a log with a row per option, and this does not look "
            "like one. If it is, name its columns with --column id=HEADER, --column alt=HEADER "
            "and --column chosen=HEADER."
        )
    else:
        log = read_wide(spec, headers, cells, variables)
    log = replace(log, source=table.source, trading_days=how.trading_days, past=how.past)
    counted = bool(how.total or headers.find("count"))
    unread = unread_columns(spec, log, cells, bool(roles), counted)
    odd = [] if roles else check_sales(spec, log, cells, counted)
    return replace(log, warnings=(*cells.warnings, *_encoding_doubt(log, table), *unread, *odd))


def read_contexts(
    spec: Spec,
    source: Any,
    labels: Labels | None = None,
    with_actions: bool = False,
    **reading: Unpack[Reading],
) -> tuple[dict[str, Floats], dict[str, tuple[str, ...]]]:
    """The columns that a table has for the context, and `labels` with its new ones after them.

    Of the log's `reading`, it follows what can hold for a second file too.
    """
    how = replace(instructions(reading, standing=spec.reading), skip_incomplete=None)
    first = 0 if with_actions else len(spec.actions.names)
    names = spec.setting_names[first:]
    words = [*names, *(how.columns[name] for name in names if name in how.columns)]
    table = open_table(source, Vocabulary(words, (), chain(*(labels or {}).values())), "the table")
    how = replace(how, decimal=standing_decimal(table, how))
    headers, cells = Headers(table, set(names), {}, {}), Cells(table, how)
    variables = Variables(spec, cells, labels)
    settings = np.full((len(spec.setting_names), table.rows), np.nan)
    found = {}
    for element, name in enumerate(names, start=first):
        if column := headers.called(how.columns.get(name, name), True) or headers.find(name):
            settings[element] = variables.read(element, column, strict=True)
            # A plan's own file leaves a date empty if nothing reads it and nobody gave it.
            if spec.uses[element] or variables.kinds[element] != "date":
                cells.require(column, settings[element], EXPECTED[variables.kinds[element]])
            found[name] = element
    settings = settings[:, _filled_rows(headers, cells, names, [] if found else names)]
    all_labels = variables.settle(settings)
    return {name: settings[element] for name, element in found.items()}, all_labels


def read_table(
    source: Any, names: Sequence[str], required: Collection[str] | bool = True
) -> dict[str, Floats]:
    """The columns of numbers that a table has for `names`; it must have the `required` ones."""
    table = open_table(source, Vocabulary(names), "the table")
    if isinstance(required, bool):
        required = names if required else ()
    headers, cells = Headers(table, set(names), {}, {}), Cells(table, Instructions())
    found = {name: column for name in names if (column := headers.find(name))}
    missing = [name for name in required if name not in found] or ([] if found else names)
    values = {name: cells.numbers(column) for name, column in found.items()}
    kept = _filled_rows(headers, cells, names, missing)
    return {name: column[kept] for name, column in values.items()}


def _filled_rows(
    headers: Headers, cells: Cells, names: Sequence[str], missing: Sequence[str]
) -> np.ndarray:
    table = cells.table
    if table.rows and missing:
        hint = headers.nearest(missing[0])
        raise table.error(f"there is no column '{missing[0]}'. {hint}Add it, with that header.")
    kept, _ = cells.settle()
    if not kept.any():
        raise table.error(
            f"there are no rows. Add some, under a header of {', '.join(names[:12])}."
        )
    return kept


def _own_names(spec: Spec) -> list[str]:
    answers = ("choice", *spec.options) if spec.options else spec.responses.names
    return [*spec.setting_names, *answers, "count", "round"]


def _switches(spec: Spec) -> list[str]:
    return [f"avail_{option}" for option in spec.options]


def _long_names(spec: Spec) -> list[str]:
    if not spec.options:
        return []
    elements = range(len(spec.setting_names))
    return [*ROLES, *{stem: None for element in elements for stem, _ in stems(spec, element)}]


def _vocabulary(spec: Spec, how: Instructions, also: Sequence[str] = ()) -> Vocabulary:
    names = [name for name in _own_names(spec) if name not in spec.options]
    usual = chain(*ROLES.values()) if spec.options else ()
    given = [*how.columns.values(), *how.named, *also, *filter(None, [how.revenue, how.cost])]
    parts = [part for header in given for part in header.split("+")]
    options = [how.columns.get(option, option) for option in spec.options]
    words = [*names, *_long_names(spec), *usual, *given, *parts]
    return Vocabulary(words, options, chain(*spec.labels.values()))


def _encoding_doubt(log: Log, table: Table) -> list[Notice]:
    """Only labels can be garbled, so a guess of the encoding matters only if some were read."""
    read = chain(*log.labels.values(), log.round_labels, log.cluster_labels, log.panel_labels)
    if not table.encodings or not (example := next((x for x in read if not x.isascii()), None)):
        return []
    taken, rival = table.encodings
    message = (
        f"{table.source} is not in UTF-8, and its few letters do not settle its encoding. It was "
        f"read as {taken}, which gives labels such as '{example}'. If that is garbled, name the "
        f"right one, as in --encoding {rival}."
    )
    return [Notice("guessed_encoding", message)]


def _empty(spec: Spec, table: Table, how: Instructions, variables: Variables) -> Log:
    header = [column.header for column in table.columns]
    # One line that is not a header may be an answer, or the wrong file.
    if table.is_file and any(map(fold, header)) and not _vocabulary(spec, how).score(header):
        expected = ", ".join([*spec.setting_names, *(spec.responses.names or ["choice"])][:12])
        raise LogError(f"{table.source}: found no header. The first line should name {expected}.")
    none, warnings = np.zeros(0, dtype=np.int64), table.warnings
    if table.is_file and not any(map(fold, header)):
        message = f"{table.source} is empty, without even a header. If an export failed, repeat it."
        warnings += (Notice("empty_log", message),)
    settings = np.zeros((len(spec.setting_names), 0))
    return Log(
        settings=settings,
        responses=np.zeros((1, len(spec.responses.names) or 1, 0)),
        counts=np.zeros((1, 0)),
        rounds=none,
        clusters=None if how.cluster is None else none,
        panels=None if how.panel is None else none,
        labels=variables.settle(settings),
        warnings=warnings,
        source=table.source,
    )
