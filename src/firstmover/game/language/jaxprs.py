"""The polynomial degree of a traced function. A primitive not listed here counts as the worst."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

_LINEAR = {
    "add", "add_any", "sub", "neg", "reduce_sum", "cumsum", "broadcast_in_dim", "reshape",
    "squeeze", "expand_dims", "transpose", "slice", "concatenate", "stack", "unstack", "split",
    "rev", "pad", "tile", "copy", "copy_p",
}  # fmt: skip
#: Linear in the operands named, so long as the others (indices, conditions) are not marked.
_CARRIED = {
    "select_n": slice(1, None),
    "gather": slice(0, 1),
    "dynamic_slice": slice(0, 1),
    "dynamic_update_slice": slice(0, 2),
    "scatter": slice(0, 3, 2),
    "scatter-add": slice(0, 3, 2),
    "scatter_add": slice(0, 3, 2),
}
_SMOOTH = {"exp", "exp2", "expm1", "tanh", "logistic", "sin", "cos", "sinh", "cosh", "erf", "div"}
_NESTED = {"jit": "jaxpr", "pjit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


def jaxpr_structure(
    closed: Any, degrees: Sequence[float], values: Sequence[Any] = ()
) -> tuple[list[float], bool]:
    """The degree of each output, given that of each input, and whether all steps are smooth.

    `values` are those of the inputs that are known numbers, to see through `x ** 2.0`.
    """
    jaxpr = closed.jaxpr
    found = dict(zip(jaxpr.invars, degrees, strict=True))
    known = dict(zip(jaxpr.invars, values, strict=False))
    smooth = True

    def degree(atom: Any) -> float:
        return 0 if isinstance(atom, Literal) else found.get(atom, 0)

    for equation in jaxpr.eqns:
        name = equation.primitive.name
        args = [degree(atom) for atom in equation.invars]
        given = [
            atom.val if isinstance(atom, Literal) else known.get(atom) for atom in equation.invars
        ]
        if not any(args):
            if name in ("convert_element_type", "broadcast_in_dim") and _is_float(equation):
                known[equation.outvars[0]] = given[0]
            continue
        if name in _NESTED:
            results, stays = jaxpr_structure(equation.params[_NESTED[name]], args, given)
        else:
            result, stays = _step(equation, args, given)
            results = [result] * len(equation.outvars)
        found.update(zip(equation.outvars, results, strict=True))
        smooth &= stays
    return [degree(atom) for atom in jaxpr.outvars], smooth


def inputs_read(closed: Any) -> list[bool]:
    """Whether the result rests on each input."""
    needed = {atom for atom in closed.jaxpr.outvars if not isinstance(atom, Literal)}
    for equation in reversed(closed.jaxpr.eqns):
        if needed.intersection(equation.outvars):
            needed.update(atom for atom in equation.invars if not isinstance(atom, Literal))
    return [atom in needed for atom in closed.jaxpr.invars]


def _step(equation: Any, args: list[float], given: list[Any]) -> tuple[float, bool]:
    name = equation.primitive.name
    if name in _LINEAR or (name == "convert_element_type" and _is_float(equation)):
        return max(args), True
    if name in _CARRIED and np.count_nonzero(args[_CARRIED[name]]) == np.count_nonzero(args):
        return max(args), True
    if name in ("mul", "dot_general"):
        return sum(args), True
    if name == "div" and not args[1]:
        return args[0], True
    if name == "square":
        return 2 * args[0], True
    if name == "integer_pow":
        return _power(args[0], equation.params["y"])
    if name == "pow" and given[1] is not None and np.ndim(given[1]) == 0:
        return _power(args[0], float(given[1]))
    return math.inf, name in _SMOOTH or (name == "pow" and not args[0])


def _power(base: float, exponent: float) -> tuple[float, bool]:
    if exponent == 0:
        return 0, True
    whole = exponent % 1 == 0
    return base * exponent if whole and exponent > 0 else math.inf, whole


def _is_float(equation: Any) -> bool:
    # NumPy's own test fails on the type of a random key.
    return bool(jnp.issubdtype(equation.outvars[0].aval.dtype, np.floating))
