"""The advice for one ask: for the coming round, and with the study's controls held."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from firstmover.errors import ArgumentError
from firstmover.game.calendar.written_dates import calendar_day, iso
from firstmover.game.values import Named, by_name
from firstmover.logs import read_contexts
from firstmover.logs.formats.rereading import rereadable
from firstmover.study import arguments
from firstmover.study.snapshots import Snapshot
from firstmover.study.timeline import following

if TYPE_CHECKING:
    from firstmover.advice import Advice, Analysis


def advised(
    now: Snapshot,
    analysis: "Analysis",
    batch: int,
    context: Named,
    each: Any,
    table: Callable[[], Any],
    **asked: Any,
) -> tuple["Advice", list[Named]]:
    """Return the advice, and what a holdout adds to each of its trials."""
    is_plan = each is not None or table() is not None
    moving = arguments.moving(analysis.spec) - context.keys()
    if is_plan and moving and now.pending and table() is None:
        raise ArgumentError(
            f"The coming '{min(moving)}' depends on answers that are still pending. Tell them "
            "first, or give it in a table with --contexts FILE."
        )
    if is_plan:
        context = coming_date(now, context, table()) | context
    # A plan takes no batch, and the advice says so.
    if now.holdout is None or (is_plan and batch > 1):
        return now.advise(
            analysis, batch, context=context, each=each, contexts=table(), **asked
        ), []
    from firstmover.study.holdout import asking

    if not is_plan:
        return asking.batch(now, analysis, batch, context, **asked)
    from firstmover.advice.contexts import plan_contexts

    spec, book = analysis.spec, analysis.book
    given, notices = plan_contexts(
        analysis.history, analysis.log, book, context, each, table(), now.reading
    )
    contexts = [by_name(spec.context, column, book) for column in given.T]
    advice, arms = asking.plan(now, analysis, contexts, **asked)
    return replace(advice, warnings=(*advice.warnings, *notices)), arms


def with_defaults(now: Snapshot, analysis: "Analysis", context: Named) -> Named:
    """Complete a single trial's context. What `next` moves is known only once all answers are."""
    spec, book = analysis.spec, analysis.book
    moving = arguments.moving(spec)
    known = {
        name: x for name, x in arguments.defaults(spec).items() if name not in moving
    } | context
    if not moving or now.pending:
        return known
    from firstmover.advice.contexts import started

    moved = started(analysis.history, arguments.columns_of(spec.context, [known], book))
    return by_name(spec.context, moved[:, 0], book)


def next_advice(
    now: Snapshot, analysis: "Analysis", settings: dict[str, Any], asked: dict[str, Any]
) -> "Advice | None":
    """Return the plan that an ask with these settings would give, if it is one of a plan."""
    own = {name: asked.get(name) for name in ("each", "last", "baseline")}
    if own["each"] is None and asked.get("contexts") is None:
        return None
    context = arguments.values("context", analysis.spec.context, asked.get("context"))
    table = rereadable(asked.get("contexts"))
    return advised(replace(now, **settings), analysis, 1, context, table=table, **own)[0]


def coming_date(now: Snapshot, context: Named, table: Any = None) -> Named:
    """Give a plan that has no date the one after the latest round, answered or pending."""
    spec, log = now.game.spec, now.log
    dates = [at for at, kind in enumerate(spec.context.kinds) if kind == "date"]
    if len(dates) != 1 or not log.dated or log.times is None or log.round_count < 2:
        return {}
    name = spec.context.names[dates[0]]
    if name in context or not np.isnan(spec.context.default[dates[0]]):
        return {}
    if table is not None and name in read_contexts(spec, table, log.labels, **now.reading)[0]:
        return {}
    waiting = {trial[name] for trial in now.pending if name in trial}
    return {name: iso(following(log.times, max(map(calendar_day, waiting), default=-np.inf)))}
