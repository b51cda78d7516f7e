"""From `--context`, `--contexts`, `--each` and `--last` to the contexts of every round."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from firstmover.advice.contexts import History, every_level
from firstmover.advice.values import listed, names_where
from firstmover.errors import ArgumentError
from firstmover.game import Spec
from firstmover.game.values import Codebook, Values, codebook, vector
from firstmover.logs import Log, Reading, read_contexts
from firstmover.logs.derived import Past
from firstmover.numerics.points import Floats, same_values
from firstmover.simulation.path_logs import times_after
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
    """With the defaults filled in. What nothing reads may stay unknown."""
    contexts = np.where(np.isnan(contexts).T, spec.context.default, contexts.T)
    lacking = np.isnan(contexts).any(axis=tuple(range(contexts.ndim - 1))) & needed
    if missing := names_where(spec.context.names, lacking):
        remedy = f"Give it with --context {','.join(f'{name}=…' for name in missing[:3])}"
        remedy = remedy if flag == "--context" else "Add a column for it to --contexts"
        raise ArgumentError(
            f"The context {listed(missing)} has no default in {spec.source}. {remedy}."
        )
    return contexts.T


def with_coming_dates(spec: Spec, log: Log, given: Floats, rounds: int) -> Floats:
    """A game's only date, if nobody gave it, goes on from the log's at the log's own pace."""
    dates = [row for row, kind in enumerate(spec.context.kinds) if kind == "date"]
    if (
        len(dates) != 1
        or not log.dated
        or not np.isnan([*given[dates[0]], spec.context.default[dates[0]]]).all()
    ):
        return given
    contexts = given[:, np.arange(rounds) % given.shape[1]]
    contexts[dates[0]] = np.floor(times_after(log, rounds)[log.round_count :])
    return contexts


def by_level(
    spec: Spec, log: Log, book: Codebook, given: Floats, each: Any, named: Iterable[str]
) -> Floats:
    """(elements, cycle, levels). What has no value and no default is as the level last had it.

    Without a log, the levels of an open category are those `named` elsewhere.
    """
    single = each[0] if isinstance(each, list | tuple) and len(each) == 1 else each
    if not log.rows and isinstance(single, str) and single in set(spec.context.names) & set(book):
        for label in named:
            book[single].add(label)
        if not (count := len(book[single])):
            raise ArgumentError(
                f"--each {single}: nothing names the levels. List them in {spec.source}, as in "
                'levels = ["north", "south"], or play on from a log with --after.'
            )
        levels = {single: np.arange(count, dtype=float)}
    else:
        levels = every_level(spec, log, each)
    rows, columns = (
        [spec.context.names.index(name) for name in levels],
        np.array([*levels.values()]),
    )
    if twice := names_where(list(levels), np.any(np.isfinite(given[rows]), axis=1)):
        raise ArgumentError(
            f"--each plays every level in every round. Leave {listed(twice)} out of the context."
        )
    contexts = np.where(np.isnan(given), spec.context.default[:, None], given)
    contexts = contexts[..., None].repeat(columns.shape[1], axis=2)
    contexts[rows] = columns[:, None]
    played = History(spec, Past(log))
    latest = played.latest(contexts[:, 0], range(played.first, len(spec.setting_names)), rows)
    return np.where(np.isnan(contexts), latest[:, None], contexts)


def schedule_of(
    spec: Spec, log: Log, book: Codebook, contexts: Floats, hidden: Floats, last: Values | None
) -> Schedule:
    """From contexts with NaN for what nobody gave and nothing reads."""
    played, flat = (
        History(spec, Past(log)),
        contexts.reshape(len(contexts), np.prod(contexts.shape[1:])),
    )
    groups = same_values(flat[played.categories])
    firsts = flat[:, np.unique(groups, return_index=True)[1]]
    numbers = np.array(spec.context.kinds, dtype=str) == "number"
    # What moves on from the log stays unknown until each path's first round.
    numbers[[row - len(spec.actions.names) for row in spec.moves]] = False
    contexts = np.where(numbers[:, None, None], np.nan_to_num(contexts), contexts)
    before = played.last_actions(firsts, last)[list(spec.remembered)]
    return Schedule(
        contexts,
        hidden,
        groups.reshape(contexts.shape[1:]),
        before,
        book,
        vector(spec.actions, last, "--last", "action"),
    )


def own_part(spec: Spec, context: Values | None, other: Spec) -> Values | None:
    """`context` without what only the `other` game has."""
    if not isinstance(context, Mapping):
        return context
    foreign = {*other.context.names, *other.context.sizes} - {
        *spec.context.names,
        *spec.context.sizes,
    }
    return {name: value for name, value in context.items() if name not in foreign}
