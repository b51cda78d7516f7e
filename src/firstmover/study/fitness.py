"""Whether answers fit a game. One that does not would stop every later fit."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain, compress, product
from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.logs.layouts.responses import first_impossible
from firstmover.logs.layouts.settings import available, blocks
from firstmover.results import assignments
from firstmover.study.arguments import moving
from firstmover.study.ledger import Entry, Ledger
from firstmover.study.rows import Rows, joined, named_settings
from firstmover.study.standing import standing


def impossible(spec: Spec, log: Log) -> Iterator[tuple[int, str]]:
    """Rows that the game rules out, each with the reason. The log has one slot."""
    answers, formulas = log.responses[0], spec.formulas
    for name, line, low, high in zip(
        spec.responses.names, answers, spec.responses.low, spec.responses.high, strict=False
    ):
        for row in np.flatnonzero((line < low) | (line > high))[:1]:
            yield row, f"{assignments({name: line[row]})} is outside {low:g} to {high:g}"
    if fault := first_impossible(spec, log.settings, answers):
        yield fault.row, fault.message.split(". ")[0]
    for block in blocks(spec, spec.program.follower_cost, log.rows):
        settings, start = spec.padded(log.settings[:, block]), spec.parameters.start
        if spec.options:
            chosen, offered = answers[:, block].astype(np.intp), available(spec, settings)
            offered = offered if log.available is None else offered & log.available[:, block]
            for row in np.flatnonzero(~np.take_along_axis(offered, chosen, axis=0)[0])[:1]:
                option = spec.options[chosen[0, row]]
                yield block.start + row, f"'{option}' was chosen and is not available"
            costs = formulas.follower_cost(settings, start)
            finite = np.isfinite(np.take_along_axis(costs, chosen, axis=0)[0])
            finite &= ~(offered & ~(costs > -np.inf)).any(axis=0)
        else:
            finite = np.isfinite(formulas.follower_cost(settings, start, answers[:, block]))
        for row in block.start + np.flatnonzero(~finite)[:1]:
            used = np.flatnonzero(spec.follower_uses)[:6]
            named = list(named_settings(spec, log, [row]).items())
            where = {named[at][0]: named[at][1][0] for at in used}
            where |= dict(zip(spec.responses.names[:6], answers[:, row], strict=False))
            yield row, f"the follower has no finite cost at {assignments(where)}"


def misfit(spec: Spec, ledger: Ledger, defaults: Mapping[str, Any]) -> str | None:
    """Why the history does not fit a game. `defaults` are for the context that it adds."""
    return next(_misfits(spec, ledger, defaults), None)


def _misfits(spec: Spec, ledger: Ledger, defaults: Mapping[str, Any]) -> Iterator[str]:
    # Only the first is ever taken, so each check may rest on those before it.
    needed, used = (
        [name for name in compress(spec.setting_names, read) if name not in moving(spec)]
        for read in (spec.follower_uses, spec.uses)
    )
    for entry, name in product(ledger.pending, [*spec.actions.names, *used]):
        if not any(name in known for known in (entry.action, entry.context, defaults)):
            yield f"{entry.name}, which is pending, has no '{name}'"
    for entry in ledger.pending:
        yield from _of_another_kind(spec, entry, {x: [y] for x, y in entry.setting.items()})
    if len(decisions := ledger.decisions):
        made = {name: column.values for name, column in decisions.settings.items()}
        for name in {*spec.actions.names, *used}:
            if name not in made and name not in defaults:
                yield f"the decisions have no '{name}'"
        yield from _of_another_kind(spec, Entry("a decision"), made)
    entries, groups = standing(spec, ledger, len(decisions)), []
    for entry in entries:
        groups.append([Rows(rows.stored | {"settings": rows.settings}) for rows in entry.answers])
        for rows in groups[-1]:
            rows.fill(defaults)
            yield from _unnamed(spec, entry, rows, needed)
            yield from _of_another_kind(spec, entry, rows.settings)
    log = joined(spec, list(chain.from_iterable(groups)))
    ends = np.cumsum([sum(map(len, group)) for group in groups])
    for row, reason in chain(impossible(spec, log), _new_options(spec, ledger, log)):
        yield f"in {entries[np.searchsorted(ends, row, side='right')].name}, {reason}"


def _unnamed(spec: Spec, entry: Entry, rows: Rows, needed: list[str]) -> Iterator[str]:
    for name in needed:
        if None in rows.settings.get(name, [None]):
            yield f"{entry.name} has no value for '{name}'"
    for name in spec.responses.names or ["choice"]:
        if name not in rows.responses:
            yield f"the answers in {entry.name} have no '{name}'"
    for option in sorted(set(rows.responses.get("choice", ())) - set(spec.options)):
        yield f"'{option}' was chosen in {entry.name}, and is not an option in this game"


def _of_another_kind(spec: Spec, entry: Entry, settings: Mapping[str, list[Any]]) -> Iterator[str]:
    """Values that a changed variable no longer takes, such as a level that was removed."""
    for element, name in enumerate(spec.setting_names):
        kind, variable = spec.kinds[element], spec.variable_of(element)
        codes = {**spec.actions.codes, **spec.context.codes}.get(variable)
        for value in dict.fromkeys(settings.get(name, ())).keys() - {None}:
            if codes is not None and codes.closed and codes.find(value) is None:
                yield f"{entry.name} has {assignments({name: value})}, which is not a level here"
            is_date = isinstance(value, str) and bool(re.fullmatch(r"\d{4}-\d\d-\d\d", value))
            if (kind == "number" and isinstance(value, str)) or (kind == "date" and not is_date):
                yield f"{entry.name} has {assignments({name: value})}, which is not a {kind}"


def _new_options(spec: Spec, ledger: Ledger, log: Log) -> Iterator[tuple[int, str]]:
    """Past followers must not seem to have turned down an option that they never saw."""
    old = set(ledger.settings["game"]["names"]["options"])
    new = [index for index, option in enumerate(spec.options) if option not in old]
    if new and log.rows:
        for index, row in np.argwhere(available(spec, log.settings)[new])[:1]:
            reason = (
                f"the new option '{spec.options[new[index]]}' would count as offered and turned "
                "down (make it available by a context value whose default is 0)"
            )
            yield row, reason
