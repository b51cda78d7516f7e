"""All of a game's formulas as one list of operations, each after those that it reads.

Equal operations are stored once, so a term costs the same however often it is used, and nothing
that walks the list needs recursion.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from firstmover.game import limits
from firstmover.game.place import Place
from firstmover.game.symbolic.operations import REDUCTIONS, Shape, operation


class Input(NamedTuple):
    """A variable, or one element of it: a stretch of `setting`, `theta` or `response`."""

    vector: str
    start: int
    stop: int
    name: str
    kind: str


class Node(NamedTuple):
    op: str
    args: tuple[int, ...]
    shape: Shape
    #: A constant's value, an `Input`, a Python function, an exponent, an index or a shape.
    detail: Any = None


class _Step(NamedTuple):
    position: int
    node: Node
    compute: Callable[..., Any] | None
    #: The values that no later step reads.
    spent: tuple[int, ...]


class Graph:
    """Nodes are known by their position. Shapes are checked before anything is computed."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Any, int] = {}
        self._elements: float = 0
        self._steps: dict[tuple[int, ...], list[_Step]] = {}

    def extension(self) -> "Graph":
        """A copy to add derivatives to, which count against no limit."""
        copy = Graph()
        copy.nodes, copy._known, copy._elements = [*self.nodes], {**self._known}, -math.inf
        return copy

    def __getitem__(self, index: int) -> Node:
        return self.nodes[index]

    def append(self, node: Node) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def constant(self, value: Any) -> int:
        array = np.asarray(value, dtype=float)
        if array.ndim:
            return self.append(Node("constant", (), array.shape, array))
        key = float(array).hex()
        if key not in self._known:
            self._known[key] = self.append(Node("constant", (), (), array))
        return self._known[key]

    def apply(self, op: str, args: Sequence[int], place: Place, detail: Any = None) -> int:
        """The node for `op` on `args`; a constant, if they all are."""
        key = (op, tuple(args), detail)
        if key in self._known:
            return self._known[key]
        inputs = [self[arg] for arg in args]
        shapes = [node.shape for node in inputs]
        shape = _shape(op, shapes, detail, place)
        self._spend(op, shape, shapes, place)
        if all(node.op == "constant" for node in inputs):
            with np.errstate(all="ignore"):
                value = operation(op, detail, shapes)(*(node.detail for node in inputs))
            self._known[key] = self.constant(value)
        else:
            self._known[key] = self.append(Node(op, tuple(args), shape, detail))
        return self._known[key]

    def element(self, vector: int, index: int, place: Place) -> int:
        if self[vector].op == "stack":
            return self[vector].args[index]
        return self.apply("element", [vector], place, index)

    def needed(self, roots: Iterable[int]) -> list[int]:
        """The nodes that `roots` rest on, themselves included, in order."""
        waiting = list(roots)
        found = set(waiting)
        while waiting:
            fresh = set(self[waiting.pop()].args) - found
            found |= fresh
            waiting += fresh
        return sorted(found)

    def inputs(self, roots: Iterable[int]) -> list[Input]:
        return [self[index].detail for index in self.needed(roots) if self[index].op == "input"]

    @np.errstate(all="ignore")
    def run(self, roots: Sequence[int], vectors: Mapping[str, Any]) -> list[Any]:
        """The value of each root, with the batch axes of the vectors after its own.

        A value has length 1 along a batch axis that it does not depend on.
        """
        batch = (..., *[None] * (next(iter(vectors.values())).ndim - 1))
        values: dict[int, Any] = {}
        for position, (op, args, shape, detail), compute, spent in self._schedule(tuple(roots)):
            if compute is not None:
                values[position] = compute(*[values[arg] for arg in args])
            elif op == "constant":
                values[position] = detail[batch]
            elif op == "input":
                part = slice(detail.start, detail.stop) if shape else detail.start
                values[position] = vectors[detail.vector][part]
            else:
                values[position] = detail.run([values[arg] for arg in args], len(batch) - 1)
            for arg in spent:
                del values[arg]
        return [values[root] for root in roots]

    def _schedule(self, roots: tuple[int, ...]) -> list[_Step]:
        if roots not in self._steps:
            steps, read = [], set(roots)
            for position in reversed(self.needed(roots)):
                node, compute = self[position], None
                if node.op not in ("constant", "input", "call"):
                    compute = operation(node.op, node.detail, [self[x].shape for x in node.args])
                steps.append(_Step(position, node, compute, tuple(set(node.args) - read)))
                read.update(node.args)
            self._steps[roots] = steps[::-1]
        return self._steps[roots]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_steps": {}}

    def _spend(self, op: str, shape: Shape, shapes: Sequence[Shape], place: Place) -> None:
        size = math.prod(shape)
        if size > limits.ARRAY_ELEMENTS:
            raise place.error(
                f"this makes an array of {size:,} elements, past the limit of "
                f"{limits.ARRAY_ELEMENTS:,}. Use smaller vectors and matrices."
            )
        # A matrix product does about a hundred multiplications in the time of one stored element.
        self._elements += size + (size * shapes[1][0] // 100 if op == "@" else 0)
        if self._elements > limits.TOTAL_ELEMENTS:
            raise place.error(
                f"the game's arrays add up to more than the limit of {limits.TOTAL_ELEMENTS:,} "
                "elements. Use smaller vectors and matrices."
            )


def describe(shape: Shape) -> str:
    if len(shape) == 2:
        return f"a {shape[0]} by {shape[1]} matrix"
    return f"a vector of {shape[0]}" if shape else "one number"


def _shape(op: str, shapes: Sequence[Shape], detail: Any, place: Place) -> Shape:
    def mismatch(rule: str) -> Exception:
        found = " and ".join(describe(shape) for shape in list(dict.fromkeys(shapes))[:3])
        return place.error(f"{rule}, but got {found}.")

    if op in REDUCTIONS:
        return ()
    if op == "element":
        return shapes[0][1:]
    if op in ("spread", "reshape", "sum_to"):
        return tuple(detail)
    if op == "transpose":
        return shapes[0][::-1]
    if op == "stack":
        if len(set(shapes)) > 1 or len(shapes[0]) > 1:
            raise mismatch("[...] takes numbers, or vectors of one length")
        return (len(shapes), *shapes[0])
    if op == "@":
        left, right = shapes
        if not left or not right or left[-1] != right[0]:
            raise mismatch("'@' takes vectors or matrices whose inner sizes agree (else use '*')")
        return left[:-1] + right[1:]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise mismatch(f"'{op}' works element by element and needs equal sizes") from None
