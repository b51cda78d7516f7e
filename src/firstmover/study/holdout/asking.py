"""One ask with controls: they keep their action, and the advice is for the other rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from firstmover.advice import Advice, Analysis
from firstmover.advice.inspecting import predicted
from firstmover.advice.results import PlanRow, Predicted
from firstmover.game.values import Named, by_name
from firstmover.logs.derived import evaluated, holds_answers
from firstmover.study.arguments import columns_of
from firstmover.study.controls import Holdout, keeps_constraints
from firstmover.study.snapshots import Snapshot

_REASON = "This trial is a control. It keeps the action that was played when the study began."


def plan(
    now: Snapshot, analysis: Analysis, contexts: Sequence[Named], **asked: Any
) -> tuple[Advice, list[dict[str, Any]]]:
    """Return the plan, and for each row what the study must remember of its arm."""
    spec, holdout = analysis.spec, now.holdout
    assert holdout is not None
    arms, kept = _arms(now, holdout, analysis, contexts), _old_actions(holdout, analysis, contexts)
    held = [action if arm else {} for arm, action in zip(arms, kept, strict=True)]
    free = [at for at, action in enumerate(held) if not action]
    planned = free or [0]
    if spec.tied and free:
        # The controls count in the rules across rows.
        planned = list(range(len(contexts)))
        asked["_held"] = columns_of(spec.actions, held, analysis.book)
    advice = now.advise(analysis, contexts=[contexts[at] for at in planned], **asked)
    rows = dict(zip(planned, advice.plan or (), strict=True))
    played = [dict(x or rows[at].action or {}) for at, x in enumerate(held)]
    open_rows = [at for at, action in enumerate(played) if action]
    own = [contexts[at] for at in open_rows]
    new = _predicted(now, analysis, own, [played[at] for at in open_rows])
    old = _predicted(now, analysis, own, [kept[at] or played[at] for at in open_rows], always=True)
    for at, row in zip(open_rows, new, strict=True):
        if arms[at]:
            rows[at] = PlanRow(contexts[at], played[at], "holdout", forecast=row.forecast)
    ordered = tuple(rows[at] for at in range(len(contexts)))
    advice = replace(advice, plan=ordered, actions=tuple(row.action for row in ordered))  # type: ignore[misc]
    if not free:
        advice = replace(advice, gain=None, totals=None, money=None, rules=())
    if arms[open_rows[0]]:
        advice = _led_by_control(advice, new[0].forecast)
    return advice, [_remembered(arms[at], *x) for at, *x in zip(open_rows, new, old, strict=True)]


def batch(
    now: Snapshot, analysis: Analysis, count: int, context: Named, **asked: Any
) -> tuple[Advice, list[dict[str, Any]]]:
    """Return the same for several trials in one context."""
    holdout = now.holdout
    assert holdout is not None
    arms = _arms(now, holdout, analysis, [context] * count)
    advice = now.advise(analysis, max(sum(not arm for arm in arms), 1), context=context, **asked)
    kept = _old_actions(holdout, analysis, [context])[0] or advice.actions[0]
    advised = iter(advice.actions)
    actions = [dict(kept if arm else next(advised)) for arm in arms]
    (old,) = _predicted(now, analysis, [context], [dict(kept)], always=True)
    new = [_predicted(now, analysis, [context], [action])[0] for action in actions]
    advice = replace(advice, actions=tuple(actions))
    if arms[0]:
        advice = _led_by_control(advice, old.forecast)
    return advice, [_remembered(arm, row, old) for arm, row in zip(arms, new, strict=True)]


def _arms(
    now: Snapshot, holdout: Holdout, analysis: Analysis, contexts: Sequence[Named]
) -> list[bool | None]:
    """Tell which rows are controls. None is for a row that takes no part in the comparison."""
    if holdout.by is not None:
        return list(map(holdout.arm, contexts))
    spec, book, arms = analysis.spec, analysis.book, list[bool | None]([None] * len(contexts))
    kept = columns_of(spec.actions, [holdout.action(x) or {} for x in contexts], book)
    settings = analysis.history.settings_of(kept, columns_of(spec.context, contexts, book), None)
    rows = np.flatnonzero(np.isfinite(kept).all(axis=0) & keeps_constraints(spec, settings))
    # Systematic sampling gives each row the same chance, and each ask about the right share.
    random = np.random.default_rng([now.seed, now.trials])
    marks = np.floor(random.random() + holdout.share * np.arange(len(rows) + 1))
    for at, mark in zip(random.permutation(rows).tolist(), np.diff(marks).tolist(), strict=True):
        arms[at] = bool(mark)
    return arms


def _old_actions(holdout: Holdout, analysis: Analysis, contexts: Sequence[Named]) -> list[Named]:
    """Return each row's action at the start; for a newer row its last, or else none."""
    spec, book = analysis.spec, analysis.book
    last = analysis.history.last_actions(columns_of(spec.context, contexts, book), None).T
    return [
        holdout.action(context) or (by_name(spec.actions, x, book) if np.isfinite(x).all() else {})
        for context, x in zip(contexts, last, strict=True)
    ]


@np.errstate(all="ignore")
def _predicted(
    now: Snapshot,
    analysis: Analysis,
    contexts: Sequence[Named],
    actions: Sequence[Named],
    always: bool = False,
) -> list[Predicted]:
    """Predict a plan. With `always` it was also played in the rounds before, as by a control."""
    posterior, book = analysis.posterior, analysis.book
    spec, shown = posterior.spec, columns_of(analysis.spec.context, contexts, book)
    settings = analysis.history.settings_of(columns_of(spec.actions, actions, book), shown, None)
    for row, column in spec.columns("last").items() if always else ():
        reads_action = spec.rows_read([column.node])[: len(spec.actions.names)].any()
        if reads_action and not holds_answers(spec, column.node):
            (settings[row],) = evaluated(spec, [column.node], settings)
    return predicted(posterior, settings, shown, now.followers, book)


def _led_by_control(advice: Advice, forecast: Any) -> Advice:
    return replace(advice, kind="holdout", reason=_REASON, experiment=None, forecast=forecast)


def _remembered(arm: bool | None, new: Predicted, old: Predicted) -> dict[str, Any]:
    if arm is None:
        return {}
    return {"held": arm, "promised": 0.0 if arm else old.expected_cost - new.expected_cost}
