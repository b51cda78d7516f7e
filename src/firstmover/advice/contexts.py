"""The contexts that advice is for: one, one for each level, or one for each row of a table.

Contexts are columns. As formulas take them, they end in the derived columns.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from firstmover.advice.values import listed, missing_context, names_where
from firstmover.errors import ArgumentError, suggestion
from firstmover.game import Spec, limits
from firstmover.game.calendar.dates import date_part
from firstmover.game.checks.contexts import check_limits
from firstmover.game.derived import ACROSS, BELIEVED, HORIZON
from firstmover.game.spec import Factor
from firstmover.game.values import Codebook, Values, by_name, vector
from firstmover.lazy import cached_property
from firstmover.logs import Log, Reading, read_contexts
from firstmover.logs.derived import (
    Derivation,
    Past,
    evaluated,
    groups_across,
    holds_answers,
    matched,
    with_rows_across,
)
from firstmover.numerics.points import Floats, Indices, same_values
from firstmover.results import Notice, assignments


class History:
    """What was played so far, and in which context: a log's rows, then the trials that are out."""

    def __init__(self, spec: Spec, past: Past, pending: Floats | None = None) -> None:
        self.spec, self.first, log = spec, len(spec.actions.names), past.log
        played = log.settings[: len(spec.setting_names), np.argsort(log.rounds, kind="stable")]
        self.settings = played if pending is None else np.hstack([played, pending[: len(played)]])
        self.categories = [row - self.first for row in spec.categories]
        self._past = past if pending is None else past.with_unanswered(spec, pending)

    @cached_property
    def derivation(self) -> Derivation:
        return Derivation(self.spec, self._past).for_coming_rounds()

    def latest(
        self, contexts: Floats, rows: Sequence[int], keys: Sequence[int] | None = None
    ) -> Floats:
        """(rows, contexts): the latest value in those rows of a setting with the same categories.

        NaN if there is none. A category that either side leaves out altogether is not compared.
        """
        own, others = matched(
            contexts, self.settings[self.first :], list(self.categories if keys is None else keys)
        )
        found = np.full((len(rows), contexts.shape[1]), np.nan)
        for values, row in zip(found, rows, strict=True):
            logged = np.flatnonzero(np.isfinite(self.settings[row]))
            latest = np.full(own.max() + 1 + others.max(initial=0), -1)
            np.maximum.at(latest, others[logged], logged)
            values[latest[own] >= 0] = self.settings[row, latest[own][latest[own] >= 0]]
        return found

    def last_actions(self, contexts: Floats, last: Values | None) -> Floats:
        """Each context's last action: as given, else as played. NaN where there is neither."""
        given = vector(self.spec.actions, last, "--last", "action")[:, None]
        return np.where(np.isnan(given), self.latest(contexts, range(self.first)), given)

    def coming_day(self, element: int) -> float:
        """Return the date that follows the latest one, at the usual pace."""
        days = np.unique(self.settings[self.first + element])
        gaps = np.sort(np.diff(days[np.isfinite(days)]))
        if not gaps.size:
            return np.nan
        latest, gap = np.datetime64(int(np.nanmax(days)), "D"), gaps[len(gaps) // 2]
        if 28 <= gap <= 31 and gaps[0] != gaps[-1]:
            month = latest.astype("datetime64[M]")
            ends = [(month + n).astype("datetime64[D]") - 1 for n in (1, 2)]
            coming = ends[1] if latest == ends[0] else min(ends[0] + 1 + (latest - month), ends[1])
            return float(coming.astype(int))
        return float(np.nanmax(days) + gap)

    def moved(self, contexts: Floats) -> Floats:
        """Fill in the context with `next` where it is not given, as the latest round leaves it."""
        if not (rows := [row - self.first for row in self.spec.moves]):
            return contexts
        found = contexts.copy()
        found[rows] = np.where(np.isnan(found[rows]), self.derivation.moved(contexts), found[rows])
        return found

    def settings_of(
        self, actions: Floats, contexts: Floats, last: Values | None, horizon: int | None = None
    ) -> Floats:
        """Return whole settings for the coming round, with a column for each of its rows."""
        settings = np.vstack([np.nan_to_num(actions), self._earlier(contexts, last, horizon)])
        return with_rows_across(self.spec, settings, groups_across(self.spec, settings))

    def completed(
        self, contexts: Floats, last: Values | None, horizon: int | None = None
    ) -> Floats:
        """Return contexts as formulas take them. What this round's actions would decide is NaN."""
        spec, actions = self.spec, self.spec.actions.low[:, None].repeat(contexts.shape[1], axis=1)
        settings = self.settings_of(actions, contexts, last, horizon)
        for row, column in spec.columns(*ACROSS).items():
            if spec.rows_read([column.node])[[*range(self.first), *spec.columns(*BELIEVED)]].any():
                settings[row] = np.nan
        return settings[self.first :]

    def _earlier(self, contexts: Floats, last: Values | None, horizon: int | None) -> Floats:
        """Add the columns that the past gives, and 0 for the context that nothing reads."""
        spec, given = self.spec, vector(self.spec.actions, last, "--last", "action")
        if not spec.derived:
            return np.nan_to_num(contexts)
        before = self.last_actions(contexts, last)
        settings = np.vstack([before, np.nan_to_num(contexts), self.derivation.coming(contexts)])
        settings[[*spec.columns(HORIZON)]] = np.nan if horizon is None else horizon
        if np.isfinite(given).any():
            with_rows_across(spec, settings, groups_across(spec, settings))
            for row, column in spec.columns("last").items():
                told = spec.rows_read([column.node])[: self.first] & np.isfinite(given)
                if column.lag == 1 and told.any() and not holds_answers(spec, column.node):
                    settings[row] = evaluated(spec, [column.node], settings)[0]
        return settings[self.first :]


def plan_contexts(
    history: History,
    log: Log,
    book: Codebook,
    context: Values | None,
    each: Any,
    table: Any,
    reading: Reading,
) -> tuple[Floats, tuple[Notice, ...]]:
    """Return a plan's contexts: one for each level, or for each row of a table."""
    if each is not None and table is not None:
        raise ArgumentError("Give either --each or --contexts, but not both.")
    if each is not None:
        return _filled(history, log, book, context, "--each", every_level(history.spec, log, each))
    columns = _read(history.spec, table, book, reading, with_actions=False)
    return _filled(history, log, book, context, "--contexts", columns)


def predicted_rows(
    history: History,
    log: Log,
    book: Codebook,
    context: Values | None,
    table: Any,
    last: Values | None,
    reading: Reading,
) -> tuple[Floats, Floats, tuple[Notice, ...]]:
    """Return a table's actions and contexts. An action that it lacks stays as it last was."""
    spec, columns = history.spec, _read(history.spec, table, book, reading, with_actions=True)
    count = len(next(iter(columns.values())))
    actions = np.array([columns.pop(name, np.full(count, np.nan)) for name in spec.actions.names])
    contexts, notices = _filled(history, log, book, context, "--rows", columns, count)
    if not (kept := names_where(spec.actions.names, np.isnan(actions[:, 0]))):
        return actions, contexts, notices
    actions = np.where(np.isnan(actions), history.last_actions(contexts, last), actions)
    if np.isnan(actions).any():
        row = int(np.isnan(actions).any(axis=0).argmax()) + 1
        raise ArgumentError(
            f"--rows has no column {listed(kept)}, and {log.source} has no last action for its row "
            f"{row}. Add that column."
        )
    message = f"The rows have no column {listed(kept)}, so each keeps its last action in the log."
    return actions, contexts, (*notices, Notice("last_action", message, kept))


def _read(
    spec: Spec, table: Any, book: Codebook, reading: Reading, with_actions: bool
) -> dict[str, Floats]:
    """Read a table's columns, and add its new labels to the book."""
    known = {name: tuple(codes) for name, codes in book.items()}
    columns, labels = read_contexts(spec, table, known, with_actions, **reading)
    for name, own in labels.items():
        for label in own[len(book[name]) :]:
            book[name].add(label)
    return columns


def _filled(
    history: History,
    log: Log,
    book: Codebook,
    context: Values | None,
    flag: str,
    columns: dict[str, Floats],
    count: int = 0,
) -> tuple[Floats, tuple[Notice, ...]]:
    """Complete some columns. What they lack is as given, else the default, else as it last was."""
    spec = history.spec
    count = count or len(next(iter(columns.values()), ()))
    if not 0 < count <= limits.PLAN_ROWS:
        raise ArgumentError(f"{flag} gives {count:,} rows. A plan has 1 to {limits.PLAN_ROWS:,}.")
    given = vector(spec.context, context, "--context", "context", book)
    contexts = with_defaults(spec, given)[:, None].repeat(count, axis=1)
    rows = [spec.context.names.index(name) for name in columns]
    if twice := names_where(list(columns), np.isfinite(given[rows])):
        raise ArgumentError(f"{flag} and --context both give {listed(twice)}. Keep one.")
    contexts[rows] = np.reshape(list(columns.values()), (-1, count))
    contexts = started(history, contexts)
    keys = [row for row in history.categories if row in rows or np.isfinite(given[row])]
    contexts = dated(history, log, contexts)
    lacking = np.flatnonzero(np.isnan(contexts).any(axis=1))
    latest = history.latest(contexts, (lacking + history.first).tolist(), keys)
    contexts[lacking] = np.where(np.isnan(contexts[lacking]), latest, contexts[lacking])
    unknown = (np.isnan(contexts.T) & spec.uses[history.first :]).any(axis=1)
    if unknown.any():
        first = contexts[:, unknown.argmax()]
        missing, named = missing_context(spec, first), by_name(spec.context, first, book)
        known_by = [f"{spec.context.names[row]} '{named[spec.context.names[row]]}'" for row in keys]
        where = f" for {listed(known_by)}" if keys else ""
        raise ArgumentError(
            f"The context {listed(missing)} has no default in {spec.source}, and {log.source} has "
            f"no value of it{where}. Give it with --context {missing[0]}=…, or in a column of a "
            "table of contexts."
        )
    check_limits(spec, contexts)
    return contexts, _carried_over(spec, lacking, contexts[:, 0], book)


def with_defaults(spec: Spec, given: Floats) -> Floats:
    """Fill in the defaults, but for those that only start a context value with `next`."""
    moves = np.isin(np.arange(len(given)) + len(spec.actions.names), [*spec.moves])
    return np.where(np.isnan(given) & ~moves, spec.context.default, given)


def started(history: History, contexts: Floats) -> Floats:
    """Move the context with `next` on from the log. A row with no past starts at the default."""
    contexts = history.moved(contexts)
    return np.where(np.isnan(contexts), history.spec.context.default[:, None], contexts)


def dated(history: History, log: Log, contexts: Floats, if_read: bool = False) -> Floats:
    """Give contexts with no date the coming one. With `if_read`, a formula must read it."""
    spec, found = history.spec, contexts.copy()
    dates = [row for row, kind in enumerate(spec.context.kinds) if kind == "date"]
    lacking = len(dates) == 1 and np.isnan(contexts[dates[0]]).all()
    wanted = lacking and (not if_read or spec.uses[history.first + dates[0]])
    if wanted and log.dated and log.round_count > 1:
        found[dates[0]] = history.coming_day(dates[0])
    return found


def _carried_over(
    spec: Spec, lacking: Indices, first: Floats, book: Codebook
) -> tuple[Notice, ...]:
    """A cost or a stock may well stay as it was. A date never does, and a label picks a product."""
    uses, named = spec.uses[len(spec.actions.names) :], by_name(spec.context, first, book)
    names = [
        spec.context.names[row]
        for row in lacking
        if uses[row] and spec.context.kinds[row] in ("date", "category")
    ]
    if not names:
        return ()
    message = (
        f"The advice depends on {listed(names)}, which you did not give. Each row has its latest "
        f"value in the log: the first has {assignments({name: named[name] for name in names})}. "
        f"Give the coming {spec.words.round}'s with --context {names[0]}=…, or in a table of "
        "contexts."
    )
    return (Notice("latest_context", message),)


def awaited_by(spec: Spec, pending: Floats, contexts: Floats) -> Floats:
    """(elements, contexts or 1, trials): each context's pending trials at its own levels.

    A context with fewer than the others has NaN in the rest.
    """
    first = len(spec.actions.names)
    factors = {
        x for part in spec.by_level for x in part.factor.margins or [part.factor] if not x.part
    }
    keys = [row for factor in factors if len(factor.rows) == 1 for row in factor.rows]
    if not keys or not pending.size:
        return pending[:, None]
    both = np.hstack([contexts[np.array(keys) - first], pending[keys]])
    own, groups = np.split(same_values(both), [contexts.shape[1]])
    order = np.argsort(groups, kind="stable")
    start, stop = (np.searchsorted(groups[order], own, side) for side in ("left", "right"))
    taken = start[:, None] + np.arange((stop - start).max())
    return np.where(
        taken < stop[:, None], pending[:, order[taken.clip(max=len(order) - 1)]], np.nan
    )


def parameters_at(spec: Spec, context: Floats, book: Codebook) -> tuple[list[str], np.ndarray]:
    """The name of each parameter at one context's levels, and whether it is a reference there."""
    names, held = list(spec.parameters.names), np.zeros(len(spec.parameters.names), bool)
    for part in spec.by_level:
        factor = part.factor
        for slot, row in zip(part.slots, factor.rows, strict=False):
            if not spec.uses[row]:
                continue
            label = level_name(factor, np.append(spec.actions.low, context), row, book)
            names[slot], held[slot] = f"{part.name}[{label}]", label == part.reference
    return names, held


def level_name(factor: Factor, setting: Floats, row: int, book: Codebook) -> str:
    """Return the label of a setting's level, in one of the factor's rows."""
    if factor.margins:
        return ",".join(level_name(x, setting, x.rows[0], book) for x in factor.margins)
    if factor.part:
        return str(int(date_part(factor.part, setting[row])))
    return book[factor.variable].labels[int(setting[row])]


def theta_at(spec: Spec, values: Values | None, context: Floats, book: Codebook) -> Floats:
    """`values` in the game's order. One for a level counts if the context is at that level."""
    if not spec.by_level or not hasattr(values, "items"):
        return vector(spec.parameters, values, "--theta", "parameter")
    assert values is not None
    parts, (names, _) = (
        {part.name: part for part in spec.by_level},
        parameters_at(spec, context, book),
    )
    general, own = {}, dict[str, Any]()
    for name, value in values.items():
        match = re.fullmatch(r"(?s)(\w+)\s*\[(.*)\]", str(name))
        if not match or match[1] not in parts:
            general[name] = value
            continue
        factor, label = parts[match[1]].factor, match[2].strip()
        if factor.margins:
            label = ",".join(part.strip() for part in label.split(","))
        elif not factor.part and (code := book[factor.variable].find(label)) is not None:
            label = book[factor.variable].labels[code]
        elif factor.variable in spec.closed:
            hint = suggestion(label, book[factor.variable])
            raise ArgumentError(f"--theta: '{label}' is not a level of {factor.variable}. {hint}")
        slots = [slot for slot, known in enumerate(names) if known == f"{match[1]}[{label}]"]
        own |= {spec.parameters.names[slot]: value for slot in slots}
    found, special = (vector(spec.parameters, x, "--theta", "parameter") for x in (general, own))
    return np.where(np.isnan(special), found, special)


def every_level(spec: Spec, log: Log, each: Any) -> dict[str, Floats]:
    """Each level of one category; or each combination of several that the log has."""
    texts = [each] if isinstance(each, str) else each
    if (
        not isinstance(texts, list | tuple)
        or not texts
        or not all(isinstance(x, str) for x in texts)
    ):
        raise ArgumentError(f"--each takes the name of a category, not {each!r:.60}.")
    names = list(dict.fromkeys(name.strip() for text in texts for name in re.split("[,+]", text)))
    known = [name for name in spec.context.codes if spec.context.sizes[name] is None]
    for name in names:
        if name not in known:
            hint = suggestion(name, known) if known else 'Declare one with kind = "category".'
            raise ArgumentError(f"--each: '{name}' is not a category in the game's context. {hint}")
    if len(names) == 1 and names[0] in spec.closed:
        return {names[0]: np.arange(len(spec.labels[names[0]]), dtype=float)}
    seen = log.settings[[spec.setting_names.index(name) for name in names]]
    seen = seen[:, np.isfinite(seen).all(axis=0)]
    if not seen.size:
        raise ArgumentError(
            f"--each finds no level of {listed(names)}. Give a log that has some, list its "
            "'levels' in the game, or give a table of contexts."
        )
    return dict(
        zip(names, seen[:, np.unique(same_values(seen), return_index=True)[1]], strict=True)
    )


def check_distinct(spec: Spec, contexts: Floats, book: Codebook, flag: str) -> None:
    """Refuse rows with the same labels, if a term across rows would count both."""
    read = spec.rows_read([*spec.follower_roots, spec.program.leader_cost])
    if not (spec.categories and read[[*spec.columns(*ACROSS)]].any()):
        return
    keys = [row - len(spec.actions.names) for row in spec.categories]
    labels = same_values(contexts[keys])
    if (counts := np.bincount(labels)).max() > 1:
        first, second = np.flatnonzero(labels == counts.argmax())[:2]
        named = by_name(spec.context, contexts[:, first], book)
        shown = assignments({x: named[x] for x in spec.context.codes if x in named})
        raise ArgumentError(
            f"{flag}: rows {first + 1} and {second + 1} both have {shown}. {spec.source} has a "
            f"term across rows, so the rows are one {spec.words.round}. Give each combination once."
        )
