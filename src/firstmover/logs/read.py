"""The two ways in: a log for a game, and a plain table of numbers."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from firstmover.errors import ArgumentError, LogError, suggestion
from firstmover.game import Spec
from firstmover.logs.cells import Cells
from firstmover.logs.columns import Floats
from firstmover.logs.headers import Headers
from firstmover.logs.log import Log
from firstmover.logs.long import read_long
from firstmover.logs.long_roles import ROLES, find_roles, stems
from firstmover.logs.sources import open_table
from firstmover.logs.spelling import fold
from firstmover.logs.table import Table, Vocabulary
from firstmover.logs.wide import read_wide
from firstmover.results import Notice


class Reading(TypedDict, total=False):
    """How to read a log. Each key is also a flag."""

    #: The log's header for each of the game's names that it calls otherwise.
    columns: Mapping[str, str] | None
    #: Leave out, and count, the rows in which a needed cell is empty.
    skip_incomplete: bool
    #: "." or ",", where the log's own numbers do not show it.
    decimal: str | None
    encoding: str | None
    #: The sheet of an xlsx workbook.
    sheet: str | None


def read_log(
    spec: Spec,
    log: Any,
    *,
    cluster: str | None = None,
    columns: Mapping[str, str] | None = None,
    skip_incomplete: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    known: Mapping[str, Any] | None = None,
) -> Log:
    """Check a path, "-" for standard input, a DataFrame or a list of dicts against a game.

    For the answers to one trial, `known` stands in for the columns of its setting and cluster.
    """
    if isinstance(log, Log):
        return log
    if cluster is not None and not isinstance(cluster, str):
        raise ArgumentError(
            f"--cluster takes the name of a column, not a {type(cluster).__name__}."
        )
    answers = ("choice",) if spec.options else spec.responses.names
    names = [*spec.setting_names, *answers, "count", "round"]
    in_long = _long_names(spec)
    mapping = _mapping(columns, [*names, *spec.options, *in_long, *filter(None, [cluster])])
    usual = [header for role in ROLES.values() for header in role] if spec.options else []
    words = [*names, *in_long, *usual, *mapping.values()]
    vocabulary = Vocabulary(words, [mapping.get(option, option) for option in spec.options])
    table = open_table(log, vocabulary, "the answer" if known else "the log", encoding, sheet)
    if not table.rows:
        return _empty(spec, table, vocabulary, cluster)
    headers = Headers(table, {*names, *spec.options}, mapping, known or {})
    cells = Cells(table, decimal, bool(skip_incomplete))
    if spec.options and (roles := find_roles(spec, headers)):
        return read_long(spec, roles, headers, cells, cluster)
    if unused := [name for name in mapping if name not in {*names, *spec.options, cluster}]:
        raise table.error(
            f"--column {unused[0]}=… is for a log with a row per option, and this does not look "
            "like one. If it is, name its columns with --column id=HEADER, --column alt=HEADER "
            "and --column chosen=HEADER."
        )
    return read_wide(spec, headers, cells, cluster)


def read_table(
    source: Any, names: Sequence[str], required: Collection[str] | bool = True
) -> dict[str, Floats]:
    """The columns of numbers that a table has for `names`; it must have the `required` ones."""
    table = open_table(source, Vocabulary(names), "the table")
    if isinstance(required, bool):
        required = names if required else ()
    headers, cells = Headers(table, set(names), {}, {}), Cells(table, None, None)
    found = {name: column for name in names if (column := headers.find(name))}
    missing = [name for name in required if name not in found] or ([] if found else names)
    if table.rows and missing:
        hint = headers.nearest(missing[0])
        raise table.error(f"there is no column '{missing[0]}'. {hint}Add it, with that header.")
    values = {name: cells.numbers(column) for name, column in found.items()}
    kept, _ = cells.settle()
    if not kept.any():
        raise table.error(
            f"there are no rows. Add some, under a header of {', '.join(names[:12])}."
        )
    return {name: column[kept] for name, column in values.items()}


def _long_names(spec: Spec) -> list[str]:
    if not spec.options:
        return []
    elements = range(len(spec.setting_names))
    return [*ROLES, *{stem: None for element in elements for stem, _ in stems(spec, element)}]


def _mapping(columns: Any, known: list[str]) -> dict[str, str]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise ArgumentError("columns must map the game's names to the log's, as {'price': 'Cost'}.")
    for name in columns:
        if name not in known:
            raise ArgumentError(
                f"--column {name}={columns[name]}: the game reads no column '{name}'. The game's "
                f"name goes first, then the log's header. {suggestion(name, known)}"
            )
    return {name: str(header) for name, header in columns.items()}


def _empty(spec: Spec, table: Table, vocabulary: Vocabulary, cluster: str | None) -> Log:
    header = [column.header for column in table.columns]
    # One line that is not a header may be an answer, or the wrong file.
    if table.is_file and any(map(fold, header)) and not vocabulary.score(header):
        expected = ", ".join([*spec.setting_names, *(spec.responses.names or ["choice"])][:12])
        raise LogError(f"{table.source}: found no header. The first line should name {expected}.")
    none, warnings = np.zeros(0, dtype=np.int64), table.warnings
    if table.is_file and not any(map(fold, header)):
        message = f"{table.source} is empty, without even a header. If an export failed, repeat it."
        warnings += (Notice("empty_log", message),)
    return Log(
        settings=np.zeros((len(spec.setting_names), 0)),
        responses=np.zeros((1, len(spec.responses.names) or 1, 0)),
        counts=np.zeros((1, 0)),
        rounds=none,
        clusters=None if cluster is None else none,
        warnings=warnings,
        source=table.source,
    )
