"""Formulas as they are written (text, numbers, lists, tables, functions) to checked nodes."""

import graphlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from firstmover.game import limits
from firstmover.game.derived import BELIEVED
from firstmover.game.language.expressions import Expression
from firstmover.game.language.scope import DERIVED, LAST_ACTION, Scope, canonical, split_element
from firstmover.game.options import by_option
from firstmover.game.place import Place, excerpt
from firstmover.game.symbolic.formulas import Sides
from firstmover.game.symbolic.graph import describe
from firstmover.game.variables import numbers

SETTING, ROWS = ("action", "context value"), (LAST_ACTION, DERIVED)


class Formula(Protocol):
    """What an expression and a Python function have in common."""

    def names(self) -> set[str]: ...
    def node(self) -> int: ...
    def comparisons(self) -> list[tuple[int, str, int]]: ...


class Constraints(NamedTuple):
    sides: Sides
    equalities: list[bool]
    texts: tuple[str, ...]
    #: For each of the sides: its key in a table, or else its text.
    names: tuple[str, ...]


class Compiler:
    def __init__(self, scope: Scope, options: tuple[str, ...]) -> None:
        self.scope, self.graph, self.options = scope, scope.graph, options

    def define_terms(self, terms: Mapping[str, Any], place: Place) -> None:
        """Terms may use each other, in any order."""
        for name in terms:
            self.scope.reserve(name, "term", place / name)
        formulas = {canonical(name): self._parse(terms[name], place / name) for name in terms}
        reads = {
            name: sorted({self._owner(used) for used in formula.names()} & formulas.keys())
            for name, formula in formulas.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(reads).static_order())
        except graphlib.CycleError as error:
            circle = excerpt(" -> ".join(reversed(error.args[1])))
            raise place.error(f"terms form a cycle: {circle}. Write one out in full.") from None
        for name in order:
            self.scope.bind(name, formulas[name].node())

    def number(self, value: Any, place: Place) -> int:
        """A formula that gives one number."""
        if isinstance(value, Mapping):
            raise place.error("expected one expression. Tables are for a follower with options.")
        node = self.scope.numeric(self._parse(value, place).node(), place)
        shape = self.graph[node].shape
        if math.prod(shape) != 1:
            raise place.error(
                f"expected one number, but this is {describe(shape)}. "
                "Reduce it with sum(...) or '@', or name an element, as in x_1."
            )
        return self.graph.apply("sum", [node], place) if shape else node

    def per_element(self, value: Any, place: Place, size: int | None) -> int:
        """A formula that gives a number for each element of a variable of this size."""
        if size is None:
            return self.number(value, place)
        node = self.scope.numeric(self._parse(value, place).node(), place)
        if (shape := self.graph[node].shape) not in ((), (1,), (size,)):
            raise place.error(
                f"expected {size} values, to match 'size', or one for all, but this is "
                f"{describe(shape)}."
            )
        return self._spread(node, (size,), place)

    def per_option(self, value: Any, place: Place, absent: float | None) -> int:
        """A formula that gives a number for each option."""
        if isinstance(value, Mapping):
            entries = by_option(value, self.options, absent, place).items()
            nodes = [self.number(entry, place / option) for option, entry in entries]
            return self.graph.apply("stack", nodes, place)
        node = self.scope.numeric(self._parse(value, place, self.options, absent).node(), place)
        shape, wanted = self.graph[node].shape, (len(self.options),)
        if shape not in ((), (1,), wanted):
            raise place.error(
                f"expected a value for each of the {wanted[0]} options, or one for all, "
                f"but this is {describe(shape)}."
            )
        return self._spread(node, wanted, place)

    def constraints(self, listed: Any, place: Place, kinds: tuple[str, ...]) -> Constraints:
        """Each comparison as `left <= right` or `left == right`, on variables of `kinds`."""
        # A fit can end on the edge of its set, so a strict inequality means its closure there.
        relations: tuple[str, ...] = (
            ("<=", ">=", "<", ">") if "parameter" in kinds else ("<=", ">=", "==")
        )
        relations = ("==",) if "response" in kinds else relations
        is_table = isinstance(listed, Mapping) and DERIVED in kinds
        if not (is_table or isinstance(listed, list)):
            raise place.error('expected a list of comparisons, such as ["a + b <= 1"].')
        sides: list[tuple[int, int]] = []
        equalities: list[bool] = []
        texts: list[str] = []
        names: list[str] = []
        for position, key in enumerate(listed, start=1):
            entry = listed[key] if is_table else key
            at = place / key if is_table else Place(place.source, f"{place.key}, item {position}")
            text = " ".join(entry.split()) if isinstance(entry, str) else f"constraint {position}"
            links = [self._as_equality(link, at) for link in self._parse(entry, at).comparisons()]
            if not links or any(relation not in relations for _, relation, _ in links):
                wanted = " or ".join(relation for relation in relations if "=" in relation)
                hint = " Bound a response with 'min' and 'max'." * ("response" in kinds)
                raise at.error(f'"{excerpt(text)}" must compare two sides with {wanted}.{hint}')
            for left, relation, right in links:
                shape = self.graph[self.graph.apply("-", [left, right], at)].shape
                if len(texts) + math.prod(shape) > limits.CONSTRAINTS:
                    raise at.error(f"this is past the limit of {limits.CONSTRAINTS:,} constraints.")
                left, right = self._spread(left, shape, at), self._spread(right, shape, at)
                sides.append((right, left) if ">" in relation else (left, right))
                equalities += [relation == "=="] * math.prod(shape)
                texts += [text] * math.prod(shape)
                names.append(key if is_table else text)
        self.restrict([side for pair in sides for side in pair], kinds, place)
        return Constraints(tuple(sides), equalities, tuple(texts), tuple(names))

    def restrict(self, roots: list[int], kinds: tuple[str, ...], place: Place) -> None:
        """Refuse a formula that reads other kinds of input. `ROWS` are derived from the log."""
        for used in self.graph.inputs(roots):
            if used.kind in ROWS and used.kind not in kinds:
                raise place.error(
                    f"{used.name} cannot be used here. Log it in a column, and declare that in "
                    "[context]."
                )
            if used.kind not in kinds:
                allowed = ", ".join(f"{kind}s" for kind in kinds if kind not in ROWS)
                hint = f"Use only {allowed} and constants."
                if used.kind == "response" and "constraints" in place.key:
                    hint = f"A rule on answers speaks of their mean, as in expected({used.name})."
                raise place.error(f"the {used.kind} '{used.name}' cannot be used here. {hint}")

    def without_belief(self, roots: list[int], place: Place) -> None:
        if any(column.kind in BELIEVED for column in self.scope.columns_under(roots)):
            raise place.error(
                "expected, chance and kept are only for the leader's constraints. Here, write the "
                "response itself."
            )

    def _as_equality(self, link: tuple[int, str, int], place: Place) -> tuple[int, str, int]:
        """A category, unlike a number, can be told to differ from a value."""
        left, relation, right = link
        if relation != "!=" or left not in self.scope.categories:
            return link
        return self.graph.apply("==", [left, right], place), "<=", self.graph.constant(0)

    def _spread(self, node: int, shape: tuple[int, ...], place: Place) -> int:
        if self.graph[node].shape == shape:
            return node
        return self.graph.apply("spread", [node], place, shape)

    def _owner(self, name: str) -> str:
        element = split_element(name)
        return element[0] if element and name not in self.scope else name

    def _parse(
        self, value: Any, place: Place, options: tuple[str, ...] = (), absent: float | None = None
    ) -> Formula:
        if callable(value):
            from firstmover.game.language.functions import Function

            return Function(value, self.scope, place, options, absent)
        return Expression(_as_text(value, place), self.scope, place)


def _as_text(value: Any, place: Place, depth: int = 0) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list) and depth < 2:
        return f"[{', '.join(_as_text(item, place, depth + 1) for item in value)}]"
    if not isinstance(value, int | float):
        raise place.error(f"expected an expression in quotes, not {excerpt(repr(value))}.")
    return repr(float(value if isinstance(value, bool) else np.asarray(numbers(value, place))))
