"""A plan's warnings: one of each kind, however many rows have it."""

from collections.abc import Container, Iterator, Sequence

import numpy as np

from firstmover.advice.results import PlanRow
from firstmover.advice.values import listed
from firstmover.game import Spec
from firstmover.game.derived import ACROSS
from firstmover.logs import Log
from firstmover.logs.derived import matched
from firstmover.numerics.points import Floats
from firstmover.numerics.special import log_chance_of_silence
from firstmover.results import Notice, assignments, counted, exactly

_NAMED = 5
#: Many rows are this share of a plan. A list of fewer values than this has no bounds to speak of.
_MANY, _FEW_VALUES = 0.2, 5
#: Labels are absent after this many rounds, if that befalls one of them in this share of logs.
_LATE, _RARE = 4, 0.01


def plan_notices(spec: Spec, plan: Sequence[PlanRow]) -> Iterator[Notice]:
    names = row_names(spec.context.codes, plan)
    if stuck := [name for name, row in zip(names, plan, strict=True) if row.action is None]:
        cause = "their last action and context" if spec.derived else "their context"
        yield Notice(
            "infeasible",
            f"No action is allowed, or none has a finite cost, in {counted(len(stuck), 'row')} of "
            f"the plan: {listed(stuck)}. Check {cause} against the bounds and the constraints. The "
            "other rows stand.",
        )
    yield from _at_bound(spec, plan)
    own = [
        (name, x)
        for name, row in zip(names, plan, strict=True)
        if row.best
        for x in row.best.warnings
    ]
    yield from first_few([notice for _, notice in own if notice.code == "new_level"])
    if beyond := [(name, notice) for name, notice in own if notice.code == "extrapolation"]:
        rows = list(dict.fromkeys(name for name, _ in beyond))
        elements = tuple(dict.fromkeys(x for _, notice in beyond for x in notice.parameters))
        yield Notice(
            "extrapolation",
            f"In {counted(len(rows), 'row')} of the plan, {listed(elements, 'or')} goes beyond all "
            f"that the log has seen: {listed(rows)}. There the forecast rests on the form of the "
            "game alone. Try it on a small scale first.",
            elements,
        )


def _at_bound(spec: Spec, plan: Sequence[PlanRow]) -> Iterator[Notice]:
    actions, rows = (
        spec.actions,
        [row.best.action for row in plan if row.best and row.kind not in ("forced", "holdout")],
    )
    for name, low, high, values in zip(
        actions.names, actions.low, actions.high, actions.values, strict=True
    ):
        if (
            not low < high
            or (values is not None and len(values) < _FEW_VALUES)
            or spec.kinds[actions.names.index(name)] != "number"
        ):
            continue
        counts = {x: int(sum(row[name] == x for row in rows)) for x in (low, high)}
        if sum(counts.values()) >= max(_MANY * len(rows), 2):
            told = listed([f"{exactly(x)} in {counted(n, 'row')}" for x, n in counts.items() if n])
            yield Notice(
                "at_bound",
                f"Of {len(rows):,} rows, the best {name} lies on a bound: {told}. There the bound "
                "sets it, and the data do not. Check that the bound is real. If the game would "
                "have it go on without end, its form is wrong there: limit each move, as with "
                f"0.9 * last({name}) <= {name} <= 1.1 * last({name}).",
                (name,),
            )
            return


def partial_plan(spec: Spec, log: Log, contexts: Floats) -> Iterator[Notice]:
    """Warn if a term across rows sees fewer rows than it did in the log's latest round."""
    read, first = spec.rows_read(spec.follower_roots), len(spec.actions.names)
    pers = {x.per for row, x in spec.columns(*ACROSS).items() if read[row]}
    if not (pers and log.rows):
        return
    latest, keys = (
        log.settings[first:, log.rounds == log.rounds.max()],
        [row - first for row in spec.categories],
    )
    own, others = matched(contexts, latest, keys)
    groups = (matched(contexts, latest, [row - first for row in per]) for per in pers)
    shared = np.any([np.isin(y, x) for x, y in groups], axis=0)
    if count := int((shared & ~np.isin(others, own)).sum()):
        yield Notice(
            "partial_plan",
            f"The game has a term across rows, and these rows lack {counted(count, 'other')} that "
            f"shared it in the latest {spec.words.round}. Those count as not on offer, and what "
            "they would gain or lose is left out. To include them, name every category in "
            "--each, or list them too.",
        )


def absent_levels(
    spec: Spec, log: Log, contexts: Floats, plan: Sequence[PlanRow]
) -> Iterator[Notice]:
    """Warn of rows whose labels the log has lacked for longer than their own gaps explain."""
    first = len(spec.actions.names)
    if log.times is None or not (spec.categories and log.rows):
        return
    own, others = matched(contexts, log.settings[first:], [row - first for row in spec.categories])
    count = max(own.max(), others.max()) + 1
    labels, rounds = np.divmod(np.unique(others * log.round_count + log.rounds), log.round_count)
    start, end = np.full(count, log.round_count), np.zeros(count, int)
    np.minimum.at(start, labels, rounds)
    np.maximum.at(end, labels, rounds)
    span, late = (end - start + 1).clip(1), log.round_count - 1 - end
    chance = log_chance_of_silence(span, np.bincount(labels, minlength=count), late)
    gone = ((chance < np.log(_RARE / count)) & (late >= _LATE))[own]
    if gone.any():
        names = np.array(row_names(spec.context.codes, plan))[gone].tolist()
        yield Notice(
            "absent_levels",
            f"For {counted(len(names), 'row')} of the plan, the log has nothing in its last "
            f"{_LATE} {spec.words.round}s or more: {listed(names)}. They count as on offer, in the "
            "totals and the gain too. If they are not, list the others with --contexts FILE.",
        )


def first_few(new_levels: Sequence[Notice]) -> Iterator[Notice]:
    """Yield the first few warnings of a new level, and one for all others."""
    new = list(dict.fromkeys(new_levels))
    yield from new[:_NAMED]
    if len(new) > _NAMED:
        more = tuple(name for notice in new[_NAMED:] for name in notice.parameters)
        yield Notice("new_level", f"The log lacks {len(new) - _NAMED:,} more of the levels.", more)


def row_names(categories: Container[str], plan: Sequence[PlanRow]) -> list[str]:
    """Return what tells each row from the others: its labels, or else its number."""
    contexts = [row.context for row in plan]
    keys = [name for name in contexts[0] if name in categories]
    names = [assignments({key: context.get(key, "") for key in keys}) for context in contexts]
    if keys and len(set(names)) == len(names):
        return names
    return [f"row {number}" for number in range(1, len(contexts) + 1)]
