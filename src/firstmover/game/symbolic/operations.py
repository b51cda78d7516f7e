"""What each operation computes.

After its own axes, every value carries the same number of batch axes, which broadcast.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from firstmover.game.calendar.dates import PARTS, date_part
from firstmover.numerics.linear import apply, product, transpose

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


def operation(op: str, detail: Any, shapes: Sequence[Shape]) -> Callable[..., Any]:
    """The function that does `op` on values whose shapes, without the batch, are `shapes`."""
    own = len(shapes[0])
    if op in ARITHMETIC:
        return ARITHMETIC[op]
    if op in COMPARISONS:
        return lambda left, right: COMPARISONS[op](left, right) * 1.0
    if op in REDUCTIONS:
        return operator.methodcaller(op, axis=tuple(range(own)))
    if op in PARTS:
        return partial(date_part, op)
    match op:
        case "whole_power":
            return lambda base: _whole_power(base, detail)
        case "element":
            return operator.itemgetter(detail)
        case "stack":
            return _stack
        case "spread":
            return lambda value: np.broadcast_to(value, detail + value.shape[own:])
        case "reshape":
            return lambda value: value.reshape(detail + value.shape[own:])
        case "sum_to":
            padded = (1,) * (own - len(detail)) + detail
            axes = tuple(axis for axis in range(own) if padded[axis] != shapes[0][axis])
            return lambda value: value.sum(axis=axes).reshape(detail + value.shape[own:])
        case "transpose":
            return transpose
        case "@":
            return _PRODUCTS[own, len(shapes[1])]
        case "where":
            return lambda condition, yes, no: np.where(condition != 0, yes, no)
        case "softplus":
            return lambda value: np.logaddexp(0.0, value)
        case "sigmoid":
            return lambda value: 1 / (1 + np.exp(-value))
    return getattr(np, op)


def _whole_power(base: Any, exponent: int) -> Any:
    """By squaring: NumPy's general power is many times slower."""
    if exponent <= 2:
        return base**exponent
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def _stack(*values: Any) -> Any:
    shapes = {value.shape for value in values}
    if len(shapes) == 1:
        return np.array(values, dtype=float)
    stack = np.empty((len(values), *np.broadcast_shapes(*shapes)))
    for position, value in enumerate(values):
        stack[position] = value
    return stack


#: By the number of axes on the left and on the right.
_PRODUCTS: dict[tuple[int, int], Callable[[Any, Any], Any]] = {
    (1, 1): lambda left, right: np.einsum("i...,i...->...", left, right),
    (1, 2): lambda left, right: apply(transpose(right), left),
    (2, 1): apply,
    (2, 2): product,
}
