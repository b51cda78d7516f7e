"""Drawing the controls when a study starts."""

import math
from numbers import Real
from typing import Any

import numpy as np

from firstmover.advice.contexts import History
from firstmover.errors import ArgumentError, suggestion
from firstmover.evaluation.impact import power
from firstmover.evaluation.impact.contrasts import FEWEST_UNITS
from firstmover.evaluation.impact.measuring import FEW, Units, few_controls
from firstmover.evaluation.impact.panel import check_realisable, realised_profit, series_in
from firstmover.game import Spec
from firstmover.game.derived import ACROSS
from firstmover.game.values import Values, by_name, codebook
from firstmover.logs import Log
from firstmover.logs.checks.series import categories
from firstmover.logs.derived import Past
from firstmover.numerics.points import same_values
from firstmover.results import Notice, counted
from firstmover.study import arguments
from firstmover.study.rows import named_settings

#: Units are balanced on this many of the latest rounds.
_RECENT = 13


def drawn(
    spec: Spec, past: Log, settings: dict[str, Any], share: Any, by: Any, baseline: Values | None
) -> tuple[dict[str, Any], list[Notice]]:
    """Return the holdout as a study stores it."""
    share, notices = _share(share), list[Notice]()
    check_game(spec, by, past)
    stored = {"share": share, "by": by, **_held_actions(spec, past, baseline)}
    horizon = settings["horizon"]
    if by is None:
        shown = power.of_trials(spec, past, share, horizon, settings["followers"])
        return stored | {"detectable": shown}, notices
    units = _units(spec, past, by, share, settings["seed"])
    controls = [name for name, held in zip(units.names, units.held, strict=True) if held]
    if min(len(controls), advised := len(units.names) - len(controls)) < FEW:
        notices.append(few_controls(advised, len(controls), by))
    stored |= {"units": list(units.names), "controls": controls}
    return stored | {"detectable": power.of_units(spec, past, units, horizon)}, notices


def check_game(spec: Spec, by: Any, past: Log) -> None:
    """Refuse a game in which such a holdout cannot be kept, or would prove nothing."""
    check_realisable(spec)
    names = [spec.setting_names[at] for at in categories(spec)]
    if by is not None and by not in names:
        hint = suggestion(by, names) if names else 'Declare one with kind = "category".'
        raise ArgumentError(
            f"--holdout-by: '{by!s:.60}' is not a category in the context of {spec.source}. {hint}"
        )
    if by is None and (spec.columns("last") or spec.moves):
        remedy = f"Hold out whole ones, as with --holdout-by {names[0]}." if names else ""
        raise ArgumentError(
            f"--holdout cannot hold single trials of {spec.source}: it ties each round to the one "
            f"before, so no trial can go back to the old action. {remedy}".strip()
        )
    read = spec.rows_read(spec.follower_roots)
    spills = [
        column.per
        for row, column in spec.columns(*ACROSS).items()
        if read[row] and spec.rows_read([column.node])[: len(spec.actions.names)].any()
    ]
    for per in (*spills, *(x for x in spec.shared_by if x is not None)):
        if by is None or not _lies_within(past, per, spec.setting_names.index(by)):
            group = " and ".join(spec.setting_names[row] for row in per) or "round"
            remedy = (
                f"Hold out whole ones, with --holdout-by {spec.setting_names[per[0]]}."
                if per
                else ""
            )
            raise ArgumentError(
                f"--holdout: in {spec.source} the rows of one {group} share an action, or move "
                f"each other's answers, so the advice would reach the controls. {remedy}".strip()
            )


def _lies_within(past: Log, per: tuple[int, ...], unit: int) -> bool:
    """Tell whether each group is all in one unit, as a store is in one zone."""
    if unit in per or not past.rows:
        return unit in per
    groups, parts = (same_values(past.settings[[*rows]]) for rows in (per, (*per, unit)))
    return bool(groups.max() == parts.max())


def _share(value: Any) -> float:
    share = math.nan
    if isinstance(value, str | Real) and not isinstance(value, bool):
        text = str(value).strip()
        try:
            share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        except ValueError:
            share = math.nan
    if not 0.001 <= share <= 0.999:
        raise ArgumentError(
            f"--holdout takes a share between 0 and 1, such as 25% or 0.25, not {value!r:.60}."
        )
    return share


def _held_actions(spec: Spec, past: Log, baseline: Values | None) -> dict[str, Any]:
    """Find the action of each combination of labels at the start, or one for all."""
    names, size = spec.actions.names, len(spec.actions.names)
    if baseline is not None:
        action = arguments.values("baseline", spec.actions, baseline)
        if lacking := [name for name in names if name not in action]:
            raise ArgumentError(f"--baseline lacks {lacking[0]}. Give a value for every action.")
        return {"keys": [], "actions": [[[], action]]}
    rows = np.unique(series_in(spec, past), return_index=True)[1]
    played = np.zeros((size, 0))
    if len(rows):
        played = History(spec, Past(past)).latest(past.settings[size:, rows], range(size))
    book, labels = codebook(spec.actions, labels=past.labels), named_settings(spec, past, rows)
    keys = [spec.setting_names[at] for at in categories(spec)]
    keys = [key for key in keys if any(label is not None for label in labels[key])]
    actions = [
        [[labels[key][at] for key in keys], by_name(spec.actions, action, book)]
        for at, action in enumerate(played.T)
        if np.isfinite(action).all()
    ]
    if not actions:
        raise ArgumentError(
            "--holdout keeps the action that was played before the study, and no log shows one. "
            f"Give a log, or that action as in --baseline {names[0]}=…."
        )
    return {"keys": keys, "actions": actions}


def _units(spec: Spec, past: Log, by: str, share: float, seed: int) -> Units:
    """Sort the units by their recent profit, and draw one control from each stretch."""
    at = spec.setting_names.index(by)
    codes = np.nan_to_num(past.settings[at], nan=-1).astype(np.intp)
    labels = past.labels[spec.variable_of(at)]
    recent = (codes >= 0) & (past.rounds >= past.round_count - _RECENT * (past.times is not None))
    recent = recent if recent.any() else codes >= 0
    # One that has closed would be a control in name only.
    known = np.unique(codes[recent]) if recent.any() else np.arange(len(labels))
    count = round(share * len(known))
    if min(count, len(known) - count) < FEWEST_UNITS:
        remedy = "Choose another share" if known.size >= 4 else "Give a log that has more"
        raise ArgumentError(
            f"--holdout: {share:.0%} of {counted(len(known), by)} is too few or too many to tell a "
            f"gain from chance. It takes {FEWEST_UNITS} controls and {FEWEST_UNITS} others, and "
            f"better {FEW} of each. {remedy}."
        )
    profit = np.nan_to_num(realised_profit(spec, past))[recent]
    cells = np.unique(codes[recent] * past.round_count + past.rounds[recent])
    rounds = np.bincount(cells // max(past.round_count, 1), minlength=len(labels)).clip(1)
    sizes = (np.bincount(codes[recent], profit, len(labels)) / rounds)[known]
    random, held = np.random.default_rng([seed, len(known)]), np.zeros(len(known), bool)
    order = np.lexsort((random.random(len(known)), sizes))
    fewer = min(count, len(known) - count)
    lengths = random.permutation([len(part) for part in np.array_split(order, fewer)])
    held[order[np.cumsum(lengths) - lengths + random.integers(lengths)]] = True
    positions = np.full(len(labels) + 1, -1)
    positions[known] = np.arange(len(known))
    names = [labels[code] for code in known]
    return Units(by, names, held if fewer == count else ~held, positions[codes])
