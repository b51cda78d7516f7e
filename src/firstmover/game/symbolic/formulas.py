"""A game's formulas as pure functions of flat vectors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from firstmover.game.symbolic.graph import Graph

#: The nodes on the left and on the right of `<=` or `==`, of one shape.
Sides = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Program:
    """The graph, and the node of each formula in it."""

    graph: Graph
    follower_cost: int
    leader_cost: int
    available: int
    rationality: int
    constraints: Sides
    parameter_constraints: Sides
    #: Linear equalities on a Gaussian follower's responses.
    response_constraints: Sides = ()


@dataclass(frozen=True, eq=False)
class Formulas:
    """`setting` holds the action's elements and then the context's; `theta` all the parameters.

    Each argument is one flat vector. Any of them may have batch axes after it, and the result
    then ends in those axes too.
    """

    program: Program

    def follower_cost(self, setting: Any, theta: Any, response: Any = None) -> Any:
        """One number, or one for each option."""
        roots = [self.program.follower_cost]
        return self._run(roots, setting=setting, theta=theta, response=response)[0][0]

    def leader_cost(self, setting: Any, theta: Any, response: Any = None) -> Any:
        """One number, or one for each option."""
        roots = [self.program.leader_cost]
        return self._run(roots, setting=setting, theta=theta, response=response)[0][0]

    def available(self, setting: Any) -> Any:
        """Whether each option can be chosen."""
        return self._run([self.program.available], setting=setting)[0][0] != 0

    def rationality(self, theta: Any) -> Any:
        """1 for a follower who gives the best response."""
        return self._run([self.program.rationality], theta=theta)[0][0]

    def constraints(self, setting: Any) -> tuple[Any, Any]:
        """`left, right`: each `left <= right`, or `left == right` where `Spec.equalities`."""
        return self._sides(self.program.constraints, setting=setting)

    def parameter_constraints(self, theta: Any) -> tuple[Any, Any]:
        """`left, right`: each `left <= right`."""
        return self._sides(self.program.parameter_constraints, theta=theta)

    def _sides(self, sides: Sides, **vectors: Any) -> tuple[Any, Any]:
        roots = [root for pair in sides for root in pair]
        values, rows = self._run(roots, **vectors)
        if not roots:
            return np.zeros((0, *rows)), np.zeros((0, *rows))
        sizes = [math.prod(self.program.graph[root].shape) for root in roots]
        flat = [value.reshape(size, *rows) for value, size in zip(values, sizes, strict=True)]
        return np.concatenate(flat[0::2]), np.concatenate(flat[1::2])

    def _run(self, roots: Sequence[int], **given: Any) -> tuple[list[Any], tuple[int, ...]]:
        graph = self.program.graph
        vectors = {name: np.asarray(x, dtype=float) for name, x in given.items() if x is not None}
        axes = max(vector.ndim for vector in vectors.values())
        vectors = {name: x[(..., *[None] * (axes - x.ndim))] for name, x in vectors.items()}
        rows = np.broadcast_shapes(*(vector.shape[1:] for vector in vectors.values()))
        values = zip(graph.run(roots, vectors), roots, strict=True)
        return [np.broadcast_to(value, graph[root].shape + rows) for value, root in values], rows
