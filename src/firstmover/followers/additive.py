"""Whether the leader's cost is a sum of terms that each read a single response element."""

import numpy as np

from firstmover.game import Spec
from firstmover.game.structure import degrees

_LINEAR = ("+", "-", "negative", "spread", "sum", "mean", "element", "stack", "input", "constant")


def is_additive(spec: Spec) -> bool:
    """Read from the operations: no step that is not linear may meet two response elements."""
    graph, root = spec.program.graph, spec.program.leader_cost
    size = len(spec.responses.names)
    nodes = graph.needed([root])
    reads = {index: np.zeros(graph[index].shape, dtype=int) for index in nodes}
    for element in range(size):
        found, _ = degrees(graph, [root], {"response": np.arange(size) == element})
        for index in nodes:
            reads[index] = reads[index] + (found[index] > 0)
    for index in nodes:
        node = graph[index]
        if node.op in _LINEAR or reads[index].max() <= 1:
            continue
        constant = [not reads[arg].any() for arg in node.args]
        scales = (node.op in ("*", "@") and any(constant)) or (node.op == "/" and constant[1])
        if not scales and not (node.op == "where" and constant[0]):
            return False
    return True
