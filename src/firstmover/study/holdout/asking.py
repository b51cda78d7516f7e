"""One ask with controls: they keep their action, and the advice is for the other rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from firstmover.advice import Advice, Analysis
from firstmover.advice.results import PlanRow, Predicted
from firstmover.game.values import Named, vector
from firstmover.study.controls import Holdout, broken_rules
from firstmover.study.snapshots import Snapshot

_REASON = "This trial is a control. It keeps the action that was played when the study began."


def plan(
    now: Snapshot, analysis: Analysis, contexts: Sequence[Named], **asked: Any
) -> tuple[Advice, list[dict[str, Any]]]:
    """Return the plan, and for each row what the study must remember of its arm."""
    holdout = now.holdout
    assert holdout is not None
    arms, kept = _arms(now, holdout, analysis, contexts), list(map(holdout.action, contexts))
    free = [at for at, arm in enumerate(arms) if not (arm and kept[at])]
    advice = now.advise(analysis, contexts=[contexts[at] for at in free or [0]], **asked)
    rows = dict(zip(free, advice.plan or (), strict=False))
    for at, row in rows.items():
        kept[at] = kept[at] or dict(row.gain.last if row.gain else row.action or {})
    played = {at: kept[at] if arm else rows[at].action for at, arm in enumerate(arms)}
    actions = {at: dict(action) for at, action in played.items() if action}
    new, old = (
        dict(zip(actions, _predicted(now, analysis, contexts, x), strict=True))
        for x in (actions, {at: dict(kept[at] or {}) for at in actions})
    )
    for at in (at for at in actions if arms[at]):
        rows[at] = PlanRow(contexts[at], actions[at], "holdout", forecast=new[at].forecast)
    ordered = tuple(rows[at] for at in range(len(contexts)))
    first = next(row for row in ordered if row.action)
    advice = replace(
        advice,
        plan=ordered,
        actions=tuple(row.action for row in ordered),  # type: ignore[misc]
        gain=advice.gain if free else None,
    )
    if first.kind == "holdout":
        advice = _led_by_control(advice, first.forecast)
    return advice, [_remembered(arms[at], new[at], old[at]) for at in actions]


def batch(
    now: Snapshot, analysis: Analysis, count: int, context: Named, **asked: Any
) -> tuple[Advice, list[dict[str, Any]]]:
    """Return the same for several trials in one context."""
    holdout = now.holdout
    assert holdout is not None
    arms = _arms(now, holdout, analysis, [context] * count)
    free = sum(not arm for arm in arms)
    advice = now.advise(analysis, max(free, 1), context=context, **asked)
    kept = holdout.action(context) or (advice.gain and advice.gain.last) or advice.actions[0]
    advised = iter(advice.actions)
    actions = [dict(kept if arm else next(advised)) for arm in arms]
    *new, old = (
        _predicted(now, analysis, [context], {0: dict(action)})[0] for action in (*actions, kept)
    )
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
    kept = {at: action for at, x in enumerate(contexts) if (action := holdout.action(x))}
    settings = [
        np.append(
            vector(spec.actions, action, "--baseline", "action", book),
            np.nan_to_num(vector(spec.context, contexts[at], "--context", "context", book)),
        )
        for at, action in kept.items()
    ]
    rows = np.array(list(kept), dtype=int)
    if kept:
        rows = rows[~broken_rules(spec, np.array(settings).T).any(axis=0)]
    # Systematic sampling gives each row the same chance, and each ask about the right share.
    random = np.random.default_rng([now.seed, now.trials])
    marks = np.floor(random.random() + holdout.share * np.arange(len(rows) + 1))
    for at, mark in zip(random.permutation(rows).tolist(), np.diff(marks).tolist(), strict=True):
        arms[at] = bool(mark)
    return arms


def _predicted(
    now: Snapshot, analysis: Analysis, contexts: Sequence[Named], actions: dict[int, Named]
) -> Sequence[Predicted]:
    rows = [contexts[at] | action for at, action in actions.items()]
    return analysis.predict(rows, followers=now.followers).rows


def _led_by_control(advice: Advice, forecast: Any) -> Advice:
    return replace(advice, kind="holdout", reason=_REASON, experiment=None, forecast=forecast)


def _remembered(arm: bool | None, new: Predicted, old: Predicted) -> dict[str, Any]:
    if arm is None:
        return {}
    promised = old.expected_cost - new.expected_cost
    return {"held": arm, "promised": promised if np.isfinite(promised) and not arm else 0.0}
