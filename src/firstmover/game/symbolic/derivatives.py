"""Exact derivatives of a formula, as further operations of its graph.

A derivative is itself a formula, so derivatives compose, and parts that are 0 are never computed.
All directions are taken at once, along an extra batch axis.
"""

import threading
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from firstmover.game.calendar.dates import PARTS
from firstmover.game.place import Place
from firstmover.game.symbolic.graph import Graph, Node
from firstmover.game.symbolic.operations import COMPARISONS, Shape
from firstmover.numerics.points import Floats, Indices

_PLACE = Place("a derivative")
#: Linear in their one argument.
_REARRANGING = ("negative", "sum", "mean", "element", "spread", "reshape", "sum_to", "transpose")
_PIECEWISE_LINEAR = ("+", "-", "stack", "where", "abs", "min", "max", "minimum", "maximum")


class Formula:
    """One node of a graph, as a function of vectors (elements, *batch) given by keyword.

    Derivatives are by the `elements` of a vector, or by all. Any result may have length 1 along a
    batch axis that it does not depend on.
    """

    def __init__(self, graph: Graph, node: int, elements: Indices | None = None) -> None:
        self.graph, self.node, self.elements = graph.extension(), node, elements
        self._tangents: dict[tuple[int, str, str], int] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process needs a lock of its own, and derives its tangents anew."""
        return Formula, (self.graph, self.node, self.elements)

    def value(self, **vectors: Floats) -> Floats:
        """(*shape, *batch)"""
        return self.graph.run([self.node], vectors)[0]

    def slopes(self, vector: str, **vectors: Floats) -> tuple[Floats, Floats]:
        """The value, and its derivatives: (elements, *shape, *batch)."""
        directions = np.eye(len(vectors[vector]))[:, self._by(len(vectors[vector]))]
        roots = [self.node, self._tangent(self.node, vector, "first")]
        value, slopes = self._along(roots, vectors, first=directions)
        return value[0], slopes

    def bends(self, vector: str, pairs: Indices, **vectors: Floats) -> Floats:
        """Second derivatives for pairs (2, count) of the elements: (count, *shape, *batch)."""
        directions = np.eye(len(vectors[vector]))[:, self._by(len(vectors[vector]))]
        root = self._tangent(self._tangent(self.node, vector, "first"), vector, "second")
        first, second = directions[:, pairs[0]], directions[:, pairs[1]]
        return self._along([root], vectors, first=first, second=second)[0]

    def pairs(self, vector: str, size: int | None = None) -> Indices:
        """(2, count): the pairs i ≤ j of the elements whose second derivative may not be 0."""
        inputs = [read for read in self.graph.inputs([self.node]) if read.vector == vector]
        listed = [] if self.elements is None else (self.elements + 1).tolist()
        size = max([size or 0, *(read.stop for read in inputs), *listed])
        reads: dict[int, np.ndarray] = {}
        bent = np.zeros((size, size), bool)
        for position in self.graph.needed([self.node]):
            op, args, _, detail = self.graph[position]
            own = reduce(np.logical_or, [reads[arg] for arg in args], np.zeros(size, bool))
            if op == "input" and detail.vector == vector:
                own[detail.start : detail.stop] = True
            elif op in ("*", "@", "/"):
                bent[np.ix_(own if op == "/" else reads[args[0]], reads[args[1]])] = True
            elif op not in (*_REARRANGING, *_PIECEWISE_LINEAR, *COMPARISONS):
                bent[np.ix_(own, own)] = True
            reads[position] = own
        by = self._by(size)
        return np.array(np.nonzero(np.triu((bent | bent.T)[np.ix_(by, by)])))

    def gradient(self, vector: str, size: int) -> "Formula":
        """Of one number, by every element of `vector`. It costs about as much as the value."""
        graph = self.graph.extension()
        return Formula(graph, _Rules(graph).gradient(self.node, vector, size), self.elements)

    def tangent(self, vector: str, direction: str) -> "Formula":
        """The derivative along a change in `vector`, which is given as the vector `direction`."""
        return Formula(self.graph, self._tangent(self.node, vector, direction), self.elements)

    def _by(self, size: int) -> Indices:
        return np.arange(size) if self.elements is None else self.elements

    def _tangent(self, node: int, vector: str, direction: str) -> int:
        key = node, vector, direction
        with self._lock:
            if key not in self._tangents:
                self._tangents[key] = _Rules(self.graph).tangent(*key)
            return self._tangents[key]

    def _along(self, roots: list[int], vectors: dict[str, Floats], **ways: Floats) -> list[Floats]:
        """With the axis of the directions first; the last root has it at full length."""
        batch = (1,) * (next(iter(vectors.values())).ndim - 1)
        given = {name: x[:, None] for name, x in vectors.items()}
        given |= {name: way.reshape(way.shape + batch) for name, way in ways.items()}
        own, count = len(self.graph[self.node].shape), ways["first"].shape[1]
        order = (own, *range(own), *range(own + 1, own + 1 + len(batch)))
        *others, last = (value.transpose(order) for value in self.graph.run(roots, given))
        whole = last if len(last) == count else np.broadcast_to(last, (count, *last.shape[1:]))
        return [*others, whole]


class _Rules:
    """The chain rule, forwards and backwards. None stands for a derivative that is 0."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.one = graph, graph.constant(1.0)

    def tangent(self, root: int, vector: str, direction: str) -> int:
        changes: dict[int, int | None] = {}
        for position in self.graph.needed([root]):
            node = self.graph[position]
            moved, change = [changes[arg] for arg in node.args], None
            if node.op == "input" and node.detail.vector == vector:
                read = node.detail._replace(vector=direction)
                change = self.graph.append(node._replace(detail=read))
            elif any(arg is not None for arg in moved):
                change = self._forwards(position, moved)
            changes[position] = None if change is None else self._spread(change, node.shape)
        return self._or_zero(changes[root], self.graph[root].shape)

    def gradient(self, root: int, vector: str, size: int) -> int:
        needed, moving = self.graph.needed([root]), set[int]()
        for position in needed:
            op, args, _, detail = self.graph[position]
            if moving.intersection(args) or (op == "input" and detail.vector == vector):
                moving.add(position)
        weights: dict[int, list[int]] = {root: [self.one]} if moving else {}
        wholes: list[int] = []
        parts: list[list[int]] = [[] for _ in range(size)]
        for position in reversed(needed):
            if (weight := self._sum(weights.get(position, []))) is None:
                continue
            op, args, shape, detail = self.graph[position]
            if op == "input" and shape == (size,):
                wholes.append(weight)
            elif op == "input":
                for index, part in enumerate(parts[detail.start : detail.stop]):
                    part.append(self.graph.element(weight, index, _PLACE) if shape else weight)
            for index, arg in enumerate(args):
                if arg in moving and (back := self._backwards(position, index, weight)) is not None:
                    weights.setdefault(arg, []).append(back)
        if any(parts):
            wholes.append(self._op("stack", *(self._or_zero(self._sum(x), ()) for x in parts)))
        return self._or_zero(self._sum(wholes), (size,))

    def _forwards(self, position: int, moved: list[Any]) -> int | None:
        op, args, shape, detail = self.graph[position]
        active = [index for index, change in enumerate(moved) if change is not None]
        if op in _REARRANGING:
            return self._op(op, moved[0], detail=detail)
        if op == "stack":
            return self._op(op, *(self._or_zero(change, shape[1:]) for change in moved))
        if op == "call":
            given = (*args, *(moved[index] for index in active))
            return self.graph.append(Node(op, given, shape, detail.tangent(active)))
        if op == "@":
            return self._sum([self._op(op, *args[:i], moved[i], *args[i + 1 :]) for i in active])
        if op == "-" and len(active) == 2:
            return self._op(op, *moved)
        change = self._sum([self._scaled(position, index, moved[index]) for index in active])
        return self._op("sum", change) if op in ("min", "max") and change is not None else change

    def _backwards(self, position: int, index: int, weight: int) -> int | None:
        op, args, shape, detail = self.graph[position]
        wanted = self.graph[args[index]].shape
        match op:
            case "stack":
                return self.graph.element(weight, index, _PLACE)
            case "element":
                chosen = np.eye(wanted[0])[detail].reshape(-1, *[1] * len(shape))
                return self._op("*", self.graph.constant(chosen), weight)
            case "sum" | "mean":
                share = self.graph.constant(1 / np.prod(wanted)) if op == "mean" else self.one
                return self._spread(self._times(share, weight), wanted)
            case "call":
                adjoint = detail.adjoint(index, shape)
                return self.graph.append(Node(op, (*args, weight), wanted, adjoint))
            case "@":
                return self._through_product(args[0], args[1], index, weight)
        back = weight if op == "spread" else self._scaled(position, index, weight)
        if back is None or self.graph[back].shape == wanted:
            return back
        return self._op("sum_to", back, detail=wanted)

    def _through_product(self, left: int, right: int, index: int, weight: int) -> int:
        def outer(column: int, row: int) -> int:
            upright = self._op("reshape", column, detail=(*self.graph[column].shape, 1))
            return self._op("*", upright, row)

        match len(self.graph[left].shape), len(self.graph[right].shape), index:
            case 1, 1, _:
                return self._times(weight, (right, left)[index])
            case 2, 1, _:
                return self._op("@", weight, left) if index else outer(weight, right)
            case 1, 2, _:
                return outer(left, weight) if index else self._op("@", right, weight)
            case _, _, 0:
                return self._op("@", weight, self._op("transpose", right))
        return self._op("@", self._op("transpose", left), weight)

    def _scaled(self, position: int, index: int, change: int) -> int | None:
        """`change` times the partial derivative of an elementwise operation by one argument."""
        op, args, _, _ = self.graph[position]
        if op in (*COMPARISONS, *PARTS) or (op == "where" and index == 0):
            return None
        if op == "where":
            # Chosen and not multiplied, since the other branch may be undefined.
            zero = self.graph.constant(0.0)
            return self._op(op, args[0], *((change, zero) if index == 1 else (zero, change)))
        if op == "negative" or (op == "-" and index == 1):
            return self._op("negative", change)
        if op == "/" and index == 0:
            return self._op("/", change, args[1])
        return self._times(self._partial(position, index), change)

    def _partial(self, y: int, index: int) -> int:
        name, args, _, power = self.graph[y]
        x, other, one, number = args[index], args[index - 1], self.one, self.graph.constant
        op: Callable[..., int] = self._op
        match name:
            case "+" | "-":
                return one
            case "*":
                return other
            case "/":
                return op("negative", op("/", y, x))
            case "whole_power" if power in (0, 1):
                return number(power)
            case "whole_power":
                lower = x if power == 2 else op(name, x, detail=power - 1)
                return op("*", number(power), lower)
            case "**" if index == 0:
                return op("*", other, op("**", x, op("-", other, one)))
            case "**":
                return op("*", y, op("log", op("where", other, other, one)))
            case "exp":
                return y
            case "log":
                return op("/", one, x)
            case "log1p":
                return op("/", one, op("+", one, x))
            case "sqrt":
                return op("/", number(0.5), y)
            case "abs":
                return op("where", op("<", x, number(0)), number(-1), one)
            case "tanh":
                return op("*", op("-", one, y), op("+", one, y))
            case "sigmoid":
                return op("*", y, op("sigmoid", op("negative", x)))
            case "softplus":
                return op("sigmoid", x)
            case "sin":
                return op("cos", x)
            case "cos":
                return op("negative", op("sin", x))
            case "minimum" | "maximum":
                return op("/", op("==", x, y), op("+", one, op("==", other, y)))
            case "min" | "max":
                return op("/", op("==", x, y), op("sum", op("==", x, y)))
        raise NotImplementedError(f"'{name}' has no rule for its derivative")

    def _op(self, op: str, *args: int, detail: Any = None) -> int:
        return self.graph.apply(op, args, _PLACE, detail)

    def _times(self, left: int, right: int) -> int:
        if self.one in (left, right):
            return right if left == self.one else left
        return self._op("*", left, right)

    def _sum(self, terms: Sequence[int | None]) -> int | None:
        present = [term for term in terms if term is not None]
        return reduce(lambda a, b: self._op("+", a, b), present) if present else None

    def _spread(self, node: int, shape: Shape) -> int:
        return node if self.graph[node].shape == shape else self._op("spread", node, detail=shape)

    def _or_zero(self, node: int | None, shape: Shape) -> int:
        return self.graph.constant(np.zeros(shape)) if node is None else node
