"""The leader's rules as single comparisons, each of which holds or not in each row of a plan."""

import math
from functools import lru_cache

import numpy as np

from firstmover.game.derived import ACROSS
from firstmover.game.spec import Spec
from firstmover.game.symbolic.operations import COMPARISONS
from firstmover.game.symbolic.structure import degrees
from firstmover.numerics.points import Floats, Mask

#: How far rounding may break a rule, as a share of its sides.
_ROUNDING = 1e-11


class Comparisons:
    """Each attribute has an entry for each comparison."""

    def __init__(self, spec: Spec) -> None:
        self.spec, graph, size = spec, spec.program.graph, len(spec.actions.names)
        self._sizes = [math.prod(graph[rule.left].shape) for rule in spec.rules]
        self._sides = [side for rule in spec.rules for side in (rule.left, rule.right)]
        across = [*spec.columns(*ACROSS)]
        self.names = np.repeat(np.array([rule.name for rule in spec.rules], object), self._sizes)
        self.equal = self._each([rule.equal for rule in spec.rules])
        self.of_plan = self._each([rule.of_plan for rule in spec.rules])
        self.across = self.of_plan & self._each(
            [any(x.start in across for x in graph.inputs(rule[1:3])) for rule in spec.rules]
        )
        reads = np.zeros((size, len(self.names)), bool)
        for element, marked in enumerate(
            np.eye(size, spec.width, dtype=bool) if spec.rules else ()
        ):
            found = degrees(graph, self._sides, {"setting": marked})[0]
            reads[element] = (
                np.concatenate([np.ravel(found[x.left] + found[x.right]) for x in spec.rules]) > 0
            )
        #: Whether it limits a single action element of its own row; and which.
        self.simple, self.element = ~self.of_plan & (reads.sum(axis=0) <= 1), reads.argmax(axis=0)
        needed = graph.needed([*self._sides, *(x.node for x in spec.columns(*ACROSS).values())])
        compared = [x for x in needed if graph[x].op in COMPARISONS]
        #: Whether any rule counts, so that a mean of two allowed actions says nothing.
        self.jump = bool(spec.rows_read(compared)[:size].any())

    def measure(self, settings: Floats) -> tuple[Floats, Floats]:
        """Return left minus right, and the size of the two: each (comparisons, *batch)."""
        batch = settings.shape[1:]
        if not self._sizes:
            return np.zeros((0, *batch)), np.zeros((0, *batch))
        graph = self.spec.program.graph
        values = zip(graph.run(self._sides, {"setting": settings}), self._sides, strict=True)
        flat = [
            np.broadcast_to(x, graph[node].shape + batch).reshape(-1, *batch) for x, node in values
        ]
        left, right = np.concatenate(flat[0::2]), np.concatenate(flat[1::2])
        return left - right, abs(left) + abs(right)

    def breach(self, excess: Floats, size: Floats) -> Floats:
        """Return by how much each is broken, beyond rounding. One that is undefined is broken."""
        amount = np.where(self.equal.reshape(-1, *[1] * (excess.ndim - 1)), abs(excess), excess)
        return np.where(amount <= _ROUNDING * (size + 1e-3), 0.0, np.nan_to_num(amount, nan=1.0))

    def _each(self, values: list[bool]) -> Mask:
        return np.repeat(np.array(values, bool), self._sizes)


comparisons_of = lru_cache(maxsize=16)(Comparisons)
