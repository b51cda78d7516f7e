"""What each operation computes, in NumPy or in JAX.

Every value may carry one extra last axis of rows, of length 1 where it is the same in all.
"""

import math
import operator
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np

Shape = tuple[int, ...]

ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negative": operator.neg,
}
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
ELEMENTWISE = ("exp", "log", "log1p", "sqrt", "abs", "tanh", "sigmoid", "softplus", "sin", "cos")
REDUCTIONS = ("min", "max", "sum", "mean")
FUNCTIONS = (*ELEMENTWISE, *REDUCTIONS, "where")

#: Up to this many elements, XLA runs a batch of products faster as multiply-and-sum.
_SMALL = 64


def compute(
    xp: ModuleType, op: str, detail: Any, values: Sequence[Any], shapes: Sequence[Shape]
) -> Any:
    """The result of `op` on `values`, whose shapes without the axis of rows are `shapes`."""
    first = values[0]
    if op in ARITHMETIC:
        return ARITHMETIC[op](*values)
    if op in COMPARISONS:
        return xp.asarray(COMPARISONS[op](*values), dtype=float)
    if op in REDUCTIONS:
        return getattr(xp, op)(first, axis=tuple(range(len(shapes[0]))))
    match op:
        case "whole_power":
            return first**detail
        case "element":
            return first[detail]
        case "stack":
            return xp.stack(xp.broadcast_arrays(*values))
        case "spread":
            return xp.broadcast_to(first, detail + first.shape[len(shapes[0]) :])
        case "@":
            return _product(xp, first, values[1], shapes[0], shapes[1])
        case "where":
            return xp.where(first != 0, values[1], values[2])
        case "softplus":
            return xp.logaddexp(0.0, first)
        case "sigmoid" if xp is np:
            return np.exp(-np.logaddexp(0.0, -first))
        case "sigmoid":
            import jax

            return jax.nn.sigmoid(first)
    return getattr(xp, op)(*values)


def _product(xp: ModuleType, left: Any, right: Any, left_shape: Shape, right_shape: Shape) -> Any:
    if len(left_shape) == len(right_shape) == 1:
        return xp.sum(left * right, axis=0)
    if max(math.prod(left_shape), math.prod(right_shape)) <= _SMALL:
        if len(right_shape) == 2:
            left = xp.expand_dims(left, len(left_shape))
        return xp.sum(left * right, axis=len(left_shape) - 1)
    if left.ndim == len(left_shape):
        return xp.matmul(left, right)
    i, k = "i" * (len(left_shape) - 1), "k" * (len(right_shape) - 1)
    return xp.einsum(f"{i}j...,j{k}...->{i}{k}...", left, right, optimize=True)
