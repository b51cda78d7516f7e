"""What a game says of a whole plan and of later rounds: rules, shared actions, moving context."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from firstmover.game.derived import ACROSS, BELIEVED, Rule
from firstmover.game.language import deriving
from firstmover.game.language.compiler import ROWS, SETTING, Compiler, Constraints
from firstmover.game.language.scope import ANSWERS, Scope
from firstmover.game.place import Place
from firstmover.game.variables import Actions, Context


def rules_of(scope: Scope, written: Constraints) -> tuple[tuple[Rule, ...], Constraints]:
    """Return all of the leader's rules, and those that a row can keep on its own."""
    rules, own, first = [], Constraints((), [], (), ()), 0
    for (left, right), name in zip(written.sides, written.names, strict=True):
        part = slice(first, first := first + math.prod(scope.graph[left].shape))
        of_plan = ties_rows(scope, [left, right])
        rules.append(Rule(name, left, right, written.equalities[part.start], of_plan))
        if not of_plan:
            added = ((left, right),), written.equalities[part], written.texts[part], (name,)
            own = Constraints._make(old + new for old, new in zip(own, added, strict=True))  # type: ignore[operator]
    return tuple(rules), own


def ties_rows(scope: Scope, roots: list[int]) -> bool:
    """Return whether `roots` read the belief, or this round's actions of other rows."""
    graph, moved = scope.graph, set[int]()
    for column, node in scope.derived.items():
        needed = graph.needed([column.node])
        acts = any(read.kind == "action" for read in graph.inputs([column.node]))
        if column.kind in BELIEVED or (column.kind in ACROSS and (acts or moved & {*needed})):
            moved.add(node)
    return not moved.isdisjoint(scope.under(roots))


def shared_by(
    scope: Scope, actions: Actions, table: Mapping[str, Any], place: Place
) -> tuple[tuple[int, ...] | None, ...]:
    """Return for each action element the categories within which rows share it, or None."""
    found = {}
    for name, entry in table.items():
        per = [entry["per"]] if isinstance(entry.get("per"), str) else entry.get("per")
        if per is not None and not (
            per and isinstance(per, list) and all(isinstance(x, str) for x in per)
        ):
            raise (place / name / "per").error('expected categories, such as ["zone", "product"].')
        if per is not None:
            names = [x for x in per if x != "round"]
            found[name] = deriving.category_rows(scope, names, place / name / "per")
    return tuple(found.get(owner) for owner in actions.owners)


def kept_values(actions: Actions, table: Mapping[str, Any], place: Place) -> np.ndarray:
    """Return for each action element whether its last value is always allowed."""
    for name, entry in table.items():
        if not isinstance(entry.get("keep", False), bool):
            raise (place / name / "keep").error("expected true or false.")
    return np.array([table[owner].get("keep", False) for owner in actions.owners])


def transitions(
    compiler: Compiler, context: Context, table: Mapping[str, Any], place: Place
) -> dict[int, int]:
    """Return for each context element with `next` the node of its value in the next round."""
    found, scope = {}, compiler.scope
    for name, size in context.sizes.items():
        if "next" not in table[name]:
            continue
        at = place / name / "next"
        if name in context.declared_kinds:
            raise at.error("only a number can move from round to round. Remove this.")
        scope.answering += 1
        node = compiler.per_element(table[name]["next"], at, size)
        scope.answering -= 1
        compiler.restrict([node], (*SETTING, *ANSWERS), at)
        first = context.owners.index(name)
        for index in range(size or 1):
            found[first + index] = node if size is None else scope.graph.element(node, index, at)
    return found


def salvage(compiler: Compiler, leader: Mapping[str, Any], moves: bool, place: Place) -> int | None:
    """Return the node of what is earned at the horizon."""
    if "salvage" not in leader:
        return None
    if not moves:
        raise place.error('this is for a context value that moves, such as next = "stock - units".')
    node = compiler.number(leader["salvage"], place)
    compiler.restrict([node], (*SETTING, *ROWS), place)
    compiler.without_belief([node], place)
    return node


def revenue(scope: Scope, terms: Mapping[str, Any], place: Place) -> int | None:
    """Return the node of the term `revenue`: one number, or one for each option."""
    if "revenue" not in terms:
        return None
    node = scope.find("revenue", place)
    by_option = bool(scope.options) and scope.graph[node].shape == (len(scope.options),)
    return (
        node
        if by_option or not scope.graph[node].shape
        else scope.graph.apply("sum", [node], place)
    )
