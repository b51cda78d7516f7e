"""The advice for one ask: with the study's controls held."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from firstmover.errors import ArgumentError
from firstmover.game.values import Named, by_name
from firstmover.logs.formats.rereading import rereadable
from firstmover.study import arguments
from firstmover.study.snapshots import Snapshot

if TYPE_CHECKING:
    from firstmover.advice import Advice, Analysis
    from firstmover.advice.contexts import History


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
    # A trial does not show the best action's regret, which takes a search of its own.
    asked["_regrets"] = False
    is_plan = each is not None or table() is not None
    moving = arguments.moving(analysis.spec) - context.keys()
    if is_plan and moving and now.pending and table() is None:
        raise ArgumentError(
            f"The coming '{min(moving)}' depends on answers that are still pending. Tell them "
            "first, or give it in a table with --contexts FILE."
        )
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
        history_of(analysis, now.pending), analysis.log, book, context, each, table(), now.reading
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
    undated = "date" in spec.context.kinds and not known.keys() >= set(spec.context.names)
    if not (undated or (moving and not now.pending)):
        return known
    from firstmover.advice.contexts import dated, started

    columns = arguments.columns_of(spec.context, [known], book)
    if moving and not now.pending:
        columns = started(analysis.history, columns)
    columns = dated(history_of(analysis, now.pending), analysis.log, columns, if_read=True)
    return by_name(spec.context, columns[:, 0], book)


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


def history_of(analysis: "Analysis", pending: Sequence[Named]) -> "History":
    """Return what was played so far, these pending trials included."""
    from firstmover.advice.contexts import History

    if not pending:
        return analysis.history
    spec, posterior = analysis.spec, analysis.posterior
    parts = [arguments.columns_of(x, pending, analysis.book) for x in (spec.actions, spec.context)]
    return History(posterior.spec, posterior.past, np.vstack(parts))
