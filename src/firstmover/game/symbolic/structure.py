"""How a formula depends on some of its inputs, read from its operations and never by probing."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firstmover.game.symbolic.graph import Graph, Node
from firstmover.game.symbolic.operations import COMPARISONS
from firstmover.game.variables import Floats

_ROUGH = ("abs", "min", "max", "minimum", "maximum", "sqrt", "log", "log1p", *COMPARISONS)
Marked = Mapping[str, NDArray[np.bool_]]


class Structure(NamedTuple):
    #: As a polynomial in the marked inputs; infinite if it is not one.
    degree: float
    #: Whether the marked inputs pass through no kink, jump or edge of a domain.
    smooth: bool


def structure(graph: Graph, roots: Sequence[int], marked: Marked) -> Structure:
    """The structure of `roots` in the elements of `setting`, `theta` or `response` marked."""
    found, smooth = degrees(graph, roots, marked)
    degree = max((float(found[root].max()) for root in roots), default=0.0)
    return Structure(int(degree) if math.isfinite(degree) else degree, smooth)


def degrees(graph: Graph, roots: Sequence[int], marked: Marked) -> tuple[dict[int, Floats], bool]:
    """The degree of each element of each node that `roots` need, and whether all are smooth."""
    found: dict[int, Floats] = {}
    smooth = True
    for index in graph.needed(roots):
        node = graph[index]
        args = [found[arg] for arg in node.args]
        degree: Floats | float = 0.0
        if node.op == "input" and node.detail.vector in marked:
            marks = marked[node.detail.vector][node.detail.start : node.detail.stop]
            degree = marks.reshape(node.shape).astype(float)
        elif any(arg.any() for arg in args):
            if node.op == "call":
                degree, stays_smooth = node.detail.structure([float(arg.max()) for arg in args])
            else:
                with np.errstate(all="ignore"):
                    degree = _degree(graph, node, args)
                stays_smooth = _is_smooth(graph, node, args)
            smooth &= stays_smooth
        found[index] = np.broadcast_to(degree, node.shape)
    return found, smooth


def _degree(graph: Graph, node: Node, args: list[Floats]) -> Floats:
    first = args[0]
    match node.op:
        case "+" | "-":
            return np.maximum(*args)
        case "*":
            return first + args[1]
        case "/":
            return np.where(args[1] > 0, math.inf, first)
        case "negative" | "spread":
            return first
        case "sum" | "mean":
            return np.asarray(first.max())
        case "element":
            return first[node.detail]
        case "stack":
            return np.stack(args)
        case "@":
            return _product(first, args[1])
        case "where":
            return np.where(first > 0, math.inf, np.maximum(args[1], args[2]))
        case "whole_power":
            return _power(first, np.asarray(node.detail))
        case "**" if graph[node.args[1]].op == "constant":
            return _power(first, graph[node.args[1]].detail)
        case "min" | "max":
            return np.asarray(math.inf)
    return np.where(sum(args) > 0, math.inf, 0.0)


def _power(base: Floats, exponent: Floats) -> Floats:
    whole = (exponent > 0) & (exponent == np.floor(exponent))
    return np.where((base == 0) | (exponent == 0), 0.0, np.where(whole, base * exponent, math.inf))


def _product(left: Floats, right: Floats) -> Floats:
    if left.ndim == right.ndim == 2 and left.size * right.shape[1] > 1_000_000:
        return np.add.outer(left.max(axis=1), right.max(axis=0))
    terms = left[..., None] + right if right.ndim == 2 else left + right
    return np.asarray(terms.max(axis=left.ndim - 1))


def _is_smooth(graph: Graph, node: Node, args: list[Floats]) -> bool:
    if node.op == "where":
        return not args[0].any()
    if node.op == "**" and args[0].any():
        exponent = graph[node.args[1]]
        return exponent.op == "constant" and bool((exponent.detail % 1 == 0).all())
    return node.op not in _ROUGH
