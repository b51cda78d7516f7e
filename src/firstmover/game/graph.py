"""All of a game's formulas as one list of operations, each after those that it reads.

Equal operations are stored once, so a term costs the same however often it is used, and nothing
that walks the list needs recursion.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from firstmover.game import limits
from firstmover.game.operations import REDUCTIONS, Shape, compute
from firstmover.game.place import Place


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


class Graph:
    """Nodes are known by their position. Shapes are checked before anything is computed."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Any, int] = {}
        self._elements = 0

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
                value = compute(np, op, detail, [node.detail for node in inputs], shapes)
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

    def run(
        self, xp: ModuleType, roots: Iterable[int], vectors: Mapping[str, Any], rows: bool
    ) -> dict[int, Any]:
        """The value of every node needed. With `rows`, all values have a last axis of rows."""
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for index in self.needed(roots):
                op, args, shape, detail = self[index]
                operands = [values[arg] for arg in args]
                if op == "constant":
                    values[index] = detail[..., None] if rows else detail
                elif op == "input":
                    part = slice(detail.start, detail.stop) if shape else detail.start
                    values[index] = vectors[detail.vector][part]
                elif op == "call":
                    values[index] = detail.run(xp, operands, rows)
                else:
                    shapes = [self[arg].shape for arg in args]
                    values[index] = compute(xp, op, detail, operands, shapes)
        return values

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
    if op == "spread":
        return tuple(detail)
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
