"""From `--context`, `--contexts`, `--each` and `--last` to the contexts of every round."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from firstmover.advice.values import listed, names_where
from firstmover.errors import ArgumentError, suggestion
from firstmover.game import Spec
from firstmover.game.values import Codebook, Values, codebook, vector
from firstmover.logs import Log, Reading, read_contexts
from firstmover.numerics.points import Floats, Indices
from firstmover.simulation.setup import Schedule


def given_contexts(
    spec: Spec, book: Codebook, context: Values | None, table: Any, reading: Reading
) -> Floats:
    """(elements, cycle), with NaN for what is not given. `book` learns new labels."""
    if table is None:
        return vector(spec.context, context, "--context", "context", book)[:, None]
    if context is not None:
        raise ArgumentError("Give --context or --contexts, not both.")
    if not spec.context.names:
        raise ArgumentError(f"--contexts: {spec.source} has no [context]. Leave the flag out.")
    known = {name: tuple(codes) for name, codes in book.items()}
    columns, labels = read_contexts(spec, table, known, **reading)
    book |= codebook(spec.actions, spec.context, labels=labels)
    absent = np.full(len(next(iter(columns.values()))), np.nan)
    return np.array([columns.get(name, absent) for name in spec.context.names])


def completed(spec: Spec, contexts: Floats, needed: np.ndarray, flag: str) -> Floats:
    """With the defaults filled in. What nothing reads may stay unknown, and is then 0."""
    contexts = np.where(np.isnan(contexts).T, spec.context.default, contexts.T)
    lacking = np.isnan(contexts).any(axis=tuple(range(contexts.ndim - 1))) & needed
    if missing := names_where(spec.context.names, lacking):
        remedy = f"Give it with --context {','.join(f'{name}=…' for name in missing[:3])}"
        remedy = remedy if flag == "--context" else "Add a column for it to --contexts"
        raise ArgumentError(
            f"The context {listed(missing)} has no default in {spec.source}. {remedy}."
        )
    return contexts.T


def by_level(
    spec: Spec, log: Log, book: Codebook, given: Floats, each: str, named: Iterable[str]
) -> Floats:
    """(elements, cycle, levels). What has no value and no default is as the level last had it."""
    categories = [x for x, kind in spec.context.declared_kinds.items() if kind == "category"]
    if each not in categories or spec.context.sizes[each] is not None:
        single = [name for name in categories if spec.context.sizes[name] is None]
        raise ArgumentError(
            f"--each takes a category of the [context] that has no size, not {each!r}. "
            f"{suggestion(str(each), single)}"
        )
    element, first = spec.context.names.index(each), len(spec.actions.names)
    if not np.isnan(given[element]).all():
        raise ArgumentError(
            f"--each {each} plays every level in every round. Leave {each} out of the context."
        )
    logged = log.settings[first + element]
    levels = np.unique(logged[np.isfinite(logged)])
    if not len(levels) or each in spec.closed:
        for label in named:
            book[each].add(label)
        levels = np.arange(len(book[each]), dtype=float)
    if not len(levels):
        raise ArgumentError(
            f"--each {each}: nothing names the levels. List them in {spec.source}, as in levels = "
            '["north", "south"], or play on from a log with --after.'
        )
    contexts = np.where(np.isnan(given), spec.context.default[:, None], given)
    contexts = contexts[..., None].repeat(len(levels), axis=2)
    contexts[element] = levels
    latest = _latest(log, first + np.array([element]), levels[None])[first:, None]
    return np.where(np.isnan(contexts), latest, contexts)


def schedule_of(
    spec: Spec, log: Log, book: Codebook, contexts: Floats, hidden: Floats, last: Values | None
) -> Schedule:
    first, remembered = len(spec.actions.names), list(spec.remembered)
    elements = np.flatnonzero(np.array(spec.context.kinds, dtype=str) == "category")
    categories = contexts[elements].reshape(
        len(elements), contexts[0].size if len(contexts) else contexts.shape[1]
    )
    kinds, groups = _combinations(categories)
    given = vector(spec.actions, last, "--last", "action", book)
    if not np.isnan(np.delete(given, remembered)).all():
        read = [spec.actions.names[index] for index in remembered]
        unread = names_where(spec.actions.names, ~np.isnan(given))
        name = next(name for name in unread if name not in read)
        raise ArgumentError(f"--last: {spec.source} never reads last({name}). Leave it out.")
    before = _latest(log, first + elements, kinds)[remembered]
    before = np.where(np.isnan(given[remembered, None]), before, given[remembered, None])
    return Schedule(contexts, hidden, groups.reshape(contexts.shape[1:]), before, book)


def own_part(spec: Spec, context: Values | None, other: Spec) -> Values | None:
    """`context` without what only the `other` game has."""
    if not isinstance(context, Mapping):
        return context
    foreign = {*other.context.names, *other.context.sizes} - {
        *spec.context.names,
        *spec.context.sizes,
    }
    return {name: value for name, value in context.items() if name not in foreign}


def _combinations(categories: Floats) -> tuple[Floats, Indices]:
    """The distinct columns, and which of them each column is."""
    padded = np.vstack([np.nan_to_num(categories, nan=-1), np.zeros(categories.shape[1])])
    _, first, which = np.unique(padded, axis=1, return_index=True, return_inverse=True)
    return categories[:, first], which.ravel()


def _latest(log: Log, rows: Indices, wanted: Floats) -> Floats:
    """For each column of `wanted`: the log's latest setting with those values in `rows`, or NaN."""
    order = np.argsort(log.rounds, kind="stable")
    _, which = _combinations(np.hstack([log.settings[rows][:, order], wanted]))
    latest = np.full(which.max() + 1, -1)
    latest[which[: log.rows]] = order
    settings = np.hstack([log.settings, np.full((len(log.settings), 1), np.nan)])
    return settings[:, latest[which[log.rows :]]]
