"""A plan's warnings: one of each kind, however many rows have it."""

from collections.abc import Container, Iterator, Sequence

from firstmover.advice.results import PlanRow
from firstmover.advice.values import listed
from firstmover.game import Spec
from firstmover.results import Notice, assignments, counted

_NAMED = 5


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
